"""The stretches of observed time in which every feature and every term is smooth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._data.queries import Locator, Queries
from .._data.timeline import Pieces, Timeline
from .._design.profile import Profile
from .._support.arrays import Floats, Ints, spread_ranges
from .._support.memory import require_memory

# What finding the stretches, and a quadrature rule on them, holds at once for each.
_BYTES_PER_STRETCH = 250
# A cut within this share of a tick from the end of one is at that end.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Stretches:
    """Stretches in time order. Each begins at one of `starts`, so long after its window does."""

    starts: Queries
    widths: Floats
    windows: Ints
    elapsed: Floats

    def __len__(self) -> int:
        return len(self.widths)


def _cuts(
    locator: Locator, pieces: Pieces, profiles: Sequence[Profile], breaks: Floats
) -> tuple[Ints, Floats]:
    """Return pieces, and the times in them at which a cell begins or an event's age is a break."""
    owners: list[Ints] = [np.zeros(0, dtype=np.intp)]
    times = [np.zeros(0)]
    for profile in profiles:
        ends = pieces.elapsed, pieces.elapsed + pieces.duration
        own, cells = spread_ranges(*(profile.locate(pieces.window, at) + 1 for at in ends))
        owners.append(own)
        times.append(profile.starts[cells] - pieces.elapsed[own])
    if len(breaks):
        require_memory(
            _BYTES_PER_STRETCH * float(pieces.sizes.sum()) * len(breaks),
            f"a quadrature with {len(breaks):,} breaks after each event",
            "Use fewer steps, or a smoother kernel.",
        )
        starts = locator.starts[pieces.window] + pieces.elapsed
        felt = np.searchsorted(locator.times, starts - breaks[-1]).clip(pieces.origin, pieces.first)
        own, events = spread_ranges(felt, pieces.stop)
        owners.append(np.repeat(own, len(breaks)))
        times.append(np.add.outer(locator.times[events] - starts[own], breaks).ravel())
    own, at = np.concatenate(owners), np.concatenate(times)
    inside = (at > 0) & (at < pieces.duration[own])
    return own[inside], at[inside]


def find_stretches(
    timeline: Timeline,
    locator: Locator,
    pieces: Pieces,
    profiles: Sequence[Profile],
    breaks: Floats,
) -> Stretches:
    """Cut `pieces` at every event, at the `breaks` after it, and between cells of `profiles`."""
    owners, stop = spread_ranges(pieces.first, pieces.stop + 1)
    opens, closes = stop == pieces.first[owners], stop == pieces.stop[owners]
    widths = np.where(opens, pieces.lead[owners], np.r_[timeline.gaps, 0.0][stop])
    widths = np.where(closes, pieces.tail[owners], widths)
    offsets, tick = np.where(opens, pieces.before[owners], 0.0), timeline.tick
    places = np.cumsum(widths) - widths
    begins = places[opens]

    cut, at = _cuts(locator, pieces, profiles, breaks)
    at = at + begins[cut]
    split = np.searchsorted(places, at, "right") - 1
    into = at - places[split]
    into = np.floor(into / tick + _ROUNDING) * tick if tick else into
    base, into = (
        np.r_[np.arange(len(stop)), split],
        np.r_[0 * places, np.minimum(into, widths[split])],
    )
    if len(split):
        order = np.lexsort((into, base))
        base, into = base[order], into[order]
    lengths = np.where(np.diff(base, append=-1) != 0, widths[base], np.roll(into, -1)) - into
    kept = lengths > tick / 2
    base, into = base[kept], into[kept]
    own = owners[base]
    starts = Queries(pieces.origin[own], stop[base], offsets[base] + into)
    elapsed = pieces.elapsed[own] + (places[base] - begins[own]) + into
    return Stretches(starts, lengths[kept], pieces.window[own], elapsed)
