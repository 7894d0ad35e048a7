"""The grid of time scales that some events can tell apart."""

import numpy as np

from .._data.census import kept_gaps
from .._data.log import EventLog
from .._support.arrays import Floats

# A factor of 2 apart, these span nine decades. A wider range gets a wider step.
_MOST_CANDIDATES = 32


def _slowest(duration: float, n_events: float) -> float:
    """A slower kernel is hard to tell from the baseline, or from a drift in it."""
    return duration / min(50, np.sqrt(n_events))


def slowest_within_group(events: EventLog) -> float:
    """Return the slowest scale that the group of a typical event could measure on its own."""
    duration, size = np.average([events.durations, events.sizes], 1, events.sizes)
    return _slowest(duration, size)


def candidate_scales(events: EventLog) -> Floats:
    """Return rising scales, from the shortest lags seen to the longest that can be measured."""
    duration, n_events, census = events.duration, events.nobs, events.census
    mean_gap = duration / n_events
    typical = np.average(events.durations, weights=events.sizes) or duration
    longest = min(typical / 2, _slowest(duration, n_events))
    rank = min(kept_gaps(census.n_gaps) - 1, census.n_gaps // 10)
    shortest = census.shortest_gaps[rank] if census.n_gaps else longest
    if (ticks := events.layout.grid) and shortest < 1.5 * ticks.tick:
        shortest = ticks.tick / 4  # Such a kernel puts 98% of an effect on the next tick.
    # The offsets keep rounding from deciding when a ratio is a power of 2, as on a regular grid.
    low = np.ceil(np.log2(shortest / mean_gap) - 0.0137)
    high = max(np.floor(np.log2(longest / mean_gap) + 0.0137), low)
    return mean_gap * 2 ** np.linspace(low, high, int(min(high - low + 1, _MOST_CANDIDATES)))
