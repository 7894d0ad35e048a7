"""Delimited text. A sample decides the layout, and how pandas is to read each column.

A column that proves to need its spelling, such as numbers with a late 007, is read again as text.
"""

from collections.abc import Hashable, Sequence
from itertools import takewhile
from typing import BinaryIO

import pandas as pd

from .._data.dates import looks_like_date
from .blocks import BlockReader, Mode
from .columns import FEW_LABELS, FLAGS
from .decoding import read_start
from .header import find_layout
from .layout import SAMPLE_ROWS, TextLayout, is_comment
from .numerals import PLAIN, first_marked, looks_like_number, possible_marks
from .options import ReadOptions
from .scan import Scanner
from .separators import find_separator
from .splitting import Splitter
from .table import MISSING, Column, Table, mostly, name_columns
from .time_columns import check_searchable
from .trains import read_text_rows, separator_of_rows

_SAMPLE_BYTES = 2**20


def _mode(cells: list[str], n_rows: int, mark: str | None, reads_numbers: bool) -> Mode:
    """Choose how to read a column from the distinct values in the `n_rows` of its sample."""
    if mostly(cells[:20], looks_like_date):
        return "dates"
    if cells and not any(map(looks_like_number, cells[:20])) and cells[0].lower() not in FLAGS:
        return "text"
    # The sample of a wide table has few rows.
    if len(cells) <= FEW_LABELS + 1 and len(cells) < n_rows:
        return "categories"
    plain = (mark or not first_marked(cells)) and all(map(PLAIN[mark or "."].fullmatch, cells))
    return "numbers" if plain and reads_numbers else "text"


def _sample(
    lines: Sequence[str], sep: str, layout: TextLayout, options: ReadOptions
) -> list[list[str]]:
    """Return the first rows, with a value for each column."""
    splitter = Splitter(sep, False if layout.has_message else options.quoted)
    # Short rows under a wide header are filled up, so their number is bounded too.
    most = min(SAMPLE_ROWS, _SAMPLE_BYTES // layout.width + 1)
    rows = splitter.rows(lines[layout.first_line - 1 :], most)
    return [layout.columns_of(cells, sep) for _, cells in rows if not layout.is_noise(cells)]


def _names(layout: TextLayout, spare: set[int], options: ReadOptions) -> dict[int, Hashable]:
    """Return the name of each column to read, by its place. `names` need not count `spare` ones."""
    labels = [own or f"column_{n + 1}" for own, n in zip(layout.labels, layout.starts, strict=True)]
    counted = [place for place in range(len(labels)) if place not in spare]
    chosen = name_columns([labels[place] for place in counted], options)
    names = {counted[number]: name for number, name in chosen.items()}
    others = {place: labels[place] for place in spare if options.usecols is None}
    return dict(sorted((others | names).items()))


def _read(scanner: Scanner, reader: BlockReader) -> dict[int, pd.Series]:
    found = reader.read(scanner.blocks())
    scanner.report()
    if again := [column for column in reader.modes if column not in found]:
        texts = BlockReader(dict.fromkeys(again, "text")).read(scanner.blocks())
        if found and not texts[again[0]].index.equals(next(iter(found.values())).index):
            raise ValueError("it changed while it was read")
        found |= texts
    return found


def read_delimited(stream: BinaryIO, options: ReadOptions) -> Table:
    """Return the columns of UTF-8 text."""
    text, is_whole = read_start(stream, _SAMPLE_BYTES)
    lines = text.split("\n")
    if rows_sep := separator_of_rows(lines, is_whole, options):
        return read_text_rows(stream, rows_sep, options)
    if not is_whole and len(lines) > 2:
        lines.pop()
    sep = options.sep or find_separator(lines, options.quoted)
    n_rows = SAMPLE_ROWS + min(len(list(takewhile(is_comment, lines))), 10 * SAMPLE_ROWS)
    layout = find_layout(Splitter(sep, options.quoted).rows(lines, n_rows), options, lines, sep)
    rows = _sample(lines, sep, layout, options) or [[""] * len(layout.labels)]
    samples = [
        [cell for cell in dict.fromkeys(cells) if cell not in MISSING]
        for cells in zip(*rows, strict=True)
    ]

    # With semicolons, as in much of Europe, a point may well separate thousands.
    usual = None if sep == ";" else "."
    needed = frozenset(marks for marks in map(possible_marks, samples) if len(marks) == 1)
    mark = options.decimal or (usual if not needed else min(needed) if len(needed) == 1 else None)
    # Separators at the ends of the lines leave columns without a name or a value.
    spare = {
        n for n, label in enumerate(layout.labels) if not label and not any(r[n] for r in rows)
    }
    spare = spare if len(options.names or ()) != len(layout.labels) else set()
    names = _names(layout, spare, options)
    check_searchable(list(names.values()), rows[0], options)
    # A whole file in the sample is quickly read in any mode.
    n_rows = SAMPLE_ROWS if is_whole else len(rows)
    modes = {
        place + layout.numbered: "text"
        if name in options.labels
        else _mode(samples[place], n_rows, mark, options.date_format is None)
        for place, name in names.items()
    }
    found = _read(Scanner(stream, sep, layout, options), BlockReader(modes, mark))

    columns = {}
    for place, name in names.items():
        values = found[place + layout.numbered]
        column = Column(values, is_text=values.dtype.kind not in "if")
        if place not in spare or (column.text() != "").any():
            columns[name] = column
    named = layout.title is not None or options.names is not None
    return Table(columns, named, marks=needed, usual_mark=usual)
