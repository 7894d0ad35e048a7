"""ADMM for the sum of the L1 norm, the constraints and the trace norm.

The coefficients have two copies that are driven together: a sparse one for the L1 norm and the
constraints, and a low-rank one for the trace norm. Shrinking singular values and then clipping
would not minimize the sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._penalties.singular import LARGE, SingularValueThresholder, trace_norm
from .._support.arrays import Floats
from .descent import solve_null
from .interface import Control, Regularizer, Solution
from .products import Follower, row_dots, row_products
from .quadratic import Quadratic, Reduced

# Each step overshoots by this factor. Any value below 2 converges, and 1.5 to 1.8 tend to be best.
_OVER_RELAXATION = 1.7
# A check of the duality gap costs about two steps. While the gap is `_FAR` times its tolerance,
# the next check would fail too, and is left out.
_CHECK_EVERY, _FAR = 5, 30
# The trace norm curves by about its cost over a singular value. Edge weights that matter make
# singular values from 1 / 30 up, and a larger step size than that only slows the other copy.
_TRACE_CURVATURE = 30
# New step sizes cost an inversion. So they must differ by this factor, and are looked for at
# intervals that grow by a step for each 5 that were taken.
_LEAST_CHANGE, _BALANCE_SLOWDOWN = 1.5, 25
# With less damping than this share of the curvature, an inverse is too ill-conditioned for single
# precision.
_TAME = 1e-2
# Step sizes stay within this factor of their first values.
_STEP_RANGE = 1e6
# At this tolerance or a looser one, approximate singular values will do.
_ROUGH_TOL = 1e-4


@dataclass(frozen=True)
class _Copy:
    """One copy of the coefficients, and a subgradient of its penalty there, over the step size."""

    coef: Floats
    scaled: Floats

    def toward(self, relaxed: Floats) -> Floats:
        """Return the point whose proximal map is the next copy."""
        point = self.coef * (1 - _OVER_RELAXATION)
        point += relaxed
        point += self.scaled
        return point

    def imbalance(self, earlier: "_Copy", step: Floats | float) -> float:
        """Return the factor on `step` that would even out the progress of coef and dual.

        Their squared ratio moves with the square of the step size. The fourth root takes half of
        that correction, and the limits keep one odd interval from deciding.
        """
        primal = np.sum(step * (self.coef - earlier.coef) ** 2)
        dual = np.sum(step * (self.scaled - earlier.scaled) ** 2)
        if primal == 0 or dual == 0:
            return 1.0 if primal == dual else 3.0 if primal == 0 else 1 / 3
        return float(np.clip((dual / primal) ** 0.25, 0.1, 10))


class _Iteration:
    """One step of ADMM, at given multiples of the natural step sizes.

    The sparse copy has a step size for each feature. The proximal map of the trace norm needs
    the same one throughout.
    """

    def __init__(
        self, problem: Reduced, multiples: Floats, thresholder: SingularValueThresholder
    ) -> None:
        loss, regularizer = problem.loss, problem.regularizer
        self.problem, self.multiples, self.thresholder = problem, multiples, thresholder
        natural = min(loss.curvatures.mean(), _TRACE_CURVATURE * regularizer.trace_cost or np.inf)
        sparse, self.trace_step = multiples[0], float(multiples[1] * natural)
        if loss.gram.ndim == 3:  # An inverse costs 20 steps, and rounding lets it serve again.
            mean = loss.curvatures.mean()
            sparse, share = 2 ** np.round(np.log2([sparse, self.trace_step / mean]))
            self.trace_step = float(share * mean)
        # Where the loss is flat, the constraints must still hold their own against the other copy.
        self.sparse_step = np.maximum(sparse * 2 * loss.curvatures, self.trace_step)
        damping = self.sparse_step + self.trace_step
        inverse, tame = loss.damped_inverse(damping), (damping > _TAME * loss.curvatures).all()
        self._times_inverse = Follower(inverse, loss.shape[0], tame=bool(tame))
        direction = row_products(np.atleast_2d(loss.mean), inverse)
        self._relief = 2 * direction / (1 + 2 * row_dots(direction, loss.mean)[:, None])
        self._lower, self._upper = (bound / self.sparse_step for bound in regularizer.subgradients)

    def copies(self, coefs: Sequence[Floats], duals: Sequence[Floats]) -> tuple[_Copy, _Copy]:
        """Return the sparse copy and the low-rank one."""
        sparse = _Copy(coefs[0], duals[0] / self.sparse_step)
        return sparse, _Copy(coefs[1], duals[1] / self.trace_step)

    def duals(self, sparse: _Copy, low_rank: _Copy) -> tuple[Floats, Floats]:
        """Return the two subgradients."""
        return sparse.scaled * self.sparse_step, low_rank.scaled * self.trace_step

    def balanced(self, copies: Sequence[_Copy], earlier: Sequence[_Copy]) -> Floats | None:
        """Return better multiples, or None if a change would not repay its cost."""
        steps = self.sparse_step, self.trace_step
        factors = np.array(list(map(_Copy.imbalance, copies, earlier, steps)))
        if np.abs(np.log(factors)).max() <= np.log(_LEAST_CHANGE):
            return None
        return np.clip(self.multiples * factors, 1 / _STEP_RANGE, _STEP_RANGE)

    def __call__(self, sparse: _Copy, low_rank: _Copy, exact: bool) -> tuple[_Copy, _Copy, int]:
        problem = self.problem
        target, other = sparse.coef - sparse.scaled, low_rank.coef - low_rank.scaled
        target *= self.sparse_step
        other *= self.trace_step
        target += other
        target += problem.linear
        target += problem.linear
        free = self._times_inverse(target)
        coef = np.multiply(free, _OVER_RELAXATION, out=other)
        # A row whose baseline would go negative has one more rank-one term (Sherman-Morrison).
        excess = problem.excess(free)
        if excess.any():
            coef -= (_OVER_RELAXATION * excess) * self._relief

        point = sparse.toward(coef)
        cut = np.minimum(point, self._upper)
        if not problem.regularizer.positive:
            np.maximum(cut, self._lower, out=cut)
        point -= cut
        sparse = _Copy(point, cut)

        point = low_rank.toward(coef)
        regularizer = problem.regularizer
        edges, cap = point[:, : regularizer.n_features], regularizer.trace_cost / self.trace_step
        cut, rank = self.thresholder(edges, cap, exact=exact)
        if regularizer.n_terms:
            cut = np.pad(cut, [(0, 0), (0, regularizer.n_terms)])
        point -= cut
        return sparse, _Copy(point, cut), rank


@dataclass(frozen=True)
class _Verdict:
    """The objective at the sparse copy, and the excess over the minimum that `tol` allows.

    `gap` bounds the actual excess if it is within that `slack`.
    """

    objective: float
    slack: float
    gap: float


def _trace_term(regularizer: Regularizer, coef: Floats, rough: bool) -> float:
    cost = regularizer.trace_cost
    return cost and cost * trace_norm(coef[:, : regularizer.n_features], rough=rough)


def _judge(
    problem: Reduced,
    coef: Floats,
    duals: Sequence[Floats],
    empty: float,
    tol: float,
    enough: float,
    rough: bool,
) -> _Verdict:
    """Judge the sparse copy `coef`; `empty` is the objective of a network without edges.

    The two subgradients are dual feasible. The gap is the slack of the trace norm's subgradient
    at this copy, plus what a Newton step could gain on the residual of stationarity.
    """
    objective, rest = problem.objective_and_gradient(coef)
    trace = _trace_term(problem.regularizer, coef, rough)
    objective, gap = objective + trace, trace - float(np.vdot(duals[1], coef))
    # An empty solution gains nothing, so a millionth of its objective stands in for the gain. The
    # last floor is rounding.
    slack = max(tol * max(empty - objective, 1e-6 * abs(empty)), 1e-14 * abs(objective), enough)
    if gap > slack:
        return _Verdict(objective, slack, gap)
    rest += duals[1]
    inverse = problem.loss.inverse(problem.regularizer.n_terms)
    # Where a coefficient is zero its subgradient has room, which can take up the residual.
    roomy = np.where(coef == 0, problem.regularizer.subgradient_near(-rest), duals[0])
    for subgradient in (roomy, duals[0]):
        residual = rest + subgradient
        gain = float(np.vdot(row_products(residual, inverse), residual)) / 4
        if gap + gain <= slack:
            break
    return _Verdict(objective, slack, gap + gain)


def _without_dust(
    problem: Reduced, sparse: Floats, low_rank: Floats, ceiling: float, rough: bool
) -> Floats:
    """Zero the entries that the two copies cannot tell from zero, if the objective allows it.

    The trace norm zeroes whole rows and columns, which the sparse copy only approaches.
    """
    disagreement = np.abs(sparse - low_rank).max()
    for margin in (
        10,
        1,
    ):  # The disagreement only bounds the error roughly, so more is tried first.
        cleaned = np.where(np.abs(sparse) > margin * disagreement, sparse, 0.0)
        if np.array_equal(cleaned, sparse):
            break
        trace = _trace_term(problem.regularizer, cleaned, rough)
        if problem.objective_without_trace(cleaned) + trace <= ceiling:
            return cleaned
    return sparse


def solve_admm(
    loss: Quadratic,
    regularizer: Regularizer,
    start: Solution | None,
    control: Control,
    enough: float = 0.0,
) -> Solution:
    """Iterate until the duality gap is at most `tol` times the gain over an empty network.

    A gap that is small `enough` also ends it.
    """
    problem, tol, max_iter = Reduced(loss, regularizer), control.tol, control.max_iter
    zeros = np.zeros(loss.shape)
    null = solve_null(loss, regularizer, Control(1e-10, max_iter, control.runner))
    if (regularizer.negative_gradient(loss, null) <= regularizer.l1_cost).all():
        return replace(null, n_iter=0, rank=0)
    empty = problem.objective_without_trace(null.coef)
    coef = (start or null).coef
    known = zeros if start is None or start.subgradient is None else start.subgradient
    duals = [zeros, regularizer.trace_cost * known]
    duals[0] = regularizer.subgradient_near(-problem.objective_and_gradient(coef)[1] - duals[1])

    multiples = np.ones(2) if start is None or start.multiples is None else start.multiples
    iterate = _Iteration(problem, multiples, SingularValueThresholder())
    sparse, low_rank = earlier = iterate.copies((coef, coef), duals)
    next_check, next_balance = _CHECK_EVERY, 2 * _CHECK_EVERY
    converged, rough, large = False, tol >= _ROUGH_TOL, len(coef) >= LARGE
    del coef, duals
    for n_iter in range(1, max_iter + 1):
        control.runner.checkpoint()
        # A partial SVD does not certify its subgradient, so a step with the whole one confirms it.
        exact = converged or n_iter == max_iter
        sparse, low_rank, rank = iterate(sparse, low_rank, exact)
        if exact or n_iter >= next_check:
            hasty = rough or (large and not exact)
            verdict = _judge(
                problem, sparse.coef, iterate.duals(sparse, low_rank), empty, tol, enough, hasty
            )
            converged = verdict.gap <= verdict.slack
            if converged and (exact or rough or not large):
                break
            next_check = n_iter + _CHECK_EVERY * (2 if verdict.gap > _FAR * verdict.slack else 1)
        if n_iter >= next_balance and not converged:
            next_balance = n_iter + _CHECK_EVERY * max(2, n_iter // _BALANCE_SLOWDOWN)
            better = iterate.balanced((sparse, low_rank), earlier)
            del earlier  # These arrays are large, as are the old iteration's.
            if better is not None:
                duals, thresholder = list(iterate.duals(sparse, low_rank)), iterate.thresholder
                del iterate
                iterate = _Iteration(problem, better, thresholder)
                sparse, low_rank = iterate.copies((sparse.coef, low_rank.coef), duals)
                del duals
            earlier = sparse, low_rank

    coef = sparse.coef
    if not regularizer.trace_cost:
        return Solution(problem.baseline(coef), coef, converged, n_iter)
    if converged:
        ceiling = verdict.objective - verdict.gap + verdict.slack
        coef = _without_dust(problem, coef, low_rank.coef, ceiling, rough)
    rank = regularizer.possible_rank(rank, coef)
    subgradient = low_rank.scaled * (iterate.trace_step / regularizer.trace_cost)
    return Solution(
        problem.baseline(coef), coef, converged, n_iter, rank, subgradient, None, iterate.multiples
    )
