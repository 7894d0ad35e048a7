"""ADMM for the sum of the L1 norm, the constraints and the trace norm.

The coefficients have two copies that are driven together: a sparse one for the L1 norm and the
constraints, and a low-rank one for the trace norm. Shrinking singular values and then clipping
would not minimize the sum.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._support.arrays import Floats
from .._support.linalg import invert
from .problem import Problem, Solution

_OVER_RELAXATION = 1.7
_CHECK_EVERY = 5
# Step sizes stay within this factor of their first values.
_STEP_RANGE = 1e6


@dataclass(frozen=True)
class _Copy:
    """One copy of the coefficients, and a subgradient of its penalty there."""

    coef: Floats
    dual: Floats

    def toward(self, coef: Floats, step: Floats | float) -> Floats:
        """Return the point whose proximal map is the next copy."""
        return _OVER_RELAXATION * coef + (1 - _OVER_RELAXATION) * self.coef + self.dual / step

    def imbalance(self, earlier: "_Copy", step: Floats | float) -> float:
        """Return the factor on `step` that would even out the progress of coef and dual."""
        primal = np.sum(step * (self.coef - earlier.coef) ** 2)
        dual = np.sum((self.dual - earlier.dual) ** 2 / step)
        if primal == 0 or dual == 0:
            return 1.0 if primal == dual else 3.0 if primal == 0 else 1 / 3
        return float(np.clip((dual / primal) ** 0.25, 0.1, 10))


class _Iteration:
    """One step of ADMM, at given multiples of the natural step sizes.

    The sparse copy has a step size for each feature. The proximal map of the trace norm needs
    the same one throughout.
    """

    def __init__(self, problem: Problem, multiples: Floats) -> None:
        loss = problem.loss
        self.problem, self.multiples = problem, multiples
        self.sparse_step = multiples[0] * 2 * loss.curvatures
        self.trace_step = float(multiples[1] * loss.curvatures.mean())
        self._inverse = invert(2 * loss.gram, self.sparse_step + self.trace_step)
        direction = self._inverse @ loss.mean
        self._relief = 2 * direction / (1 + 2 * loss.mean @ direction)
        self._upper = np.where(problem.allowed, problem.l1_cost / self.sparse_step, np.inf)
        self._lower = -np.inf if problem.positive else -self._upper

    def __call__(self, sparse: _Copy, low_rank: _Copy) -> tuple[_Copy, _Copy, int]:
        problem = self.problem
        pull = 2 * problem.linear - sparse.dual - low_rank.dual
        pull += self.sparse_step * sparse.coef + self.trace_step * low_rank.coef
        coef = pull @ self._inverse
        # A row whose baseline would go negative has one more rank-one term (Sherman-Morrison).
        excess = np.maximum(coef @ problem.loss.mean - problem.cap, 0.0)
        if excess.any():
            coef -= np.outer(excess, self._relief)

        point = sparse.toward(coef, self.sparse_step)
        cut = np.maximum(np.minimum(point, self._upper), self._lower)
        sparse = _Copy(point - cut, self.sparse_step * cut)

        point = low_rank.toward(coef, self.trace_step)
        cut, rank = _cap_singular_values(point, problem.trace_cost / self.trace_step)
        return sparse, _Copy(point - cut, self.trace_step * cut), rank


def _cap_singular_values(matrix: Floats, cap: float) -> tuple[Floats, int]:
    """Lower the singular values of a wide matrix to `cap`, and count those that were above it."""
    if cap == 0:
        return np.zeros_like(matrix), len(matrix)
    squares, left = np.linalg.eigh(matrix @ matrix.T)
    if squares[-1] > 1e6 * cap**2:  # Squaring has blurred the values near the cap.
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return (left * np.minimum(values, cap)) @ right, int((values > cap).sum())
    above = squares > cap**2
    left = left[:, above]
    excess = (left * (1 - cap / np.sqrt(squares[above]))) @ (left.T @ matrix)
    return matrix - excess, int(above.sum())


def _objective_and_gap(problem: Problem, sparse: _Copy, low_rank: _Copy) -> tuple[float, float]:
    """Return the objective at the sparse copy, and a bound on its excess over the minimum.

    The two subgradients are dual feasible. The gap is what a Newton step could gain on the
    residual of stationarity, plus the slack of the trace norm's subgradient at this copy.
    """
    coef = sparse.coef
    residual = problem.gradient(coef) + sparse.dual + low_rank.dual
    trace = problem.trace_cost * linalg.svdvals(coef, check_finite=False).sum()
    gap = np.vdot(residual @ problem.loss.inverse, residual) / 4
    gap += trace - np.vdot(low_rank.dual, coef)
    return problem.objective_without_trace(coef) + trace, float(gap)


def _without_dust(problem: Problem, sparse: Floats, low_rank: Floats, ceiling: float) -> Floats:
    """Zero the entries that the two copies cannot tell from zero, if the objective allows it.

    The trace norm zeroes whole rows and columns, which the sparse copy only approaches.
    """
    disagreement = np.abs(sparse - low_rank).max()
    for margin in (10, 1):
        cleaned = np.where(np.abs(sparse) > margin * disagreement, sparse, 0.0)
        if problem.objective(cleaned) <= ceiling:
            return cleaned
    return sparse


def solve_admm(
    problem: Problem,
    start: Solution | None,
    tol: float,
    max_iter: int,
    checkpoint: Callable[[], None],
) -> Solution:
    """Iterate until the duality gap is at most `tol` times the gain over an empty network."""
    zeros = np.zeros(problem.linear.shape)
    if (problem.pull() <= problem.l1_cost).all():
        return Solution(zeros, converged=True, n_iter=0, rank=0)
    empty = problem.objective_without_trace(zeros)
    coef = zeros if start is None else start.coef
    known = zeros if start is None or start.subgradient is None else start.subgradient
    low_rank = _Copy(coef, problem.trace_cost * known)
    # The subgradient that the start suggests, made feasible.
    bound = np.where(problem.allowed, problem.l1_cost, np.inf)
    dual = -problem.gradient(coef) - low_rank.dual
    sparse = _Copy(coef, np.clip(dual, -np.inf if problem.positive else -bound, bound))

    iterate = _Iteration(problem, np.ones(2))
    earlier, next_balance, converged = (sparse, low_rank), 2 * _CHECK_EVERY, False
    for n_iter in range(1, max_iter + 1):
        checkpoint()
        sparse, low_rank, rank = iterate(sparse, low_rank)
        if n_iter % _CHECK_EVERY and n_iter < max_iter:
            continue
        objective, gap = _objective_and_gap(problem, sparse, low_rank)
        # The floors serve a solution that is empty, and a tolerance below rounding.
        slack = max(tol * max(empty - objective, 1e-6 * abs(empty)), 1e-14 * abs(objective))
        if gap <= slack:
            converged = True
            break
        if n_iter >= next_balance:
            next_balance = n_iter + max(2 * _CHECK_EVERY, n_iter // 5)
            factors = np.array(
                [
                    sparse.imbalance(earlier[0], iterate.sparse_step),
                    low_rank.imbalance(earlier[1], iterate.trace_step),
                ]
            )
            earlier = sparse, low_rank
            if np.abs(np.log(factors)).max() > np.log(1.5):
                multiples = np.clip(iterate.multiples * factors, 1 / _STEP_RANGE, _STEP_RANGE)
                iterate = _Iteration(problem, multiples)

    if not problem.trace_cost:
        return Solution(sparse.coef, converged, n_iter)
    coef = sparse.coef
    if converged:
        coef = _without_dust(problem, coef, low_rank.coef, objective - gap + slack)
    most = min(coef.any(axis=0).sum(), coef.any(axis=1).sum())
    rank = int(np.clip(rank, coef.any(), most))
    return Solution(coef, converged, n_iter, rank, low_rank.dual / problem.trace_cost)
