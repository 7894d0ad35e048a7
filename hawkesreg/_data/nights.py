"""Find a part of every day or week in which a log never has an event."""

from dataclasses import replace

import numpy as np

from .._support.arrays import Floats
from .clock import Clock, unit_length
from .durations import DAY
from .grid import on_wall
from .sketch import Runs
from .windows import since

# A night is at least this share of its period, and has at most this probability by chance.
_LEAST_NIGHT, _CHANCE_OF_CYCLE = 0.04, 1e-4


def _periods(clock: Clock, tick: float) -> list[float]:
    """Return a day, in stamps, as the times might count it."""
    if clock.kind != "number":
        return [DAY / clock.tick]
    return sorted({DAY / unit_length(clock.unit), 1.0, 24.0, 1440.0, 86_400.0, 24 * tick} - {0})


def _empty_arc(times: Floats, period: float, tick: float) -> tuple[float, float] | None:
    """Return the phase and the length of a part of every period that is empty beyond chance."""
    if period < 3 * tick or not 4 * period <= np.ptp(times) <= len(times) * period:
        return None
    for some in (times[:: 1 + len(times) // 300], times):  # A few rule out most periods.
        phases = np.sort(some % period)
        arcs = np.diff(phases, append=phases[0] + period)
        longest = int(arcs.argmax())
        share = (arcs[longest] - tick) / period
        if share < _LEAST_NIGHT:
            return None
    # Events at one phase, or at evenly spaced ones, are a periodic source and not a day's work.
    if (
        share > 1 - _LEAST_NIGHT / 4
        or np.count_nonzero(arcs - tick > (arcs[longest] - tick) / 2) > 1
    ):
        return None
    # Events closer together than the arc may be one burst, which can also straddle two bins.
    bursts = np.count_nonzero(np.diff(np.sort(times // arcs[longest]))) / 2
    chance = max(bursts, 1) * (1 - share) ** (bursts - 1)
    return (phases[longest], arcs[longest]) if chance < _CHANCE_OF_CYCLE else None


def find_nights(runs: Runs, clock: Clock, tick: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the stamps at which those nights and weekends begin, and those at which they end."""
    edges = on_wall(clock, np.r_[runs.low, runs.high])
    times, found = since(edges, edges[0]), []
    for day in _periods(clock, tick):
        night, weekend = (_empty_arc(times, period, tick) for period in (day, 7 * day))
        found = [(day, *night)] if night else []
        found += [(7 * day, *weekend)] if weekend and weekend[1] > 1.2 * day * bool(night) else []
        if found:
            break
    ends = np.zeros((2, 0), edges.dtype)
    for period, phase, length in found:
        starts = phase + period * np.arange(-1, times.max() // period + 1)
        # Rounding must not put an event at the edge of a night inside it.
        margin = 4 * np.spacing(np.abs(edges).max()) * (not clock.whole)
        offsets = np.array([starts + margin, starts + length - margin])
        ends = np.hstack(
            [ends, edges[0] + (offsets.round().astype(np.int64) if clock.whole else offsets)]
        )
    if clock.zone is not None and ends.size:
        shown = replace(clock, zone=None).times(ends.ravel())
        summer = np.ones(len(shown), dtype=bool)
        ends = shown.tz_localize(clock.zone, summer, "shift_forward").asi8.reshape(2, -1)
    # The edges of the runs are only a sample, so each night is checked against the runs.
    before = np.searchsorted(runs.low, ends[0], "right") - 1
    after = np.searchsorted(runs.high, ends[1])
    real = (after == before + 1) & (before >= 0) & (after < len(runs.low))
    before, after, ends = before[real], after[real], ends[:, real]
    return np.maximum(ends[0], runs.high[before]), np.minimum(ends[1], runs.low[after])
