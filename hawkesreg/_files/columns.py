"""Give columns of text their types, without changing a label."""

import re
from collections.abc import Collection, Hashable
from contextlib import suppress

import pandas as pd

from .._support.checks import refuse, show
from .numerals import PATTERNS, looks_like_number, possible_marks, settle_mark, to_numbers
from .times import MISSING, TimeOptions, holds_dates, to_times

# These are names too, and stay so among few whole numbers.
_NAMES_TOO = ("NA", "None", "null", "nan", "-", ".")
_FEW_LABELS = 50


def _present(text: pd.Series) -> pd.Series:
    return text[~text.isin(MISSING)]


class Typist:
    """Converts the columns of one table of stripped text.

    The file's decimal mark is `decimal`; or the only one that some column needs; or `fallback`.
    """

    def __init__(self, table: pd.DataFrame, decimal: str | None, fallback: str | None) -> None:
        self._table, self._given = table, decimal
        present = {name: _present(column) for name, column in table.items()}
        self._marks = {
            name: possible_marks(text) if len(text) else "" for name, text in present.items()
        }
        needed = {marks for marks in self._marks.values() if len(marks) == 1}
        self._usual = decimal or (needed.pop() if len(needed) == 1 else None)
        self._fallback = fallback

    def _numbers(self, name: Hashable, what: str) -> pd.Series:
        text, marks = _present(self._table[name]), self._marks[name]
        if self._given:
            fits = text.str.fullmatch(PATTERNS[self._given])
            refuse(text, ~fits, what, f"not a number with decimal={self._given!r}")
            marks = self._given
        # A point is decimal unless the file suggests otherwise; a comma is never taken for granted.
        usual = self._usual or (None if text.str.contains(",").any() else self._fallback)
        return to_numbers(text, settle_mark(text, marks, usual, what))

    def time(self, name: Hashable, options: TimeOptions) -> pd.Series:
        """Return a column as times; rows without a value are left out."""
        text, what = _present(self._table[name]), f"time column {show(name)}"
        if text.empty:
            raise ValueError(f"{what} is empty")
        if options.date_format is None and self._marks[name]:
            return to_times(self._numbers(name, what), what, options)
        if options.date_format is None and 2 * sum(map(looks_like_number, text.head(9))) > len(
            text.head(9)
        ):
            fits = max((text.str.fullmatch(pattern) for pattern in PATTERNS.values()), key=sum)
            refuse(text, ~fits, what, "not a number like the rest")
        return to_times(text, what, options)

    def _is_label(self, name: Hashable) -> bool:
        """Whether numbers would lose something: a leading zero, a digit, or the name NA."""
        column = self._table[name]
        distinct = _present(column).drop_duplicates()
        if distinct.str.fullmatch(r"[-+]?0[0-9]+|[-+]?[0-9]{19,}").any():
            return True
        if len(distinct) > _FEW_LABELS:
            return False
        if distinct.str.fullmatch("[0-9]+").all():
            return bool(column.isin(_NAMES_TOO).any())
        return bool(distinct[distinct.str.contains(r"\.[0-9]")].str.rstrip("0").duplicated().any())

    def other(
        self, name: Hashable, labels: Collection[Hashable], options: TimeOptions
    ) -> pd.Series:
        """Return a column as numbers, flags or dates if it clearly is such, and else as text."""
        column = self._table[name]
        text, present = column[column != ""], _present(column)
        if name in labels or present.empty:
            return text
        with suppress(ValueError):
            if self._marks[name]:
                return text if self._is_label(name) else self._numbers(name, "")
            if holds_dates(present) and re.search(r"\d{4}", present.iloc[0]):
                return to_times(present, "", TimeOptions(options.dayfirst, None, False, options.tz))
        if (
            re.fullmatch("true|false", text.iloc[0].lower())
            and text.str.lower().isin(["true", "false"]).all()
        ):
            return text.str.lower() == "true"
        return text
