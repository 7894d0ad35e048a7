"""Spread events at random over the tick of a coarse clock."""

from dataclasses import replace

import numpy as np

from .._support.arrays import Ints
from .grid import Grid
from .ticks import Glimpse
from .windows import Bound, Stamped

# A tick of this many stamps is fine enough to be spread over whole ones.
_FINE = 10_000


def jitter_width(glimpse: Glimpse, grid: Grid | None) -> float:
    """Return the tick in the model's time; failing that, the shortest gap."""
    clock, gaps = glimpse.clock, glimpse.gaps
    if grid is None:
        return (gaps.min() if len(gaps) else 0.0) * clock.units_per_stamp
    step = float(f"{grid.tick / clock.units_per_stamp:.{9 if clock.whole else 6}g}")
    return step * clock.units_per_stamp


def jitter(stamped: Stamped, width: float) -> Stamped:
    """Move each event to a random time within `width` after its stamp.

    The draws are seeded, and dealt in an order that does not depend on that of the rows.
    """
    clock, stamps = stamped.clock, stamped.stamps
    if clock.kind != "number":
        largest = float(np.abs(stamps).max()) + width / clock.units_per_stamp
        tick = next(
            (t for t in (1, 1000) if t < clock.tick and largest * clock.tick / t < 2.0**63),
            clock.tick,
        )
        stamps, clock = stamps * (clock.tick // tick), replace(clock, tick=tick)
    elif clock.whole and width < _FINE:
        if np.abs(stamps).max() > 2.0**52 * width / _FINE:
            raise ValueError("the times are too large to be jittered; subtract their origin first")
        stamps, clock = stamps.astype(float), replace(clock, whole=False)
    members = stamped.members()
    shifts = np.empty(len(stamps))
    shifts[np.lexsort((stamped.nodes, stamps, members))] = np.random.default_rng(0).random(
        len(stamps)
    )
    stamps = stamps + (shifts * (width / clock.units_per_stamp)).astype(stamps.dtype)
    order = np.lexsort((stamps, members))
    rows = order if stamped.order is None else stamped.order[order]
    return replace(
        stamped, stamps=stamps[order], nodes=stamped.nodes[order], clock=clock, order=rows
    )


def keep_inside(end: Bound, before: Stamped, old_end: Bound, after: Stamped, groups: Ints) -> Bound:
    """Extend the ends of windows in `groups` to the events that they held `before` the jitter."""
    stop = before.count_below(old_end.stamps, True, groups)
    last = after.stamps[np.maximum(stop - 1, 0)]
    beyond = (stop > before.edges[groups]) & (last > end.stamps)
    return Bound(np.where(beyond, last, end.stamps), np.where(beyond, 0.0, end.fractions))
