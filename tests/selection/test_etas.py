"""The ETAS model: Productivity, a power law with a support, and the errors of their estimates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hawkesreg as hr
from benchmarks.etas import ALPHA, CUTOFF, END, catalogue, etas


@pytest.mark.parametrize("support", [5000, 400])
def test_the_estimates_and_their_errors_are_those_of_the_textbook_likelihood(support):
    table = catalogue(0.95, n_background=400, support=support)
    res = etas(table, 0.1, 1.5, 0.12, support).fit(estimate_kernel=True)
    lags, mags = (
        np.subtract.outer(table.time.to_numpy(), table.time.to_numpy()),
        table.mag.to_numpy() - 2,
    )
    felt = (lags > 0) & (lags <= support)

    def loss(x):
        mu, n, c, p, alpha = np.exp(x[0]), np.exp(x[1]), np.exp(x[2]), x[3], x[4]
        area = lambda t: ((t + c) ** (1 - p) - c ** (1 - p)) / (1 - p)  # noqa: E731
        children = n * np.exp(alpha * mags) / area(support)
        rates = mu + (felt * (np.abs(lags) + c) ** -p) @ children
        return (
            mu * END + children @ area(np.minimum(END - table.time, support)) - np.log(rates).sum()
        )

    found = res.kernel_params
    assert found.parameter.tolist() == ["cutoff", "exponent", "alpha"]
    ours = np.r_[np.log([*res.params, found.estimate[0]]), found.estimate[1:]]
    best = optimize.minimize(loss, ours, method="BFGS", options={"gtol": 1e-2})
    assert_allclose(res.llf, -loss(ours), atol=1e-3)
    assert res.llf > -best.fun - 1e-3
    steps = 1e-3 * np.eye(5)
    hessian = [
        [
            loss(ours + a + b) - loss(ours + a - b) - loss(ours - a + b) + loss(ours - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = (
        np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal()) * np.r_[np.exp(ours[:3]), 1, 1]
    )
    assert_allclose([*res.bse, *found.bse], errors, 0.25)


@pytest.mark.parametrize("exponent", [0.95, 1.2])
@pytest.mark.parametrize("off", [0.1, 10])
def test_the_truth_is_found_from_far_away(exponent, off):
    start = CUTOFF * off, max(exponent * off, 0.1), ALPHA * off
    res = etas(catalogue(exponent), *start, 10_000).fit(estimate_kernel=True)
    found = res.kernel_params
    assert (np.abs(found.estimate - [CUTOFF, exponent, ALPHA]) < 3 * found.bse).all()
    assert (found.bse < [0.01, 0.08, 0.2]).all()
    assert res.converged


@pytest.mark.parametrize(("exponent", "seed"), [(0.95, 51), (1.2, 3)])
def test_a_stalled_search_starts_again(exponent, seed):
    table, truth = catalogue(exponent, seed), np.array([CUTOFF, exponent, ALPHA])
    near, far = (etas(table, *k * truth, 10_000).fit(0, estimate_kernel=True) for k in (1, 10))
    assert_allclose(far.llf, near.llf, atol=0.01)


@pytest.fixture(scope="module")
def fitted():
    return etas(catalogue(0.95), 0.02, 1.1, 1, 1e6).fit(estimate_kernel=True)


def test_the_summary_counts_within_the_window_and_names_what_is_extrapolated(fitted):
    text = " ".join(str(fitted.summary()).split())
    triggered = fitted.nobs - fitted.baseline.item() * END
    assert f" {triggered:,.0f} " in text
    assert fitted.spectral_radius * fitted.nobs > 1.5 * triggered
    assert text.index("never observed") < text.index("Hawkes maximum likelihood")
    assert all(f"{value:.6g}" in text for value in fitted.kernel_params.estimate)


def test_an_estimated_alpha_serves_new_rows_files_and_simulations(fitted, tmp_path):
    fitted.save(tmp_path / "fit")
    loaded, table = hr.load(tmp_path / "fit"), catalogue(0.95, seed=5)
    given = etas(catalogue(0.95), *fitted.kernel_params.estimate, 1e6).fit(l1=0)
    assert_allclose([loaded.score(table), fitted.score(table)], given.score(table), 1e-5)
    assert loaded.kernel_params.equals(fitted.kernel_params)
    assert loaded.bse.equals(fitted.bse)
    assert (fitted.bse > given.bse).all()
    assert loaded.model.fit().kernel_params.estimate.tolist() == [0.02, 1.1, 1]
    assert given.kernel_params.bse.isna().all()
    with pytest.warns(RuntimeWarning, match="explosive"):  # By lags far beyond the window.
        assert loaded.simulate(50, seed=0).mag.isin(catalogue(0.95).mag).all()


def test_least_squares_and_links_have_errors_too():
    process = hr.HawkesProcess(
        [1.0],
        [[0.3]],
        "Exp(decay=2):Productivity(m, alpha=0.7, reference=0)",
        marks=pd.DataFrame({"m": np.linspace(-1, 1, 99)}),
    )
    formula, z = "~ Exp(decay=1):Productivity(m, reference=0)", []
    for seed in range(12):
        found = (
            hr.HawkesLS.from_formula(formula, process.simulate(3000, seed=seed))
            .fit(estimate_kernel=True)
            .kernel_params
        )
        z.append((found.estimate - [2, 0.7]) / found.bse)
    assert 0.6 < np.sqrt(np.mean(np.square(z))) < 1.4
    table = hr.HawkesProcess([1.0], [[-0.8]], hr.Exp(3), link="log").simulate(2000, seed=0)
    found = (
        hr.HawkesMLE.from_formula("~ Exp(decay=0.5)", table, link="log")
        .fit(estimate_kernel=True)
        .kernel_params
    )
    assert abs(found.estimate.item() - 3) < 3 * found.bse.item() < 1


@pytest.mark.parametrize("exponent", [0.5, 1.0, 2.5])
@pytest.mark.parametrize("method", ["cluster", "thinning"])
def test_a_power_law_with_a_support_is_simulated_exactly(exponent, method):
    kernel = hr.PowerLaw(0.1, exponent, support=4)
    process = hr.HawkesProcess([0.3], [[0.7]], kernel)
    table = process.simulate(4000, seed=1, method=method)
    assert process.test_fit(table).pvalue.item() > 0.005
    lags = np.linspace(0, 4, 400_001)
    assert_allclose(
        [kernel(lags).mean() * 4, (kernel(lags)[:, 0] * lags).mean() * 4],
        [1, kernel.mean_delay[0]],
        1e-3,
    )


def test_a_known_process_returns_true_parents_also_in_its_history():
    marks = pd.DataFrame({"node": ["a", "a", "b"], "size": [0.0, 2.0, 1.0]})
    process = hr.HawkesProcess(
        pd.Series({"a": 0.5, "b": 0.0}), [[0.2, 0], [0.4, 0]], hr.Exp(0.5), marks=marks
    )
    table = process.simulate(6000, seed=0, parents=True)
    children = table.dropna(subset="parent")
    parents = table.loc[children.parent]
    assert (table.node[table.parent.isna()] == "a").all()
    assert set(zip(parents.node, parents["size"], strict=True)) == {("a", 2.0)}
    assert (
        stats.kstest((children.time.to_numpy() - parents.time.to_numpy()) / 2, "expon").pvalue
        > 0.01
    )
    assert_allclose((children.node == "b").sum() / (table["size"] == 2).sum(), 0.8, 0.06)
    assert_allclose(process.tensor[..., 0], [[0.2, 0], [0.4, 0]])
    assert process.test_fit(table).pvalue.min() > 0.01

    history = pd.DataFrame(
        {"time": [10.0, 9.0, 3.0], "node": ["b", "a", "a"], "size": [1, 3000.0, 0]}
    )
    future = process.simulate(40, seed=0, data=history, parents=True)
    assert future.time.between(10, 50).all()
    assert future.index[0] == 3
    assert_allclose((future.parent == 1).sum(), 3000 * 0.6 * np.exp(-0.5), 0.1)
    whole = pd.concat([history, future]).dropna(subset="parent")
    assert (pd.concat([history, future]).time[whole.parent].to_numpy() < whole.time).all()
    assert_allclose(len(future), process.forecast(40, history, n_sims=0)["mean"].sum(), 0.12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hr.PowerLaw(1, 0.9), "unless support="),
        (lambda: hr.PowerLaw(1, 0.01, support=9), "at least 0.1"),
        (
            lambda: hr.HawkesProcess([1], [[0.1]], "Exp(decay=1):size"),
            "neither a column|needs marks=",
        ),
        (lambda: hr.HawkesProcess([1], [[0.1]], "Exp(decay=1)", marks=[1, 2]), "no term"),
        (lambda: hr.HawkesProcess([1], [[0.1]], hr.Exp(1), marks=[1, -2]), "negative"),
        (
            lambda: hr.HawkesProcess(
                [1], [[0.1]], hr.Exp(1), marks=pd.DataFrame({"a": [1], "b": 2})
            ),
            "several columns",
        ),
        (
            lambda: hr.HawkesProcess([1], [[0.1]], hr.Exp(1)).simulate(
                9, method="thinning", parents=True
            ),
            "cluster method",
        ),
        (
            lambda: hr.HawkesProcess([1], [[0.1]], hr.Exp(1), link="log").simulate(9, parents=True),
            "no parents",
        ),
        (lambda: hr.HawkesLS.from_formula("~ Productivity(mag)", catalogue(1.2)), "needs a kernel"),
        (lambda: hr.HawkesLS.from_formula("~ Exp():Productivity()", catalogue(1.2)), "of a column"),
        (
            lambda: hr.HawkesLS.from_formula(
                "~ Exp():Productivity(mag, alpha='x')", catalogue(1.2)
            ),
            "finite number",
        ),
        (
            lambda: hr.HawkesLS.from_formula("~ Exp():Productivity(C(mag > 3))", catalogue(1.2)),
            "column of numbers",
        ),
        (
            lambda: hr.HawkesLS.from_formula(
                "~ Exp():Productivity(mag, alpha=900)", catalogue(1.2)
            ),
            "infinite",
        ),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
