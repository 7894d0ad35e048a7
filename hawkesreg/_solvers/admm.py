"""ADMM for the sum of the L1 norm, the constraints and the trace norm.

The coefficients have two copies that are driven together: a sparse one for the L1 norm and the
constraints, and a low-rank one for the trace norm. Shrinking singular values and then clipping
would not minimize the sum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._penalties.singular import LARGE, SingularValueThresholder, trace_norm
from .._support.arrays import Floats
from ._admm import Stepper
from .descent import solve_null
from .interface import Control, Regularizer, Solution
from .products import row_dots, row_products
from .quadratic import Quadratic, Reduced

# A check of the duality gap costs about two steps. While the gap is `_FAR` times its tolerance,
# the next check would fail too, and is left out.
_CHECK_EVERY, _FAR = 5, 30
# A large problem also waits until a gap that fell with this power of the steps would pass. Real
# gaps fall with a power of 3 to 6.
_STEEPEST = 10
# The trace norm curves by about its cost over a singular value. Edge weights that matter make
# singular values from 1 / 30 up, and a larger step size than that only slows the other copy.
_TRACE_CURVATURE = 30
# New step sizes cost an inversion. So they must differ by this factor, and are looked for at
# intervals that grow by a step for each 5 that were taken.
_LEAST_CHANGE, _BALANCE_SLOWDOWN = 1.5, 25
# With less damping than this share of the curvature, an inverse is too ill-conditioned for single
# precision.
_TAME = 1e-2
# Single precision repays its bookkeeping from so many operations in a product on; far sooner for a
# stack of matrices, which is read from memory every time.
_LEAST_FOLLOWED, _LEAST_STACKED = 2e7, 1e5
# Step sizes stay within this factor of their first values.
_STEP_RANGE = 1e6
# At this tolerance or a looser one, approximate singular values will do.
_ROUGH_TOL = 1e-4


def _imbalance(moved: Floats, step: Floats | float) -> float:
    """Return the factor on `step` that would even out how far a copy and its dual have `moved`.

    Their squared ratio moves with the square of the step size. The fourth root takes half of that
    correction, and the limits keep one odd interval from deciding.
    """
    primal, dual = (np.vdot(step * change, change) for change in moved)
    if primal == 0 or dual == 0:
        return 1.0 if primal == dual else 3.0 if primal == 0 else 1 / 3
    return float(np.clip((dual / primal) ** 0.25, 0.1, 10))


class _Iteration:
    """ADMM at given multiples of the natural step sizes.

    The sparse copy has a step size for each feature. The proximal map of the trace norm needs
    the same one throughout.
    """

    def __init__(
        self,
        problem: Reduced,
        multiples: Floats,
        thresholder: SingularValueThresholder | None,
        checkpoint: Callable[[], None],
    ) -> None:
        loss, self.multiples = problem.loss, multiples
        mean = loss.curvatures.mean()
        natural = min(mean, _TRACE_CURVATURE * problem.regularizer.trace_cost or np.inf)
        sparse, self.trace_step = multiples[0], float(multiples[1] * natural)
        if loss.gram.ndim == 3:  # An inverse costs 20 steps, and rounding lets it serve again.
            sparse, share = 2 ** np.round(np.log2([sparse, self.trace_step / mean]))
            self.trace_step = float(share * mean)
        # Where the loss is flat, the constraints must still hold their own against the other copy.
        self.sparse_step = np.maximum(sparse * 2 * loss.curvatures, self.trace_step)
        damping = self.sparse_step + self.trace_step
        inverse, single = loss.damped_inverse(damping), None
        direction = row_products(np.atleast_2d(loss.mean), inverse)
        relief = 2 * direction / (1 + 2 * row_dots(direction, loss.mean)[:, None])
        least = _LEAST_FOLLOWED if inverse.ndim == 2 else _LEAST_STACKED
        if (
            loss.shape[0] * loss.shape[1] ** 2 >= least
            and (damping > _TAME * loss.curvatures).all()
        ):
            # Single precision has a narrow range, and the time unit can be anything.
            single = np.multiply(
                inverse, mean, out=np.empty(inverse.shape, np.float32), casting="same_kind"
            )
        sizes = self.sparse_step, self.trace_step
        self.run = Stepper(
            problem, sizes, inverse, single, 1 / mean, relief, thresholder, checkpoint
        ).run

    def scale_duals(self, copies: Floats, power: int) -> None:
        """Multiply the two subgradients in `copies` by this power of their step sizes."""
        copies[1] *= self.sparse_step**power
        copies[3] *= self.trace_step**power

    def balanced(self, moved: Floats) -> Floats | None:
        """Return better multiples, or None if a change would not repay its cost."""
        factors = np.array(
            [_imbalance(moved[:2], self.sparse_step), _imbalance(moved[2:], self.trace_step)]
        )
        if np.abs(np.log(factors)).max() <= np.log(_LEAST_CHANGE):
            return None
        return np.clip(self.multiples * factors, 1 / _STEP_RANGE, _STEP_RANGE)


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
    duals: tuple[Floats, Floats],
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
    null = solve_null(loss, regularizer, Control(1e-10, max_iter, control.runner))
    if (regularizer.negative_gradient(loss, null) <= regularizer.l1_cost).all():
        return replace(null, n_iter=0, rank=0)
    empty = problem.objective_without_trace(null.coef)
    copies = np.zeros((4, *loss.shape))
    copies[0] = copies[2] = (start or null).coef
    if start is not None and start.subgradient is not None:
        copies[3] = regularizer.trace_cost * start.subgradient
    copies[1] = regularizer.subgradient_near(
        -problem.objective_and_gradient(copies[0])[1] - copies[3]
    )

    rough, large, checkpoint = tol >= _ROUGH_TOL, len(copies[0]) >= LARGE, control.runner.checkpoint
    thresholder = SingularValueThresholder() if large else None
    multiples = np.ones(2) if start is None or start.multiples is None else start.multiples
    iteration = _Iteration(problem, multiples, thresholder, checkpoint)
    iteration.scale_duals(copies, -1)
    earlier, converged = copies.copy(), False
    n_iter, next_check, next_balance = 0, _CHECK_EVERY, 2 * _CHECK_EVERY
    while n_iter < max_iter:
        checkpoint()
        # A partial SVD does not certify its subgradient, so a step with the whole one confirms it.
        until = (
            n_iter + 1 if converged else min(next_check, max(next_balance, n_iter + 1), max_iter)
        )
        exact = converged or until == max_iter
        rank, n_iter = iteration.run(copies, until - n_iter, exact), until
        if exact or n_iter >= next_check:
            duals = copies[1] * iteration.sparse_step, copies[3] * iteration.trace_step
            hasty = rough or (large and not exact)
            verdict = _judge(problem, copies[0], duals, empty, tol, enough, hasty)
            del duals
            converged = verdict.gap <= verdict.slack
            if converged and (exact or rough or not large):
                break
            next_check = n_iter + _CHECK_EVERY * (2 if verdict.gap > _FAR * verdict.slack else 1)
            if large and verdict.slack < verdict.gap < np.inf:
                growth = min(verdict.gap / verdict.slack, _FAR**2) ** (1 / _STEEPEST)
                next_check = max(next_check, int(n_iter * growth))
        if n_iter >= next_balance and not converged:
            next_balance = n_iter + _CHECK_EVERY * max(2, n_iter // _BALANCE_SLOWDOWN)
            earlier -= copies
            if (better := iteration.balanced(earlier)) is not None:
                iteration.scale_duals(copies, 1)
                del iteration  # Its arrays are large.
                iteration = _Iteration(problem, better, thresholder, checkpoint)
                iteration.scale_duals(copies, -1)
            earlier[...] = copies

    coef = copies[0].copy()
    if not regularizer.trace_cost:
        return Solution(problem.baseline(coef), coef, converged, n_iter)
    if converged:
        ceiling = verdict.objective - verdict.gap + verdict.slack
        coef = _without_dust(problem, coef, copies[2], ceiling, rough)
    rank = regularizer.possible_rank(rank, coef)
    subgradient = copies[3] * (iteration.trace_step / regularizer.trace_cost)
    return Solution(
        problem.baseline(coef),
        coef,
        converged,
        n_iter,
        rank,
        subgradient,
        None,
        iteration.multiples,
    )
