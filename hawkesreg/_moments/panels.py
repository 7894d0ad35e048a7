"""Composite Gauss rules on stretches of time, graded toward the latest event."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.shapes import Cut, Expansion
from .._support.arrays import Floats, Ints, spread_ranges
from .._support.quadrature import POINTS, gauss
from .stretches import Stretches

# A panel that is not accurate gets so many more points, and is halved once it has the most.
_MORE_POINTS, _MOST_POINTS = 3, 9


@dataclass(frozen=True)
class Grading:
    """Each panel reaches `ratio` times the lag of the one before, and has about this `error`.

    `power` is 2 for products of features, and 1 for a function of their sum.
    """

    ratio: float
    error: float
    power: int


@dataclass(frozen=True)
class Panels:
    """Rules of `sizes` points, from `low` to `high` after the start of some `stretches`."""

    stretches: Ints
    low: Floats
    high: Floats
    sizes: Ints

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, index: Any) -> "Panels":
        return Panels(*(values[index] for values in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence["Panels"]) -> "Panels":
        """Return the panels of all `parts`, in time order."""
        whole = cls(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))
        return whole[np.lexsort((whole.low, whole.stretches))]

    def points(self, tick: float) -> tuple[Floats, Floats]:
        """Return all the points, panel by panel, and their weights."""
        first = np.cumsum(self.sizes) - self.sizes
        places, weights = np.empty((2, int(self.sizes.sum())))
        for size in np.flatnonzero(np.bincount(self.sizes)).tolist():
            some = np.flatnonzero(self.sizes == size)
            cells, knots = (
                first[some, None] + np.arange(size),
                np.c_[self.low[some], self.high[some]],
            )
            places[cells], weights[cells] = gauss(knots, size, tick=tick)
        return places, weights

    def within(self, tick: float) -> "Panels":
        """Return these with no more points than ticks. So many make the rule exact."""
        if not tick:
            return self
        n_ticks = np.round((self.high - self.low) / tick)
        return replace(self, sizes=np.minimum(self.sizes, n_ticks).astype(np.intp))

    def richer(self, tick: float) -> "Panels":
        """Return the rules against which these are checked."""
        return replace(self, sizes=self.sizes + _MORE_POINTS).within(tick)

    def refined(self, tick: float) -> "Panels":
        """Return better rules for the same time."""
        full = self[self.sizes >= _MOST_POINTS]
        middle = (full.low + full.high) / 2
        middle = np.round(middle / tick) * tick if tick else middle
        halves = replace(full, high=middle), replace(full, low=middle)
        return Panels.join([self[self.sizes < _MOST_POINTS].richer(tick), *halves]).within(tick)


def graded_panels(
    stretches: Stretches, expansion: Expansion, grading: Grading, has_trend: bool
) -> Panels:
    """Return rules that suit the features, whatever their coefficients.

    An exponential is analytic and bounded to the right of lag 0, and nearly so up to 1 / decay to
    its left. A Gauss rule gains a factor rho squared with each point, where rho measures the
    largest ellipse around its panel that stays clear of there.
    """
    states, tick, offsets = expansion.uncut().states, expansion.tick, stretches.starts.offset
    felt = stretches.starts.stop > stretches.starts.origin
    decays, knots = states.decays[states.decays > 0], np.zeros(0)
    if len(decays):
        order = int(states.orders.max())
        shortest, faded = 1 / (grading.power * decays.max()), (60 + 2.5 * order) / decays.min()
        steps = math.log(faded / shortest, grading.ratio) * math.sqrt(order + 1)
        # The offset keeps rounding from deciding when the decays lie on a grid.
        knots = np.geomspace(shortest, faded, math.ceil(steps + 0.0137) + 1)
        knots = np.unique(np.ceil(knots / tick - 0.0137)) * tick if tick else knots
    # A stretch is read at its first point, which a sliver of a panel would put on a jump.
    first = np.searchsorted(knots, 1.001 * offsets + tick / 2, "right")
    last = np.searchsorted(knots, offsets + stretches.widths - tick / 2)
    owners, cells = spread_ranges(first, np.where(felt, np.maximum(last, first), first) + 1)
    edges = np.r_[0.0, knots, np.inf]
    low = np.where(cells == first[owners], 0.0, edges[cells] - offsets[owners])
    high = np.where(np.diff(owners, append=-1) != 0, stretches.widths[owners], np.roll(low, -1))

    sizes = np.ones(len(owners))
    if len(decays):
        start = offsets[owners] + low
        with np.errstate(divide="ignore"):
            z = 1 + 2 * (start + shortest) / np.maximum(high - low, 0) / math.sqrt(order + 1)
        needed = np.ceil(-math.log(grading.error) / 2 / np.arccosh(z))
        sizes = np.where(felt[owners] & (start < faded), needed, 1)
    degrees = [t.coefs.shape[1] for t in expansion.tables.values() if not isinstance(t, Cut)]
    extra = (max(degrees, default=1) - 1) // (1 if grading.power > 1 else 4) + has_trend
    panels = Panels(owners, low, high, (sizes + extra).clip(1, POINTS + 4).astype(np.intp))
    return panels[high - low > tick / 2].within(tick)
