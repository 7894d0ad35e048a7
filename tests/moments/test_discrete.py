"""Discrete time against a dense reference, and against known truths."""

import dask
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hawkesreg as hr
from benchmarks import clocks
from hawkesreg._inference import feedback
from hawkesreg._inference.covariance import CovarianceEstimator
from hawkesreg._moments.moments import combine
from hawkesreg._support.runner import Runner

from ..distributed.test_distributed import assert_same, partitioned
from ..ticks import KERNELS, as_table, features, lag_masses, tabulate

pytestmark = pytest.mark.filterwarnings("ignore:.*faster than the clock")

TICK, N_TICKS, N_NODES = 0.5, 120, 3
# Group a has history, an outage with events in it, and late events.
WINDOWS = pd.DataFrame(
    {"g": list("aaab"), "start": [3, 21.2, 40, 0], "end": [15, 33.3, 55, 59.5]}, dtype=object
).astype({"start": float, "end": float})
EXOG = pd.DataFrame({"temp": [3.0, -1.0, 0.5, 2.0]}, index=[0, 7.5, 22.2, 41.0])
BASELINE = "Periodic(4, bins=2) + Trend(knots=[24.2]) + temp"
both_models = pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    rates = np.array([1.5, 0.6, 0.12])
    parts = [as_table(rng.poisson(rates, (N_TICKS, N_NODES)), TICK).assign(g=g) for g in "ab"]
    table = pd.concat(parts, ignore_index=True)
    return table.assign(size=rng.choice([0.5, 1, 4], len(table))).sample(frac=1, random_state=0)


class Dense:
    """x as (observed tick, target, regressor), in the order of `params`, and the counts."""

    def __init__(self, table, tails, varied):
        masses, times = lag_masses(tails, TICK, N_TICKS, N_NODES), TICK * np.arange(N_TICKS)
        xs, counts = [], []
        for g, rows in table.groupby("g"):
            own = WINDOWS[WINDOWS.g == g]
            seen = ((times[:, None] >= own.start.values) & (times[:, None] <= own.end.values)).any(
                1
            )
            marks = [None, "size"] if varied else [None]
            sums = [tabulate(rows, TICK, N_TICKS, N_NODES, mark) for mark in marks]
            h = np.concatenate([features(each, masses, TICK) for each in sums], axis=-1)
            z = [np.ones(N_TICKS)]
            if varied:
                hats = [np.interp(times, [0, 24.2, 59.5], unit) for unit in np.eye(3)[1:]]
                temp = EXOG.temp.to_numpy()[np.searchsorted(EXOG.index, times, "right") - 1]
                z += [times % 4 >= 2, *hats, temp]
            z = np.broadcast_to(np.column_stack(z)[:, None], (N_TICKS, N_NODES, len(z)))
            xs.append(np.concatenate([z, h.reshape(N_TICKS, N_NODES, -1)], axis=2)[seen])
            counts.append(sums[0][seen])
        self.x, self.counts, self.n_baseline = (
            np.concatenate(xs),
            np.concatenate(counts),
            z.shape[2],
        )

    def rates(self, params):
        return np.einsum("tja,ja->tj", self.x, np.reshape(params, (N_NODES, -1)))

    def log_likelihood(self, params):
        rates = np.maximum(self.rates(params), 0)
        return np.sum(self.counts * np.log(np.where(self.counts, rates, 1)) - TICK * rates)


def build(kind, table, kernel, varied, **more):
    options = {"groups": "g", "windows": WINDOWS, **more}
    if not varied:
        return kind(hr.Events.from_frame(table, **options), kernel)
    terms = [written(term) for term in kernel.terms]
    formula = f"node ~ {BASELINE} + {' + '.join([*terms, *(t + ':size' for t in terms)])}"
    bump, rates = (lambda t: t * (18 - t) ** 2), KERNELS["per pair"][0].decay  # noqa: F841
    return kind.from_formula(formula, table, exog=EXOG, **options)


def written(term):
    text = repr(term).replace("(", "(node, ", 1).replace("<lambda>", "bump")
    return text.replace("<array of shape (3, 3, 1)>", "rates")


@pytest.mark.parametrize("varied", [False, True])
@pytest.mark.parametrize("name", KERNELS)
def test_both_losses_equal_the_dense_sums(table, name, varied):
    kernel, tails, error = KERNELS[name]
    dense, rng = Dense(table, tails, varied), np.random.default_rng(1)
    params = rng.uniform(0.01, 0.1, (N_NODES, dense.x.shape[2]))
    params[:, 0] += 1
    baseline, tensor = np.split(params, [dense.n_baseline], axis=1)
    arguments = baseline if varied else baseline[:, 0], tensor.reshape(N_NODES, N_NODES, -1)
    rates, duration = dense.rates(params), TICK * len(dense.x)
    model = build(hr.HawkesLS, table, kernel, varied)
    assert (model.events.ties, model.events.duration) == ("discrete", duration)
    squares = np.sum(TICK * rates**2 - 2 * dense.counts * rates) / duration
    assert model.loss(*arguments) == pytest.approx(squares, rel=error)
    likelihood = build(hr.HawkesMLE, table, kernel, varied).loss(*arguments)
    assert likelihood == pytest.approx(-dense.log_likelihood(params) / duration, rel=error)

    statistics = model._problem.statistics
    whole, folds = statistics.total(Runner()), statistics.moments(statistics.split(4), Runner())
    for part, values in vars(combine(folds)).items():
        assert_allclose(values, getattr(whole, part), rtol=error, atol=error * np.max(values))


@pytest.mark.parametrize("name", KERNELS)
def test_statistics_and_suprema_equal_the_dense_ones(table, name):
    kernel, tails, error = KERNELS[name]
    dense, statistics = (
        Dense(table, tails, False),
        build(hr.HawkesLS, table, kernel, False)._problem.statistics,
    )
    h = dense.x[:, :, 1:].reshape(len(dense.x), N_NODES, N_NODES, -1).swapaxes(2, 3)
    h = h.reshape(len(h), N_NODES, -1)
    moments, extremes = statistics.total(Runner()), statistics.extremes(Runner())
    outer = np.einsum("tj,tja,tjb->ab", dense.counts, h, h)
    squares = np.einsum("tj,tja->ja", dense.counts, h**2)
    for found, expected in (
        (moments.integral, TICK * h.sum(axis=0)),
        (moments.outer_integral, TICK * np.einsum("tja,tjb->jab", h, h)),
        (moments.event_sum, np.einsum("tj,tja->ja", dense.counts, h)),
        (moments.event_square, squares),
        (extremes.matrix_variance, max(np.linalg.eigvalsh(outer)[-1], squares.sum(axis=1).max())),
    ):
        found = np.broadcast_to(found, np.shape(expected))
        assert_allclose(found, expected, rtol=error, atol=error * np.max(expected) / 100)
    assert_allclose(np.broadcast_to(extremes.peak, squares.shape), h.max(axis=0), rtol=0.02)
    assert extremes.peak_norm == pytest.approx(np.linalg.norm(h, axis=2).max(), rel=0.02)


@pytest.mark.parametrize(("name", "varied"), [(n, False) for n in KERNELS] + [("exp", True)])
def test_errors_come_from_the_scatter_of_the_counts(table, name, varied, monkeypatch):
    monkeypatch.setattr(feedback, "_FADE_IN", (1e9, 2e9))
    monkeypatch.setattr(feedback, "_MOST_LOAD", 1e9)
    kernel, tails, error = KERNELS[name]
    doubled = pd.concat([table, table.assign(size=table["size"] + 1)], ignore_index=True)
    dense, res = (
        Dense(doubled, tails, varied),
        build(hr.HawkesLS, doubled, kernel, varied).fit(1, 0),
    )
    for j in range(N_NODES):
        x, counts = dense.x[:, j], dense.counts[:, j]
        inverse = np.linalg.inv(TICK * x.T @ x)
        means = TICK * x @ (estimate := inverse @ x.T @ counts)
        assert_allclose(res.debiased[j], estimate, rtol=1e4 * error, atol=1e4 * error)
        weights = (counts - means) ** 2 * len(x) / (len(x) - x.shape[1])
        if counts.mean() < 0.25:  # Its empty ticks are not visited.
            weights = (counts > 0) * (counts - means) ** 2 + counts * means.clip(0) * np.exp(-means)
        sandwich = inverse @ (x.T * weights) @ x @ inverse
        off = ~np.eye(len(sandwich), dtype=bool)
        assert_allclose(
            res.cov_params(j).to_numpy()[off], sandwich[off], rtol=1e5 * error, atol=1e-9
        )
        ratios = res.bse[j].to_numpy() ** 2 / sandwich.diagonal()
        assert ratios.min() > 1 - 1e5 * error
        assert j == 2 or ratios.max() < 3


def test_the_compiled_sandwich_equals_the_dense_one(table):
    kernel, tails, _ = KERNELS["erlang"]
    dense, res = Dense(table, tails, False), build(hr.HawkesLS, table, kernel, False).fit(1, 0)
    estimator, size = CovarianceEstimator(res._fit, None, Runner()), dense.x.shape[2]
    inverse = np.random.default_rng(0).normal(size=(size, size))
    blocks, rest = estimator.noise.scatter.influences(inverse)
    order = np.r_[1 + np.arange(size - 1).reshape(N_NODES, -1).T.ravel(), 0]
    x = dense.x[:, 0, order]
    y = (x @ inverse.T) * (dense.counts[:, 0] - TICK * x @ estimator.equations.estimate[0])[:, None]
    by_source = y[:, :-1].reshape(len(y), -1, N_NODES)
    assert_allclose(blocks[0], np.einsum("tks,tls->skl", by_source, by_source), rtol=1e-9)
    assert_allclose(rest[0], np.sum(y[:, -1] ** 2), rtol=1e-9)


def test_the_likelihood_reaches_the_maximum_of_the_dense_one(table):
    kernel, tails, _ = KERNELS["exp"]
    dense, res = Dense(table, tails, False), build(hr.HawkesMLE, table, kernel, False).fit(0, 0)
    best = optimize.minimize(
        lambda params: -dense.log_likelihood(params),
        np.full(len(res.params), 0.1),
        bounds=[(1e-12, None)] * len(res.params),
        tol=1e-14,
    )
    assert res.llf == pytest.approx(dense.log_likelihood(res.params), rel=1e-10)
    assert -1e-7 < res.llf + best.fun < 1e-3


@pytest.mark.parametrize("name", ["exp", "erlang", "steps"])
def test_a_signed_fit_is_cut_at_zero_in_each_tick(name):
    kernel, tails, _ = KERNELS[name]
    tensor = np.zeros((N_NODES, N_NODES, len(tails)))
    tensor[1, 0, 1], tensor[2, 1, 0] = -1.5, 0.4
    counts = np.random.default_rng(0).poisson([0.6, 0, 0.5], (N_TICKS, N_NODES))
    counts[0] = counts[-1] = [1, 0, 1]
    h = features(counts, lag_masses(tails, TICK, N_TICKS, N_NODES), TICK)
    rates = np.maximum(1 + np.einsum("tjsk,jsk->tj", h, tensor), 0)
    process, events = (
        hr.HawkesProcess([1, 1, 1], tensor, kernel),
        hr.Events.from_frame(as_table(counts, TICK)),
    )
    expected = np.sum(counts * np.log(np.where(counts, rates, 1)) - TICK * rates)
    assert (rates == 0).any()
    assert process.score(events) == pytest.approx(expected, rel=1e-9)
    assert_allclose(process.intensity(TICK * (np.arange(N_TICKS) + 0.3), events), rates, atol=1e-9)


def test_parents_are_the_largest_share_of_the_intensity(table):
    kernel, tails, _ = KERNELS["exp"]
    own = table[table.g == "b"].sort_values("time")
    res = hr.HawkesLS(hr.Events.from_frame(own), kernel).fit(0, 0, baseline_l1=50)
    effects = (
        np.einsum("mjsk,jsk->mjs", lag_masses(tails, TICK, N_TICKS, N_NODES), res.tensor) / TICK
    )
    lags = np.round((own.time.to_numpy()[:, None] - own.time.to_numpy()) / TICK).astype(int)
    shares = (lags > 0) * effects[np.maximum(lags - 1, 0), own.node.to_numpy()[:, None], own.node]
    mu, found = res.baseline.to_numpy()[own.node], res.parents()
    with np.errstate(invalid="ignore"):
        expected = np.maximum(shares.max(axis=1), mu) / (shares.sum(axis=1) + mu)
    assert found.parent.notna().mean() > 0.5
    assert_allclose(found.probability.loc[own.index], expected, rtol=1e-9)


@pytest.mark.parametrize("inhibits", [False, True])
@pytest.mark.parametrize("name", KERNELS)
def test_forecasts_follow_the_recursion_of_the_means(name, inhibits):
    kernel, tails, error = KERNELS[name]
    rng, n_past, n_ahead = np.random.default_rng(0), 40, 12
    tensor = rng.uniform(0, 0.5 / N_NODES / len(tails), (N_NODES, N_NODES, len(tails)))
    tensor[0, 1, 0] = -1e-9 * inhibits  # Too small to matter, but it needs thinning.
    means = np.vstack([rng.poisson(1.0, (n_past, N_NODES)), np.zeros((n_ahead, N_NODES))])
    means[n_past - 1] += 3
    past = hr.Events.from_frame(as_table(means[:n_past], TICK), ties="discrete")
    effects = np.einsum("mjsk,jsk->mjs", lag_masses(tails, TICK, len(means), N_NODES), tensor)
    for t in range(n_past, len(means)):
        means[t] = TICK * np.array([0.5, 1, 2]) + np.einsum(
            "mjs,ms->j", effects[:t], means[t - 1 :: -1]
        )
    process = hr.HawkesProcess([0.5, 1, 2], tensor, kernel)
    ahead = process.forecast(n_ahead * TICK, past, steps=n_ahead, n_sims=4000)
    expected = means[n_past:].ravel()
    assert (np.abs(ahead["mean"] - expected) <= 4.5 * ahead.mean_se + 10 * error).all()
    assert_allclose(ahead.start.unique(), TICK * np.arange(n_past - 1, len(means) - 1))
    # Two ticks go unseen, and the intervals split ticks.
    later = process.forecast(5 * TICK, past, steps=2, start=TICK * (n_past + 1), n_sims=4000)
    halves = np.repeat(means[n_past + 2 : n_past + 7] / 2, 2, axis=0).reshape(2, 5, -1).sum(axis=1)
    assert (np.abs(later["mean"] - halves.ravel()) <= 4.5 * later.mean_se + 10 * error).all()


@pytest.fixture(scope="module")
def daily():
    """A fit of two years of days in Paris, with a weekly cycle."""
    counts = clocks.simulate_ticks([3, 1], np.array([[[0.4], [0]], [[0.5], [0.2]]]), [0.7], 730, 0)
    days = pd.date_range("2022-01-01", periods=730, tz="Europe/Paris")
    table = as_table(counts).assign(time=lambda rows: days[rows.time.astype(int)])
    formula = "node ~ Periodic('7D', bins=7) + Exp(node, decay=0.7)"
    return table, counts, hr.HawkesMLE.from_formula(formula, table, unit="D").fit()


def test_days_stay_days_across_summer_time(daily):
    _, counts, res = daily
    numbered = hr.HawkesMLE.from_formula(
        "node ~ Periodic(7, bins=7) + Exp(node, decay=0.7)",
        as_table(counts).eval("time = time + 5"),
    ).fit()
    assert (res.model.events.resolution, res.model.events.duration) == (1, 730)
    assert_allclose(res.params, numbered.params, atol=1e-9)
    future = res.simulate("200D", n_sims=50, seed=0)
    assert (future.time == future.time.dt.normalize()).all()
    assert (str(future.time.min().date()), future.time.nunique()) == ("2024-01-01", 200)
    simulated = future.groupby("node", observed=True).size() / 50
    assert_allclose(simulated, res.forecast("200D", n_sims=0)["mean"], rtol=0.04)


def test_everything_works_and_survives_saving(daily, tmp_path):
    table, _, res = daily
    res.save(tmp_path / "fit")
    loaded = hr.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(res.summary())
    assert "Time is discrete, in ticks of 24 h" in " ".join(str(res.summary()).split())
    assert loaded.score(table) == res.llf
    assert loaded.resid.equals(res.resid)
    assert res.test_fit().pvalue.min() > 0.01
    assert stats.kstest(res.resid, "expon").pvalue > 0.01
    assert res.process.simulate(30, seed=0).time.isin(table.time).all()
    from matplotlib.figure import Figure

    for plot in (res.plot_intensity, res.plot_kernels):
        assert plot(Figure().subplots()).lines
    assert len(res.plot_diagnostics(Figure()).axes) == 4


def test_the_test_of_fit_rejects_counts_that_are_not_poisson():
    counts = np.random.default_rng(0).negative_binomial(1, 0.2, (1000, 1))
    assert (
        hr.HawkesLS(hr.Events.from_frame(as_table(counts)), hr.Exp(0.5))
        .fit()
        .test_fit()
        .pvalue.item()
        < 1e-6
    )


@both_models
@pytest.mark.parametrize("rate", [0.05, 0.5, 20])
def test_independent_nodes_have_no_edges(kind, rate):
    runs = [clocks.independent(kind, rate, seed, hr.Exp([0.1, 1]), l1=2) for seed in range(8)]
    assert sum(run["any edge"] for run in runs) <= 1


@both_models
@pytest.mark.parametrize("tick", [None, 1.0])
def test_doubled_rows_leave_the_errors_of_the_weights_as_they_were(kind, tick):
    table = hr.HawkesProcess([0.2, 0.1], [[0.3, 0], [0.4, 0.1]], hr.Exp(0.5)).simulate(
        20_000, seed=0
    )
    table = table if tick is None else table.assign(time=table.time // tick)
    once = kind(hr.Events.from_frame(table), hr.Exp(0.5)).fit(0, 0)
    with pytest.warns(hr.DataWarning, match="are duplicates of others"):
        twice = kind(hr.Events.from_frame(pd.concat([table, table])), hr.Exp(0.5)).fit(0, 0)
    assert_allclose(twice.bse / once.bse, [2, 1, 1] * 2, rtol=0.06)


@both_models
def test_automatic_scales_find_an_effect_on_the_next_tick_alone(kind):
    counts = clocks.simulate_ticks([1, 1], np.array([[[0], [0]], [[0.5], [0]]]), [50], 5000, 0)
    res = kind.from_formula("node ~ Exp(node)", as_table(counts)).fit()
    assert_allclose(res.adjacency, [[0, 0], [0.5, 0]], atol=0.05)


def test_a_fine_clock_changes_nothing(frame):
    fine = frame.assign(time=frame.time.round(4))
    auto, strict = (
        hr.HawkesLS.from_formula("node ~ Exp(node, decay=[1, 8])", fine, ties=ties).fit()
        for ties in ("auto", "strict")
    )
    assert (auto.model.events.ties, auto.model.events.resolution) == ("strict", 1e-4)
    assert auto.summary_frame().equals(strict.summary_frame())
    assert auto.simultaneous(fdr=0.05).empty


def test_the_cost_does_not_depend_on_the_number_of_ticks(frame):
    """There are 1.5e12 ticks here, and discrete time comes close to continuous."""
    fine = frame.assign(time=frame.time.round(9))
    kernel = hr.Exp(1) + hr.Erlang(8, 3) + hr.Step([0, 0.5])
    fits = [
        hr.HawkesLS(hr.Events.from_frame(fine, ties=ties, resolution=1e-9), kernel).fit(0, 0)
        for ties in ("discrete", "strict")
    ]
    assert_allclose(fits[0].debiased, fits[1].debiased, atol=1e-4)
    assert_allclose(fits[0].bse, fits[1].bse, rtol=1e-3)


def test_effects_within_a_tick_are_simultaneous_and_have_no_direction():
    process = hr.HawkesProcess([0.1] * 3, [[0, 0, 0], [0.5, 0, 0], [0, 0, 0]], hr.Exp(1))
    table = process.simulate(30_000, seed=0).eval("time = time // 1")
    res = hr.HawkesLS.from_formula("node ~ Exp(node, decay=1)", table).fit()
    assert res.adjacency.loc[1, 0] == pytest.approx(0.5 * (1 - np.exp(-1)), abs=0.03)
    assert res.edges(fdr=0.05)[["source", "target"]].to_numpy().tolist() == [[0, 1]]
    (pair,) = res.simultaneous(fdr=0.05).itertuples()
    counts = tabulate(table, 1, 30_000, 3)
    assert (pair.node_a, pair.node_b, pair.observed) == (0, 1, counts[:, 0] @ counts[:, 1])
    assert (pair.observed - pair.expected) / counts[:, 0].sum() == pytest.approx(
        0.5 / np.e, abs=0.03
    )
    assert len(res.simultaneous()) == 3
    with pytest.raises(ValueError, match="ties='strict' says nothing of shared ticks"):
        hr.HawkesLS.from_formula(
            "node ~ Exp(node, decay=1)", table, ties="strict"
        ).fit().simultaneous()


@both_models
def test_counts_stand_for_repeated_rows(kind):
    counts = np.random.default_rng(0).poisson([4, 0.5, 0], (300, 3))
    counts[:3] = counts[-2:] = 0
    panel = pd.DataFrame(counts).stack().rename_axis(["time", "node"]).reset_index(name="cases")
    res = kind.from_formula("node ~ Exp(node, decay=0.5)", panel, counts="cases").fit(1, 0)
    rows = as_table(counts).astype({"node": pd.CategoricalDtype(range(3))})
    same = kind.from_formula(
        "node ~ Exp(node, decay=0.5)", rows, start=0, end=299, resolution=1
    ).fit(1, 0)
    assert (res.nobs, res.model.events.duration) == (counts.sum(), 300)
    assert_allclose(res.params, same.params, atol=1e-9)
    assert np.isfinite(res.score(res.simulate(50, seed=0).query("node != 2")))


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        ([1, -1, 2], ValueError, r"not a whole number >= 0 \(first: row 1, -1\)"),
        ([1, 0.5, 2], ValueError, "not a whole number"),
        ([1, "many", 2], ValueError, "not a whole number"),
        ([1, np.inf, 2], ValueError, "not a whole number"),
        ([0, 0, 0], ValueError, "zero in every row"),
        ([1, 10**15, 2], MemoryError, "adds up to 1e\\+15 events"),
    ],
)
def test_bad_counts_are_refused(values, error, message):
    with pytest.raises(error, match=message):
        hr.Events.from_frame(pd.DataFrame({"time": [0, 1, 2], "n": values}), node=None, counts="n")


@pytest.mark.parametrize("windows", [None, WINDOWS, WINDOWS[:3][["start", "end"]]])
@pytest.mark.parametrize("how", ["rows", "counts", "strict"])
def test_dask_gives_the_same_fit(table, windows, how):
    rows = table.drop(columns="size").sort_values("time", ignore_index=True)
    options = {
        "groups": "g",
        "windows": windows,
        "start": 4.2,
        "ties": "strict" if how == "strict" else "auto",
    }
    if how == "counts":
        rows, options["counts"] = (
            rows.groupby(["time", "g", "node"]).size().reset_index(name="n"),
            "n",
        )
        rows.loc[::7, "n"] = 0
    with dask.config.set(scheduler="synchronous"):
        fits = [
            hr.HawkesLS.from_formula("node ~ Exp(node, decay=[0.4, 90])", data, **options).fit(
                trace=0
            )
            for data in (partitioned(rows, [3, 100, 101, 250]), rows)
        ]
        assert_same(*fits)
        if how != "strict":
            assert_allclose(*(fit.simultaneous().iloc[:, 2:] for fit in fits), rtol=1e-7)
