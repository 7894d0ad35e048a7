"""Events that stay in a Dask DataFrame, and the plan by which its partitions share the windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from .._data.census import Census, kept_gaps, shortest
from .._data.clock import Clock
from .._data.events import ONLY_NODE, Events
from .._data.labels import encode, get_column
from .._data.source import Layout
from .._data.ticks import find_tick
from .._data.windows import Bound, Stamped, difference, with_listed_groups
from .._support.arrays import Floats, Ints
from .._support.checks import DataWarning, counted, show, warn
from .partitions import Labels, Share, Survey, heads, roles, survey, tally


def is_distributed(data: Any) -> bool:
    """Whether `data` is a Dask DataFrame."""
    return hasattr(data, "__dask_graph__") and hasattr(data, "columns")


def needs_memory() -> NoReturn:
    """Refuse what reads the events one by one."""
    raise ValueError(
        "this needs the events in memory, but they are in a Dask DataFrame. Fit data.compute() "
        "instead, or give a part of it as data= to a method that takes that"
    )


def run(function: Any, *arguments: Sequence[Any]) -> list[Any]:
    """Return tasks that call `function` with an element of each sequence."""
    import dask

    def literal(value: Any) -> Any:
        return value if dask.is_dask_collection(value) else dask.delayed(value, traverse=False)

    return [dask.delayed(function)(*map(literal, each)) for each in zip(*arguments, strict=True)]


def compute(tasks: Sequence[Any]) -> list[Any]:
    """Run tasks on whatever scheduler is active."""
    import dask

    return list(dask.compute(*tasks))


@dataclass(frozen=True)
class Segments:
    """All segments, by group and then by time; `members` lists each partition's, by rising group.

    `offsets` counts the group's fitted events in earlier segments.
    """

    groups: Ints
    durations: Floats
    sizes: Ints
    offsets: Ints
    members: list[Ints]


class DistributedEvents(Events):
    """Events of which only counts are here."""

    _in_memory = False
    parts: list[Any]
    shares: list[Share]
    segments: Segments
    arrival: Ints

    def __init__(self, **facts: Any) -> None:
        vars(self).update(facts)

    @property
    def _source(self) -> NoReturn:
        needs_memory()


def _labels(found: list[pd.Series], what: str) -> tuple[Ints, pd.Index]:
    if all(isinstance(values.dtype, pd.CategoricalDtype) for values in found):
        return encode(pd.Series(union_categoricals(found, ignore_order=True)), what)
    return encode(pd.concat(found, ignore_index=True), what)


def _segments(surveys: list[Survey], layout: Layout) -> tuple[pd.DataFrame, pd.Index | None]:
    """Return each segment's partition, group, first stamp, last stamp, and predecessor's last."""
    extents = [np.asarray(s.extents) for s in surveys]
    table = pd.DataFrame(np.concatenate(extents), columns=["low", "high"])
    table["part"] = np.repeat(range(len(surveys)), list(map(len, extents)))
    table["group"] = 0
    groups = None
    if layout.groups is not None:
        codes, groups = _labels([s.groups for s in surveys], f"groups column {show(layout.groups)}")
        used, table["group"] = np.unique(codes, return_inverse=True)
        groups = groups[used]
    table = table.sort_values(["group", "low", "high"], ignore_index=True)
    table["has_earlier"] = table["group"].diff() == 0
    table["after"] = np.roll(table["high"], 1)
    return table, groups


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


def _survey(data: Any, layout: Layout) -> tuple[list[Any], list[Survey], int]:
    """Return the partitions that have events, what they hold, and the rows that lack a value."""
    parts = data.to_delayed()
    surveys = compute(run(survey, parts, [layout] * len(parts)))
    used = [number for number, found in enumerate(surveys) if found.clock is not None]
    if not used:
        raise ValueError("data is empty: it has no complete rows, so there are no events")
    if any(surveys[number].clock != surveys[used[0]].clock for number in used):
        raise ValueError(
            f"time column {show(layout.time)} has different types in different partitions"
        )
    return [parts[n] for n in used], [surveys[n] for n in used], sum(s.n_dropped for s in surveys)


def _columns(data: Any, layout: Layout) -> Any:
    names = roles(layout)
    if data.index.name in names.values() and data.index.name not in data.columns:
        data = data.reset_index()
    for role, name in names.items():
        get_column(pd.DataFrame(columns=data.columns), name, role)
    if data.dtypes[layout.time].kind not in "iufMm":
        raise TypeError(
            f"time column {show(layout.time)} has type {data.dtypes[layout.time]}; in a Dask "
            "DataFrame it must hold numbers, datetimes or timedeltas. See "
            "dask.dataframe.to_datetime"
        )
    return data[list(dict.fromkeys(names.values()))]


def _shares(
    table: pd.DataFrame, parts: list[Any], labels: Labels, start: Bound, end: Bound
) -> tuple[list[Any], list[Share], list[Ints]]:
    """Share the windows out among the segments. Returns those partitions that keep any."""
    groups, has_earlier = table["group"].to_numpy(), table["has_earlier"].to_numpy()
    whole, never = (start.take(groups), end.take(groups)), np.zeros(len(table), dtype=bool)
    starts = _clip(table["after"].to_numpy(), *whole, ~has_earlier, never)
    ends = _clip(table["high"].to_numpy(), *whole, never, ~np.r_[has_earlier[1:], False])
    guests, kept, shares, members = _guests(table, parts, labels), [], [], []
    for number, own in table.groupby("part").indices.items():
        taken = guests[guests["part"] == number]
        columns = (taken[name].to_numpy() for name in ("low", "node", "group", "count"))
        after = table["after"].to_numpy()[own]
        share = Share(
            labels,
            groups[own],
            starts.take(own),
            ends.take(own),
            has_earlier[own],
            after,
            tuple(columns),
        )
        kept.append(parts[number])
        shares.append(share)
        members.append(own)
    return kept, shares, members


def _resolution(part: pd.DataFrame, share: Share) -> float | None:
    stamped = share.stamped(part)
    return (tick := find_tick(stamped)) and tick * stamped.clock.units_per_stamp


def read_distributed(data: Any, layout: Layout, start: Any, end: Any) -> DistributedEvents:
    """Survey a Dask DataFrame in a few passes. Partitions that overlap in time are sorted first."""
    data = _columns(data, layout)
    parts, surveys, n_missing = _survey(data, layout)
    table, groups = _segments(surveys, layout)
    if (table["has_earlier"] & (table["low"] < table["after"])).any():
        parts, surveys, _ = _survey(data.dropna().sort_values(layout.time), layout)
        table, groups = _segments(surveys, layout)
    if n_missing:
        warn(f"dropped {counted(n_missing, 'row')} with a missing value", DataWarning)
    clock, nodes = surveys[0].clock, pd.Index([ONLY_NODE])
    assert clock is not None
    if layout.node is not None:
        nodes = _labels([s.nodes for s in surveys], f"node column {show(layout.node)}")[1]
    if groups is not None:
        groups = with_listed_groups(groups, start, end).rename(layout.groups)

    # Each segment's two ends stand in for its events, which is all that the windows depend on.
    stamps = table[["low", "high"]].to_numpy().ravel()
    members = np.repeat(table["group"].to_numpy(), 2)
    outline = Stamped.sort(stamps, np.zeros(len(stamps), np.int32), members, clock, groups)
    begins, ends = outline.bound("start", start), outline.bound("end", end)
    durations = outline.timeline(begins, ends, 1).windows.duration
    silent = np.arange(table["group"].max() + 1, len(durations))
    if len(silent):  # They become empty segments of the first partition.
        table = table.reindex([*table.index, *[0] * len(silent)]).reset_index(drop=True)
        table.loc[table.index[-len(silent) :], "group"] = silent
    labels = Labels(layout, nodes.rename(layout.node), groups)
    parts, shares, members_of = _shares(table, parts, labels, begins, ends)
    facts = _count(
        table, parts, shares, members_of, clock, sum(s.n_rows for s in surveys), n_missing
    )
    sizes, first, last = facts.pop("by_group")
    if not sizes.any() or not durations.sum() > 0:
        raise ValueError("no event lies in the window, or it has no length; check start and end")
    arrival = np.lexsort(
        (np.where(sizes > 0, last, ends.stamps), np.where(sizes > 0, first, begins.stamps))
    )
    return DistributedEvents(
        nodes=labels.nodes,
        groups=groups,
        parts=parts,
        shares=shares,
        arrival=arrival,
        _start=begins,
        _end=ends,
        _layout=layout,
        _clock=clock,
        _sizes=sizes,
        _durations=durations,
        **facts,
    )


def _count(
    table: pd.DataFrame,
    parts: list[Any],
    shares: list[Share],
    members: list[Ints],
    clock: Clock,
    n_rows: int,
    n_missing: int,
) -> dict[str, Any]:
    """Count the events of every segment, and add them up."""
    tasks = run(tally, parts, shares, [kept_gaps(n_rows)] * len(parts))
    resolution, *tallies = compute([*run(_resolution, parts[:1], shares[:1]), *tasks])
    order, groups = np.argsort(np.concatenate(members)), table["group"].to_numpy()

    def each(name: str) -> np.ndarray:
        return np.concatenate([getattr(found, name) for found in tallies])[order]

    sizes, n_kept, extents = each("sizes"), each("n_kept"), each("fitted_extents")
    joins = table["has_earlier"].to_numpy() & (n_kept > 0)
    gaps = (
        difference(each("first_stamps"), table["after"].to_numpy())[joins] * clock.units_per_stamp
    )
    n_gaps = len(gaps) + sum(found.n_gaps for found in tallies)
    gaps = shortest(
        np.concatenate([gaps, *(found.shortest_gaps for found in tallies)]), kept_gaps(n_gaps)
    )
    n_tied = sum(found.n_tied for found in tallies)
    census = Census(
        int((n_kept - sizes).sum()), n_rows - int(n_kept.sum()), n_missing, n_tied, n_gaps, gaps
    )

    totals = np.bincount(groups, sizes).astype(np.intp)
    offsets = np.cumsum(sizes) - sizes - (np.cumsum(totals) - totals)[groups]
    first, last = np.zeros((2, len(totals)), dtype=extents.dtype)
    opens, closes = (sizes > 0) & (offsets == 0), (sizes > 0) & (offsets + sizes == totals[groups])
    first[groups[opens]], last[groups[closes]] = extents[opens, 0], extents[closes, 1]
    return {
        "segments": Segments(groups, each("durations"), sizes, offsets, members),
        "resolution": resolution,
        "_census": census,
        "_counts": np.sum([found.counts for found in tallies], axis=0),
        "by_group": (totals, first, last),
    }
