"""The likelihood against brute force, and its fits against cvxpy."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._moments import rows
from hawkesreg._moments.features import Features

from ..convex import minimum
from ..dictionaries import CASES, N_NODES, Brute, process_for
from ..paper import Window, hstack
from ..samples import DECAYS, as_events, messy_windows, poisson, small_process, with_refractory_node

END = 60


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@settings(max_examples=4)
@given(sample=messy_windows(most_nodes=N_NODES, least_events=6))
def test_both_losses_equal_brute_force(case, sample):
    rng, brute = np.random.default_rng(0), Brute(sample[0], case)
    mu, tensor = rng.random(N_NODES) + 0.1, rng.random((N_NODES, N_NODES, len(case.functions)))
    events = as_events(sample[0], N_NODES)
    expected = -brute.log_likelihood(mu, hstack(tensor)) / brute.T
    assert hr.HawkesMLE(events, case.kernel).loss(mu, tensor) == pytest.approx(expected, case.error)
    at_events, on_grid = brute.intensities(mu, hstack(tensor))
    expected = (brute.weights @ (on_grid**2).sum(axis=1) - 2 * at_events.sum()) / brute.T
    found = hr.HawkesLS(events, case.kernel).loss(mu, tensor)
    assert found == pytest.approx(expected, 10 * case.error)


def simulated(name):
    frame = process_for(CASES[name], 0.7).simulate(END, seed=1)
    window = Window(list(frame.time), list(frame.node), 3, END)
    return as_events([window], N_NODES), Brute([window], CASES[name])


@pytest.fixture(scope="module")
def exponential():
    return simulated("exp")


def check(res, brute, *, likelihood=True, positive=True, mask=None, intercept=True):
    mu, A = cp.Variable(N_NODES, nonneg=True), cp.Variable(hstack(res.tensor).shape)
    at_events = mu[brute.targets] + cp.sum(cp.multiply(brute.at_events, A[brute.targets]), axis=1)
    if likelihood:
        loss = brute.T * cp.sum(mu) + cp.sum(cp.multiply(brute.integral(), A))
        loss -= cp.sum(cp.log(at_events))
    else:
        loss = -2 * cp.sum(at_events)
        for j in range(N_NODES):
            design = np.column_stack([np.ones(len(brute.weights)), brute.on_grid[:, j]])
            root = np.linalg.qr(np.sqrt(brute.weights)[:, None] * design, mode="r")
            loss += cp.sum_squares(root[:, 0] * mu[j] + root[:, 1:] @ A[j])
    weights, strength = res.weights, res.strength
    objective = loss / brute.T + strength["baseline_l1"] * weights.baseline @ mu
    objective += strength["l1"] * cp.sum(cp.multiply(hstack(weights.l1), cp.abs(A)))
    if strength["trace"]:
        objective += strength["trace"] * weights.trace * cp.normNuc(A)
    constraints = [A >= 0] * positive + [mu == 0] * (not intercept)
    if mask is not None:
        constraints.append(cp.multiply(np.tile(~mask, res.tensor.shape[2]), A) == 0)
    best = minimum(objective, constraints)
    solution = A.value.copy()
    mu.value, A.value = res.baseline.to_numpy(), hstack(res.tensor)
    assert res.converged
    assert res.objective == pytest.approx(objective.value, rel=1e-6)
    assert objective.value == pytest.approx(best, rel=1e-6)
    assert not hstack(res.tensor)[np.abs(solution) < 1e-9].any()


STRENGTHS = {"adaptive": 0.8, "centered": 0.6, "uniform": 0.05, "bernstein": 0.002}


@pytest.mark.parametrize("weights", STRENGTHS)
@pytest.mark.parametrize(("baseline_l1", "l1", "trace"), list(itertools.product([0, 1], repeat=3)))
def test_every_penalty_reaches_the_optimum(exponential, weights, baseline_l1, l1, trace):
    events, brute = exponential
    size = STRENGTHS[weights]
    res = hr.HawkesMLE(events, CASES["exp"].kernel).fit(
        l1 * size, trace * size / 3, baseline_l1=baseline_l1 * size, weights=weights, tol=1e-10
    )
    check(res, brute)
    assert res.tensor.any()
    assert not res.tensor.all()


@pytest.mark.parametrize("trace", [0, 0.2])
@pytest.mark.parametrize(
    "problem",
    [{"positive": False}, {"mask": ~np.eye(N_NODES, k=1, dtype=bool)}, {"intercept": False}],
    ids=lambda problem: next(iter(problem)),
)
def test_other_constraints(exponential, trace, problem):
    events, brute = exponential
    arguments = dict(problem)
    model = hr.HawkesMLE(events, CASES["exp"].kernel, intercept=arguments.pop("intercept", True))
    check(model.fit(0.7, trace, tol=1e-10, **arguments), brute, **problem)


@pytest.mark.parametrize("name", [name for name in CASES if name != "exp"])
def test_every_dictionary_reaches_the_optimum_of_both_losses(name):
    events, brute = simulated(name)
    for model, weights, trace in itertools.product(
        (hr.HawkesLS, hr.HawkesMLE), ("adaptive", "bernstein"), (0, 1)
    ):
        size = STRENGTHS[weights] / 2
        res = model(events, CASES[name].kernel).fit(size, trace * size, weights=weights, tol=1e-10)
        check(res, brute, likelihood=model is hr.HawkesMLE)


@pytest.mark.parametrize("model", [hr.HawkesLS, hr.HawkesMLE])
def test_llf_aic_and_bic(exponential, model):
    events, brute = exponential
    res = model(events, CASES["exp"].kernel).fit(1, 0)
    llf = brute.log_likelihood(res.baseline.to_numpy(), hstack(res.tensor))
    size = np.count_nonzero(res.params)
    assert_allclose(
        [res.llf, res.aic, res.bic],
        [llf, 2 * size - 2 * llf, np.log(len(brute.targets)) * size - 2 * llf],
        rtol=1e-10,
    )


def test_llf_cuts_a_negative_intensity_at_zero():
    frame = with_refractory_node(end=40)
    window, case = Window(list(frame.time), list(frame.node), 0, 40), CASES["steps"]
    res = hr.HawkesLS(as_events([window], N_NODES), case.kernel).fit(
        0, 0, positive=False, mask=np.eye(3, k=-1)
    )
    brute, mu, coef = Brute([window], case), res.baseline.to_numpy(), hstack(res.tensor)
    assert brute.weights @ brute.intensities(mu, coef)[1].clip(max=0).sum(axis=1) < -0.1
    assert res.llf == pytest.approx(brute.log_likelihood(mu, coef), rel=1e-9)


def test_llf_is_minus_infinity_without_intensity_at_an_event(frame):
    res = hr.HawkesLS.from_formula("node ~ 0 + Exp(node, decay=1)", frame).fit(1, 0)
    with pytest.warns(hr.DataWarning, match=r"zero at 1 event: row 0 \(node 0, at 1.195"):
        assert res.llf == -np.inf


@pytest.mark.parametrize("batch", [60_000, 1000], ids=["a few targets", "part of a target"])
@pytest.mark.parametrize("trace", [0, 0.1])
def test_streaming_gives_the_same_fit(monkeypatch, batch, trace):
    events = hr.Events.from_frame(small_process().simulate(400, seed=0))
    kept = hr.HawkesMLE(events, hr.Exp(DECAYS)).fit(trace=trace)
    monkeypatch.setattr(rows, "_MOST_KEPT", 0)
    monkeypatch.setattr(rows, "_BATCH", batch)
    monkeypatch.setattr("hawkesreg._moments.features._BLOCK", 800)
    sizes, gather = [], Features.gather
    monkeypatch.setattr(
        Features, "gather", lambda *a: sizes.append((found := gather(*a)).nbytes) or found
    )
    streamed = hr.HawkesMLE(events, hr.Exp(DECAYS)).fit(trace=trace)
    assert max(sizes, default=0) <= batch
    assert_allclose(streamed.tensor, kept.tensor, atol=1e-8)
    assert_allclose(streamed.selection.score, kept.selection.score, atol=1e-4)


@pytest.mark.parametrize("select", ["cv", "ebic"])
@pytest.mark.parametrize("weights", STRENGTHS)
def test_selection_recovers_the_network(model, select, weights):
    res = hr.HawkesMLE(model.events, model.kernel).fit(select=select, weights=weights)
    assert hr.metrics.estimation_error(res.adjacency, small_process().adjacency) < 0.1


def test_the_trace_norm_can_be_searched_and_paths_work(model):
    likelihood = hr.HawkesMLE(model.events, model.kernel)
    assert likelihood.fit(trace="auto").selection.trace.any()
    path = likelihood.fit_path(n_points=5)
    assert not path[0].tensor.any()
    assert_allclose(path[3].tensor, likelihood.fit(**path[3].strength).tensor, atol=1e-6)


def test_centered_weights_are_the_standard_deviation_of_the_score():
    """Without edges, the score of a pair at the best constant rate has a known form."""
    scores, weights = [], []
    for seed in range(150):
        events = hr.Events.from_frame(poisson(2, 300, seed, rate=2.0), start=0, end=300)
        model = hr.HawkesMLE(events, hr.Exp(3))
        weights.append(model.fit(9, 0, weights="centered").weights.l1[0, 1, 0])
        rates, tensor = events.counts / 300, np.array([[0, 1e-7], [0, 0]])
        scores.append((model.loss(rates, tensor) - model.loss(rates, 0 * tensor)) / 1e-7)
    assert np.mean(weights) == pytest.approx(np.std(scores), rel=0.15)


@pytest.mark.parametrize("factor", [3600, 0.001])
def test_the_time_unit_changes_nothing(frame, factor):
    fits = [
        hr.HawkesMLE.from_formula("node ~ Exp(node)", frame.assign(time=frame.time * f)).fit()
        for f in (1, factor)
    ]
    assert_allclose(fits[1].tensor, fits[0].tensor, atol=1e-7)
    assert fits[1].llf == pytest.approx(fits[0].llf - len(frame) * np.log(factor))


def test_silent_and_single_event_nodes(frame):
    table = pd.concat([frame, pd.DataFrame({"time": [700.0], "node": [4]})])
    table["node"] = pd.Categorical(table["node"], range(6))
    for trace in (0, 0.1):
        res = hr.HawkesMLE.from_formula("node ~ Exp(node, decay=[1, 8])", table).fit(trace=trace)
        assert res.converged
        assert np.isfinite(res.llf)
        assert not res.tensor[5].any()
        assert res.baseline[5] == pytest.approx(0.5 / res.model.events.duration)


def test_likelihoods_that_have_no_maximum_say_why(frame):
    with pytest.raises(ValueError, match="without a baseline, some event has no earlier event"):
        hr.HawkesMLE.from_formula("node ~ 0 + Exp(node, decay=1)", frame).fit()
    model = hr.HawkesMLE.from_formula("node ~ Step(node, edges=[0, 0.4])", with_refractory_node())
    with pytest.raises(ValueError, match="no maximum"):
        model.fit(0, 0, positive=False)


@pytest.mark.parametrize("trace", [0, 0.1])
def test_running_out_of_iterations_is_never_silent(model, trace):
    with pytest.warns(hr.ConvergenceWarning, match="'newton' did not converge"):
        assert not hr.HawkesMLE(model.events, model.kernel).fit(0.1, trace, max_iter=1).converged
