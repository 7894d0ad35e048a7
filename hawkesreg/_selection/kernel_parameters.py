"""Estimate a dictionary's own parameters, by minimizing the fitted objective over them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._data.timeline import Timeline
from .._design.kernels import Basis
from .._support.arrays import Floats

# Far from the right scale the fit is empty and the objective flat, so a coarse scan comes first.
_SCAN = np.log([1 / 27, 1 / 9, 1 / 3, 3, 9, 27])
_RELATIVE_TOL = 1e-3
_EVALUATIONS_PER_PARAMETER = 200


@dataclass(frozen=True)
class KernelSearch:
    """The estimated dictionary, and how the search ended."""

    kernel: Basis
    n_parameters: int
    converged: bool
    at_bound: bool


def check_estimable(kernel: Basis) -> None:
    """Refuse a dictionary that has nothing to estimate."""
    if not kernel.is_automatic and not kernel.parameters():
        raise ValueError(
            f"estimate_kernel=True has nothing to estimate in {kernel!r}: it changes the decays "
            "of Exp and Erlang that all pairs share, and the cutoff and exponent of PowerLaw"
        )


def profile_kernel(
    kernel: Basis, timeline: Timeline, objective: Callable[[Basis], float]
) -> KernelSearch:
    """Search in the logs of the parameters, from those of `kernel`."""
    from scipy import optimize  # It is slow to import.

    parameters, span = kernel.parameters(), timeline.longest_lag()
    # Times stay between the shortest lag and the longest.
    shortest = min(timeline.gaps.min(initial=span, where=timeline.gaps > 0), span / 10)
    shortest /= 4 if timeline.tick else 1  # An effect may fall on the next tick alone.
    low, high = np.log([p.bounds or (shortest, span) for p in parameters]).T
    is_time = np.array([p.bounds is None for p in parameters])
    known: dict[bytes, float] = {}

    def value(logs: Floats) -> float:
        if logs.tobytes() not in known:
            try:
                candidate = kernel.with_parameters(np.exp(logs).tolist())
            except ValueError:  # Two kernels have met on a bound.
                return np.inf
            known[logs.tobytes()] = objective(candidate)
        return known[logs.tobytes()]

    best = np.clip(np.log([p.value for p in parameters]), low, high)
    for direction in (is_time, *np.eye(len(best))):
        tried = [best, *(np.clip(best + shift * direction, low, high) for shift in _SCAN)]
        best = min(tried, key=value)

    inward = np.where(best + 0.4 <= high, 0.4, -0.4)
    found = optimize.minimize(
        value,
        best,
        method="Nelder-Mead",
        bounds=optimize.Bounds(low, high),
        options={
            "initial_simplex": np.vstack([best, best + np.diag(inward)]),
            "xatol": _RELATIVE_TOL,
            "fatol": np.inf,
            "maxfev": _EVALUATIONS_PER_PARAMETER * len(best),
        },
    )
    at_bound = np.minimum(found.x - low, high - found.x).min() < 10 * _RELATIVE_TOL
    estimated = kernel.with_parameters(np.exp(found.x).tolist())
    return KernelSearch(estimated, len(best), bool(found.success), bool(at_bound))
