"""The compiled passes of the likelihood, and its Newton loop, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hawkesreg._moments.rows import Batch
from hawkesreg._penalties import L1
from hawkesreg._solvers.interface import Control, Regularizer, Solution
from hawkesreg._solvers.likelihood import Likelihood
from hawkesreg._solvers.newton import solve_newton
from hawkesreg._support.runner import Runner

DURATION = 50.0


def one_target(rows, unit=1.0, integral=None):
    """The target's rows lie in two spans, with others between."""
    n, half = len(rows), len(rows) // 2
    held = np.concatenate([rows[:half], np.full_like(rows[:3], np.nan), rows[half:]])
    batch = Batch(held, np.array([0]), np.array([[0, half + 3]]), np.array([[half, n + 3]]), unit)
    integral = np.ones((1, rows.shape[1])) if integral is None else integral
    return Likelihood(lambda: [batch], DURATION, np.array([float(n)]), integral, True, Runner())


def check_derivatives(width, dtype, share):
    rng = np.random.default_rng(width)
    rows = rng.exponential(size=(16 * width + 139, width)).astype(dtype)
    coef = rng.random((1, width)) * (rng.random(width) < share)
    loss, x = one_target(rows, unit=3.0), np.c_[3 * rows.astype(float), np.ones(len(rows))]
    intensity, gradient, hessians = loss.differentiate(np.array([0.7]), coef, 2)
    expected = x @ np.r_[coef[0], 0.7]
    scores = x / expected[:, None]
    assert_allclose(intensity, expected, rtol=1e-13)
    assert_allclose(np.r_[np.ones(width), DURATION] - gradient[0], scores.sum(axis=0), rtol=1e-12)
    assert_allclose(hessians[0], scores.T @ scores, rtol=3e-6)
    last_row, diagonal = loss.refine(np.array([0.7]), coef, 0)
    assert_allclose(last_row[0], scores[:, -1] @ scores, rtol=1e-12)
    assert_allclose(diagonal[0], (scores**2).sum(axis=0)[:-1], rtol=1e-12)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("share", [1, 0.03], ids=["dense", "sparse"])
def test_derivatives_equal_those_of_numpy_at_every_width(dtype, share):
    for width in [*range(1, 41), 63, 64, 65, 130]:
        check_derivatives(width, dtype, share)


def test_nearly_collinear_features_get_a_hessian_in_double_precision():
    rng = np.random.default_rng(0)
    rows = rng.exponential(size=(2000, 1)) * (1 + 1e-4 * rng.random((2000, 2)))
    intensity, _, hessians = one_target(rows).differentiate(np.ones(1), np.ones((1, 2)), 2)
    scores = np.c_[rows, np.ones(len(rows))] / intensity[:, None]
    least = np.linalg.svd(scores, compute_uv=False)[-1] ** 2
    assert np.linalg.eigvalsh(hessians[0])[0] == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(("n_events", "width"), [(30, 900), (400, 900), (3000, 20), (3000, 70)])
def test_newton_meets_the_optimality_conditions(n_events, width):
    """The second solve starts from the first, and a long one from its Hessian too."""
    rng = np.random.default_rng(0)
    rows = rng.exponential(size=(n_events, width)) ** 3 * (rng.random((n_events, width)) < 0.2)
    integral = rows.sum(axis=0, keepdims=True) * DURATION / n_events * rng.uniform(0.5, 3, width)
    loss = one_target(rows, integral=integral + 1)
    found = Solution(np.array([n_events / DURATION]), np.zeros((1, width)), True, 0)
    for cost in (0.02, 0.01):
        lasso = Regularizer((L1(np.full((1, width), cost)),), np.ones((1, width), bool), True)
        found = solve_newton(loss, lasso, found, Control(1e-13, 200, Runner()))
        inverse = 1 / (found.baseline + rows @ found.coef[0])
        excess = inverse @ rows / (integral[0] + 1 + cost * DURATION) - 1
        assert found.converged
        assert 0 < np.count_nonzero(found.coef) < width
        assert_allclose(excess[found.coef[0] > 0], 0, atol=1e-6)
        assert excess.max() < 1e-6
        assert inverse.sum() < DURATION * (1 + 1e-6)
        assert found.baseline[0] * (DURATION - inverse.sum()) == pytest.approx(0, abs=1e-3)
