"""ADMM for the sum of the L1 norm, the constraints and the trace norm.

The coefficients have two copies that are driven together: a sparse one for the L1 norm and the
constraints, and a low-rank one for the trace norm. Shrinking singular values and then clipping
would not minimize the sum.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._support.arrays import Floats
from .._support.linalg import invert
from .descent import solve_idle
from .problem import Control, Penalty, Solution
from .quadratic import Quadratic, Reduced, row_dots, row_products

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

    def __init__(self, problem: Reduced, multiples: Floats) -> None:
        loss, penalty = problem.loss, problem.penalty
        self.problem, self.multiples = problem, multiples
        # The trace norm itself curves by about its cost, over a singular value near 1.
        natural = min(loss.curvatures.mean(), 30 * penalty.trace_cost or np.inf)
        self.trace_step = float(multiples[1] * natural)
        # Where the loss is flat, the constraints must still hold their own against the other copy.
        self.sparse_step = np.maximum(multiples[0] * 2 * loss.curvatures, self.trace_step)
        self._inverse = invert(2 * loss.gram, self.sparse_step + self.trace_step)
        direction = row_products(np.atleast_2d(loss.mean), self._inverse)
        self._relief = 2 * direction / (1 + 2 * row_dots(direction, loss.mean)[:, None])
        self._lower, self._upper = (bound / self.sparse_step for bound in penalty.subgradients)

    def __call__(self, sparse: _Copy, low_rank: _Copy) -> tuple[_Copy, _Copy, int]:
        problem = self.problem
        pull = 2 * problem.linear - sparse.dual - low_rank.dual
        pull += self.sparse_step * sparse.coef + self.trace_step * low_rank.coef
        coef = row_products(pull, self._inverse)
        # A row whose baseline would go negative has one more rank-one term (Sherman-Morrison).
        excess = problem.excess(coef)
        if excess.any():
            coef -= excess * self._relief

        point = sparse.toward(coef, self.sparse_step)
        cut = np.maximum(np.minimum(point, self._upper), self._lower)
        sparse = _Copy(point - cut, self.sparse_step * cut)

        point = low_rank.toward(coef, self.trace_step)
        cut, rank = problem.penalty.cap_singular_values(point, 1 / self.trace_step)
        return sparse, _Copy(point - cut, self.trace_step * cut), rank


def _objective_and_gap(problem: Reduced, sparse: _Copy, low_rank: _Copy) -> tuple[float, float]:
    """Return the objective at the sparse copy, and a bound on its excess over the minimum.

    The two subgradients are dual feasible. The gap is what a Newton step could gain on the
    residual of stationarity, plus the slack of the trace norm's subgradient at this copy.
    """
    coef = sparse.coef
    rest = problem.gradient(coef) + low_rank.dual
    # Where a coefficient is zero its subgradient has room, which can take up the residual.
    roomy = np.where(coef == 0, problem.penalty.subgradient_near(-rest), sparse.dual)
    inverse, trace = problem.loss.inverse(problem.penalty.n_terms), problem.penalty.trace_part(coef)
    gap = min(np.vdot(row_products(r, inverse), r) for r in (rest + sparse.dual, rest + roomy)) / 4
    gap += trace - np.vdot(low_rank.dual, coef)
    return problem.objective_without_trace(coef) + trace, float(gap)


def _without_dust(problem: Reduced, sparse: Floats, low_rank: Floats, ceiling: float) -> Floats:
    """Zero the entries that the two copies cannot tell from zero, if the objective allows it.

    The trace norm zeroes whole rows and columns, which the sparse copy only approaches.
    """
    disagreement = np.abs(sparse - low_rank).max()
    for margin in (10, 1):
        cleaned = np.where(np.abs(sparse) > margin * disagreement, sparse, 0.0)
        if (
            problem.objective_without_trace(cleaned) + problem.penalty.trace_part(cleaned)
            <= ceiling
        ):
            return cleaned
    return sparse


def solve_admm(
    loss: Quadratic, penalty: Penalty, start: Solution | None, control: Control
) -> Solution:
    """Iterate until the duality gap is at most `tol` times the gain over an empty network."""
    problem, tol, max_iter = Reduced(loss, penalty), control.tol, control.max_iter
    zeros = np.zeros(loss.shape)
    idle = solve_idle(loss, penalty, Control(1e-10, max_iter, control.checkpoint))
    if (penalty.pull(loss, idle) <= penalty.l1_cost).all():
        return replace(idle, n_iter=0, rank=0)
    empty = problem.objective_without_trace(idle.coef)
    coef = (start or idle).coef
    known = zeros if start is None or start.subgradient is None else start.subgradient
    low_rank = _Copy(coef, penalty.trace_cost * known)
    sparse = _Copy(coef, penalty.subgradient_near(-problem.gradient(coef) - low_rank.dual))

    iterate = _Iteration(problem, np.ones(2))
    earlier, next_balance, converged = (sparse, low_rank), 2 * _CHECK_EVERY, False
    for n_iter in range(1, max_iter + 1):
        control.checkpoint()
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

    coef = sparse.coef
    if not penalty.trace_cost:
        return Solution(problem.baseline(coef), coef, converged, n_iter)
    if converged:
        coef = _without_dust(problem, coef, low_rank.coef, objective - gap + slack)
    rank, subgradient = penalty.possible_rank(rank, coef), low_rank.dual / penalty.trace_cost
    return Solution(problem.baseline(coef), coef, converged, n_iter, rank, subgradient)
