"""Fits under a link: their optimum, their choices and their errors."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import hawkesreg as hr
from hawkesreg._families import link_samples

from ..convex import minimum
from ..samples import poisson, with_refractory_node
from .definition import MODELS, SCALES, WINDOWS, Definition, make_model, messy_log

LINKS = pytest.mark.parametrize("link", ["softplus", "log"])
TENSOR = np.array([[-0.6, 0, 0], [0.5, -0.4, 0], [0, -0.7, 0.0]])


def network(link, decay=2):
    return hr.HawkesProcess([0.8, 0.4, 0.9], TENSOR, hr.Exp(decay), link=link)


@pytest.fixture(scope="module")
def log():
    return network("softplus").simulate(2500, seed=0)


@pytest.fixture(scope="module")
def tuned(log):
    return hr.HawkesMLE.from_formula("node ~ Exp(node)", log, link="softplus").fit()


def dense_design(truth):
    """Return x at the events, their nodes, and x and weights on a fine Gauss rule."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x = lambda group, time: np.r_[truth.features(group, time).T.ravel(), 1]  # noqa: E731
    rows, sizes = [], []
    for group, start, end in WINDOWS.itertuples(index=False):
        knots = np.union1d(truth.knots(group, start, end), np.linspace(start, end, 20))
        for low, width in zip(knots, np.diff(knots), strict=False):
            rows += [x(group, low + width * (1 + u) / 2) for u in nodes]
            sizes += list(weights * width / 2)
    events = truth.events
    return (
        np.array([x(e.g, e.time) for e in events.itertuples()]),
        events.node.to_numpy(),
        np.array(rows),
        np.array(sizes),
    )


@pytest.mark.filterwarnings("ignore::hawkesreg.DataWarning")
@pytest.mark.parametrize(
    ("l1", "trace", "positive"), [(0.3, 0, False), (0.1, 0.3, False), (0.2, 0, True)]
)
def test_the_log_links_optimum_is_cvxpys(l1, trace, positive):
    right, table, mask = (
        "Step(node, edges=[0, 0.4, 1.3]) + Exp(node, decay=2)",
        messy_log(),
        np.array([[1, 1], [0, 1]]),
    )
    model = make_model(right, table, link="log")
    res = model.fit(l1, trace, positive=positive, mask=mask)
    at_events, nodes, rows, sizes = dense_design(Definition(MODELS[right], table))
    point, costs = cp.Variable((2, 7)), res.weights.l1.transpose(0, 2, 1).reshape(2, 6)
    loss = cp.sum(sizes @ cp.exp(rows @ point.T)) - cp.sum(
        cp.multiply(at_events.T @ np.eye(2)[nodes], point.T)
    )
    objective = loss / model.events.duration + l1 * cp.sum(cp.multiply(costs, cp.abs(point[:, :6])))
    objective += trace * res.weights.trace * cp.normNuc(point[:, :6])
    best = minimum(objective, [point[1, 0:6:2] == 0, *[point[:, :6] >= 0] * positive])
    assert_allclose(res.objective, best, 2e-6)
    assert_allclose(res.tensor.transpose(0, 2, 1).reshape(2, 6), point.value[:, :6], atol=3e-3)
    assert res.converged
    assert res.tensor.any()


@pytest.mark.filterwarnings("ignore::hawkesreg.DataWarning")
@pytest.mark.parametrize("right", [list(MODELS)[k] for k in (0, 3, 6)])
@pytest.mark.parametrize("weights", ["adaptive", "uniform"])
def test_the_softplus_optimum_is_that_of_a_general_solver(right, weights):
    table, l1 = messy_log(), 0.3 if weights == "adaptive" else 0.01
    model = make_model(right, table, link="softplus")
    res = model.fit(l1, weights=weights)
    at_events, nodes, rows, sizes = dense_design(Definition(MODELS[right], table))
    total = 0.0
    for j, s in enumerate(SCALES):
        own, cost = at_events[nodes == j], np.tile(np.r_[l1 * res.weights.l1[j].T.ravel(), 0], 2)

        def objective(parts, own=own, cost=cost, s=s):
            point = np.subtract(*np.split(parts, 2))
            rate = lambda x: s * np.logaddexp(0, x @ point / s)  # noqa: E731
            slope = lambda x: 1 / (1 + np.exp(-x @ point / s))  # noqa: E731
            value = (sizes @ rate(rows) - np.log(rate(own)).sum()) / model.events.duration
            gradient = (
                sizes * slope(rows) @ rows - slope(own) / rate(own) @ own
            ) / model.events.duration
            return value + cost @ parts, np.r_[gradient, -gradient] + cost

        found = optimize.minimize(
            objective, 0 * cost, jac=True, bounds=[(0, None)] * len(cost), tol=1e-15
        )
        total += found.fun
        if "Last" not in right:
            assert_allclose(
                np.r_[res.tensor[j].T.ravel(), res.baseline[j]],
                np.subtract(*np.split(found.x, 2)),
                atol=2e-5,
            )
    assert_allclose(res.objective, total, 1e-7)


def test_the_default_fit_finds_the_signs_and_the_time_scale(tuned):
    found = tuned.edges(fdr=0.01)
    signs = {(e.target, e.source): np.sign(e.z) for e in found.itertuples()}
    assert signs == {tuple(pair): np.sign(TENSOR[tuple(pair)]) for pair in np.argwhere(TENSOR)}
    assert (np.sign(tuned.adjacency.to_numpy())[TENSOR != 0] == np.sign(TENSOR[TENSOR != 0])).all()
    assert len(tuned.kernel.scale) <= 2
    effects = tuned.tensor.sum(axis=(0, 1))
    assert_allclose(effects @ tuned.kernel.scale / effects.sum(), 0.5, 0.3)
    assert tuned.test_fit().pvalue.min() > 0.01
    assert_allclose(tuned.model.fit(**tuned.strength).params, tuned.params, atol=1e-6)


@LINKS
def test_a_fit_does_not_depend_on_the_unit_the_origin_or_the_labels(link):
    table = network(link).simulate(500, seed=1)
    other = table.assign(
        time=3600 * table.time + 1e4, node=table.node.map({0: "c", 1: "b", 2: "a"})
    )
    first, second = (
        hr.HawkesMLE.from_formula("node ~ Exp(node) + Last(node)", t, link=link).fit()
        for t in (table, other[::-1])
    )
    factor = 3600 if link == "log" else 1
    assert_allclose(second.adjacency.to_numpy()[::-1, ::-1] / factor, first.adjacency, atol=2e-3)
    assert_allclose(second.llf + second.nobs * np.log(3600), first.llf, atol=0.05)
    assert first.adjacency.to_numpy().any()


@LINKS
def test_independent_nodes_get_no_edges(link):
    res = hr.HawkesMLE.from_formula("node ~ Exp(node)", poisson(4, 600, seed=3), link=link).fit()
    assert res.edges(fdr=0.05).empty
    assert np.count_nonzero(res.tensor) <= 2


def test_the_scale_follows_the_shape_of_the_link():
    linear = hr.HawkesProcess([0.2, 0.2], [[0.7, 0], [0.3, 0.3]], hr.Exp(2)).simulate(6000, seed=0)
    multiplying = hr.HawkesProcess(
        [1.5, 1.5], [[-1.0, 0.6], [-0.8, -0.5]], hr.Exp(2), link="log"
    ).simulate(8000, seed=0)
    for table, low, high in ((linear, 0, 0.3), (multiplying, 3, np.inf)):
        model = hr.HawkesMLE.from_formula("node ~ Exp(node, decay=2)", table, link="softplus")
        assert (
            low < model.link_scale[0] / (model.events.counts.max() / model.events.duration) < high
        )


def test_quadratic_models_choose_as_the_exact_search_does(log, monkeypatch):
    def search():
        return (
            hr.HawkesMLE.from_formula("node ~ Exp(node, decay=[2, 9])", log, link="softplus")
            .fit()
            .selection
        )

    exact = search()
    monkeypatch.setattr(link_samples, "_MOST_EXACT", 0)
    both = exact.merge(search(), on="l1")
    near = both[both.score_x < both.score_x.min() + 50]
    assert 0 < np.abs(near.score_x - near.score_y).max() < 1
    assert len(near) >= 3
    assert both.selected_x.equals(both.selected_y)


@LINKS
def test_a_silenced_node_has_a_finite_score_and_a_significant_edge(link):
    table, formula = with_refractory_node(), "node ~ Step(node, edges=[0, 0.5, 1])"
    model = hr.HawkesMLE.from_formula(formula, table, end=2400, link=link)
    unsigned = hr.HawkesMLE.from_formula(formula, table, end=2400)
    stray = pd.concat(
        [table, table[table.node == 0].tail(1).assign(node=1, time=lambda t: t.time + 0.1)]
    )
    for res in (model.fit(), model.fit(l1=0)):
        assert res.converged
        assert res.information_gain(stray, start=2400, against=unsigned.fit()) > 0.1
        assert [(e.source, e.target, e.z < -3) for e in res.edges(fdr=0.01).itertuples()] == [
            (0, 1, True)
        ]
    with pytest.raises(ValueError, match=r"no maximum.*link='softplus'"):
        unsigned.fit(l1=0, positive=False)


@LINKS
def test_an_empty_bin_and_a_silent_node_leave_later_events_possible(link):
    table = poisson(2, 400, seed=0)
    table = table[(table.time % 4 < 3) | (table.time > 300)].assign(
        node=lambda t: pd.Categorical(t.node, [0, 1, 2])
    )
    res = hr.HawkesMLE.from_formula(
        "node ~ Periodic(4, bins=4) + Exp(node)", table, start=0, end=300, link=link
    ).fit()
    expected = res.intensity([3.5]).iloc[0] * 75
    assert expected.between(0.03, 1).all()
    assert res.strength["baseline_floor"] == 0.5
    assert_allclose(res.model.fit(**res.strength).params, res.params, atol=1e-5)


@LINKS
def test_chosen_nodes_paths_and_no_intercept(link):
    table = network(link).simulate(600, seed=2)
    whole = hr.HawkesMLE.from_formula("node ~ Exp(node, decay=2)", table, link=link)
    scale = None if link == "log" else whole.link_scale[1]
    one = hr.HawkesMLE.from_formula(
        "node[1] ~ Exp(node, decay=2)", table, link=link, link_scale=scale
    )
    assert_allclose(one.fit(0).params, whole.fit(0).params[1], atol=1e-5)
    assert_allclose(one.fit(0).bse, whole.fit(0).bse[1], 1e-2)
    assert_allclose(one.fit(0).llf, -one.events.duration * one.fit(0).objective, 1e-7)
    path = whole.fit_path(n_points=4).to_frame()
    assert path.nonzero.iloc[0] == 0 < path.nonzero.iloc[1]
    bare = hr.HawkesMLE.from_formula("node ~ 0 + Exp(node, decay=2)", table, link=link).fit()
    assert not bare.baseline.any()
    assert bare.llf < whole.fit(0).llf
    assert whole.fit(trace="auto").converged


def test_results_work_or_say_why_not(tuned, tmp_path):
    for call in (tuned.parents, lambda: tuned.total_effects, lambda: tuned.exogenous_share):
        with pytest.raises(ValueError, match="not a sum of causes"):
            call()
    for call, message in (
        (lambda: tuned.oracle, "identity link"),
        (tuned.simultaneous, "link='identity'"),
        (lambda: tuned.model.fit(rank=2), "factors are not negative"),
        (lambda: tuned.model.fit(baseline_l1=1), "baseline_l1"),
        (lambda: tuned.model.fit(solver="fista"), "use 'newton'"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    text = str(tuned.summary())
    assert "softplus" in text
    assert "events triggered" not in text
    tuned.save(tmp_path / "fit")
    for loaded in (hr.load(tmp_path / "fit"), pickle.loads(pickle.dumps(tuned))):
        assert str(loaded.summary()) == text
        assert loaded.simulate(20, seed=0).equals(tuned.simulate(20, seed=0))
        assert loaded.model.link_scale.equals(tuned.link_scale)
    again = hr.HawkesProcess(
        tuned.baseline, tuned.tensor, tuned.kernel, link="softplus", link_scale=tuned.link_scale
    )
    assert_allclose(again.score(tuned.model.events), tuned.llf, 1e-12)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (hr.HawkesLS, {"link": "log"}, "use HawkesMLE"),
        (hr.HawkesMLE, {"link": "softpls"}, "did you mean 'softplus'"),
        (hr.HawkesMLE, {"link": "log", "link_scale": 2}, "has no scale"),
        (hr.HawkesMLE, {"link": "softplus", "link_scale": [1, 2]}, "one such rate for each target"),
        (hr.HawkesMLE, {"link": "softplus", "link_scale": 0}, "above 0"),
        (hr.HawkesMLE, {"link": "log", "kernel": hr.Exp(np.ones((3, 3)))}, "decays per pair"),
    ],
)
def test_bad_links_are_refused(log, kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        kind(hr.Events.from_frame(log), **arguments)


@LINKS
def test_intervals_cover_and_errors_are_the_inverse_information(link):
    process, scale = network(link), 1.0 if link == "softplus" else None
    z = []
    for seed in range(25):
        events = hr.Events.from_frame(process.simulate(500, seed=seed), start=0, end=500)
        res = hr.HawkesMLE(events, process.kernel, link=link, link_scale=scale).fit(l1=1)
        z.append((res.debiased - np.c_[process.baseline, TENSOR].ravel()) / res.bse)
    assert 0.88 < np.std(z) < 1.1
    assert abs(np.mean(z)) < 0.15

    def loss(row):
        return 500 * res.model.loss([row[0], 0, 0], np.r_[[row[1:]], np.zeros((2, 3))])

    best, steps = res.debiased[0].to_numpy(), 1e-2 * np.eye(4)
    hessian = [
        [
            loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    expected = np.linalg.inv(np.array(hessian) / 4e-4)
    assert_allclose(res.bse[0], np.sqrt(expected.diagonal()), 0.08)
    assert_allclose(res.cov_params(0).iloc[0, 1:], expected[0, 1:], 0.02)
    assert_allclose(res.debiased, res.model.fit(l1=0).params, atol=0.01)


def test_clusters_and_batches_widen_the_errors():
    rates = np.random.default_rng(0).lognormal(0, 0.7, 30)
    table = pd.concat(
        [poisson(2, 40, seed, rate).assign(g=seed) for seed, rate in enumerate(rates)]
    )
    model = hr.HawkesMLE.from_formula(
        "node ~ Exp(node, decay=3)", table, groups="g", link="softplus"
    )
    plain, clustered = (model.fit(1, cov_type=kind) for kind in ("sandwich", "cluster"))
    assert (clustered.bse >= plain.bse).all()
    assert clustered.bse[0, "Intercept"] > 1.5 * plain.bse[0, "Intercept"]
    assert_allclose(np.sqrt(np.diag(clustered.cov_params(0))), clustered.bse[0])

    coarse = poisson(2, 3000, seed=1).assign(time=lambda t: t.time // 0.5 * 0.5)
    coarse = coarse.groupby(["time", "node"], observed=True).size().reset_index(name="n")
    once, twice = (
        hr.HawkesMLE.from_formula(
            "node ~ Exp(node, decay=1)", coarse.assign(n=n * coarse.n), counts="n", link="softplus"
        ).fit(1)
        for n in (1, 2)
    )
    assert_allclose(twice.bse[0].iloc[1:], once.bse[0].iloc[1:], 0.06)
