"""Coarse clocks: find their tick, and spread events over it."""

from dataclasses import replace

import numpy as np

from .._support.arrays import Floats
from .windows import Bound, Stamped, difference

_SAMPLE = 5000
_LEAST_GAPS = 30
# A few rows off the grid, or a change to summer time, do not hide it.
_ON_GRID = 0.98
# A tick of this many stamps is fine enough to be spread over whole ones.
_FINE = 10_000


def _gaps(stamped: Stamped) -> Floats:
    """Return a sample of the positive gaps within groups, in stamps."""
    later = np.arange(1, len(stamped.stamps), 1 + len(stamped.stamps) // _SAMPLE)
    later = later[stamped.edges[np.searchsorted(stamped.edges, later)] != later]
    gaps = difference(stamped.stamps[later], stamped.stamps[later - 1])
    return gaps[gaps > 0]


def find_tick(stamped: Stamped) -> float | None:
    """Return the step of the grid that the times lie on, in stamps; None if they show none."""
    gaps = _gaps(stamped)
    if len(gaps) < _LEAST_GAPS:
        return None
    noise = (
        0.0
        if stamped.clock.whole
        else 4 * np.spacing(np.abs(stamped.stamps[stamped.edges[:-1] - 1]).max())
    )
    shortest = np.quantile(gaps, [0.05, 0], method="lower")
    for tick in sorted({gap / parts for gap in shortest for parts in range(1, 11)}, reverse=True):
        near = gaps[gaps <= 1000 * tick]
        counts = np.round(near / tick)
        errors = np.abs(near - counts * tick)
        fits = (counts > 0) & (
            errors <= np.minimum((counts + 1) * noise + 1e-3 * tick, 0.05 * tick)
        )
        if len(near) >= _LEAST_GAPS and fits.mean() >= _ON_GRID and tick >= stamped.clock.whole:
            return float(
                f"{near[fits].sum() / counts[fits].sum():.{9 if stamped.clock.whole else 6}g}"
            )
    return None


def jitter_width(stamped: Stamped) -> float:
    """Return the tick in the model's time; failing that, the shortest gap."""
    gaps = _gaps(stamped)
    return (
        find_tick(stamped) or (gaps.min() if len(gaps) else 0.0)
    ) * stamped.clock.units_per_stamp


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
    members = np.repeat(np.arange(len(stamped.edges) - 1), np.diff(stamped.edges))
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


def keep_inside(end: Bound, before: Stamped, old_end: Bound, after: Stamped) -> Bound:
    """Extend a window's end to the events that it held `before` they were jittered."""
    stop = before.count_below(old_end.stamps, True)
    last = after.stamps[np.maximum(stop - 1, 0)]
    beyond = (stop > before.edges[:-1]) & (last > end.stamps)
    return Bound(np.where(beyond, last, end.stamps), np.where(beyond, 0.0, end.fractions))
