"""Fits against cvxpy, on a loss built from the literal formulas."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._penalties import singular
from hawkesreg._solvers import admm

from .. import paper
from ..convex import minimum
from ..paper import hstack
from ..samples import DECAYS, small_process

END = 100


def bursts():
    """Node 2 fires only in dense bursts after node 0, so least squares wants it a baseline < 0."""
    rng = np.random.default_rng(5)
    triggers = np.r_[rng.uniform(0, END - 3, 25), 40 + rng.uniform(0, 1, 12)]
    followers = 40.5 + rng.uniform(0, 1.5, 70)
    others = rng.uniform(0, END, 80)
    nodes = np.repeat([0, 1, 2], [len(triggers), len(others), len(followers)])
    return pd.DataFrame({"time": np.r_[triggers, others, followers], "node": nodes})


@pytest.fixture(scope="module", params=["simulated", "bursts"])
def case(request):
    frame = small_process().simulate(END, seed=2) if request.param == "simulated" else bursts()
    gram, linear = paper.from_frame(frame, frame.node.max() + 1, DECAYS, 0, END).normal_equations()
    return request.param, hr.Events.from_frame(frame, start=0, end=END), gram, linear


def optimum(res, gram, linear, positive=True, mask=None, intercept=True):
    """Solve the problem that `res` claims to have solved. Also evaluate it at `res`."""
    theta = cp.Variable(linear.shape)
    mu, A = theta[:, 0], theta[:, 1:]
    weights, strength = res.weights, res.strength
    objective = cp.sum_squares(theta @ np.linalg.cholesky(gram))
    objective -= 2 * cp.sum(cp.multiply(theta, linear))
    objective += strength["baseline_l1"] * weights.baseline @ mu
    objective += strength["l1"] * cp.sum(cp.multiply(hstack(weights.l1), cp.abs(A)))
    if strength["trace"]:
        objective += strength["trace"] * weights.trace * cp.normNuc(A)
    constraints = [mu >= 0 if intercept else mu == 0]
    if positive:
        constraints.append(A >= 0)
    if mask is not None:
        constraints.append(cp.multiply(np.tile(~mask, len(DECAYS)), A) == 0)
    best = minimum(objective, constraints)
    solution = theta.value.copy()
    theta.value = np.column_stack([res.baseline, hstack(res.tensor)])
    return best, solution, objective.value


def check(res, gram, linear, **problem):
    best, solution, ours = optimum(res, gram, linear, **problem)
    assert res.converged
    assert res.objective == pytest.approx(ours, rel=1e-9)
    assert ours == pytest.approx(best, rel=1e-6)
    assert (res.baseline >= 0).all()
    assert not problem.get("positive", True) or (res.tensor >= 0).all()
    assert_allclose(hstack(res.tensor), solution[:, 1:], atol=3e-3)
    assert not hstack(res.tensor)[np.abs(solution[:, 1:]) < 1e-8].any()
    return solution


# Multipliers that leave some coefficients and remove others.
STRENGTHS = {"adaptive": 1.0, "centered": 0.7, "uniform": 0.1, "bernstein": 0.004}


@pytest.mark.parametrize("weights", STRENGTHS)
@pytest.mark.parametrize("positive", [True, False])
@pytest.mark.parametrize(("baseline_l1", "l1", "trace"), list(itertools.product([0, 1], repeat=3)))
def test_every_penalty_reaches_the_optimum(case, weights, positive, baseline_l1, l1, trace):
    name, events, gram, linear = case
    size = STRENGTHS[weights]
    res = hr.HawkesLS(events, hr.Exp(DECAYS)).fit(
        l1 * size,
        trace * size / 3,
        baseline_l1=baseline_l1 * size,
        weights=weights,
        positive=positive,
        tol=1e-11,
    )
    check(res, gram, linear, positive=positive)
    assert res.tensor.any()
    if l1:
        assert not res.tensor.all()
    if name == "bursts" and positive and not l1:
        assert res.baseline[2] == 0


@pytest.mark.parametrize(("solver", "trace"), [("cd", 0), ("admm", 0), ("admm", 0.3)])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("positive", [True, False])
def test_masks_and_models_without_a_baseline(case, solver, trace, intercept, positive):
    _, events, gram, linear = case
    mask = np.random.default_rng(1).random((len(linear),) * 2) < 0.7
    model = hr.HawkesLS(events, hr.Exp(DECAYS), intercept=intercept)
    res = model.fit(0.5, trace, mask=mask, solver=solver, positive=positive, tol=1e-11)
    check(res, gram, linear, positive=positive, mask=mask, intercept=intercept)
    assert not res.tensor[~mask].any()
    assert intercept or not res.baseline.any()


def test_rank_is_that_of_the_optimum(case):
    _, events, gram, linear = case
    model = hr.HawkesLS(events, hr.Exp(DECAYS))
    res = model.fit(0, 1.2, weights="centered", positive=False, tol=1e-11)
    solution = check(res, gram, linear, positive=False)
    assert 0 < res.rank == np.linalg.matrix_rank(solution[:, 1:], tol=1e-5) < len(linear)


def test_given_weights_with_unpenalized_entries(case):
    _, events, gram, linear = case
    weights = hr.Weights(baseline=0.1, l1=0.2 * (1 - np.eye(len(linear))), trace=0.05)
    res = hr.HawkesLS(events, hr.Exp(DECAYS)).fit(1, 1, baseline_l1=1, weights=weights, tol=1e-11)
    check(res, gram, linear)
    assert_allclose(res.weights.l1[:, :, 1], weights.l1)


@pytest.mark.parametrize("trace", [0, 0.3])
def test_default_tolerances_are_close_to_the_optimum(case, trace):
    _, events, gram, linear = case
    res = hr.HawkesLS(events, hr.Exp(DECAYS)).fit(0.5, trace)
    assert res.objective == pytest.approx(optimum(res, gram, linear)[0], rel=2e-6)


def test_a_large_trace_penalty_gives_exactly_nothing(model):
    res = model.fit(0, 1e3, tol=1e-12)
    assert (res.converged, res.rank, res.tensor.any()) == (True, 0, False)
    assert_allclose(res.baseline, model.events.counts / 1500)


@pytest.mark.parametrize("trace", [0, 0.1])
def test_twin_nodes_make_a_singular_problem_that_still_converges(frame, model, trace):
    table = pd.concat([frame, frame[frame.node == 0].assign(node=4)])
    twins = hr.HawkesLS(hr.Events.from_frame(table, start=0, end=1500), hr.Exp(DECAYS))
    res = twins.fit(0, trace)
    assert res.converged
    together = res.tensor[:4, 0] + res.tensor[:4, 4]
    assert_allclose(together, model.fit(0, 0).tensor[:, 0], atol=0.03 if trace else 1e-6)


@pytest.mark.parametrize("trace", [0, 0.3])
def test_running_out_of_iterations_is_never_silent(model, trace):
    with pytest.warns(hr.ConvergenceWarning, match="did not converge in 1 iteration") as caught:
        res = model.fit(0.1, trace, max_iter=1)
    assert caught[0].filename == __file__
    assert (res.converged, res.n_iter) == (False, 1)
    assert "did not converge" in str(res.summary())


def test_a_partial_svd_reaches_the_optimum_of_the_whole_one(monkeypatch):
    same = np.equal.outer(*[np.arange(70) // 14] * 2)
    table = hr.HawkesProcess(np.full(70, 0.2), 0.05 * same, hr.Exp(2)).simulate(500, seed=0)
    model, used = hr.HawkesLS(hr.Events.from_frame(table), hr.Exp(2)), []
    partial = singular.SingularValueThresholder._partial
    monkeypatch.setattr(
        singular.SingularValueThresholder,
        "_partial",
        lambda *a: used.append(partial(*a)) or used[-1],
    )
    res = model.fit(0.1, 2, weights="centered")
    assert sum(found is not None for found in used) > res.n_iter / 2
    monkeypatch.setattr(admm, "LARGE", 1000)
    whole = model.fit(0.1, 2, weights="centered")
    assert (res.rank, res.objective) == (whole.rank, pytest.approx(whole.objective, rel=1e-6))


@pytest.mark.parametrize("cap", [3.0, 1e-2, 1e-5, 1e-9])
def test_singular_values_are_capped_however_far_below_the_largest(cap):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((n, 12)))[0] for n in (12, 30))
    values = 7 * 0.1 ** np.arange(12)
    capped, rank, _ = singular.cap_singular_values(left * values @ right.T, cap)
    assert rank == (values > cap).sum()
    expected = left * np.minimum(values, cap) @ right.T
    assert np.abs(capped - expected).max() < 1e-9 * cap + 1e-14


@pytest.mark.parametrize("entry", [np.nan, np.inf, 1e200])
def test_a_rough_trace_norm_is_an_error_where_it_cannot_be_found(entry):
    matrix = np.diag([3.0, 2.0, 1.0])
    assert singular.trace_norm(matrix, rough=True) == pytest.approx(6)
    matrix[1, 2] = entry
    with pytest.raises(np.linalg.LinAlgError, match="singular values"):
        singular.trace_norm(matrix, rough=True)


@pytest.mark.parametrize("unit", [1.0, 1e-25])
def test_products_in_single_precision_reach_the_optimum_in_double(model, monkeypatch, unit):
    table = model.fit(1, 0).process.simulate(1000, seed=0)
    events = hr.Events.from_frame(table.assign(time=table.time * unit))
    scaled = hr.HawkesLS(events, hr.Exp(np.array([0.5, 4]) / unit))
    double = scaled.fit(0.3, 0.5, tol=1e-11)
    monkeypatch.setattr(admm, "_LEAST_FOLLOWED", 0)
    single = scaled.fit(0.3, 0.5, tol=1e-11)
    assert single.converged
    assert 0 < np.abs(single.tensor - double.tensor).max() < 1e-6
