"""Files with a column or a row of times for each node, as spike trains are often saved."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np
import pandas as pd

from .._data.dates import is_date
from .._support.checks import DataWarning, show, warn
from .._support.memory import require_memory
from .content import size_of
from .decoding import read_start
from .joining import first_numbers
from .numerals import looks_like_number, possible_marks, to_numbers
from .options import SPACES, Options
from .splitting import Splitter
from .table import MISSING, Column, Table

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


def _filled(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """Return the rows without the empty cells that pad them, and without comments."""
    kept = [[*row[:1], *(cell for cell in row[1:] if cell not in MISSING)] for row in rows]
    return [row for row in kept if any(row) and not row[0].startswith(("#", "%"))]


def _has_labels(rows: list[list[str]], options: Options) -> bool:
    """Whether each row begins with the name of its node."""
    if options.header is not None:
        return options.header
    firsts = [row[0] for row in rows]
    if not all(looks_like_number(first) or is_date(first) for first in firsts):
        return True
    if len(rows) < 2 or len(set(firsts)) < len(rows) or not all(map(str.isdigit, firsts)):
        return False
    counts = np.diff([int(first[:18]) for first in firsts])
    return bool((counts == 1).all()) or not any(cell.isdigit() for row in rows for cell in row[1:2])


def are_trains(rows: Sequence[Sequence[str]], options: Options) -> bool:
    """Whether the first rows of a table are, each, the times of a node."""
    if options.layout == "rows" or not options.may_be_trains or options.header is not None:
        return options.layout == "rows"
    filled = _filled(rows[:_TOP])
    if not filled or len({row[0] for row in filled}) < len(filled) - 1:
        return False
    skip = int(_has_labels(filled, options))
    trains = [row[skip:] for row in filled]
    lengths = Counter(map(len, trains))
    uneven = 2 * max(lengths.values()) <= len(trains) and max(lengths) > 2
    return (uneven or max(lengths) >= _LONG_ROW) and all(map(_rises, trains))


def _cells(line: str, sep: str, quoted: bool | None) -> list[str]:
    return Splitter(sep, quoted).record([line], 0).cells


def separator_of_rows(lines: list[str], is_whole: bool, options: Options) -> str | None:
    """Return the separator if the lines are the times of nodes; the last may be cut off."""
    top = [line for line in lines[: 4 * _TOP] if line.strip() and line[0] not in "#%"][:_TOP]
    for sep in [options.sep] if options.sep else [s for s in "\t;|," + SPACES if s in "".join(top)]:
        rows = [_cells(line, sep, options.quoted) for line in top]
        if not is_whole and len(lines) <= len(top) + _TOP:
            rows = [*rows[:-1], rows[-1][:-1]] if rows else rows
        readable = all(
            looks_like_number(c) or is_date(c) for row in _filled(rows) for c in row[1:9]
        )
        if (readable or options.sep) and are_trains(rows, options):
            return sep
    if options.layout == "rows":
        return "," if any("," in line for line in top) else SPACES
    return None


def _say(options: Options, layout: str, labels: Sequence[Hashable]) -> None:
    if options.layout == "auto":
        warn(
            f"each {layout[:-1]} was read as the times of one node, and the nodes are "
            f"{show(list(labels))}. Pass layout={layout!r} to confirm, or layout='events' if the "
            "file has a row for each event",
            DataWarning,
        )


def stack(
    times: Column, lengths: Sequence[int], labels: Sequence[Hashable], like: Table | None = None
) -> Table:
    """Return a row for each event. Nodes without any stay among the categories."""
    if not len(times.values):
        raise ValueError("it has no times")
    codes, nodes = pd.factorize(pd.Series(list(labels), dtype=object).infer_objects())
    node = pd.Series(pd.Categorical.from_codes(np.repeat(codes, lengths), nodes))
    columns: dict[Hashable, Column] = {
        "time": replace(times, values=times.values.reset_index(drop=True)),
        "node": Column(node),
    }
    table = Table(columns) if like is None else replace(like, columns=columns, named=True)
    return replace(table, is_stacked=True)


def label_rows(
    rows: Sequence[Sequence[str]],
    options: Options,
    labelled: bool | None = None,
    layout: str = "rows",
) -> tuple[list[Hashable], int]:
    """Return the node of each row, and the number of cells before its times."""
    if labelled is None:
        labelled = all(rows) and _has_labels([list(row) for row in rows], options)
    labels: list[Hashable] = [row[0] for row in rows] if labelled else list(range(len(rows)))
    if options.names is not None:
        if len(options.names) != len(rows):
            raise ValueError(
                f"names has {len(options.names)} entries, but there are {len(rows)} rows"
            )
        labels = options.names
    _say(options, layout, labels)
    return labels, int(labelled)


def read_text_rows(stream: BinaryIO, sep: str, options: Options) -> Table:
    """Read text in which each line has the times of a node."""
    size = size_of(stream)
    require_memory(size * _GROWTH, "reading rows of times", "Save it with a row for each event.")
    lines = read_start(stream, size)[0].rstrip("\n").split("\n")
    lines = [line for line in lines if not line.startswith(("#", "%"))]
    # An empty line is a node without events, which matters if the nodes go by their numbers.
    rows = [_filled([_cells(line, sep, options.quoted)]) or [[]] for line in lines]
    filled = [row for [row] in rows if row]
    kept = filled if filled and _has_labels(filled, options) else [row for [row] in rows]
    labels, skip = label_rows(kept, options, kept is filled)
    trains = [row[skip:] for row in kept]
    times = pd.Series([cell for train in trains for cell in train], dtype=object)
    table = stack(Column(times, is_text=True), list(map(len, trains)), labels)
    return replace(table, usual_mark=None if sep == ";" else ".")


def _train_lengths(table: Table) -> list[int] | None:
    """Return the number of times in each column, if all rise and end in their missing values."""
    lengths = []
    for name, column in table.columns.items():
        n_times = int(column.present.sum())
        numbers = first_numbers(column)
        counts = numbers is not None and len(numbers) > 2 and (np.diff(numbers) == 1).all()
        head = column.first(_LEFT).text().tolist()
        if counts or _BOUNDS.search(str(name)) or not column.present[:n_times].all():
            return None
        if head and not _rises(head):
            return None
        lengths.append(n_times)
    return lengths if len(lengths) > 1 else None


def may_be_columns(table: Table, options: Options) -> bool:
    """Whether each column could be the times of a node."""
    return options.may_be_trains and _train_lengths(table) is not None


def are_columns(table: Table, options: Options) -> bool:
    """Whether each column is the times of a node, as their different lengths show."""
    if not options.may_be_trains:
        return options.layout == "columns"
    return len(set(_train_lengths(table) or [])) > 1


def stack_columns(table: Table, options: Options) -> Table:
    """Return a row for each value of a table."""
    labels = list(table.columns) if table.named else list(range(len(table.columns)))
    _say(options, "columns", labels)
    filled = [column.filled for column in table.columns.values()]
    some = [column for column in filled if len(column.values)] or filled
    if any(column.is_text for column in some):
        # Numbers that were read already are written with the mark of the rest.
        mark = options.decimal or ("," if table.marks == {","} else ".")
        texts = [c.text() if c.is_text else c.text().str.replace(".", mark) for c in some]
        times = Column(pd.concat(texts), is_text=True)
    else:
        times = Column(pd.concat([column.values for column in some]))
    return stack(times, [len(column.values) for column in filled], labels, table)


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
