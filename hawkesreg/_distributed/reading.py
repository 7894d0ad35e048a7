"""Survey a Dask DataFrame: its labels, its clock and its windows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from .._data.columns import canonical
from .._data.doubts import announce, doubt_huddles, doubt_times
from .._data.labels import encode, get_column, match, spell
from .._data.lookalikes import doubt_labels
from .._data.sketch import Runs, Sketch
from .._data.source import Layout
from .._data.table import ONLY_NODE, find_outages, listed_groups, read_coverage
from .._data.ticks import Glimpse
from .._data.windows import Observed, Stamped, Windows
from .._support.checks import DataWarning, counted, show, warn
from .events import DistributedEvents, compute, run
from .partitions import Labels, Survey, doubt_rows, first_look, neighbours, survey, window_extents
from .rows import Codebook, Contents, common_clock
from .segments import in_order, plan_segments


def _labels(found: list[pd.Index], what: str) -> pd.Index:
    """Return the labels of the whole table from those of its partitions, whose types may differ."""
    if all(isinstance(own, pd.CategoricalIndex) for own in found) and (
        len({own.categories.dtype for own in found}) == 1
    ):
        return encode(pd.Series(union_categoricals(found, ignore_order=True)), what)[1]
    found = [pd.Index(np.asarray(own), tupleize_cols=False) for own in found]
    if len({own.dtype for own in found}) == 1:
        return encode(pd.Series(found[0].append(found[1:])), what)[1]
    if any(own.inferred_type == "string" for own in found):
        # One word makes text of a file's numbers, but only in its own partition.
        return encode(pd.Series([text for own in found for text in spell(own)]), what)[1]
    # As floats, long ids would merge.
    objects = pd.Series([label for own in found for label in own], dtype=object)
    return encode(canonical(objects), what)[1]


def _codebook(contents: list[Contents], layout: Layout) -> Codebook:
    clocks = [own.clock for own in contents if own.clock]
    if not clocks:
        raise ValueError("data is empty: it has no complete rows, so there are no events")
    labels = {}
    for role in next(own.labels for own in contents if own.clock):
        found = [own.labels[role] for own in contents if own.clock]
        labels[role] = _labels(found, f"{role} column {show(layout.roles[role])}")
        if role == "groups":  # Categories left over from filtering are not realizations.
            used = np.concatenate([match(own, labels[role]) for own in found])
            labels[role] = labels[role][np.unique(used)]
    return Codebook(layout, common_clock(clocks, f"time column {show(layout.time)}"), labels)


def _extents(surveys: list[Survey]) -> pd.DataFrame:
    return in_order([found.extents.set_axis(found.groups) for found in surveys])


def _survey_again(parts: list[Any], book: Codebook) -> list[Survey | None]:
    return compute(run(survey, parts, [book.clock] * len(parts)))


def _survey(data: Any, layout: Layout) -> tuple[Codebook, list[Any], list[Survey | None], int]:
    """Return the codebook, the partitions in its terms, their surveys, and the incomplete rows.

    Partitions that overlap in time are sorted.
    """
    import dask.dataframe as dd

    raw = data.to_delayed()
    contents, first = zip(*compute(run(first_look, raw, [layout] * len(raw))), strict=True)
    book, surveys = _codebook(list(contents), layout), list(first)
    expected = [replace(own, labels={}) for own in contents]
    parts = run(Codebook.code, [book] * len(raw), raw, expected)
    if any(own.clock not in (None, book.clock) for own in contents):
        surveys = _survey_again(parts, book)
    elif layout.groups is not None:
        surveys = [
            found
            and replace(found, groups=book.places("groups", own.labels["groups"])[found.groups])
            for found, own in zip(surveys, contents, strict=True)
        ]
    table = _extents([found for found in surveys if found])
    if (table["has_earlier"] & (table["low"] < table["after"])).any():
        parts = dd.from_delayed(parts, book.empty()).sort_values("time").to_delayed()
        surveys = _survey_again(parts, book)
    return book, list(parts), surveys, sum(own.n_missing for own in contents)


def _after(part: pd.DataFrame, *_: Any) -> pd.DataFrame:
    return part


def _watching(kept: list[Any], every: list[Any]) -> list[Any]:
    """Make a pass read the partitions without events too, so that a change in one is seen."""
    keys = {part.key for part in kept}
    idle = [[part] for part in every if part.key not in keys]
    return [*run(_after, kept[:1], *idle), *kept[1:]] if idle else kept


def _checked(data: Any, layout: Layout) -> Any:
    """Return `data` with all that is read among its columns."""
    names = layout.roles
    if data.index.name in names.values() and data.index.name not in data.columns:
        data = data.reset_index()
    for role, name in names.items():
        get_column(pd.DataFrame(columns=data.columns), name, role)
    return data


def _sketch(surveys: list[Survey]) -> Sketch:
    own = [(found.sketch.by_group, found.groups) for found in surveys]
    return Sketch(
        Runs.join([found.sketch.together for found in surveys]),
        Runs.join([replace(runs, groups=codes[runs.groups]) for runs, codes in own]),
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
    """Survey a Dask DataFrame in a few passes."""
    whole = _checked(data, layout)
    data = whole[list(dict.fromkeys(layout.roles.values()))]
    book, every, found, n_missing = _survey(data, layout)
    parts = [part for part, own in zip(every, found, strict=True) if own]
    surveys = [own for own in found if own]
    table = _extents(surveys)
    if n_missing:
        warn(f"dropped {counted(n_missing, 'row')} with a missing value", DataWarning)
    glimpse = Glimpse.join([s.glimpse for s in surveys])
    nodes, groups = book.labels.get("node", pd.Index([ONLY_NODE])), book.labels.get("groups")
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
        _sketch(surveys),
    )
    layout = layout.settle(glimpse, stamps, len(nodes))
    coverage = read_coverage(outline, layout, observed)
    if layout.auto_windows:
        coverage = replace(coverage, outages=find_outages(sketch, outline, layout, coverage.hull))
    labels = Labels(layout, book.clock, nodes.rename(layout.node), groups)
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
    facts["parts"] = _watching(facts["parts"], every)
    if not facts["sizes"].any() or not facts["durations"].sum() > 0:
        raise ValueError("no event lies in the window, or it has no length; check start and end")

    doubts = [
        *doubt_times(sketch, outline, layout, coverage),
        *doubt_huddles(glimpse.clock, layout),
    ]
    if glimpse.is_tied or len(whole.columns) > len(data.columns):
        doubts += compute(run(doubt_rows, whole.to_delayed()[:1], [book], [labels]))[0]
    doubts += [*doubt_labels(labels.nodes, "node"), *doubt_labels(groups, "groups")]
    return DistributedEvents(
        nodes=labels.nodes,
        groups=groups,
        coverage=coverage,
        windows=windows,
        doubts=announce(doubts),
        layout=layout,
        clock=glimpse.clock,
        **facts,
    )
