"""What in a log would mislead a fit, said with its cause and the argument that settles it."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Floats, Ints
from .._support.checks import DataWarning, counted, show, warn
from .clock import Clock
from .lookalikes import doubt_counts, doubt_duplicates, doubt_labels
from .schedule import merged
from .silences import SURPRISE, Silences, find_silences
from .sketch import Sketch
from .source import Layout, Source
from .table import Coverage, tick_in_stamps
from .windows import Stamped, Windows, difference, since
from .wording import span

_MOST_SHOWN = 3
# With so many events tied, a clock without a grid is still a coarse one.
_HEAVY_TIES = 0.05


@dataclass(frozen=True)
class Levels:
    """Stretches of observed time, in stamps since `origin`, and the rate in each over the mean."""

    origin: Any
    low: Floats
    high: Floats
    groups: Ints
    levels: Floats

    @classmethod
    def even(cls, windows: Windows) -> "Levels":
        """Return one level throughout."""
        origin = windows.start.stamps.min()
        low, high = (since(bound.stamps, origin) for bound in (windows.start, windows.end))
        return cls(origin, low, high, windows.groups, np.ones(len(low)))

    def within(self, stretches: Windows, tick: float) -> Floats:
        """Integrate the level over each stretch but its first tick; group -1 is all together."""
        pooled = stretches.groups[0] < 0
        owners = np.tile(self.groups * (not pooled), 2)
        keys = owners + 1j * np.r_[self.low, self.high]
        order = np.argsort(keys)
        keys, levels = keys[order], np.r_[self.levels, -self.levels][order].cumsum()
        areas = np.r_[0, np.cumsum(levels[:-1] * np.diff(keys.imag) * (np.diff(keys.real) == 0))]

        def so_far(stamps: np.ndarray, later: float = 0.0) -> Floats:
            times = since(stamps, self.origin) + later
            at = np.searchsorted(keys, stretches.groups * (not pooled) + 1j * times, "right") - 1
            return np.where(at < 0, 0.0, areas[at] + levels[at] * (times - keys.imag[at]))

        return so_far(stretches.end.stamps) - so_far(stretches.start.stamps, tick)


@dataclass(frozen=True)
class Explainer:
    """What a formula accounts for: the columns that it reads, and any baseline that varies."""

    columns: Collection[Any] = ()
    levels: Callable[[], Levels] | None = None


def _length(stretches: Windows) -> Floats:
    return difference(stretches.end.stamps, stretches.start.stamps)


def _unexplained(
    found: Silences, windows: Windows, levels: Levels, n_events: int, tick: float
) -> Windows:
    """Return the silences in which the model still expects too many events."""
    expected = levels.within(found.stretches, tick) * found.rates
    if found.stretches.groups[0] < 0:
        anyone = merged(Windows(windows.start, windows.end, 0 * windows.groups))
        expected *= _length(anyone).sum() / max(_length(windows).sum(), 1e-300)
    least = np.log(n_events) + SURPRISE
    if found.kind == "outage":
        return found.stretches.take(expected > least)
    # These were judged together, so they stand or fall together.
    left = expected.sum() > max(least, (_length(found.stretches) @ found.rates) / 20)
    return found.stretches.take((expected > 0) & left)


def _listed(stretches: Windows, outline: Stamped) -> str:
    """Write the longest few stretches."""
    clock, texts = outline.clock, []
    for i in np.sort(np.argsort(-_length(stretches), kind="stable")[:_MOST_SHOWN]):
        group = stretches.groups[i]
        where = "" if group < 0 else outline.in_group(group)
        texts.append(
            f"{stretches.start.describe(clock, i)} to {stretches.end.describe(clock, i)}{where}"
        )
    more = len(stretches.groups) - len(texts)
    return "; ".join(texts) + (f"; and {more:,} more" if more else "")


def _stray(stretches: Windows, stamped: Stamped, index: pd.Index | None) -> Iterator[str]:
    clock, stamps = stamped.clock, stamped.stamps
    for low, high in zip(stretches.start.stamps, stretches.end.stamps, strict=True):
        early = low == stamps.min()
        far = np.flatnonzero(stamps < high if early else stamps > low)
        first = far[stamps[far].argmin() if early else stamps[far].argmax()]
        which = f"The time {clock.describe(stamps[first])}"
        if index is not None:
            row = index[first if stamped.order is None else stamped.order[first]]
            which += f", in row {show(row)}"
            which += f" (and {counted(len(far) - 1, 'more row')})," if len(far) > 1 else ","
        length = span(float(high - low) * clock.units_per_stamp, clock)
        argument, edge = ("start", clock.describe(high)) if early else ("end", clock.describe(low))
        yield (
            f"{which} is a stray stamp: it lies {length} {'before' if early else 'after'} the "
            "rest of the log. The empty time counts as observed, which makes all nodes seem to "
            f"excite each other. Mend or drop it, or pass {argument}= ({edge}) or windows='auto'."
        )


def doubt_times(
    sketch: Sketch,
    stamped: Stamped,
    layout: Layout,
    coverage: Coverage,
    index: pd.Index | None = None,
    explain: Callable[[], Levels] | None = None,
) -> Iterator[str]:
    """Name the observed time in which the log seems not to have been recording.

    `stamped` has at least each group's first and last event, and `index` any labels of its rows.
    """
    tick = tick_in_stamps(layout, stamped)
    found = find_silences(sketch, coverage.hull, stamped.clock, tick)
    if not found:
        return
    windows, n_events = coverage.windows(stamped), int(sketch.together.sizes.sum())
    levels = Levels.even(windows) if explain is None else explain()
    kinds: dict[str, Windows] = {}
    for silences in found:
        left = _unexplained(silences, windows, levels, n_events, tick)
        if len(left.groups):
            kinds[silences.kind] = (
                left.joined(kinds[silences.kind]) if silences.kind in kinds else left
            )
    if "stray" in kinds:
        yield from _stray(kinds["stray"], stamped, index)
    if "absence" in kinds:
        absent = kinds["absence"]
        share = _length(absent).sum() / _length(windows).sum()
        yield (
            f"The groups seem to have been observed at different times: for "
            f"{counted(len(np.unique(absent.groups)), 'group')}, the time before the first event "
            f"or after the last is {min(share, 1):.0%} of the observed time "
            f"({_listed(absent, stamped)}). "
            "Counted as quiet time, it makes all nodes seem to excite each other. Give each "
            "group's start= and end=, such as start='first' and end='last', or pass windows=."
        )
    if "cycle" in kinds:
        yield (
            "No event ever falls in the same part of each day or week, a silence too long to be "
            f"chance ({_listed(kinds['cycle'], stamped)}). Counted as quiet time, these gaps make "
            "all nodes seem to excite each other. Pass the hours of recording as windows=, or "
            "windows='auto'; or add a Periodic term to the formula."
        )
    if "outage" in kinds:
        outages = kinds["outage"]
        yield (
            f"The log has {counted(len(outages.groups), 'silence')} too long to be chance "
            f"({_listed(outages, stamped)}). If it was not recording then, such a gap makes all "
            "nodes seem to excite each other. Pass the times of recording as windows=, or "
            "windows='auto'; start= and end= trim the ends, and Periodic models a cycle."
        )


def doubt_huddles(clock: Clock, layout: Layout) -> Iterator[str]:
    """Name a coarse clock whose ties may have been moved apart."""
    if layout.huddle and layout.chooses_ties:
        tick = span(layout.huddle, clock)
        yield (
            f"The times huddle around a grid of {tick}, as if tied events had been moved apart. "
            "The order within a huddle then passes for very fast excitation. If the true tick is "
            f"{tick}, pass it as resolution=."
        )


def doubt_gridless(stamped: Stamped, layout: Layout) -> Iterator[str]:
    """Name ties between different nodes on a clock that shows no tick."""
    if layout.resolution is not None or not layout.batches:
        return
    tied = stamped.stamps[1:] == stamped.stamps[:-1]
    # Doubled rows tie only within a node, and twin nodes only between them. A clock does both.
    n_between = np.count_nonzero(tied & (stamped.nodes[1:] != stamped.nodes[:-1]))
    if min(n_between, 10 * (tied.sum() - n_between)) >= max(_HEAVY_TIES * len(tied), 100):
        yield (
            f"{tied.mean():.0%} of the events share their time with an earlier row, but "
            "the times lie on no grid, so they are fitted as continuous. If the clock is coarse, "
            "that gives false edges; pass its tick as resolution=."
        )


def announce(doubts: list[str]) -> tuple[str, ...]:
    """Warn of each doubt, and return them all."""
    for doubt in doubts:
        warn(doubt, DataWarning)
    return tuple(doubts)


def review(
    source: Source,
    nodes: pd.Index,
    coverage: Coverage,
    data: pd.DataFrame,
    explainer: Explainer | None,
) -> tuple[str, ...]:
    """Warn of all that is doubtful in a table, and return the warnings."""
    explainer, layout = explainer or Explainer(), source.layout
    rows, index = (source.stamped, source.index) if source.rows is None else (source.rows, None)
    return announce(
        [
            *doubt_times(Sketch.of(rows), rows, layout, coverage, index, explainer.levels),
            *doubt_huddles(rows.clock, layout),
            *doubt_gridless(rows, layout),
            *doubt_counts(data, rows, layout, explainer.columns),
            *doubt_duplicates(data, rows, layout),
            *doubt_labels(nodes, "node"),
            *doubt_labels(rows.groups, "groups"),
        ]
    )
