"""Estimate the parameters of kernels and marks, by minimizing the fitted objective over them.

The search runs in coordinates that are free of units: the logarithms of the kernels' parameters,
and each exponent of a `Productivity` times the spread of its sizes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._design.design import Design
from .._estimation.problem import Problem
from .._support.arrays import Bools, Floats

# Far from the right scale the fit is empty and the objective flat, so a coarse scan comes first.
_SCAN = np.log([1 / 27, 1 / 9, 1 / 3, 3, 9, 27])
# An exponent may make the largest mark exp(this) times the least. Its scan takes shorter steps.
_WIDEST_MARKS, _ALPHA_SCAN = 40.0, 0.25
# The search ends when a step gains this much log-likelihood, or when no slope is above this.
_LEAST_GAIN, _LEAST_SLOPE = 1e-6, 1e-3
# It has converged where no slope is above this.
_SMALL_SLOPE = 0.3
_MAX_ITER = 200
# Otherwise it scans and starts again, so many times at most, while that gains this much.
_MOST_ROUNDS, _FUTILE = 6, 0.01
# A scan does not move for a gain below this.
_ROUNDING = 1e-6
# A coordinate this close to a bound is on it.
_NEAR = 0.01


def check_estimable(design: Design) -> None:
    """Refuse a model that has nothing to estimate."""
    kernel = design.kernel
    if kernel.is_empty:
        raise ValueError(
            "estimate_kernel=True has nothing to estimate in a formula without kernels"
        )
    if not (kernel.is_automatic or kernel.parameters() or design.spec.productive):
        raise ValueError(
            f"estimate_kernel=True has nothing to estimate in {kernel!r}: it changes the decays "
            "of Exp, Erlang and Last that all pairs share, the cutoff and exponent of PowerLaw, "
            "and the alpha of Productivity"
        )


class Coordinates:
    """The parameters of one problem as a vector, from `start`, between `low` and `high`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, timeline = problem, problem.statistics.timeline
        own, marks = problem.design.kernel.parameters(), problem.design.spec.productive
        span, self._n_own = timeline.longest_lag(), len(own)
        # Times stay between the shortest lag and the longest.
        shortest = min(timeline.gaps.min(initial=span, where=timeline.gaps > 0), span / 10)
        shortest /= 4 if timeline.tick else 1  # An effect may fall on the next tick alone.
        sizes = [mark.encoder.matrix[:, -1] for mark in marks]
        self._spreads = np.array([values.std() or 1.0 for values in sizes])
        reaches = [
            np.abs(v - mark.reference).max() or 1.0 for v, mark in zip(sizes, marks, strict=True)
        ]
        widest = _WIDEST_MARKS * self._spreads / np.maximum(reaches, self._spreads)
        bounds = np.log([p.bounds or (shortest, span) for p in own]).reshape(-1, 2)
        self.low, self.high = np.r_[bounds, np.c_[-widest, widest]].T
        alphas = self._spreads * [mark.alpha for mark in marks]
        self.start = np.clip(np.r_[np.log([p.value for p in own]), alphas], self.low, self.high)
        # Marks of 1 are a start from which no single large event explains everything.
        self.unmarked = np.r_[self.start[: self._n_own], 0 * alphas][None][: bool(marks)]
        is_time = np.r_[[p.bounds is None for p in own], np.zeros(len(marks))]
        self.directions = [is_time, *np.diag(np.r_[np.ones(len(own)), [_ALPHA_SCAN] * len(marks)])]

    def problem(self, point: Floats) -> Problem | None:
        """Return the problem at a point; None if two kernels have met there, on a bound."""
        try:
            kernel = self._problem.design.kernel.with_parameters(
                np.exp(point[: self._n_own]).tolist()
            )
        except ValueError:
            return None
        return self._problem.with_alphas(point[self._n_own :] / self._spreads).with_kernel(kernel)

    def slopes(self, design: Design) -> Floats:
        """Return the derivative of each parameter that users see in its coordinate."""
        return np.r_[[p.slope for p in design.kernel.parameters()], 1 / self._spreads]

    def on_bounds(self, point: Floats) -> Bools:
        return np.asarray(np.minimum(point - self.low, self.high - point) < _NEAR)


@dataclass(frozen=True)
class KernelSearch:
    """Where the search ended, and whether at a minimum."""

    point: Floats
    converged: bool


def _best_of(
    value: Callable[[Floats], float], best: Floats, least: float, tried: Floats
) -> tuple[Floats, float]:
    """Return the point with the least value: `best`, unless one of `tried` is better."""
    for point in tried:
        if (found := value(point)) < least - _ROUNDING:
            best, least = point, found
    return best, least


def minimize_profile(
    space: Coordinates, value: Callable[[Floats], float], gradient: Callable[[Floats], Floats]
) -> KernelSearch:
    """Scan each direction, and then follow the gradient. `value` is in units of log-likelihood."""
    from scipy import optimize  # It is slow to import.

    def relative(point: Floats) -> tuple[float, Floats]:
        found = value(point) - least
        return (found, gradient(point)) if np.isfinite(found) else (1e10, np.zeros(len(point)))

    best, least = _best_of(value, space.start, value(space.start), space.unmarked)
    bounds = optimize.Bounds(space.low, space.high)
    options = {"ftol": _LEAST_GAIN / 100, "gtol": _LEAST_SLOPE, "maxiter": _MAX_ITER, "maxls": 10}
    # A line search can stall far from the minimum, so only the slopes or a futile round end this.
    for number in range(_MOST_ROUNDS):
        before = least
        for direction in (direction for direction in space.directions if direction.any()):
            tried = np.clip(best + np.outer(_SCAN, direction), space.low, space.high)
            best, least = _best_of(value, best, least, tried)
        found = optimize.minimize(
            relative, best, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        best, least = found.x, least + found.fun
        inward = best - np.clip(best - found.jac, space.low, space.high)
        if np.abs(inward).max() < _SMALL_SLOPE:
            return KernelSearch(best, True)
        if number and before - least < _FUTILE:
            return KernelSearch(best, bool(found.success))
    return KernelSearch(best, False)
