"""Delimited text, read by pandas in blocks that were verified first.

A sample decides how each column is read, so that few cells become Python objects. A column of
numbers that proves to need its spelling, such as one with a late 007, is read again as text.
"""

import csv
import functools
import io
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, BinaryIO, Literal, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from .._data.dates import looks_like_date
from .._data.spellings import LONGEST, as_bytes
from .._support.arrays import Ints
from .._support.runner import count_threads
from .._support._text import factorize_bytes, letters_of
from .columns import FEW_LABELS, FLAGS
from .decoding import read_start
from .layout import Layout, find_layout, find_separator
from .numerals import PLAIN, first_marked, looks_like_number, possible_marks
from .options import Options
from .scan import Block, Scanner
from .splitting import Splitter
from .table import MISSING, Column, Table, name_columns
from .trains import read_text_rows, separator_of_rows

_SAMPLE_BYTES, _SAMPLE_ROWS, _SAMPLE_CELLS = 2**20, 300, 10**5
# One thread verifies blocks about as fast as so many read them.
_MAX_THREADS = 3
# From here on, a float loses hundredths of a second in 20240131093000.25; later, digits of an id.
_EXACT_FLOATS = 1e13

Mode = Literal["numbers", "dates", "categories", "text"]


@functools.cache
def _exact_floats() -> dict[str, str]:
    """Return what makes pandas read the nearest float, which its later versions do anyway."""
    numbers = np.sqrt(np.arange(1, 100)) / 1000
    read = pd.read_csv(io.StringIO("\n".join(map(repr, numbers.tolist()))), header=None)[0]
    return {} if (read == numbers).all() else {"float_precision": "round_trip"}


class _Reader:
    """Reads columns, by their positions in a block, each in its `Mode`."""

    def __init__(self, modes: dict[int, Mode], mark: str, sure_of_mark: bool) -> None:
        self._modes, self._mark, self._sure_of_mark = modes, mark, sure_of_mark

    def _frame(self, block: Block, dtypes: dict[int, Any], wanted: list[int]) -> pd.DataFrame:
        numeric = [column for column in wanted if self._modes[column] == "numbers"]
        return pd.read_csv(
            io.BytesIO(block.data),
            sep=block.sep,
            header=None,
            names=range(len(block.survey.longest)),
            usecols=wanted,
            dtype=dtypes,
            decimal=self._mark if self._mark != block.sep or block.quoted else ".",
            quoting=csv.QUOTE_MINIMAL if block.quoted else csv.QUOTE_NONE,
            keep_default_na=False,
            na_values=dict.fromkeys(numeric, sorted(MISSING - {"."})),
            skip_blank_lines=False,
            compression=None,
            low_memory=False,
            **_exact_floats(),
        )

    def _numbers(self, values: np.ndarray, block: Block, column: int) -> np.ndarray | None:
        """Return the numbers, unless their text would be read otherwise."""
        if values.dtype not in (np.int64, np.float64) or block.survey.leading_zeros[column]:
            return None
        return values if self._sure_of_mark or not (np.modf(values)[0] > 0).any() else None

    def read(self, block: Block) -> dict[int, Any]:
        """Return the columns of a block; None for one that must be read as text."""
        dtypes: dict[int, Any] = {}
        for column, mode in self._modes.items():
            if mode in ("dates", "categories"):
                longest = max(block.survey.longest[column], 1)
                dtypes[column] = f"S{longest}" if longest <= LONGEST else object
        frame = self._frame(block, dtypes, list(self._modes))
        # pandas is faster at finding that a column is text than at being told so.
        texts = [c for c, mode in self._modes.items() if mode == "text"]
        if mistaken := [c for c in texts if not is_string_dtype(frame[c])]:
            frame[mistaken] = self._frame(block, dict.fromkeys(mistaken, str), mistaken)
        if len(frame) != len(block.lines):
            raise ValueError(f"the lines from {block.lines[0]} on cannot be split; pass sep=")
        columns: dict[int, Any] = {}
        for column, values in frame.items():
            mode = self._modes[column]
            if mode == "numbers":
                columns[column] = self._numbers(values.to_numpy(), block, column)
            elif mode == "text":
                columns[column] = _text(values, block, column)
            else:
                cells = values.to_numpy().astype(dtypes[column], copy=False)
                columns[column] = (
                    _dates(cells, block, column) if mode == "dates" else _coded(cells, block)
                )
        return columns


class _Coded(NamedTuple):
    codes: Ints
    texts: list[str]


def _text(values: pd.Series, block: Block, column: int) -> pd.Series:
    for stand_in, character in block.stand_ins.items():
        values = values.str.replace(stand_in, character)
    return values.str.strip() if block.survey.blanks[column] else values


def _coded(cells: np.ndarray, block: Block) -> _Coded:
    if cells.dtype == object:
        codes, texts = pd.factorize(cells)
    else:
        codes, distinct = factorize_bytes(letters_of(cells))
        texts = [cell.decode() for cell in distinct]
    changes = str.maketrans(block.stand_ins)
    small = codes.astype(np.min_scalar_type(len(texts)))
    return _Coded(small, [text.translate(changes).strip() for text in texts])


def _dates(cells: np.ndarray, block: Block, column: int) -> np.ndarray | None:
    if cells.dtype == object:
        return None
    if block.stand_ins or block.survey.blanks[column]:
        codes, texts = _coded(cells, block)
        return as_bytes(np.array(texts, dtype=object))[codes]
    return cells


def _in_threads(read: Callable[[Block], Any], blocks: Iterator[Block]) -> Iterator[tuple[Any, Any]]:
    """Yield the lines of each block and what `read` makes of it, with few blocks in memory."""
    n_threads = min(count_threads(None), _MAX_THREADS)
    waiting: deque[tuple[pd.Index, Future[Any]]] = deque()
    with ThreadPoolExecutor(n_threads) as pool:
        for number, block in enumerate(blocks):
            if number == 0 or n_threads == 1:
                yield block.lines, read(block)
                continue
            waiting.append((block.lines, pool.submit(read, block)))
            if len(waiting) > n_threads:
                lines, future = waiting.popleft()
                yield lines, future.result()
        yield from ((lines, future.result()) for lines, future in waiting)


def _joined(pieces: list[Any], index: pd.Index) -> pd.Series | None:
    if any(piece is None for piece in pieces):
        return None
    if isinstance(pieces[0], _Coded):
        book: dict[str, int] = {}
        numbers = [[book.setdefault(text, len(book)) for text in piece.texts] for piece in pieces]
        small = np.min_scalar_type(-len(book))
        codes = [
            np.array(own, small)[piece.codes] for own, piece in zip(numbers, pieces, strict=True)
        ]
        values = pd.Categorical.from_codes(np.concatenate(codes), list(book), validate=False)
    elif isinstance(pieces[0], np.ndarray):
        values = np.concatenate(pieces)
        if (
            values.dtype.kind == "f"
            and ((values >= _EXACT_FLOATS) | (values <= -_EXACT_FLOATS)).any()
        ):
            return None
    else:
        values = pd.concat(pieces).array
    return pd.Series(values, index=index, copy=False)


def _read_columns(
    scanner: Scanner, reader: _Reader
) -> tuple[pd.Index, dict[int, pd.Series | None]]:
    lines: list[pd.Index] = []
    pieces: dict[int, list[Any]] = {}
    for numbers, columns in _in_threads(reader.read, scanner.blocks()):
        lines.append(numbers)
        for column, piece in columns.items():
            pieces.setdefault(column, []).append(piece)
    if not lines:
        raise ValueError("it has no rows")
    index = lines[0].append(lines[1:])
    return index, {column: _joined(pieces.pop(column), index) for column in list(pieces)}


def _mode(cells: list[str], mark: str | None, is_label: bool) -> Mode:
    """Choose how to read a column from the distinct values in its sample."""
    if not is_label and 2 * sum(map(looks_like_date, cells[:20])) > len(cells[:20]):
        return "dates"
    if cells and not any(map(looks_like_number, cells[:20])) and cells[0].lower() not in FLAGS:
        return "text"
    if len(cells) <= FEW_LABELS:
        return "categories"
    return "numbers" if mark and not is_label and all(map(PLAIN[mark].fullmatch, cells)) else "text"


def _sample(lines: Sequence[str], sep: str, layout: Layout, options: Options) -> list[list[str]]:
    """Return the distinct values of each column in the first rows."""
    splitter = Splitter(sep, False if layout.has_message else options.quoted)
    n_rows = min(_SAMPLE_ROWS, max(_SAMPLE_CELLS // layout.width, 2 * FEW_LABELS))
    rows = splitter.rows(lines[layout.first_line - 1 :], n_rows)
    table = [layout.columns_of(cells, sep) for _, cells in rows if not layout.is_noise(cells)]
    return [
        [cell for cell in dict.fromkeys(column) if cell not in MISSING]
        for column in (zip(*table, strict=True) if table else [()] * len(layout.labels))
    ]


def read_delimited(stream: BinaryIO, options: Options) -> Table:
    """Return the columns of UTF-8 text."""
    text, is_whole = read_start(stream, _SAMPLE_BYTES)
    lines = text.split("\n")
    if rows_sep := separator_of_rows(lines, is_whole, options):
        return read_text_rows(stream, rows_sep, options)
    if not is_whole and len(lines) > 2:
        lines.pop()
    sep = options.sep or find_separator(lines, options.quoted)
    layout = find_layout(
        Splitter(sep, options.quoted).rows(lines, _SAMPLE_ROWS), sep, options, lines
    )
    samples = _sample(lines, sep, layout, options)

    # With semicolons, as in much of Europe, a point may well separate thousands.
    usual = None if sep == ";" else "."
    needed = {marks for marks in map(possible_marks, samples) if len(marks) == 1}
    mark = options.decimal or (
        next(iter(needed)) if len(needed) == 1 else None if needed else usual
    )
    labels = [
        label or f"column_{n + 1}" for label, n in zip(layout.labels, layout.starts, strict=True)
    ]
    # Columns without a name or a value come from spare separators.
    spare = {n for n, cells in enumerate(samples) if not layout.labels[n] and not cells}
    if options.names is not None and len(options.names) == len(labels):
        spare = set()
    filled = [n for n in range(len(labels)) if n not in spare]
    names = {
        filled[n]: name for n, name in name_columns([labels[n] for n in filled], options).items()
    }
    if options.usecols is None:
        names = dict(sorted({**{n: labels[n] for n in spare}, **names}.items()))

    modes: dict[int, Mode] = {}
    for place, name in names.items():
        readable = None if first_marked(samples[place]) and not mark else mark or "."
        readable = readable if options.date_format is None else None
        modes[place + layout.numbered] = _mode(samples[place], readable, name in options.labels)
    scanner = Scanner(stream, sep, layout, options)
    index, found = _read_columns(scanner, _Reader(modes, mark or ".", mark is not None))
    scanner.report()
    if again := {column: "text" for column, values in found.items() if values is None}:
        reader = _Reader(again, ".", True)  # type: ignore[arg-type]
        same, texts = _read_columns(Scanner(stream, sep, layout, options), reader)
        if not same[: len(index)].equals(index):
            raise ValueError("it changed while it was read")
        found |= {column: text.iloc[: len(index)] for column, text in texts.items()}  # type: ignore[union-attr]

    columns: dict[Hashable, Column] = {}
    for place, name in names.items():
        values: Any = found[place + layout.numbered]
        column = Column(values, is_text=values.dtype.kind not in "if")
        if place not in spare or (column.text() != "").any():
            columns[name] = column
    named = layout.title is not None or options.names is not None
    return Table(columns, named, marks=frozenset(needed), usual_mark=usual)
