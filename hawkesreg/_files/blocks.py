"""Let pandas read verified blocks, and put their columns together.

Each column is read in the `Mode` that makes the fewest Python objects.
"""

import csv
import functools
import io
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from .._data.spellings import LONGEST, as_bytes
from .._support._text import factorize_bytes, letters_of
from .._support.arrays import Ints
from .._support.runner import affordable_threads, count_threads
from .columns import FEW_LABELS
from .scan import Block
from .table import MISSING

# One thread verifies blocks about as fast as so many read them.
_MAX_THREADS = 2
# From here on, a float loses hundredths of a second in 20240131093000.25; later, digits of an id.
_EXACT_FLOATS = 1e13

# Numbers; dates, as bytes; few distinct values, as categories; any text.
Mode = Literal["numbers", "dates", "categories", "text"]


class _Coded(NamedTuple):
    codes: Ints
    texts: list[str]


@functools.cache
def _nearest_floats() -> dict[str, str]:
    """Return the option that makes pandas read the nearest float, if its version needs one."""
    numbers = np.sqrt(np.arange(1, 100)) / 1000
    read = pd.read_csv(io.StringIO("\n".join(map(repr, numbers.tolist()))), header=None)[0]
    return {} if (read == numbers).all() else {"float_precision": "round_trip"}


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
    return _Coded(codes, [text.translate(changes).strip() for text in texts])


def _dates(cells: np.ndarray, block: Block, column: int) -> np.ndarray | None:
    if cells.dtype == object:
        return None
    if block.stand_ins or block.survey.blanks[column]:
        codes, texts = _coded(cells, block)
        return as_bytes(np.array(texts, dtype=object))[codes]
    return cells


class _Growing:
    """An array that pieces are appended to, so that their memory is used again at once."""

    def __init__(self) -> None:
        self._values, self._size = np.empty(0, np.int64), 0

    def add(self, piece: np.ndarray, expected: int) -> None:
        """Append to an array that will end with about `expected` values."""
        stop = self._size + len(piece)
        dtype = np.result_type(self._values, piece) if self._size else piece.dtype
        if stop > len(self._values) or dtype != self._values.dtype:
            # Room that is never written to takes no memory.
            larger = np.empty(max(stop, expected) * 9 // 8, dtype)
            if self._size:
                larger[: self._size] = self._values[: self._size]
            self._values = larger
        self._values[self._size : stop], self._size = piece, stop

    def result(self) -> np.ndarray | None:
        """Return the values, unless they are numbers whose text would be read otherwise."""
        values = self._values[: self._size]
        if values.dtype.kind == "S":
            return values
        # Among few values, the spelling may tell labels apart.
        if len(pd.unique(values[:1000])) <= FEW_LABELS + 1:
            return None
        largest = max(np.fmax.reduce(values), -float(np.fmin.reduce(values)))
        return values if values.dtype.kind == "i" or largest < _EXACT_FLOATS else None


class _Texts:
    def __init__(self) -> None:
        self._pieces: list[pd.Series] = []

    def add(self, piece: pd.Series, expected: int) -> None:
        self._pieces.append(piece)

    def result(self) -> Any:
        return pd.concat(self._pieces).array


class _Categories:
    def __init__(self) -> None:
        self._book: dict[str, int] = {}
        self._codes: list[Ints] = []

    def add(self, piece: _Coded, expected: int) -> None:
        numbers = [self._book.setdefault(text, len(self._book)) for text in piece.texts]
        self._codes.append(np.array(numbers, np.min_scalar_type(-len(self._book)))[piece.codes])

    def result(self) -> pd.Categorical:
        codes = np.concatenate(self._codes)
        return pd.Categorical.from_codes(codes, list(self._book), validate=False)


_COLLECTORS = {"numbers": _Growing, "dates": _Growing, "categories": _Categories, "text": _Texts}


@dataclass(frozen=True)
class BlockReader:
    """Reads columns, by their places in a line. Without a decimal `mark`, numbers must be whole."""

    modes: dict[int, Mode]
    mark: str | None = None

    def _frame(self, block: Block, dtypes: dict[int, Any], wanted: list[int]) -> pd.DataFrame:
        numeric = [column for column in wanted if self.modes[column] == "numbers"]
        return pd.read_csv(
            io.BytesIO(block.data),
            sep=block.sep,
            header=None,
            names=range(len(block.survey.longest)),
            usecols=wanted,
            dtype=dtypes,
            decimal=self.mark or ".",
            quoting=csv.QUOTE_MINIMAL if block.quoted else csv.QUOTE_NONE,
            keep_default_na=False,
            na_values=dict.fromkeys(numeric, MISSING),
            skip_blank_lines=False,
            compression=None,
            low_memory=False,
            **_nearest_floats(),
        )

    def _numbers(self, values: np.ndarray, block: Block, column: int) -> np.ndarray | None:
        if values.dtype not in (np.int64, np.float64) or block.survey.leading_zeros[column]:
            return None
        if self.mark or values.dtype == np.int64:
            return values
        # 1.000 may be a thousand.
        return values if b"." not in block.data else None

    def _pieces(self, block: Block) -> dict[int, Any]:
        """Return the columns of a block; None for one that must be read as text."""
        widths = {
            column: max(block.survey.longest[column], 1)
            for column, mode in self.modes.items()
            if mode in ("dates", "categories")
        }
        dtypes = {c: f"S{width}" if width <= LONGEST else object for c, width in widths.items()}
        frame = self._frame(block, dtypes, list(self.modes))
        if len(frame) != len(block.lines):
            raise ValueError(f"the lines from {block.lines[0]} on cannot be split; pass sep=")
        # pandas is faster at finding that a column is text than at being told so.
        texts = [column for column, mode in self.modes.items() if mode == "text"]
        if mistaken := [column for column in texts if not is_string_dtype(frame[column])]:
            frame[mistaken] = self._frame(block, dict.fromkeys(mistaken, str), mistaken)
        pieces: dict[int, Any] = {}
        for column, values in frame.items():
            if (mode := self.modes[column]) == "numbers":
                pieces[column] = self._numbers(values.to_numpy(), block, column)
            elif mode == "text":
                pieces[column] = _text(values, block, column)
            else:
                cells = values.to_numpy().astype(dtypes[column], copy=False)
                is_dates = mode == "dates"
                pieces[column] = _dates(cells, block, column) if is_dates else _coded(cells, block)
        return pieces

    def _in_threads(self, blocks: Iterator[Block]) -> Iterator[tuple[Block, dict[int, Any]]]:
        """Yield each block with its columns, while few are in memory."""
        n_threads = min(affordable_threads(count_threads(None)), _MAX_THREADS)
        # A small file needs no thread.
        for block in islice(blocks, 1 if n_threads > 1 else None):
            yield block, self._pieces(block)
        waiting: deque[tuple[Block, Future[dict[int, Any]]]] = deque()
        with ThreadPoolExecutor(n_threads) as pool:
            for block in blocks:
                waiting.append((block, pool.submit(self._pieces, block)))
                if len(waiting) > n_threads:
                    oldest, future = waiting.popleft()
                    yield oldest, future.result()
            yield from ((block, future.result()) for block, future in waiting)

    def read(self, blocks: Iterator[Block]) -> dict[int, pd.Series]:
        """Return the columns, indexed by line, but for those that prove to need the mode "text"."""
        lines: list[pd.Index] = []
        collectors: dict[int, Any] = {c: _COLLECTORS[mode]() for c, mode in self.modes.items()}
        for block, pieces in self._in_threads(blocks):
            lines.append(block.lines)
            for column in list(collectors):
                if pieces[column] is None:
                    del collectors[column]
                else:
                    collectors[column].add(pieces[column], block.expected_rows)
        if not lines:
            raise ValueError("it has no rows")
        index = lines[0].append(lines[1:])
        results = {column: collector.result() for column, collector in collectors.items()}
        return {c: pd.Series(x, index, copy=False) for c, x in results.items() if x is not None}
