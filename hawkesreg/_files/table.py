"""The columns of a file before they have their types, and the limits on their number."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._support._text import factorize_bytes, letters_of
from .._support.arrays import Bools, Ints
from .._support.checks import DataWarning, counted, show, suggest, warn
from .._support.memory import require_memory
from .options import ReadOptions

MISSING = frozenset(
    [
        *("", "NA", "N/A", "n/a", "NaN", "nan", "NaT", "null", "NULL", "None", "-", ".", "\\N"),
        # The errors of a spreadsheet's formulas.
        *("#N/A", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"),
    ]
)
# As many as a sheet of Excel has.
MAX_COLUMNS = 16_384
# A table with more cells than this must have a value in one of each hundred.
_MAX_SPARSE_CELLS = 10**7
# A number, and its copy while the parts of a column are joined.
_BYTES_PER_CELL = 16
_HEAD = 20
SKIP_ADVICE = "on_bad_lines='warn' leaves such rows out"


@dataclass(frozen=True)
class Column:
    """A column, indexed like the others by line or by row.

    Attributes
    ----------
    values
        Typed values; or if `is_text`, stripped text with "" in empty cells. Text is held as
        strings, as categories, or as bytes of one width if it seems to be dates.
    mark
        The decimal mark of text that was written from numbers.
    """

    values: pd.Series
    is_text: bool = False
    mark: str | None = None

    @cached_property
    def present(self) -> Bools:
        """The rows with a value, where words such as NA count as none."""
        values = self.values
        if not self.is_text:
            return values.notna().to_numpy()
        if values.dtype == "category":
            known = [text not in MISSING for text in values.array.categories.tolist()]
            return np.array(known, dtype=bool)[values.array.codes]
        if values.dtype.kind != "S":
            return ~values.isin(MISSING).to_numpy()
        cells, longest = values.to_numpy(), max(map(len, MISSING))
        # Only the few short cells are looked up.
        present = np.logical_or.reduce(letters_of(cells)[:, longest : longest + 1], axis=1)
        present[~present] = ~np.isin(cells[~present], [word.encode() for word in MISSING])
        return present

    def rows(self, keep: Bools) -> "Column":
        """Return some rows."""
        return self if keep.all() else replace(self, values=self.values[keep])

    @property
    def filled(self) -> "Column":
        """The rows with a value."""
        return self.rows(self.present)

    def first(self, count: int) -> "Column":
        """Return the first rows that have a value."""
        top = replace(self, values=self.values.iloc[:count])
        if top.present.all():
            return top
        return replace(self, values=self.values.iloc[np.flatnonzero(self.present)[:count]])

    @cached_property
    def head(self) -> list[str]:
        """The first values, as text."""
        return [_as_str(cell) for cell in self.first(_HEAD).values.tolist()]

    def spellings(self) -> tuple[Ints, list[str]]:
        """Return each row's code, and the distinct values as text."""
        values = self.values
        if values.dtype.kind == "S" and len(values):
            codes, cells = factorize_bytes(letters_of(values.to_numpy()))
            return codes, [_as_str(cell) for cell in cells]
        if self.is_text and values.dtype == "category":
            codes, used = pd.factorize(values.array.codes)
            return codes, np.array(values.array.categories.tolist(), dtype=object)[used].tolist()
        if not self.is_text and values.dtype == object:
            values = pd.Series([_as_str(cell) for cell in values.tolist()], dtype=object)
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        return codes, [_as_str(cell) for cell in distinct.tolist()]

    def text(self) -> pd.Series:
        """Return the values as strings, with "" in empty cells."""
        values = self.values
        if self.is_text and values.dtype.kind != "S" and values.dtype != "category":
            return values
        codes, distinct = self.spellings()
        return pd.Series(pd.Series(distinct, dtype=str).array.take(codes), index=values.index)


def _as_str(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))  # Whole numbers beside a missing value are floats.
    return "" if pd.api.types.is_scalar(cell) and pd.isna(cell) else str(cell).strip()


def mostly(texts: Sequence[str], test: Callable[[str], Any]) -> bool:
    """Whether most of the texts pass a test."""
    return 2 * sum(map(bool, map(test, texts))) > len(texts)


def on_all_rows(values: pd.Series, index: pd.Index) -> pd.Series:
    """Fill in missing values. Whole numbers become floats, unless that would change one."""
    if len(values) == len(index):
        return values
    if values.dtype == np.int64 and not values.between(-(2**53), 2**53).all():
        values = values.astype("Int64")
    return values.reindex(index)


@dataclass(frozen=True)
class Table:
    """The columns of a file.

    Attributes
    ----------
    named
        Whether the file or the user gave the names.
    keeps_text
        Whether the format has types, so that its strings are seldom anything else.
    marks
        The decimal marks that the columns which are already numbers needed.
    usual_mark
        The decimal mark if no column settles it, unless both are as likely.
    excel_1904
        Whether Excel's days count from 1904, as in workbooks of old Macs.
    is_stacked
        Whether the times of one node follow those of another, and so need sorting.
    """

    columns: dict[Hashable, Column]
    named: bool = True
    keeps_text: bool = False
    marks: frozenset[str] = field(default_factory=frozenset)
    usual_mark: str | None = "."
    excel_1904: bool = False
    is_stacked: bool = False

    def __post_init__(self) -> None:
        if not self.columns or not len(self.index):
            raise ValueError("it has no rows")

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        return next(iter(self.columns.values())).values.index

    def rows(self, keep: Bools) -> "Table":
        """Return some rows."""
        return replace(self, columns={name: c.rows(keep) for name, c in self.columns.items()})


def require_columns(wanted: Sequence[Any], names: Sequence[Hashable], argument: str) -> None:
    """Raise an error if an argument names a column that the file lacks."""
    for name in wanted:
        if not isinstance(name, Hashable):
            raise TypeError(f"{argument} must name columns, not hold a {type(name).__name__}")
        if name not in names:
            shown = ", ".join(map(show, names[:12])) + (", ..." if len(names) > 12 else "")
            raise ValueError(
                f"{argument} column {show(name)} is not among its columns, which are [{shown}]"
                f"{suggest(name, names)}"
            )


def name_columns(found: Sequence[Hashable], options: ReadOptions) -> dict[int, Hashable]:
    """Return the name of each column that is to be read, by its position in `found`."""
    names = list(found) if options.names is None else options.names
    if len(names) != len(found):
        raise ValueError(f"names has {len(names)} entries, but the table has {len(found)} columns")
    require_columns(options.usecols or [], names, "usecols")
    wanted = set(names if options.usecols is None else options.usecols)
    chosen = {place: name for place, name in enumerate(names) if name in wanted}
    check_width(len(chosen), "usecols= chooses some")
    if repeated := [name for name, count in Counter(chosen.values()).items() if count > 1]:
        raise ValueError(f"two columns are called {show(repeated[0])}; pass names= for all of them")
    return chosen


def check_width(n_columns: int, advice: str) -> None:
    """Refuse too many columns."""
    if n_columns > MAX_COLUMNS:
        raise ValueError(f"it has more than the limit of {MAX_COLUMNS:,} columns; {advice}")


def check_extent(n_rows: int, n_columns: int, n_values: int, advice: str) -> None:
    """Refuse a table that would be far larger than the values in it, or too large for memory."""
    n_cells, extent = n_rows * n_columns, f"{n_rows:,} rows and {n_columns:,} columns"
    if n_cells > max(_MAX_SPARSE_CELLS, 100 * n_values):
        raise ValueError(
            f"it has {extent} for only {counted(n_values, 'value')}, and a table so empty is "
            f"limited to {_MAX_SPARSE_CELLS:,} cells. {advice}"
        )
    require_memory(n_cells * _BYTES_PER_CELL, f"a table of {extent}", advice)


class BadLines:
    """Lines that cannot be read: an error, or one warning if the user allows it."""

    def __init__(self, options: ReadOptions) -> None:
        self._skips = options.on_bad_lines == "warn"
        self._count, self._first = 0, ""

    def add(self, cause: str, advice: str = "", count: int = 1) -> None:
        """Note some lines, or raise an error with the `advice`."""
        if not self._skips:
            raise ValueError(f"{cause}{advice}; {SKIP_ADVICE}") from None
        self._count, self._first = self._count + count, self._first or cause

    def report(self) -> None:
        """Warn if any line was left out."""
        if self._count:
            lost = counted(self._count, "row")
            warn(f"left out {lost} that could not be read: {self._first}", DataWarning)
