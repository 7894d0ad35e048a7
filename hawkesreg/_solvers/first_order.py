"""The paper's solvers: ISTA, FISTA and the generalized forward-backward splitting (GFB).

They step on the baseline and the coefficients together, without centering. The baseline is
measured in a unit taken from the features, so that the time unit does not change the iterates.
"""

import math
import time

import numpy as np

from .._penalties import BaselineL1, Penalty
from .._support.arrays import Floats
from .interface import Control, LinearLoss, Regularizer, Solution

# Each line search begins this far above the last step that worked.
_STEP_GROWTH = 1.2


class _Run:
    """What the three share. A point has the scaled baseline in column 0, then the coefficients."""

    def __init__(
        self, loss: LinearLoss, regularizer: Regularizer, start: Solution | None, control: Control
    ) -> None:
        self.loss, self.regularizer, self.control = loss, regularizer, control
        self._began = time.perf_counter()
        self._history: list[tuple[float, float]] = []
        self.unit, self.step = loss.first_step()
        by_baseline, by_coef = loss.slope_units()
        self._slope_units = np.column_stack([by_baseline * self.unit, by_coef])
        if start is None:
            start = Solution(
                loss.null_baseline(regularizer.baseline_cost), np.zeros(loss.shape), True, 0
            )
        self.start = np.column_stack([start.baseline / self.unit, start.coef])
        self.rank: int | None = None
        self.record(self.start)

    def smooth(self, point: Floats) -> float:
        return float(self.loss.row_losses(self.unit * point[:, 0], point[:, 1:]).sum())

    def gradient(self, point: Floats) -> Floats:
        by_baseline, by_coef = self.loss.gradient(self.unit * point[:, 0], point[:, 1:])
        return np.column_stack([self.unit * by_baseline, by_coef])

    def shrink(self, point: Floats, step: float) -> Floats:
        """Return the proximal map of the L1 terms and the constraints."""
        baseline = BaselineL1(self.regularizer.baseline_cost).prox(point[:, 0], step * self.unit)[0]
        return np.column_stack([baseline.clip(min=0), self.regularizer.shrink(point[:, 1:], step)])

    def couple(self, penalty: Penalty, point: Floats, step: float) -> Floats:
        """Return the proximal map of a penalty on all of hstack(A)."""
        moved, edges = point.copy(), slice(1, 1 + self.regularizer.n_features)
        moved[:, edges], self.rank = penalty.prox(point[:, edges], step)
        return moved

    def record(self, point: Floats) -> None:
        """Note the objective, without counting the time that this takes."""
        now = time.perf_counter()
        objective = self.regularizer.objective(self.loss, self.unit * point[:, 0], point[:, 1:])
        self._history.append((objective, now - self._began))
        self._began += time.perf_counter() - now
        self.control.runner.checkpoint()

    def is_small(self, move: Floats) -> bool:
        """Whether the slope that made this move is within the tolerance in every coordinate."""
        return bool((np.abs(move) <= self.control.tol * self.step * self._slope_units).all())

    def solution(self, point: Floats, converged: bool) -> Solution:
        coef = point[:, 1:].copy()
        known = self.rank if self.regularizer.couplings else None
        rank = None if known is None else self.regularizer.possible_rank(known, coef)
        history = np.array(self._history)
        return Solution(
            self.unit * point[:, 0], coef, converged, len(history) - 1, rank, None, history
        )


def _forward_backward(run: _Run, point: Floats, value: float) -> Floats:
    """Take a gradient step from `point`, where the loss is `value`, and then the proximal map."""
    slope = run.gradient(point)
    if run.control.line_search:
        run.step *= _STEP_GROWTH
    while True:
        moved = run.shrink(point - run.step * slope, run.step)
        for penalty in run.regularizer.couplings:  # Then there is no L1 term and no constraint.
            moved = run.couple(penalty, moved, run.step)
        if not run.control.line_search:
            return moved
        change = moved - point
        room = np.vdot(change, change) / (2 * run.step)
        rise = run.smooth(moved) - value
        if math.isfinite(rise) and room < 1e-10 * abs(value):
            # The loss can no longer resolve the test, but its gradient can.
            if np.vdot(run.gradient(moved) - slope, change) <= 2 * room:
                return moved
        elif rise <= np.vdot(slope, change) + room:
            return moved
        run.step /= 2


def _proximal_gradient(run: _Run, accelerated: bool) -> Solution:
    point = ahead = run.start
    momentum = 1.0
    for _ in range(run.control.max_iter):
        value = run.smooth(ahead) if run.control.line_search else 0.0
        if not math.isfinite(value):  # The extrapolation left the likelihood's domain.
            ahead, momentum, value = point, 1.0, run.smooth(point)
        previous, point = point, _forward_backward(run, ahead, value)
        run.record(point)
        if run.is_small(point - ahead):
            return run.solution(point, True)
        following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2 if accelerated else 1.0
        ahead, momentum = point + (momentum - 1) / following * (point - previous), following
    return run.solution(point, False)


def solve_ista(
    loss: LinearLoss, regularizer: Regularizer, start: Solution | None, control: Control
) -> Solution:
    """Proximal gradient descent."""
    return _proximal_gradient(_Run(loss, regularizer, start, control), accelerated=False)


def solve_fista(
    loss: LinearLoss, regularizer: Regularizer, start: Solution | None, control: Control
) -> Solution:
    """Proximal gradient descent with Nesterov's extrapolation."""
    return _proximal_gradient(_Run(loss, regularizer, start, control), accelerated=True)


def solve_gfb(
    loss: LinearLoss, regularizer: Regularizer, start: Solution | None, control: Control
) -> Solution:
    """Average one proximal step for the L1 terms and one for each other penalty.

    The sparse one is returned.
    """
    run = _Run(loss, regularizer, start, control)
    others = [penalty for penalty in regularizer.penalties if not penalty.separable]
    shadows = np.array([run.start] * (1 + len(others)))
    step = len(shadows) * run.step
    for _ in range(control.max_iter):
        point = shadows.mean(axis=0)
        first, *rest = 2 * point - run.step * run.gradient(point) - shadows
        sparse = run.shrink(first, step)
        coupled = [run.couple(p, own, step) for p, own in zip(others, rest, strict=True)]
        moves = np.array([sparse, *coupled]) - point
        shadows += moves
        run.record(sparse)
        if run.is_small(moves):
            return run.solution(sparse, True)
    return run.solution(sparse, False)
