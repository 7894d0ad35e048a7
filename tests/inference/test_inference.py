"""Debiased estimates, standard errors and tests of edges."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hawkesreg as hr
from benchmarks import calibration
from hawkesreg._inference import feedback

from ..dictionaries import CASES, N_NODES, Brute, process_for
from ..paper import Window
from ..samples import DECAYS, as_events, poisson, small_process


@pytest.fixture
def no_correction(monkeypatch):
    """Brute force needs samples so short that the bias of feedback would be taken off."""
    monkeypatch.setattr(feedback, "_FADE_IN", (1e9, 2e9))


def two_windows(case, end=30):
    """Two realizations with history and ties."""
    process = process_for(case)
    tables = [process.simulate(end, seed=seed).round(2) for seed in (1, 2)]
    return [Window(list(t.time), list(t.node), 2.005, end) for t in tables]


def as_params(rows):
    """Reorder (baseline, hstack) into the order of `params`."""
    by_source = rows[:, 1:].reshape(len(rows), -1, len(rows)).transpose(0, 2, 1)
    return np.column_stack([rows[:, 0], by_source.reshape(len(rows), -1)]).ravel()


def regressors(brute, j):
    at_events, on_grid = brute.at_events[brute.targets == j], brute.on_grid[:, j]
    return (np.column_stack([np.ones(len(rows)), rows]) for rows in (at_events, on_grid))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("no_correction")
def test_least_squares_equals_the_sandwich_by_brute_force(name):
    case = CASES[name]
    windows = two_windows(case, end=24)
    brute = Brute(windows, case)
    res = hr.HawkesLS(as_events(windows, N_NODES), case.kernel).fit(1, 0)
    estimates, sandwiches, floors = [], [], []
    lags = np.r_[1e-12, np.linspace(0, 3, 6001), case.breaks]
    peaks = case.values(lags).max(axis=0).transpose(0, 2, 1)
    children = (peaks / np.bincount(brute.targets)).reshape(N_NODES, -1)
    for j in range(N_NODES):
        x, grid = regressors(brute, j)
        inverse = np.linalg.inv(grid.T @ (brute.weights[:, None] * grid))
        estimates.append(inverse @ x.sum(axis=0))
        sandwiches.append(inverse @ x.T @ x @ inverse)
        # Events at random times, at the target's rate plus that of one more child of the source.
        floors.append(inverse.diagonal() * (len(x) / brute.T + np.r_[0, children[j]]))
    tolerance = {"rtol": 1e4 * case.error, "atol": 1e3 * case.error}
    assert_allclose(res.debiased, as_params(np.array(estimates)), **tolerance)

    variances = np.maximum([s.diagonal() for s in sandwiches], floors)
    assert (variances > floors).any()
    # The floor reads the peak of a tabulated kernel off a grid.
    loosely = tolerance | ({"rtol": 1e-3} if "function" in name else {})
    assert_allclose(res.bse**2, as_params(variances), **loosely)
    within = np.array([s[1:, 1:].reshape(-1, 3, len(s) // 3, 3) for s in sandwiches])
    assert_allclose(
        res._inference.distribution.observed[0], np.einsum("jksls->jskl", within), **tolerance
    )

    order = as_params(np.tile(np.arange(len(sandwiches[1])), (3, 1)))[: len(sandwiches[1])]
    np.fill_diagonal(sandwiches[1], variances[1])
    assert_allclose(res.cov_params(1), sandwiches[1][np.ix_(order, order)], **loosely)


def test_the_likelihood_gives_its_maximum_and_its_inverse_hessian():
    table = hr.HawkesProcess([1.0, 0.6], [[0.3, 0.0], [0.4, 0.2]], hr.Exp(1.5)).simulate(
        500, seed=0
    )
    res = hr.HawkesMLE(hr.Events.from_frame(table, start=0, end=500), hr.Exp(1.5)).fit(l1=3)
    assert set(res.summary_frame().method) == {"likelihood"}
    lags, sources = np.subtract.outer(*[table.time.to_numpy()] * 2), np.eye(2)[table.node]
    x = np.c_[np.ones(len(table)), (1.5 * np.exp(-1.5 * np.abs(lags)) * (lags > 0)) @ sources]
    integral = np.r_[500, -np.expm1(-1.5 * (500 - table.time)) @ sources]
    for j in range(2):
        own = x[table.node == j]
        best = optimize.fsolve(lambda b, own=own: (1 / (own @ b)) @ own - integral, res.params[j])
        scores = own / (own @ best)[:, None]
        assert_allclose(res.debiased[j], best, atol=1e-4)
        assert_allclose(res.cov_params(j), np.linalg.inv(scores.T @ scores), rtol=0.02, atol=1e-5)


@pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])
def test_the_penalty_does_not_reach_the_inference(model, kind):
    other = kind(model.events, hr.Exp(DECAYS))
    mild, harsh = other.fit(0.5, 0), other.fit(6, 0)
    assert not np.allclose(mild.params, harsh.params, atol=0.01)
    # A pair near the least support can change from one method to the other.
    shifts = (mild.debiased - harsh.debiased).abs() / mild.bse
    assert shifts.median() < 1e-3
    assert shifts.max() < 1


def test_the_statistics_agree_with_each_other(fitted):
    table = fitted.summary_frame(alpha=0.1)
    for column in (fitted.debiased, fitted.bse, fitted.tvalues, fitted.pvalues, fitted.conf_int()):
        assert column.index.equals(fitted.params.index)
    assert_allclose(table.z, table.debiased / table.bse)
    assert_allclose(table.pvalue, 2 * stats.norm.sf(table.z.abs()))
    assert_allclose(
        table[["lower", "upper"]].T, stats.norm.interval(0.9, table.debiased, table.bse)
    )
    assert np.linalg.eigvalsh(fitted.cov_params(2)).min() > 0


def test_edges_finds_the_network(fitted):
    every, found = fitted.edges(), fitted.edges(fdr=0.01)
    assert set(zip(found.source, found.target, strict=True)) == {(0, 0), (0, 1), (1, 2), (2, 3)}
    assert len(every) == 16
    assert every.pvalue.is_monotonic_increasing
    assert_allclose(every.qvalue, stats.false_discovery_control(every.pvalue))
    assert_allclose(every.weight, fitted.adjacency.to_numpy()[every.target, every.source])
    by_pair = fitted.tvalues.drop("Intercept", level="term").to_numpy().reshape(4, 4, 2)
    assert_allclose(every.z, by_pair.max(axis=2)[every.target, every.source])
    edge = every.query("source == 0 and target == 1").iloc[0]
    assert edge.mean_delay == pytest.approx(1 / 8, abs=0.05)
    assert edge.bse**2 == pytest.approx(fitted.cov_params(1).iloc[1:3, 1:3].sum().sum(), rel=0.05)
    assert abs(edge.debiased - 0.5) < 3 * edge.bse


def test_with_one_kernel_a_pair_is_a_z_test(model):
    single = hr.HawkesLS(model.events, hr.Exp(2))
    one_sided, two_sided = single.fit(1, 0).edges(), single.fit(1, 0, positive=False).edges()
    assert_allclose(one_sided.pvalue, stats.norm.sf(one_sided.z), rtol=1e-3)
    assert_allclose(two_sided.pvalue, 2 * stats.norm.sf(two_sided.z_alone.abs()), rtol=1e-3)


def test_a_pair_s_pvalue_is_close_to_that_of_the_largest_of_correlated_normals(model):
    res = hr.HawkesLS(model.events, hr.Exp([0.5, 2, 5])).fit(1, 0)
    edge = res.edges().query("0.005 < pvalue < 0.3").iloc[0]
    covariance = res._inference.distribution.expected[edge.target, edge.source]
    precision = np.linalg.inv(covariance)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 200_000)
    both = np.c_[
        draws / covariance.diagonal() ** 0.5, draws @ precision / precision.diagonal() ** 0.5
    ]
    exact = np.mean(both.max(axis=1) > max(edge.z, edge.z_alone))
    assert exact < edge.pvalue < 1.35 * exact


def test_causality(fitted):
    assert fitted.test_causality(1, 0).conclusion == "reject"
    assert fitted.test_causality(caused=[0, 1], causing=[2, 3]).conclusion == "fail to reject"
    assert fitted.test_causality(3).causing == [0, 1, 2]
    pairs = fitted.edges().set_index(["target", "source"]).pvalue
    assert fitted.test_causality(0, 2).pvalue == pairs[0, 2]
    low, high = sorted(pairs[0][[2, 3]])
    assert fitted.test_causality(0, [2, 3]).pvalue == pytest.approx(min(2 * low, high))
    assert "fail to reject" in str(fitted.test_causality(0, 2).summary())


@pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])
def test_what_the_data_cannot_support_is_nan_with_a_reason(frame, kind):
    table = pd.concat(
        [frame, frame[frame.node == 3].assign(node=4), frame.iloc[[5, 50, 500]].assign(node=5)]
    )
    table["node"] = pd.Categorical(table.node, range(7))
    mask = np.ones((7, 7), dtype=bool)
    mask[0, 1] = False
    res = kind.from_formula("node ~ Exp(node, decay=DECAYS)", table).fit(1, 0, mask=mask)
    reasons = res.edges().set_index(["target", "source"]).reason
    assert reasons[0, 1] == "masked"
    assert reasons[0, 3] == reasons[0, 4] == "not identified"
    assert reasons[0, 5] == reasons[0, 6] == "source has under 10 events"
    assert reasons[5, 0] == "target has under 10 events"
    assert (res.edges().pvalue.isna() == (res.edges().reason != "")).all()
    assert (res.bse.isna() == (res.summary_frame().reason != "")).all()
    assert res.test_causality(1, [0, 5]).n_tested == 1
    assert res.test_causality(5, 0).conclusion == "not testable"
    assert res.test_causality(1, 0).pvalue < 1e-10
    assert "not identified" in " ".join(str(res.summary()).split())


def test_a_mask_and_a_missing_baseline_restrict_the_debiased_model(model):
    mask = small_process().tensor.any(axis=2)
    res = hr.HawkesLS(model.events, hr.Exp(2)).fit(0, 0, mask=mask)
    assert_allclose(res.debiased.dropna(), res.params[res.params != 0], rtol=1e-6)
    bare = hr.HawkesLS(model.events, hr.Exp(0.5), intercept=False).fit(0, 0, positive=False)
    assert_allclose(bare.debiased, bare.params, atol=1e-5)


@pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])
def test_more_features_than_events(kind):
    events = hr.Events.from_frame(poisson(60, 1000, seed=0, rate=0.03))
    res = kind(events, hr.Exp([1, 4, 16])).fit(3, 0)
    assert events.counts.max() < 60 * 3
    assert np.isfinite(res.bse).all()
    assert (res.pvalues.drop("Intercept", level="term") < 0.05).mean() < 0.05
    assert res.edges(fdr=0.05).empty


@pytest.mark.parametrize(
    ("kind", "weight"), [(hr.HawkesLS, 0), (hr.HawkesLS, 0.5), (hr.HawkesMLE, 0.5)]
)
def test_self_excitation_is_not_understated_among_many_sources(kind, weight):
    process = hr.HawkesProcess(np.full(40, 1.5), weight * np.eye(40), hr.Exp(1))
    model = kind(hr.Events.from_frame(process.simulate(500, seed=0)), hr.Exp(1))
    res = model.fit(2, 0)
    own = [(j, f"Exp(decay=1)[{j}]") for j in range(40)]
    assert abs(((res.debiased - weight) / res.bse)[own].mean()) < 0.5
    plain = hr.HawkesLS(model.events, hr.Exp(1)).fit(0, 0, positive=False).params
    assert ((plain - weight) / res.bse)[own].mean() < -1


def test_a_kernel_too_slow_for_so_many_sources_is_left_out():
    res = hr.HawkesLS(hr.Events.from_frame(poisson(60, 60, seed=0)), hr.Exp([1, 16])).fit(2, 0)
    reasons = res.summary_frame().reason[0]
    assert "too many sources" in reasons["Exp(decay=1)[5]"]
    assert reasons["Exp(decay=16)[5]"] == ""
    assert (res.pvalues.dropna() < 0.05).mean() < 0.05
    assert res.edges(fdr=0.05).empty


def test_a_rare_source_without_children_is_not_known_to_have_none():
    """Twelve events with 0.15 children each have none one time in six."""
    source = pd.DataFrame({"time": np.arange(12) * 1e4, "node": 0})
    table = pd.concat([source, source.assign(time=source.time + 5e3, node=1)])
    res = hr.HawkesLS(hr.Events.from_frame(table), hr.Exp(1)).fit(1, 0)
    assert res.conf_int().loc[(1, "Exp(decay=1)[0]"), 1] > 0.15


def test_inference_ignores_units_labels_and_order(frame, fitted):
    table = frame.sample(frac=1, random_state=0)
    table = table.assign(time=table.time * 1e6, node=3 - table.node)
    events = hr.Events.from_frame(table, start=0, end=1500e6)
    other = hr.HawkesLS(events, hr.Exp(np.array(DECAYS) / 1e6)).fit(1, 0).edges()
    assert_allclose(other.pvalue, fitted.edges().pvalue, rtol=1e-6)
    assert list(3 - other.source) == list(fitted.edges().source)


def uneven_groups(seed, n_groups=30):
    """Poisson nodes whose rates rise and fall together from group to group."""
    rates = np.random.default_rng(seed).uniform(0.5, 3, n_groups)
    return pd.concat([poisson(2, 60, seed + g, r).assign(g=g) for g, r in enumerate(rates)])


@pytest.mark.usefixtures("no_correction")
def test_cluster_errors_equal_brute_force():
    case = CASES["exp"]
    tables = [process_for(case).simulate(12, seed=seed) for seed in range(6)]
    windows = [Window(list(t.time), list(t.node), 1, 12) for t in tables]
    res = hr.HawkesLS(as_events(windows, 3), case.kernel).fit(1, 0, cov_type="cluster")
    parts = [(b.weights, *regressors(b, 1)) for b in (Brute([w], case) for w in windows)]
    grams = [grid.T @ (weights[:, None] * grid) for weights, _, grid in parts]
    sums, inverse = [x.sum(axis=0) for _, x, _ in parts], np.linalg.inv(sum(grams))
    scores = [inverse @ (b - g @ inverse @ sum(sums)) for b, g in zip(sums, grams, strict=True)]
    order = [0, 1, 4, 2, 5, 3, 6]
    expected = 6 / 5 * sum(np.outer(s, s) for s in scores)[np.ix_(order, order)]
    plain = res.model.fit(1, 0).bse[1] ** 2
    np.fill_diagonal(expected, np.maximum(expected.diagonal(), plain))
    assert_allclose(res.cov_params(1), expected, rtol=1e-6, atol=1e-9)
    assert_allclose(res.pvalues, 2 * stats.t.sf(res.tvalues.abs(), 5))


@pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])
def test_cluster_errors_grow_when_groups_differ(kind):
    def model(seed):
        table = uneven_groups(100 * seed)
        return kind.from_formula("node ~ Exp(node, decay=2)", table, groups="g", start=0, end=60)

    fits = [model(seed).fit(0, 0, cov_type="cluster") for seed in range(12)]
    spread = np.std([res.debiased[0, "Intercept"] for res in fits], ddof=1)
    clustered = np.mean([res.bse[0, "Intercept"] for res in fits])
    assert 0.6 * spread < clustered < 1.7 * spread
    assert clustered > 1.5 * model(0).fit(0, 0).bse[0, "Intercept"]


@pytest.mark.parametrize("kind", [hr.HawkesLS, hr.HawkesMLE])
def test_intervals_cover_and_discoveries_are_true(kind):
    process = calibration.six_nodes()

    def run(seed):
        table = process.simulate(2000, seed)
        return calibration.judge(
            calibration.fit(kind, table, 2000, process.kernel, l1=2, trace=0), process
        )

    shares = calibration.average(run, 30)
    assert 0.93 < shares["zero covered"] < 0.97
    assert 0.91 < shares["non-zero covered"] < 0.99
    assert shares["false discoveries"] < 0.08
    assert shares["power"] > 0.95


def test_independent_nodes_seldom_show_an_edge():
    def run(seed):
        kernel = hr.Exp([0.5, 2, 5])
        return calibration.independent(hr.HawkesLS, calibration.RARE, kernel, seed, l1=2, trace=0)

    assert calibration.average(run, 60)["any edge"] <= 0.07


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.conf_int(95), "between 0 and 1"),
        (lambda res: res.edges(fdr=5), "a share"),
        (lambda res: res.cov_params(), "needs a target"),
        (lambda res: res.cov_params(9), "no target node 9"),
        (lambda res: res.test_causality(0, []), "is empty"),
        (lambda res: res.test_causality([0, 1, 2, 3]), "give causing"),
        (lambda res: res.model.fit(cov_type="cluster"), "needs groups"),
        (lambda res: res.model.fit(cov_type="clustered"), "did you mean 'cluster'"),
    ],
)
def test_bad_arguments(fitted, call, message):
    with pytest.raises(ValueError, match=message):
        call(fitted)
