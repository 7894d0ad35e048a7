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
from .._support.runner import count_threads
from .columns import FEW_LABELS
from .scan import Block
from .table import MISSING

# One thread verifies blocks about as fast as so many read them.
_MAX_THREADS = 3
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
    small = codes.astype(np.min_scalar_type(len(texts)))
    return _Coded(small, [text.translate(changes).strip() for text in texts])


def _dates(cells: np.ndarray, block: Block, column: int) -> np.ndarray | None:
    if cells.dtype == object:
        return None
    if block.stand_ins or block.survey.blanks[column]:
        codes, texts = _coded(cells, block)
        return as_bytes(np.array(texts, dtype=object))[codes]
    return cells


def _joined_numbers(pieces: list[np.ndarray]) -> np.ndarray | None:
    numbers = np.concatenate(pieces)
    # Among few values, the spelling may tell labels apart.
    if len(pd.unique(numbers[:1000])) <= FEW_LABELS + 1:
        return None
    if numbers.dtype.kind == "f":
        largest = max(np.fmax.reduce(numbers), -np.fmin.reduce(numbers))
        return numbers if largest < _EXACT_FLOATS else None
    return numbers


def _joined_categories(pieces: list[_Coded]) -> pd.Categorical:
    book: dict[str, int] = {}
    numbers = [[book.setdefault(text, len(book)) for text in piece.texts] for piece in pieces]
    small = np.min_scalar_type(-len(book))
    codes = [np.array(own, small)[piece.codes] for own, piece in zip(numbers, pieces, strict=True)]
    return pd.Categorical.from_codes(np.concatenate(codes), list(book), validate=False)


_JOINS: dict[Mode, Any] = {
    "numbers": _joined_numbers,
    "dates": np.concatenate,
    "categories": _joined_categories,
    "text": lambda pieces: pd.concat(pieces).array,
}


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

    def _in_threads(self, blocks: Iterator[Block]) -> Iterator[tuple[pd.Index, dict[int, Any]]]:
        """Yield the lines and the columns of each block, with few blocks in memory."""
        n_threads = min(count_threads(None), _MAX_THREADS)
        # A small file needs no thread.
        for block in islice(blocks, 1 if n_threads > 1 else None):
            yield block.lines, self._pieces(block)
        waiting: deque[tuple[pd.Index, Future[dict[int, Any]]]] = deque()
        with ThreadPoolExecutor(n_threads) as pool:
            for block in blocks:
                waiting.append((block.lines, pool.submit(self._pieces, block)))
                if len(waiting) > n_threads:
                    lines, future = waiting.popleft()
                    yield lines, future.result()
            yield from ((lines, future.result()) for lines, future in waiting)

    def read(self, blocks: Iterator[Block]) -> dict[int, pd.Series]:
        """Return the columns, indexed by line, but for those that prove to need the mode "text"."""
        lines: list[pd.Index] = []
        pieces: dict[int, list[Any]] = {column: [] for column in self.modes}
        for numbers, found in self._in_threads(blocks):
            lines.append(numbers)
            for column, piece in found.items():
                pieces[column].append(piece)
        if not lines:
            raise ValueError("it has no rows")
        index, columns = lines[0].append(lines[1:]), {}
        for column, mode in self.modes.items():
            own = pieces.pop(column)
            if (
                all(piece is not None for piece in own)
                and (values := _JOINS[mode](own)) is not None
            ):
                columns[column] = pd.Series(values, index=index, copy=False)
        return columns
