"""Survey a Dask DataFrame: its labels, its clock and its windows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from .._data.doubts import announce, doubt_huddles, doubt_times
from .._data.labels import encode, get_column
from .._data.lookalikes import doubt_labels
from .._data.sketch import Runs, Sketch
from .._data.source import Layout
from .._data.table import ONLY_NODE, find_outages, listed_groups, read_coverage
from .._data.ticks import Glimpse
from .._data.windows import Observed, Stamped, Windows
from .._support.arrays import Ints
from .._support.checks import DataWarning, counted, show, warn
from .events import DistributedEvents, compute, run
from .partitions import Labels, Survey, doubt_rows, neighbours, survey, window_extents
from .segments import in_order, plan_segments


def _labels(found: list[pd.Series], what: str) -> tuple[Ints, pd.Index]:
    if all(isinstance(values.dtype, pd.CategoricalDtype) for values in found):
        return encode(pd.Series(union_categoricals(found, ignore_order=True)), what)
    return encode(pd.concat(found, ignore_index=True), what)


def _groups(surveys: list[Survey], layout: Layout) -> tuple[list[Ints], pd.Index | None]:
    """Return the numbers of each partition's groups, and the labels of all."""
    if layout.groups is None:
        return [np.zeros(1, dtype=np.intp)] * len(surveys), None
    codes, groups = _labels([s.groups for s in surveys], f"groups column {show(layout.groups)}")
    used, codes = np.unique(codes, return_inverse=True)
    return np.split(codes, np.cumsum([len(s.extents) for s in surveys[:-1]], dtype=int)), groups[
        used
    ]


def _extents(surveys: list[Survey], codes: list[Ints]) -> pd.DataFrame:
    return in_order([s.extents.set_axis(own) for s, own in zip(surveys, codes, strict=True)])


def _survey(data: Any, layout: Layout) -> tuple[list[Any], list[Survey], int]:
    """Return the partitions that have rows, what they hold, and the rows that lack a value."""
    parts = data.to_delayed()
    surveys, n_missing = zip(*compute(run(survey, parts, [layout] * len(parts))), strict=True)
    used = [number for number, found in enumerate(surveys) if found is not None]
    if not used:
        raise ValueError("data is empty: it has no complete rows, so there are no events")
    if any(surveys[number].glimpse.clock != surveys[used[0]].glimpse.clock for number in used):
        raise ValueError(
            f"time column {show(layout.time)} has different types in different partitions"
        )
    return [parts[n] for n in used], [surveys[n] for n in used], sum(n_missing)


def _checked(data: Any, layout: Layout) -> Any:
    """Return `data` with all that is read among its columns."""
    names = layout.roles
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
    return data


def _sketch(surveys: list[Survey], codes: list[Ints]) -> Sketch:
    own = [s.sketch.by_group for s in surveys]
    return Sketch(
        Runs.join([s.sketch.together for s in surveys]),
        Runs.join([replace(r, groups=c[r.groups]) for r, c in zip(own, codes, strict=True)]),
    )


def _on_ticks(
    windows: Windows, outline: Stamped, parts: list[Any], labels: Labels, n_rows: int
) -> Windows:
    """Return the windows in tick numbers, from a look at the rows around their ends."""
    grid, clock, n = labels.layout.grid, outline.clock, len(parts)
    assert grid is not None
    times = windows.start.joined(windows.end).joined(grid.after(clock, windows.end))
    tasks = run(neighbours, parts, [labels] * n, [times] * n, [np.tile(windows.groups, 3)] * n)
    found = [(outline.stamps, outline.members()), *compute(tasks)]
    stamps, members = (np.concatenate(each) for each in zip(*found, strict=True))
    return grid.number_windows(
        windows, Stamped.sort(stamps, members, members, clock, outline.groups), n_rows
    )


def read_distributed(data: Any, layout: Layout, observed: Observed) -> DistributedEvents:
    """Survey a Dask DataFrame in a few passes. Partitions that overlap in time are sorted first."""
    whole = _checked(data, layout)
    data = whole[list(dict.fromkeys(layout.roles.values()))]
    parts, surveys, n_missing = _survey(data, layout)
    codes, groups = _groups(surveys, layout)
    table = _extents(surveys, codes)
    if (table["has_earlier"] & (table["low"] < table["after"])).any():
        parts, surveys, _ = _survey(data.dropna().sort_values(layout.time), layout)
        codes, groups = _groups(surveys, layout)
        table = _extents(surveys, codes)
    if n_missing:
        warn(f"dropped {counted(n_missing, 'row')} with a missing value", DataWarning)
    glimpse, nodes = Glimpse.join([s.glimpse for s in surveys]), pd.Index([ONLY_NODE])
    if layout.node is not None:
        nodes = _labels([s.nodes for s in surveys], f"node column {show(layout.node)}")[1]
    if groups is not None:
        groups = listed_groups(groups, observed, layout.groups)
    n_rows, n_events = (sum(getattr(s, name) for s in surveys) for name in ("n_rows", "n_events"))
    if not n_events:
        raise ValueError(f"counts column {show(layout.counts)} is zero in every row")

    # Each segment's two ends stand in for its events, which is all that the windows depend on.
    stamps, members = (
        table[["low", "high"]].to_numpy().ravel(),
        np.repeat(table["group"].to_numpy(), 2),
    )
    outline, sketch = (
        Stamped.sort(stamps, members, members, glimpse.clock, groups),
        _sketch(surveys, codes),
    )
    layout = layout.settle(glimpse, stamps, len(nodes))
    coverage = read_coverage(outline, layout, observed)
    if layout.auto_windows:
        coverage = replace(coverage, outages=find_outages(sketch, outline, layout, coverage.hull))
    labels = Labels(layout, nodes.rename(layout.node), groups)
    windows = timed = coverage.windows(outline)
    scale = glimpse.clock.units_per_stamp
    if layout.grid is not None:
        timed, scale = _on_ticks(windows, outline, parts, labels, n_rows), layout.grid.tick
    if coverage.outages is not None:
        ends = Stamped.sort(timed.end.stamps, timed.groups, timed.groups, glimpse.clock, groups)
        labels = replace(labels, ends=ends)
    if layout.grid or labels.ends or layout.counts is not None:
        table = in_order(compute(run(window_extents, parts, [labels] * len(parts))))
    facts = plan_segments(table, parts, labels, timed, scale, n_events, n_missing)
    if not facts["_sizes"].any() or not facts["_durations"].sum() > 0:
        raise ValueError("no event lies in the window, or it has no length; check start and end")

    doubts = [
        *doubt_times(sketch, outline, layout, coverage),
        *doubt_huddles(glimpse.clock, layout),
    ]
    if glimpse.is_tied or len(whole.columns) > len(data.columns):
        doubts += compute(run(doubt_rows, whole.to_delayed()[:1], [labels]))[0]
    doubts += [*doubt_labels(labels.nodes, "node"), *doubt_labels(groups, "groups")]
    return DistributedEvents(
        nodes=labels.nodes,
        groups=groups,
        _coverage=coverage,
        _windows=windows,
        _doubts=announce(doubts),
        _layout=layout,
        _clock=glimpse.clock,
        **facts,
    )
