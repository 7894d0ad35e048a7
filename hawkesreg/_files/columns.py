"""Give columns of text their types, without changing a label."""

import re
from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from .._data.dates import looks_like_date, parse_dates
from .._support.checks import DataWarning, refuse, show, warn
from .numerals import PATTERNS, first_marked, looks_like_number, possible_marks, to_numbers
from .options import ReadOptions
from .table import MISSING, Column, Table, mostly, on_all_rows
from .times import from_numbers, from_text, from_typed, in_zone, is_compact

# These are names too, and stay so among few whole numbers.
_NAMES_TOO = ("NA", "None", "null", "nan", "-", ".")
FEW_LABELS = 50
FLAGS = ("true", "false")
# What pandas calls the values that are read by their text.
_WRITTEN = ("string", "bytes", "mixed", "mixed-integer", "empty", "time")
# An id with a leading zero, or with more digits than 64 bits are sure to hold.
_ID = re.compile(r"[-+]?0[0-9]+|[-+]?[0-9]{19,}")


def _is_label(distinct: list[str], others: list[str]) -> bool:
    """Whether numbers would lose something: a leading zero, a digit, or the name NA."""
    if any(map(_ID.fullmatch, distinct)):
        return True
    if len(distinct) > FEW_LABELS:
        return False
    if all(map(str.isdigit, distinct)):
        return any(word in _NAMES_TOO for word in others)
    short = [text.rstrip("0") for text in distinct if re.search(r"\.[0-9]", text)]
    return len(set(short)) < len(short)


def _has_long_ids(values: pd.Series) -> bool:
    return values.dtype == np.int64 and max(values.max(), -int(values.min())) >= 10**18


def _are_measurements(distinct: list[str]) -> bool:
    """Whether distinct texts are too many for labels, and nearly all numbers with fractions."""
    numbers = [text for text in distinct[:1000] if looks_like_number(text)]
    marked = sum("." in text or "," in text for text in numbers)
    return 2 * marked > FEW_LABELS and len(numbers) > 0.9 * len(distinct[:1000])


def _quotes_measurements(column: Column) -> bool:
    """Whether a column of a format that has types holds measurements, some of them as strings."""
    if column.values.dtype == "category" or not mostly(column.head, looks_like_number):
        return False
    is_text = pd.api.types.infer_dtype(column.values) in ("string", "mixed", "mixed-integer")
    return is_text and _are_measurements(column.first(1000).spellings()[1])


def _as_labels(column: Column) -> pd.Series:
    if column.values.dtype == "category" or not column.is_text:
        codes, distinct = column.spellings()
        labels = pd.Series(distinct, dtype=str)
        return pd.Series(
            labels.mask(labels == "").array.take(codes), index=column.values.index, copy=False
        )
    text = column.text()
    return text.mask(empty) if (empty := text == "").any() else text


class Typist:
    """Converts the columns of one table.

    The file's decimal mark is `decimal`; or the only one that some column needs; or the usual one.
    """

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options = table, options

    @cached_property
    def _needed_mark(self) -> str | None:
        marks = set(self._table.marks)
        for column in self._table.columns.values():
            if column.is_text and not self._table.keeps_text and possible_marks(column.head):
                marks.add(possible_marks(column.filled.spellings()[1]))
        marks &= {".", ","}
        return marks.pop() if len(marks) == 1 else None

    def _mark(self, distinct: list[str], marks: str, what: str) -> str:
        """Choose among the `marks` that suit a column."""
        if len(marks) == 1 or (example := first_marked(distinct)) is None:
            return marks[0]
        usual = self._table.usual_mark
        if self._needed_mark == "," and usual and "." in example:
            warn(
                f"{what} has numbers such as {show(example)}. Their point was taken to separate "
                "thousands, since another column has decimal commas; if not, pass decimal='.'",
                DataWarning,
            )
        # A point is decimal unless the file suggests otherwise; a comma is never taken for granted.
        if mark := self._needed_mark or (None if any("," in text for text in distinct) else usual):
            return mark
        raise ValueError(
            f"{what} has numbers such as {show(example)}, in which the mark may be decimal or may "
            "separate thousands; pass decimal='.' or decimal=','"
        )

    def numbers(self, column: Column, what: str) -> pd.Series:
        """Return a column without missing values as numbers."""
        if not column.is_text and column.values.dtype.kind in "iuf":
            return column.values
        codes, distinct = column.spellings()
        given = self._options.decimal or column.mark
        marks = possible_marks(distinct)
        if not marks or (given and given not in marks):
            fits = {
                mark: np.array([bool(PATTERNS[mark].fullmatch(text)) for text in distinct])[codes]
                for mark in given or PATTERNS
            }
            fault = (
                f"not a number with decimal={given!r}" if marks else "not a number like the rest"
            )
            advice = "; decimal= sets the decimal mark" * bool(given and not self._options.decimal)
            refuse(column.text(), ~max(fits.values(), key=np.sum), what, fault, advice)
        numbers = to_numbers(distinct, given or self._mark(distinct, marks, what))
        return pd.Series(numbers[codes], index=column.values.index, copy=False)

    def time(self, column: Column, what: str, options: ReadOptions) -> pd.Series:
        """Return a column without missing values as times."""
        if options.date_format is not None:
            return from_text(column.text(), what, options)
        if not column.is_text and column.values.dtype.kind not in "iuf":
            return from_typed(column.values, what, options)
        if column.is_text and not mostly(column.head[:9], looks_like_number):
            return from_text(column.values, what, options)
        if options.epoch == "auto" and is_compact(column, what):
            return from_text(column.text(), what, options)
        return from_numbers(self.numbers(column, what), what, options, self._table.excel_1904)

    def _as_numbers(self, column: Column, what: str) -> pd.Series | None:
        """Return a column as numbers unless it is labels; warn if measurements must stay text."""
        _, spellings = column.spellings()
        distinct = [text for text in spellings if text not in MISSING]
        if _is_label(distinct, spellings):
            return None
        try:
            return self.numbers(column.filled, what)
        except ValueError as error:
            if _are_measurements(distinct):
                warn(f"{error}. It was kept as text; labels= confirms that", DataWarning)
            return None

    def _converted(self, column: Column, what: str) -> pd.Series | None:
        """Return a column as numbers, dates or flags, if it clearly is such."""
        head, options = column.head, self._options
        if mostly(head, looks_like_number):
            return self._as_numbers(column, what)
        if all(map(looks_like_date, head)) and re.search(r"\d{4}", head[0]):
            with suppress(ValueError):
                return parse_dates(column.filled.values, what, options.dayfirst, options.zone)
        elif head[0].lower() in FLAGS:
            codes, distinct = (written := column.rows((column.text() != "").to_numpy())).spellings()
            flags = np.array([text.lower() for text in distinct])
            if np.isin(flags, FLAGS).all():
                return pd.Series((flags == "true")[codes], index=written.values.index)
        return None

    def other(self, name: Hashable) -> pd.Series:
        """Return a column that is not the time."""
        column, table = self._table.columns[name], self._table
        if name in self._options.labels:
            return _as_labels(column)
        what, values = f"column {show(name)}", None
        if column.is_text:
            values = self._converted(column, what) if column.head else None
        elif table.keeps_text:
            # Prices are often written as strings, to keep their digits.
            if _quotes_measurements(column):
                values = self._as_numbers(as_text_column(column), what)
            return column.values if values is None else on_all_rows(values, table.index)
        elif column.values.dtype.kind == "M":  # A sheet's dates have no zone.
            with suppress(ValueError):
                return in_zone(column.values, column.values, what, self._options)
            return column.values
        elif not _has_long_ids(column.values):
            return column.values
        return _as_labels(column) if values is None else on_all_rows(values, table.index)


def as_text_column(column: Column) -> Column:
    """Return strings, or a mixture of types, from a format that has types as text to be read."""
    if column.is_text:
        return column
    values = column.values
    if values.dtype == "category":
        values = values.astype(object).infer_objects()
    if pd.api.types.infer_dtype(values) not in _WRITTEN:
        return Column(values)
    if pd.api.types.is_string_dtype(values):
        return Column(values.fillna("").str.strip(), is_text=True)
    return Column(Column(values).text(), is_text=True, mark=".")
