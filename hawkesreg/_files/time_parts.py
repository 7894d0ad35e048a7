"""Recognize columns that hold a part of a time: a day, a time of day, a year and so on."""

import re
from collections.abc import Hashable, Mapping

import numpy as np

from .._data.dates import looks_like_date, month_number
from .._data.durations import DAY
from .._data.spellings import spelling_of
from .._support.arrays import Ints
from .numerals import looks_like_number, possible_marks, to_numbers
from .table import Column, mostly
from .times import shows_a_clock

# What each part of a time is called, in order, and its largest value. "mm" is the month once, and
# then the minute.
ROLES = {
    "year": ("year|yr|yyyy|yy", 9999),
    "month": ("month|mon|mo|mm", 12),
    "day": ("day|dy|dd|dayofmonth", 31),
    "hour": ("hours?|hr|hh|h", 24),
    "minute": ("minutes?|min|mi|mn|mm", 60),
    "second": ("seconds?|secs?|se|ss|sc|s", 61),
    "millisecond": ("milliseconds?|millis|msec|ms", 999),
}
# The dates that spreadsheets and databases put before a time of day that has none.
NO_DATE = re.compile(r"^(1899-12-3[01]|1900-01-01|12/30/1899|30[./]12[./]1899)[T ](?=\d\d?:)")
_MIDNIGHT = re.compile(r"[T ](00?:00(:00(\.0+)?)?(Z|\+00:00)?|12:00(:00)? AM)$")
_CLOCK = re.compile(r"\d\d?:\d\d|0 days \d\d:")
_COMPACT_DAY = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")


def first_numbers(column: Column, count: int = 1000) -> np.ndarray | None:
    """Return the finite numbers among a column's first values, if most of them are numbers."""
    if column.values.dtype.kind in "iuf":
        numbers = column.first(count).values.to_numpy(np.float64)
    elif mostly(column.head, looks_like_number):
        codes, distinct = column.first(count).spellings()
        fits = np.array(list(map(looks_like_number, distinct)))
        texts = [text if fit else "0" for text, fit in zip(distinct, fits, strict=True)]
        if not (marks := possible_marks(texts)):
            return None
        numbers = to_numbers(texts, marks[0]).astype(np.float64)[codes[fits[codes]]]
    else:
        return None
    numbers = numbers[np.isfinite(numbers)]
    return numbers if len(numbers) else None


def holds_clocks(column: Column) -> bool:
    """Whether most of a column's first values are times of day."""
    return mostly(column.head, lambda text: _CLOCK.match(text) or NO_DATE.match(text))


def holds_days(column: Column) -> bool:
    """Whether a column has dates without a time of day, at its start and further on."""

    def is_day(text: str) -> bool:
        spelling = spelling_of(text) if looks_like_date(text) else None
        return not spelling.has_clock if spelling else bool(_COMPACT_DAY.fullmatch(text))

    if not mostly([_MIDNIGHT.sub("", text) for text in column.head], is_day):
        return False
    spread = Column(column.values.iloc[:: len(column.values) // 20 + 1], column.is_text)
    return not any(":" in _MIDNIGHT.sub("", text) for text in column.head + spread.head)


def is_half_of_day(column: Column) -> bool:
    """Whether a column says AM and PM."""
    return mostly(column.head, re.compile(r"[ap]\.?m\.?", re.IGNORECASE).fullmatch)


def _plays(role: str, column: Column) -> bool:
    """Whether a column's values suit its name: a day may be a weekday, and Ms is a magnitude."""
    if (numbers := first_numbers(column)) is None:
        return role == "month" and mostly(column.head, month_number)
    if role == "millisecond" and ((numbers % 1).any() or numbers.max() < 10):
        return False
    return bool(np.median(numbers) <= ROLES[role][1])


def calendar_roles(columns: Mapping[Hashable, Column], first: str = "year") -> dict[str, Hashable]:
    """Return the columns named for the parts of a time, from `first` on until one is lacking."""
    words = {name: re.sub(r"[\W_]|\butc\b", "", str(name).casefold()) for name in columns}
    roles: dict[str, Hashable] = {}
    for role in list(ROLES)[list(ROLES).index(first) :]:
        named = (name for name, word in words.items() if re.fullmatch(ROLES[role][0], word))
        found = [name for name in named if _plays(role, columns[name])]
        if not found:
            break
        roles[role] = found[0]
        del words[found[0]]
    return roles


def clock_from_digits(column: Column) -> tuple[Ints, bool] | None:
    """Read hhmm, hhmmss or hhmmssfff as nanoseconds, and say whether no other reading is likely."""
    if not len(column.values) or not mostly(column.head, looks_like_number):
        return None
    width = 0
    if column.is_text:
        codes, distinct = column.spellings()
        if not all(map(re.compile(r"[0-9]{1,9}([.,][0-9]*)?").fullmatch, distinct)):
            return None
        width = max(len(re.split("[.,]", text)[0]) for text in distinct)
        numbers = to_numbers([text.replace(",", ".") for text in distinct], ".")[codes]
    elif column.values.dtype.kind in "iuf":
        numbers = column.values.to_numpy(np.float64)
    else:
        return None
    if not 0 <= numbers.min() <= numbers.max() < 1e9:
        return None
    padded = column.is_text and any(re.match("0[0-9]", text) for text in distinct)
    width, fractional = max(width, len(str(int(numbers.max())))), (numbers % 1).any()
    if width < 3 or (fractional and width not in (5, 6)):
        return None
    stamps = np.round(numbers * (1e11 if width < 5 else 1e9 if width < 7 else 1e6)).astype(np.int64)
    hour, rest = np.divmod(stamps, 10**13)
    minute, rest = np.divmod(rest, 10**11)
    clock = (hour * 60 + minute) * 60 * 10**9 + rest
    if (minute > 59).any() or (rest >= 60 * 10**9).any() or (clock > DAY).any():
        return None
    return clock, padded or shows_a_clock(numbers if width < 7 else numbers // 1000)
