"""The plan by which the partitions share the windows, and the counts of their events."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.census import Census, kept_gaps, shortest
from .._data.windows import Bound, Windows, difference
from .._support.arrays import Ints
from .events import Segments, compute, run
from .partitions import Labels, Share, heads, tally


def in_order(extents: list[pd.DataFrame]) -> pd.DataFrame:
    """Return each segment's partition, group, first stamp, last stamp, and predecessor's last.

    `extents` has a table of the stamps for each partition, indexed by the number of the group.
    """
    table = pd.concat(extents, keys=range(len(extents)), names=["part", "group"]).reset_index()
    table = table.sort_values(["group", "low", "high"], ignore_index=True)
    return table.assign(has_earlier=table["group"].diff() == 0, after=np.roll(table["high"], 1))


def _clip(stamps: np.ndarray, start: Bound, end: Bound, early: Any, late: Any) -> Bound:
    """Return `stamps` within their windows; the start where `early`, and the end where `late`."""
    early = ~late & (early | (stamps <= start.stamps))
    late = ~early & (late | (stamps > end.stamps))
    return Bound(
        np.select([early, late], [start.stamps, end.stamps], stamps),
        np.select([early, late], [start.fractions, end.fractions], 0.0),
    )


def _guests(table: pd.DataFrame, parts: list[Any], labels: Labels) -> pd.DataFrame:
    """Return the rows that tie with an earlier segment, with the partition that takes them in."""
    tied = table[table["has_earlier"] & (table["low"] == table["after"])]
    asked = list(tied.groupby("part"))
    arguments = [
        (parts[n], labels, rows["group"].to_numpy(), rows["low"].to_numpy()) for n, rows in asked
    ]
    found = [
        counts.reset_index(name="count").merge(rows[["group", "low"]])
        for counts, (_, rows) in zip(
            compute(run(heads, *zip(*arguments, strict=True))), asked, strict=True
        )
    ]
    none = table[["group", "low"]].head(0).assign(node=0, count=0)
    hosts = table.drop_duplicates(["group", "high"])[["group", "high", "part"]]
    return pd.concat([none, *found]).merge(
        hosts, left_on=["group", "low"], right_on=["group", "high"]
    )


def _with_silent(table: pd.DataFrame, n_windows: int) -> pd.DataFrame:
    """Make the windows without events empty segments of some partition."""
    silent = np.setdiff1d(np.arange(n_windows), table["group"])
    added = table.iloc[np.zeros(len(silent), dtype=np.intp)].assign(group=silent, silent=True)
    table = pd.concat([table.assign(silent=False), added])
    return table.sort_values("group", kind="stable", ignore_index=True)


def _parts(table: pd.DataFrame, windows: Windows) -> Windows:
    """Share each window out among its segments."""
    whole, has_earlier = windows.take(table["group"].to_numpy()), table["has_earlier"].to_numpy()
    bounds, never = (whole.start, whole.end), np.zeros(len(table), dtype=bool)
    starts = _clip(table["after"].to_numpy(), *bounds, ~has_earlier, never)
    ends = _clip(table["high"].to_numpy(), *bounds, never, ~np.r_[has_earlier[1:], False])
    return Windows(starts, ends, whole.groups, whole.void)


def _shares(
    table: pd.DataFrame, parts: list[Any], labels: Labels, stretches: Windows
) -> tuple[list[Any], list[Share], list[Ints]]:
    """Return the partitions that keep any segment, their shares, and their segments."""
    guests, kept, shares, members = _guests(table, parts, labels), [], [], []
    for number, own in table.groupby("part").indices.items():
        taken, rows = guests[guests["part"] == number], table.iloc[own]
        columns = (taken[name].to_numpy() for name in ("low", "node", "group", "count"))
        windows, has_earlier, after = (
            rows[n].to_numpy() for n in ("group", "has_earlier", "after")
        )
        alone = replace(stretches.take(own), groups=np.arange(len(own)))
        kept.append(parts[number])
        shares.append(Share(labels, windows, alone, has_earlier, after, tuple(columns)))
        members.append(own)
    return kept, shares, members


def plan_segments(
    table: pd.DataFrame,
    parts: list[Any],
    labels: Labels,
    windows: Windows,
    scale: float,
    n_events: int,
    n_missing: int,
) -> dict[str, Any]:
    """Count the events of every segment in `table`, and return the facts of `DistributedEvents`.

    Its groups are the `windows`, whose stamps last `scale` in the model's time.
    """
    table = _with_silent(table, len(windows.groups))
    stretches, numbers = _parts(table, windows), table["group"].to_numpy()
    parts, shares, members = _shares(table, parts, labels, stretches)
    tallies = compute(run(tally, parts, shares, [kept_gaps(n_events)] * len(parts)))
    order = np.argsort(np.concatenate(members))

    def each(name: str) -> np.ndarray:
        return np.concatenate([getattr(found, name) for found in tallies])[order]

    sizes, n_kept, extents = each("sizes"), each("n_kept"), each("fitted_extents")
    busy = np.flatnonzero(~table["silent"])
    joins = (np.diff(stretches.groups[busy]) == 0) & (n_kept[busy[1:]] > 0)
    highs = table["high"].to_numpy()
    gaps = difference(each("first_stamps")[busy[1:]], highs[busy[:-1]])[joins] * scale
    n_gaps = len(gaps) + sum(found.n_gaps for found in tallies)
    gaps = shortest(
        np.concatenate([gaps, *(found.shortest_gaps for found in tallies)]), kept_gaps(n_gaps)
    )
    n_tied = sum(found.n_tied for found in tallies)
    census = Census(
        int((n_kept - sizes).sum()), n_events - int(n_kept.sum()), n_missing, n_tied, n_gaps, gaps
    )

    totals = np.bincount(numbers, sizes).astype(np.int64)
    offsets = np.cumsum(sizes) - sizes - (np.cumsum(totals) - totals)[numbers]
    first, last = windows.start.stamps.copy(), windows.end.stamps.copy()
    opens, closes = (sizes > 0) & (offsets == 0), (sizes > 0) & (offsets + sizes == totals[numbers])
    first[numbers[opens]], last[numbers[closes]] = extents[opens, 0], extents[closes, 1]
    start, end = stretches.start.take(np.roll(np.arange(len(table)), -1)), stretches.end
    pauses = (difference(start.stamps, end.stamps) + (start.fractions - end.fractions)) * scale
    pauses[stretches.closes] = np.inf
    return {
        "parts": parts,
        "shares": shares,
        "segments": Segments(numbers, each("durations"), pauses, sizes, offsets, members),
        "arrival": np.lexsort((last, first)),
        "census": census,
        "batch_size": max(sum(found.scatter for found in tallies) / max(sizes.sum(), 1), 1.0),
        "counts": np.sum([found.counts for found in tallies], axis=0),
        "sizes": np.bincount(windows.groups, totals).astype(np.int64),
        "durations": np.bincount(stretches.groups, each("durations")),
    }
