"""Cells that have types of their own, as those of a sheet or of JSON's arrays do."""

import datetime
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import LINES, DataWarning, show, warn
from .header import find_layout
from .layout import SAMPLE_CELLS, SAMPLE_ROWS
from .options import ReadOptions
from .table import Column, Table, check_extent, name_columns, on_all_rows
from .time_columns import check_searchable
from .trains import are_trains, begin_with_names, name_nodes, stack

# A row's number, and its cells with None in the empty ones.
Cells = tuple[int, Sequence[Any]]

# A time of day of 24 hours or more comes back from a sheet as a date just after this one.
_DAY_ZERO = datetime.datetime(1899, 12, 31)


def is_empty(cell: Any) -> bool:
    """Whether a cell has no value."""
    return cell is None or (isinstance(cell, float) and cell != cell)


def _as_text(cell: Any, mark: str = ".") -> str:
    if isinstance(cell, float):
        return "" if cell != cell else repr(cell).replace(".", mark)
    return "" if cell is None else str(cell).strip()


def _as_span(cell: Any) -> datetime.timedelta | None:
    if isinstance(cell, datetime.time):
        return datetime.datetime.combine(_DAY_ZERO, cell) - _DAY_ZERO
    if isinstance(cell, datetime.datetime):
        return cell - _DAY_ZERO if cell < datetime.datetime(1900, 2, 1) else None
    return cell if isinstance(cell, datetime.timedelta) else None


def typed_values(cells: Sequence[Any], rows: Any, index: pd.Index) -> pd.Series | None:
    """Return the values of some `rows` on all of `index`, if they are numbers, flags or times."""
    kinds = set(map(type, cells))
    if kinds <= {int, float} or kinds == {bool}:
        try:
            numbers = np.array(
                cells, dtype=bool if bool in kinds else np.int64 if kinds == {int} else float
            )
        except OverflowError:
            return None
        return on_all_rows(pd.Series(numbers, index=rows), index)
    if not kinds <= {datetime.datetime, datetime.date, datetime.time, datetime.timedelta}:
        return None
    if kinds != {datetime.time} and None not in (spans := list(map(_as_span, cells))):
        return on_all_rows(pd.Series(pd.to_timedelta(spans), index=rows), index)
    if kinds <= {datetime.datetime, datetime.date}:
        return on_all_rows(pd.Series(pd.to_datetime(list(cells)), index=rows), index)
    return None


def _doubt_dates(cells: Sequence[Any], name: Hashable) -> None:
    """Warn if Excel made dates of those cells only whose day could be a month."""
    dates = [cell for cell in cells if isinstance(cell, datetime.datetime)]
    texts = [
        cell for cell in cells if isinstance(cell, str) and cell[:1].isdigit() and "/" in cell[:3]
    ]
    if dates and texts and all(date.day <= 12 for date in dates):
        warn(
            f"column {show(name)} mixes dates with text such as {show(texts[0])}. Excel leaves "
            f"such text when it swaps day and month, so check the date {dates[0]:%d %B %Y}",
            DataWarning,
        )


def _column(cells: Sequence[Any], index: pd.Index, name: Hashable, options: ReadOptions) -> Column:
    filled = [n for n, cell in enumerate(cells) if not is_empty(cell) and cell != ""]
    values = typed_values([cells[n] for n in filled], index[filled], index) if filled else None
    if values is not None:
        return Column(values)
    _doubt_dates(cells, name)
    mark = options.decimal or "."
    text = pd.Series([_as_text(cell, mark) for cell in cells], index=index)
    return Column(text, is_text=True, mark=mark if float in map(type, cells) else None)


def stack_rows(
    rows: Sequence[Sequence[Any]], labels: Sequence[Hashable], options: ReadOptions
) -> Table:
    """Return a row for each event, from the times of each node."""
    trains = [[cell for cell in row if not is_empty(cell)] for row in rows]
    cells = [cell for train in trains for cell in train]
    times = _column(cells, pd.RangeIndex(len(cells)), "time", options)
    return stack(times, list(map(len, trains)), labels)


def _as_trains(rows: list[Cells], options: ReadOptions) -> Table:
    nodes: Sequence[Hashable] = range(len(rows))
    trains = [cells for _, cells in rows]
    if begin_with_names([list(map(_as_text, cells[:2])) for cells in trains if cells], options):
        nodes = [_as_text(cells[0]) for cells in trains if cells]
        trains = [cells[1:] for cells in trains if cells]
    return stack_rows(trains, name_nodes(nodes, "rows", options), options)


def from_cells(rows: list[Cells], options: ReadOptions) -> Table:
    """Return the table in some rows."""
    filled = [(line, cells) for line, cells in rows if any(map(_as_text, cells))]
    if not filled:
        raise ValueError("it is empty")
    starts = [list(map(_as_text, cells[:SAMPLE_CELLS])) for _, cells in filled[:SAMPLE_ROWS]]
    if are_trains(starts, options):
        return _as_trains(rows, options)
    lengths = [len(cells) for _, cells in filled]
    check_extent(len(filled), width := max(lengths), sum(lengths), "Remove the stray cells.")

    def padded(cells: Sequence[Any]) -> list[Any]:
        return [*cells, *[None] * (width - len(cells))]

    top = filled[: SAMPLE_ROWS if width < SAMPLE_CELLS else SAMPLE_ROWS // 5]
    layout = find_layout([(n, list(map(_as_text, padded(cells)))) for n, cells in top], options)
    title = next((cells for line, cells in filled[::-1] if line < layout.first_line), None)
    body = [(n, cells) for n, cells in filled if n >= layout.first_line and cells != title]
    index = pd.Index([line for line, _ in body], name=LINES)
    columns = list(zip(*(padded(cells) for _, cells in body), strict=True))
    used = [n for n, cells in enumerate(columns) if layout.labels[n] or any(map(_as_text, cells))]
    names = name_columns([layout.labels[n] or f"column_{n + 1}" for n in used], options)
    check_searchable(list(names.values()), body[0][1], options)
    return Table(
        {name: _column(columns[used[n]], index, name, options) for n, name in names.items()},
        named=layout.title is not None or options.names is not None,
    )
