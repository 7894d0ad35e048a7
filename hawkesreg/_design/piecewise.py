"""Functions of bounded support, as polynomial pieces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._support.arrays import Floats
from .._support.quadrature import POINTS, gauss

# A lag within this share above a knot counts as on it. On a coarse clock lags fall exactly on
# the edges of bins, and the rounding of a change of unit must not move them across.
SNAP = 1e-9

_NODES = chebyshev.chebpts1(POINTS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, POINTS - 1)).T
_CHECKS = np.array([-1 + 1e-9, -0.7, -0.25, 0.01, 0.5, 0.86, 1 - 1e-9])
_TO_POWERS = np.array(
    [np.r_[chebyshev.cheb2poly(row), [0] * POINTS][:POINTS] for row in np.eye(POINTS)]
)
# A cell this narrow, relative to the support, is accepted as it is: it holds a jump.
_NARROWEST = 1e-12
_MOST_CELLS = 50_000


class TooRoughError(Exception):
    """Bisection did not settle."""


@dataclass(frozen=True)
class Piecewise:
    """A polynomial on each cell ``knots[c] < t <= knots[c + 1]``, and 0 beyond; knots[0] is 0.

    ``coefs[c]`` multiplies the powers of the place in the cell, which runs from -1 to 1.
    """

    knots: Floats
    coefs: Floats

    @classmethod
    def steps(cls, knots: Sequence[float], heights: Sequence[float]) -> "Piecewise":
        """Return a function that is constant on each cell."""
        return cls(np.array(knots, dtype=float), np.array(heights, dtype=float)[:, None])

    def __call__(self, lags: Floats) -> Floats:
        cell = np.clip(np.searchsorted(self.knots, lags) - 1, 0, len(self.coefs) - 1)
        low, high = self.knots[cell], self.knots[cell + 1]
        place = np.clip((2 * lags - low - high) / (high - low), -1, 1)
        values = np.zeros(lags.shape)
        for coefs in self.coefs.T[::-1]:
            values *= place
            values += coefs[cell]
        return values * (lags <= self.knots[-1])

    def masses(self) -> Floats:
        """Return the integral over each cell."""
        even = self.coefs[:, ::2]
        return even @ (1 / np.arange(1, 2 * even.shape[1], 2)) * np.diff(self.knots)

    def tail(self, tick: float = 0.0) -> "Piecewise":
        """Return the integral from each lag onward, or `tick` times the sum over later ticks."""
        if tick:
            return tabulate_ticks(partial(self._later_ticks, tick), self.knots, tick)
        coefs = -polynomial.polyint(self.coefs, lbnd=1, axis=1) * np.diff(self.knots)[:, None] / 2
        coefs[:-1, 0] += np.cumsum(self.masses()[:0:-1])[::-1]
        return Piecewise(self.knots, coefs)

    def _later_ticks(self, tick: float, lags: Floats) -> Floats:
        def total(knots: Floats) -> Floats:
            points, weights = gauss(knots, tick=tick)
            return (weights * self(points)).sum(axis=1)

        cells = np.minimum(np.searchsorted(self.knots, lags, "right"), len(self.coefs))
        whole = total(np.column_stack([self.knots[:-1], self.knots[1:]]))
        later = np.r_[np.cumsum(whole[::-1])[::-1], 0][cells]
        return later + total(np.column_stack([lags, np.maximum(self.knots[cells], lags)]))

    def remaining_ceilings(self) -> Floats:
        """Return an upper bound on each cell and all later ones."""
        return np.maximum.accumulate(self.ceilings()[::-1])[::-1]

    def ceilings(self) -> Floats:
        """Return an upper bound on each cell."""
        # Between these points a polynomial of our degree rises by less than 4% of its largest.
        values = polynomial.polyval(chebyshev.chebpts1(64), self.coefs.T)
        return np.abs(values).max(axis=1) * (1.04 if self.coefs.shape[1] > 1 else 1.0)


def _sample(func: Callable[[Floats], Floats], low: Any, high: Any, places: Floats) -> Floats:
    lags = np.outer(low, (1 - places) / 2) + np.outer(high, (1 + places) / 2)
    return func(lags.ravel()).reshape(lags.shape)


def tabulate(
    func: Callable[[Floats], Floats], knots: Floats, tolerance: float, *, merge: bool = False
) -> Piecewise:
    """Follow `func` to `tolerance` of its peak, by bisecting the cells between `knots`.

    With `merge`, neighbours are then joined wherever one polynomial serves both.
    """
    low, high = knots[:-1], knots[1:]
    places, peak = np.r_[_NODES, _CHECKS], 0.0
    found: list[tuple[Floats, Floats]] = []
    while len(low):
        if len(low) + sum(len(cells) for cells, _ in found) > _MOST_CELLS:
            raise TooRoughError
        values = _sample(func, low, high, places)
        peak = max(peak, np.abs(values).max())
        series = values[:, :POINTS] @ _TO_SERIES
        error = np.abs(chebyshev.chebval(_CHECKS, series.T) - values[:, POINTS:]).max(axis=1)
        rough = error > tolerance * peak
        narrow = rough & (high - low < _NARROWEST * knots[-1])
        values[narrow] = values[narrow].mean(axis=1, keepdims=True)
        rough &= ~narrow
        found.append((low[~rough], values[~rough]))
        middle = (low + high)[rough] / 2
        low, high = np.r_[low[rough], middle], np.r_[middle, high[rough]]

    starts, values = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    order = np.argsort(starts)
    knots, values = np.r_[starts[order], knots[-1]], values[order]
    series = values[:, :POINTS] @ _TO_SERIES
    if merge:
        knots, series = _merge(func, knots, series, values, places, tolerance * peak)
    needed = np.flatnonzero(np.abs(series).max(axis=0) > 0.01 * tolerance * peak).max(initial=0) + 1
    return Piecewise(knots, series[:, :needed] @ _TO_POWERS[:needed, :needed])


def tabulate_ticks(func: Callable[[Floats], Floats], knots: Floats, tick: float) -> Piecewise:
    """Follow `func` at the multiples of `tick` from 0 to the last of `knots`, by bisection.

    A polynomial serves as many ticks as it can, so the cost does not grow with their number.
    """
    numbers = knots / tick
    edges = np.unique(np.r_[0, 1, np.floor(numbers + 1e-6) + 1, np.ceil(numbers - 1e-6)])
    # Where `func` subtracts tails one tick apart, rounding grows with the number of ticks.
    tolerance, low, high, peak = max(1e-12, 2e-15 * edges[-1]), edges[:-1], edges[1:], 0.0
    shares, found = (1 + np.r_[-1, _NODES, _CHECKS, 1]) / 2, []
    while len(low):
        if len(low) > _MOST_CELLS:
            raise TooRoughError
        sizes = (high - low)[:, None]
        steps = np.where(
            sizes > len(shares), np.round(shares * (sizes - 1)), np.arange(len(shares)) % sizes
        )
        values = func((low[:, None] + steps).ravel() * tick).reshape(steps.shape)
        peak = max(peak, np.abs(values).max())
        # A cell runs from half a tick before its first multiple to half a tick after its last.
        basis = chebyshev.chebvander((2 * steps + 1) / sizes - 1, POINTS - 1)
        basis *= np.arange(POINTS) < np.maximum(sizes - 1, 1)[..., None]
        series = (np.linalg.pinv(basis, 1e-13) @ values[..., None])[..., 0]
        series[np.abs(series) < tolerance * peak / POINTS] = 0
        error = np.abs((basis @ series[..., None])[..., 0] - values).max(axis=1)
        rough = (error > tolerance * peak) & (high - low > 1)
        found.append((low[~rough], series[~rough]))
        middle = (low + high)[rough] // 2
        low, high = np.r_[low[rough], middle], np.r_[middle, high[rough]]
    starts, series = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    order = np.argsort(starts)
    needed = np.flatnonzero(series.any(axis=0)).max(initial=0) + 1
    knots = np.maximum(np.r_[starts[order], edges[-1]] - 0.5, 0.0) * tick
    return Piecewise(knots, series[order, :needed] @ _TO_POWERS[:needed, :needed])


def _merge(
    func: Callable[[Floats], Floats],
    knots: Floats,
    series: Floats,
    values: Floats,
    places: Floats,
    allowed: float,
) -> tuple[Floats, Floats]:
    """Grow each cell to the right for as long as one polynomial matches every sample in it."""
    lags = _sample(lambda lags: lags, knots[:-1], knots[1:], places)
    starts, merged, first = [], [], 0
    while first < len(series):
        best, stop, too_far = series[first], first + 1, len(series) + 1
        while too_far - stop > 1:
            trial = (stop + too_far) // 2
            low, high = knots[first], knots[trial]
            joined = _sample(func, low, high, _NODES)[0] @ _TO_SERIES
            inside = (2 * lags[first:trial] - low - high) / (high - low)
            if np.abs(chebyshev.chebval(inside, joined) - values[first:trial]).max() <= allowed:
                best, stop = joined, trial
            else:
                too_far = trial
        starts.append(knots[first])
        merged.append(best)
        first = stop
    return np.r_[starts, knots[-1]], np.array(merged)


@dataclass(frozen=True)
class Packed:
    """Several tables in flat arrays, for compiled code. Table f is cells ``first[f]:first[f + 1]``.

    Attributes
    ----------
    low, high : (cells,)
    limit : (cells,)
        The greatest lag that counts as in the cell.
    coefs : (cells, the most of any table)
    n_coefs : (cells,)
        How many of them matter; 0 where the function is zero.
    """

    first: np.ndarray
    low: Floats
    high: Floats
    limit: Floats
    coefs: Floats
    n_coefs: np.ndarray


def pack(tables: Sequence[Piecewise], *, just_after: bool = False) -> Packed:
    """Lay `tables` end to end. With `just_after`, a lag on a knot falls in the cell it begins."""
    first = np.cumsum([0, *(len(table.coefs) for table in tables)], dtype=np.intp)
    width = max((table.coefs.shape[1] for table in tables), default=1)
    low, high, coefs = np.zeros(first[-1]), np.zeros(first[-1]), np.zeros((first[-1], width))
    for table, start, stop in zip(tables, first, first[1:], strict=False):
        low[start:stop], high[start:stop] = table.knots[:-1], table.knots[1:]
        coefs[start:stop, : table.coefs.shape[1]] = table.coefs
    n_coefs = ((coefs != 0) * np.arange(1, width + 1, dtype=np.intp)).max(axis=1)
    return Packed(first, low, high, high * (1 - SNAP if just_after else 1 + SNAP), coefs, n_coefs)
