"""Files with a column or a row of times for each node, as spike trains are often saved."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from .._data.dates import is_date
from .._support.checks import DataWarning, show, warn
from .._support.memory import require_memory
from .content import size_of
from .decoding import read_start
from .layout import is_comment
from .numerals import looks_like_number, possible_marks, to_numbers
from .options import SEPARATORS, SPACES, ReadOptions
from .splitting import Splitter
from .table import MISSING, Column, Table
from .time_parts import first_numbers

# So many cells in a row do not rise by chance, and few tables without a header have so many.
_LONG_ROW = 8
# Rows, and cells of each, that are looked at.
_TOP, _LEFT = 50, 100
# What Python's strings take for each byte of the file.
_GROWTH = 30
# Names of columns that rise together, such as the start and the end of an event.
_BOUNDS = re.compile("start|begin|end|stop|open|clos|onset|offset|creat|updat|^id$", re.IGNORECASE)


def _rises(cells: Sequence[str]) -> bool:
    """Whether cells are times in order."""
    cells = cells[:_LEFT]
    if marks := possible_marks(cells):
        numbers = to_numbers(cells, marks[0])
        return bool((numbers[1:] >= numbers[:-1]).all()) and 2 * len(set(cells)) > len(cells)
    iso = all(re.match(r"\d{4}-\d\d-\d\d", cell) and is_date(cell) for cell in cells)
    return iso and list(cells) == sorted(cells)


def _unpadded(row: Sequence[str]) -> list[str]:
    return [*row[:1], *(cell for cell in row[1:] if cell not in MISSING)] if any(row) else []


def begin_with_names(rows: Sequence[Sequence[str]], options: ReadOptions) -> bool:
    """Whether each of some rows that are not empty begins with the name of its node."""
    if options.header is not None:
        return options.header
    firsts = [row[0] for row in rows]
    if not all(looks_like_number(first) or is_date(first) for first in firsts):
        return True
    if len(set(firsts)) < max(len(rows), 2) or not all(map(re.compile("[0-9]+").fullmatch, firsts)):
        return False
    # Whole numbers are names if they count the rows, or if the times after them have fractions.
    counts = (np.diff([int(first[:18]) for first in firsts]) == 1).all()
    return bool(counts) or not any(cell.isdigit() for row in rows for cell in row[1:2])


def are_trains(rows: Sequence[Sequence[str]], options: ReadOptions) -> bool:
    """Whether the first rows of a table are, each, the times of a node."""
    if not options.may_be_trains or options.header is not None:
        return options.layout == "rows"
    filled = [_unpadded(row) for row in rows[:_TOP] if any(row)]
    if not filled or len({row[0] for row in filled}) < len(filled) - 1:
        return False
    skip = int(begin_with_names(filled, options))
    trains = [row[skip:] for row in filled]
    lengths = Counter(map(len, trains))
    uneven = 2 * max(lengths.values()) <= len(trains) and max(lengths) > 2
    return (uneven or max(lengths) >= _LONG_ROW) and all(map(_rises, trains))


def _split(line: str, sep: str, options: ReadOptions) -> list[str]:
    return _unpadded(Splitter(sep, options.quoted).record([line], 0).cells)


def separator_of_rows(lines: list[str], is_whole: bool, options: ReadOptions) -> str | None:
    """Return the separator, if the lines are the times of nodes; the last may be cut off."""
    top = [line for line in lines[: 4 * _TOP] if line.strip() and not is_comment(line)][:_TOP]
    present = [sep for sep in SEPARATORS if any(sep in line for line in top)]
    for sep in [options.sep] if options.sep else present:
        rows = [_split(line, sep, options) for line in top]
        if rows and not is_whole and top[-1] is lines[-1]:
            del rows[-1][-1:]
        times = (cell for row in rows for cell in row[1:_LONG_ROW])
        if all(looks_like_number(c) or is_date(c) for c in times) and are_trains(rows, options):
            return sep
    return (options.sep or [*present, SPACES][0]) if options.layout == "rows" else None


def name_nodes(found: Sequence[Hashable], layout: str, options: ReadOptions) -> Sequence[Hashable]:
    """Return the nodes of the trains, and warn if the `layout` is a guess."""
    if options.names is not None and len(options.names) != len(found):
        raise ValueError(
            f"names has {len(options.names)} entries, but there are {len(found)} nodes"
        )
    if options.layout == "auto":
        warn(
            f"each {layout[:-1]} was read as the times of one node, and the nodes are "
            f"{show(list(found))}. Pass layout={layout!r} to confirm, or layout='events' if the "
            "file has a row for each event",
            DataWarning,
        )
    return options.names or found


def stack(times: Column, lengths: Sequence[int], nodes: Sequence[Hashable]) -> Table:
    """Return a row for each event. Nodes without any stay among the categories."""
    if not len(times.values):
        raise ValueError("it has no times")
    labels = pd.Series(list(nodes), dtype=object).infer_objects()
    codes, distinct = pd.factorize(labels)
    node = pd.Series(pd.Categorical.from_codes(np.repeat(codes, lengths), distinct))
    time = replace(times, values=times.values.reset_index(drop=True))
    return Table({"time": time, "node": Column(node)}, is_stacked=True)


def read_text_rows(stream: BinaryIO, sep: str, options: ReadOptions) -> Table:
    """Read text in which each line has the times of a node."""
    size = size_of(stream)
    require_memory(size * _GROWTH, "reading rows of times", "Save it with a row for each event.")
    lines = read_start(stream, size)[0].rstrip("\n").split("\n")
    # An empty line is a node without events, which matters if the nodes go by their numbers.
    trains = [_split(line, sep, options) for line in lines if not is_comment(line)]
    nodes: Sequence[Hashable] = range(len(trains))
    if begin_with_names(filled := list(filter(None, trains)), options):
        nodes, trains = [row[0] for row in filled], [row[1:] for row in filled]
    times = Column(pd.Series([cell for train in trains for cell in train], dtype=object), True)
    table = stack(times, list(map(len, trains)), name_nodes(nodes, "rows", options))
    return replace(table, usual_mark=None if sep == ";" else ".")


def _train_lengths(table: Table) -> list[int] | None:
    """Return the number of times in each column, if all rise and end in their missing values."""
    lengths, firsts, lasts = [], [], []
    for name, column in table.columns.items():
        n_times = int(column.present.sum())
        if _BOUNDS.search(str(name)) or not column.present[:n_times].all():
            return None
        lengths.append(n_times)
        if not n_times:
            continue
        head, numbers = column.first(_LEFT).text().tolist(), first_numbers(column)
        counts = numbers is not None and n_times > 2 and (np.diff(numbers) == 1).all()
        if counts or not _rises(head):
            return None
        times: list[Any] = head if numbers is None else numbers.tolist()
        firsts.append(times[0])
        lasts.append(times[-1])
    if len(firsts) < 2 or len(set(map(type, firsts))) > 1:
        return None
    # Nodes are observed over one stretch of time, unlike columns that measure different things.
    overlap = sorted(firsts)[len(firsts) // 2] < sorted(lasts)[(len(lasts) - 1) // 2]
    return lengths if overlap else None


def may_be_columns(table: Table, options: ReadOptions) -> bool:
    """Whether each column could be the times of a node."""
    return options.may_be_trains and _train_lengths(table) is not None


def are_columns(table: Table, options: ReadOptions) -> bool:
    """Whether each column is the times of a node, as their different lengths show."""
    if not options.may_be_trains:
        return options.layout == "columns"
    return len(set(_train_lengths(table) or [])) > 1


def stack_columns(table: Table, options: ReadOptions) -> Table:
    """Return a row for each value of a table."""
    found = list(table.columns) if table.named else range(len(table.columns))
    nodes = name_nodes(found, "columns", replace(options, names=None))
    filled = [column.filled for column in table.columns.values()]
    some = [column for column in filled if len(column.values)] or filled
    if any(column.is_text for column in some):
        # Numbers that were read already are written with the mark of the rest.
        mark = options.decimal or ("," if table.marks == {","} else ".")
        texts = [c.text() if c.is_text else c.text().str.replace(".", mark) for c in some]
        times = Column(pd.concat(texts), is_text=True)
    else:
        times = Column(pd.concat([column.values for column in some]))
    stacked = stack(times, [len(column.values) for column in filled], nodes)
    return replace(table, columns=stacked.columns, named=True, is_stacked=True)


def holds_lists(column: Column) -> bool:
    """Whether a column's first value is a list."""
    first = column.first(1).values.tolist() if column.values.dtype == object else []
    return bool(first) and isinstance(first[0], list | np.ndarray)


def explode(table: Table, name: Hashable) -> Table:
    """Return a row for each time, if the time column has a list of them in each row."""
    if not holds_lists(table.columns[name]):
        return table
    times = table.columns[name].values.reset_index(drop=True).explode().dropna()
    rows = times.index.to_numpy()
    columns = {
        other: replace(column, values=column.values.iloc[rows].reset_index(drop=True))
        for other, column in table.columns.items()
    }
    columns[name] = Column(times.reset_index(drop=True).infer_objects())
    return replace(table, columns=columns, is_stacked=True)
