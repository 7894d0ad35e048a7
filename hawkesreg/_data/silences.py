"""Find the times when a log seems not to have been recording.

A self-exciting process has long silences too. But their lengths thin out smoothly, at the rate of
its baseline, and over a third of the bursts between them are single events. The rules here ask for
what such a process does not do. Their thresholds come from the calibration benchmark.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._support.arrays import Bools, Floats, Ints
from .clock import Clock
from .nights import find_nights
from .sketch import Runs, Sketch
from .windows import Bound, Windows, difference, since

# A silence must be one in which log(events) and this many more events were to be expected.
SURPRISE = 5.0
# Sorted by length, the gaps must break off by this ratio, and by this many times the spacing that
# the next shorter ones lead one to expect.
_BREAK_RATIO, _BREAK_SPACINGS = 1.5, 15.0
# Stretches with fewer events look like a process's own bursts.
_SUBSTANTIAL = 8
# A stray stamp, or a group's absence, exceeds the longest ordinary gap so many times.
_FAR = 10.0
_MOST_STRAY_STAMPS, _MOST_STRAY_SHARE = 5, 0.01
# Only so many groups, the busiest, are searched for silences of their own.
_MOST_GROUPS, _LEAST_GROUP = 200, 100


@dataclass(frozen=True)
class Silences:
    """Stretches without events, of one `kind`: "stray", "cycle", "outage" or "absence".

    A group of -1 stands for all. `rates` are the events in a stamp of the time around each.
    """

    kind: str
    stretches: Windows
    rates: Floats


def _silences(
    kind: str, low: np.ndarray, high: np.ndarray, groups: Ints, rates: Floats
) -> Silences:
    none = np.zeros(len(low))
    stretches = Windows(Bound(low, none), Bound(high, none), np.broadcast_to(groups, len(low)))
    return Silences(kind, stretches, np.broadcast_to(rates, len(low)))


def _core(runs: Runs) -> slice:
    """Return the runs without a few far before or after the rest."""
    gaps, total = runs.gaps, runs.sizes.sum()

    def outer(sizes: Ints, lengths: Floats) -> int:
        few = np.cumsum(sizes) <= max(_MOST_STRAY_STAMPS, _MOST_STRAY_SHARE * total)
        # Missing times are often written as one fixed stamp.
        alike = (np.cumsum(lengths > 0) == 0) & (np.arange(len(sizes)) < _MOST_STRAY_STAMPS)
        return int(np.sum(few | (alike & (np.cumsum(sizes) <= total / 10))))

    lengths = difference(runs.high, runs.low)
    first, last = outer(runs.sizes, lengths), outer(runs.sizes[::-1], lengths[::-1])
    inner = gaps[first : len(gaps) - last]
    if len(inner) < 2 * _SUBSTANTIAL:
        return slice(0, len(runs.sizes))
    least = (inner.sum() + lengths.sum()) / _FAR
    early, late = (
        np.array([i for i in places if gaps[i] > max(_FAR * gaps[inside(i)].max(), least)], np.intp)
        for places, inside in (
            (np.flatnonzero(gaps[:first] > least), lambda i: slice(i + 1, len(gaps) - last)),
            (
                len(gaps) - last + np.flatnonzero(gaps[len(gaps) - last :] > least),
                lambda i: slice(first, i),
            ),
        )
    )
    return slice(early.max(initial=-1) + 1, late.min(initial=len(gaps)) + 1)


def _substantial(sizes: Ints, cut: Bools) -> bool:
    """Whether most stretches between the gaps that are `cut` have many events."""
    between = np.add.reduceat(sizes, np.r_[0, np.flatnonzero(cut) + 1])
    return bool(np.mean(between[between > 0] >= _SUBSTANTIAL) >= 0.8)


def _outages(
    sizes: Ints, gaps: Floats, span: float, tick: float, caution: float = 1.0
) -> tuple[Bools, float]:
    """Return which gaps are too long to be chance, and the rate of events without them."""
    none, total = np.zeros(len(gaps), dtype=bool), sizes.sum()
    if len(gaps) < 3 * _SUBSTANTIAL:
        return none, 0.0
    # Spreading equal gaps over their tick gives them the spacings of continuous ones.
    spread = gaps - tick * (np.arange(len(gaps)) * 0.618034 % 1)
    ordered = np.sort(spread)[::-1]
    rates = total / np.maximum(span - np.cumsum(ordered), span * 1e-9)
    least = (np.log(total) + caution * SURPRISE) / rates + tick / 2
    # With an exponential tail, these spacings are independent and all have its mean.
    spacings = -np.diff(ordered) * np.arange(1, len(ordered))
    sums, places = np.cumsum(spacings), np.arange(len(spacings) - 2 * _SUBSTANTIAL)
    usual = np.max([(sums[places + m] - sums[places]) / m for m in (4, 2 * _SUBSTANTIAL)], axis=0)
    breaks = spacings[places] > caution * _BREAK_SPACINGS * usual
    breaks &= ordered[places] > np.maximum(_BREAK_RATIO * ordered[places + 1], least[places])
    options = list(np.flatnonzero(breaks)[::-1])
    # Outages of all lengths show no break, but most of them are then far too long.
    n_long = int(np.argmin(ordered > least))
    if n_long >= _SUBSTANTIAL and ordered[n_long // 2] > 3 * least[n_long - 1]:
        options = sorted([*options, n_long - 1], reverse=True)
    for last in options[:_SUBSTANTIAL]:
        if _substantial(sizes, spread >= ordered[last]):
            return spread >= ordered[last], rates[last]
    return none, 0.0


def _absences(runs: Runs, hull: Windows, tick: float) -> Silences:
    """Return the time before and after the events of groups that were observed at other times."""
    first = np.flatnonzero(np.diff(runs.groups, prepend=-1))
    groups, sizes = runs.groups[first], np.add.reduceat(runs.sizes, first)
    low, high = runs.low[first], np.maximum.reduceat(runs.high, first)
    rates = np.maximum(sizes - 1, 0) / np.where(high > low, difference(high, low) + tick, np.inf)
    # Gaps within a run are not known, so the longest is at least that of a Poisson process.
    longest = np.maximum.reduceat(np.r_[runs.gaps, 0], first)
    longest = np.maximum(longest, np.log(sizes) / np.where(rates > 0, rates, np.inf))
    typical = np.quantile(longest[rates > 0], 0.9) if rates.any() else np.inf
    start, end = hull.start.stamps[groups], hull.end.stamps[groups]
    outside = np.array([difference(low, start), difference(end, high)]).clip(0)
    whole = np.maximum(difference(end, start), 1e-300)
    # A group may be judged by its own gaps alone once it has plenty of them.
    ordinary = np.maximum(longest, typical * np.minimum(_LEAST_GROUP / sizes, 1) ** 0.5)
    plain = outside > np.maximum(_FAR / 2 * ordinary, whole / _FAR)
    # A few groups of one or two events may simply be quiet.
    telling = (sizes >= _SUBSTANTIAL) | (plain.any(axis=0).sum() >= _SUBSTANTIAL)
    absent = (outside * plain * telling).sum(axis=0)
    if absent.sum() < whole.sum() / _FAR and not absent[sizes >= _LEAST_GROUP].any():
        plain[:] = False
    elif absent.sum() >= whole.sum() / _FAR:
        # Once groups are known to come and go, a much shorter absence is no longer chance.
        plain = outside > ordinary
    rates = np.where(rates > 0, rates, 1 / typical)
    return _silences(
        "absence",
        np.r_[start[plain[0]], high[plain[1]]],
        np.r_[low[plain[0]], end[plain[1]]],
        np.r_[groups[plain[0]], groups[plain[1]]],
        np.r_[rates[plain[0]], rates[plain[1]]],
    )


def _within(silences: Silences, runs: Runs) -> Silences:
    """Keep the silences that some group has events before and after."""
    first = np.flatnonzero(np.diff(runs.groups, prepend=-1))
    order = np.argsort(runs.low[first])
    reach = np.maximum.accumulate(np.maximum.reduceat(runs.high, first)[order])
    begun = np.searchsorted(runs.low[first][order], silences.stretches.start.stamps, "right")
    kept = (begun > 0) & (reach[begun - 1] >= silences.stretches.end.stamps)
    return Silences(silences.kind, silences.stretches.take(kept), silences.rates[kept])


def _framed(runs: Runs, start: np.generic, end: np.generic) -> Runs:
    """Add runs without events at the ends of the window, where those lie beyond the events."""
    ends = np.array([start, end], runs.low.dtype)[[start < runs.low[0], end > runs.high[-1]]]
    order = np.argsort(np.r_[runs.low, ends], kind="stable")
    none = np.zeros(len(ends), np.intp)
    return Runs(
        np.r_[runs.low, ends], np.r_[runs.high, ends], np.r_[runs.sizes, none], 0 * order
    ).take(order)


def _recorded(runs: Runs, known: list[Silences]) -> tuple[Floats, float]:
    """Return the gaps and the span of `runs`, without the time in silences that are `known`."""
    low, high = (since(stamps, runs.low[0]) for stamps in (runs.low, runs.high))
    if known:
        starts, ends = (
            since(np.concatenate([getattr(s.stretches, name).stamps for s in known]), runs.low[0])
            for name in ("start", "end")
        )
        order = np.argsort(np.r_[starts, ends], kind="stable")
        knots, inside = (
            np.r_[starts, ends][order],
            np.where(order < len(starts), 1, -1).cumsum() > 0,
        )
        lost = np.r_[0, np.cumsum(np.diff(knots) * inside[:-1])]
        low, high = (times - np.interp(times, knots, lost) for times in (low, high))
    return low[1:] - high[:-1], high[-1] - low[0]


def find_silences(sketch: Sketch, hull: Windows, clock: Clock, tick: float) -> list[Silences]:
    """Return the silences of a log whose groups have the windows `hull`; `tick` is in stamps."""
    whole, every = sketch.together, np.array(-1)
    runs = whole.take(core := _core(whole))
    rate = np.array(runs.sizes.sum() / max(_recorded(runs, [])[1], 1e-300))
    sides = np.array([core.start > 0, core.stop < len(whole.sizes)])
    strays = np.array([[whole.low[0], runs.high[-1]], [runs.low[0], whole.high[-1]]])[:, sides]
    known = [_silences("stray", strays[0], strays[1], every, rate)] if sides.any() else []
    if len((nights := find_nights(runs, clock, tick))[0]):
        known.append(_silences("cycle", *nights, every, rate))
        rate = np.array(runs.sizes.sum() / max(_recorded(runs, known)[1], 1e-300))
        known[-1] = replace(known[-1], rates=np.full(len(nights[0]), rate))

    def outages(runs: Runs, group: int, caution: float) -> Iterator[Silences]:
        gaps, span = _recorded(runs, known)
        # Cutting out a night leaves the ticks on its two sides as neighbours.
        cut, rate = _outages(runs.sizes, np.maximum(gaps, tick), span + tick, tick, caution)
        if cut.any():
            low, high = runs.high[:-1][cut], runs.low[1:][cut]
            yield _silences("outage", low, high, np.array(group), np.array(rate))

    start, end = hull.start.stamps.min(), hull.end.stamps.max()
    start, end = runs.low[0] if sides[0] else start, runs.high[-1] if sides[1] else end
    if len(hull.groups) == 1:
        return [*known, *outages(_framed(runs, start, end), -1, 1.0)]

    own = sketch.by_group
    own = own.take((own.high >= runs.low[0]) & (own.low <= runs.high[-1]))
    none = np.zeros(len(hull.groups))
    limits = (np.clip(bound.stamps, start, end) for bound in (hull.start, hull.end))
    low, high = (Bound(stamps, none) for stamps in limits)
    absences = _absences(own, Windows(low, high, hull.groups), tick)
    shared = list(outages(_framed(runs, start, end), -1, 1.0))
    known += (
        [s for s in (_within(s, own) for s in shared) if len(s.rates)]
        if len(absences.rates)
        else shared
    )
    sizes = np.bincount(own.groups, own.sizes)
    found: list[Silences] = []
    busiest = np.argsort(-sizes, kind="stable")[: min(_MOST_GROUPS, sum(sizes >= _LEAST_GROUP))]
    for group in busiest:
        some = own.take(slice(*np.searchsorted(own.groups, [group, group + 1])))
        found += outages(some, group, 1 + np.log(len(busiest)))
    return [*known, *found, *[absences] * bool(len(absences.rates))]


def as_outages(found: list[Silences], hull: Windows, tick: float) -> Windows:
    """Return the time to cut out for some silences, with a group of -1 for all.

    The recording most likely went on for about one mean gap beyond the events on either side.
    """
    parts = []
    for silences in found:
        low, high, groups = (
            silences.stretches.start,
            silences.stretches.end,
            silences.stretches.groups,
        )
        pad = np.minimum(1 / silences.rates, difference(high.stamps, low.stamps) / 4)
        pad = (pad // tick * tick if tick else pad).astype(low.stamps.dtype) * (
            silences.kind != "cycle"
        )
        # A silence that reaches an end of the window takes it along, and any stray stamp there.
        start = np.where(groups < 0, hull.start.stamps.min(), hull.start.stamps[groups])
        end = np.where(groups < 0, hull.end.stamps.max(), hull.end.stamps[groups])
        early = (low.stamps <= start) & (silences.kind != "cycle")
        late = (high.stamps >= end) & ~early & (silences.kind != "cycle")
        parts.append(
            Windows(
                replace(low, stamps=low.stamps + pad).unless(early, low.nudged(-1)),
                replace(high, stamps=high.stamps - pad).unless(late, high.nudged(1)),
                groups,
            )
        )
    return reduce(Windows.joined, parts)
