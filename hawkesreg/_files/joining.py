"""Times that are written over several columns: a date and a time of day, or year to second."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._data.dates import PIVOT, add_clock, looks_like_date, month_number
from .._data.spellings import as_bytes, split_dates
from .._support.arrays import Bools, Ints
from .._support.checks import DataWarning, refuse, show, warn
from .numerals import looks_like_number, possible_marks, to_numbers
from .options import EPOCHS, Options
from .table import Column, mostly
from .times import from_text, in_zone, shows_a_clock

# What each part of a time is called, in order. "mm" is the month once, and then the minute.
_ROLES = {
    "year": "year|yr|yyyy|yy",
    "month": "month|mon|mo|mm",
    "day": "day|dy|dd|dayofmonth",
    "hour": "hours?|hr|hh|h",
    "minute": "minutes?|min|mi|mn|mm",
    "second": "seconds?|secs?|se|ss|sc|s",
    "millisecond": "milliseconds?|millis|msec|ms",
}
# For the hour, minute, second and millisecond: the bound, and the nanoseconds in one.
_CLOCK_PARTS = ((25, 3600 * 10**9), (60, 60 * 10**9), (61, 10**9), (1000, 10**6))
_DAY = 86_400 * 10**9
# The dates that spreadsheets and databases put before a time of day that has none.
_NO_DATE = re.compile(r"^(1899-12-3[01]|1900-01-01|12/30/1899|30[./]12[./]1899)[T ](?=\d\d?:)")
_MIDNIGHT = re.compile(r"[T ](00?:00(:00(\.0+)?)?(Z|\+00:00)?|12:00(:00)? AM)$")
_CLOCK = re.compile(r"\d\d?:\d\d|0 days \d\d:")


class Converter(Protocol):
    """Reads columns that have no missing values."""

    def numbers(self, column: Column, what: str) -> pd.Series: ...

    def time(self, column: Column, what: str, options: Options) -> pd.Series: ...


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
    return mostly(column.head, lambda text: _CLOCK.match(text) or _NO_DATE.match(text))


def holds_days(column: Column) -> bool:
    """Whether a column's first values are dates without a time of day."""

    def is_day(text: str) -> bool:
        day = _MIDNIGHT.sub("", text)
        compact = re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", day)
        return bool(compact) or (
            looks_like_date(day) and not re.search(r":|\d[Tt_-]?\d{4,}.", day[7:])
        )

    return mostly(column.head, is_day) and not any(":" in _MIDNIGHT.sub("", t) for t in column.head)


def is_half_of_day(column: Column) -> bool:
    """Whether a column says AM and PM."""
    return mostly(column.head, re.compile(r"[ap]\.?m\.?", re.IGNORECASE).fullmatch)


def calendar_roles(columns: Mapping[Hashable, Column], first: str = "year") -> dict[str, Hashable]:
    """Return the columns named for the parts of a time, from `first` on until one is lacking."""
    words = {name: re.sub(r"[\W_]|\butc\b", "", str(name).casefold()) for name in columns}
    roles: dict[str, Hashable] = {}
    for role in list(_ROLES)[list(_ROLES).index(first) :]:
        for name, word in words.items():
            if name not in roles.values() and re.fullmatch(_ROLES[role], word):
                # A day may be a weekday, and Ms is a magnitude.
                numbers = first_numbers(columns[name])
                if role == "millisecond" and (
                    numbers is None or (numbers % 1).any() or numbers.max() < 10
                ):
                    continue
                if numbers is not None or role == "month":
                    roles[role] = name
                    break
        else:
            break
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
    if (minute > 59).any() or (rest >= 60 * 10**9).any() or (clock > _DAY).any():
        return None
    return clock, padded or shows_a_clock(numbers if width < 7 else numbers // 1000)


def _whole(numbers: pd.Series, what: str, low: int, high: int, noun: str) -> Ints:
    refuse(numbers, ~numbers.between(low, high) | (numbers % 1 != 0), what, f"not {noun}")
    return numbers.to_numpy(np.int64)


def _calendar_days(columns: list[Column], what: str, converter: Converter) -> np.ndarray:
    year = _whole(converter.numbers(columns[0], what), what, 0, 9999, "a year")
    if year.max() < 100:
        year = year + np.where(year < PIVOT, 2000, 1900)
    if month_number(columns[1].head[0]):
        codes, distinct = columns[1].spellings()
        month = np.array(list(map(month_number, distinct)))[codes]
        refuse(columns[1].text(), month == 0, what, "not a month")
    else:
        month = _whole(converter.numbers(columns[1], what), what, 1, 12, "a month")
    day = converter.numbers(columns[2], what)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (_whole(day, what, 1, 31, "a day") - 1)
    refuse(day, (days.astype("M8[M]") != months) | (year == 0), what, "not a day of its month")
    return days


def _days(columns: list[Column], what: str, converter: Converter, options: Options) -> np.ndarray:
    if len(columns) == 3:
        return _calendar_days(columns, what, converter)
    # An epoch such as "s" is the unit of the time of day.
    plain = replace(options, zone=None, epoch="excel" if options.epoch == "excel" else "auto")
    dates = converter.time(columns[0], what, plain)
    advice = "; date_format= takes the spelling of the columns, with a space between them"
    refuse(dates, np.full(len(dates), dates.dtype.kind != "M"), what, "not a date", advice)
    wall = dates.dt.tz_localize(None).to_numpy()
    days = wall.astype("M8[D]")
    refuse(dates, days != wall, what, "not a date alone", "; pass only that column as time=")
    return days


def _counted_clock(columns: list[Column], what: str, converter: Converter) -> Ints:
    """Add up hours, minutes, seconds and milliseconds."""
    if len(columns) > len(_CLOCK_PARTS):
        raise ValueError(f"{what} has more parts than year to millisecond; check time=")
    clock = np.zeros(len(columns[0].values), dtype=np.int64)
    for column, (bound, size) in zip(columns, _CLOCK_PARTS, strict=False):
        numbers = converter.numbers(column, what)
        wrong = ~numbers.between(0, bound, "left") | (
            (numbers % 1 != 0) & (column is not columns[-1])
        )
        refuse(numbers, wrong, what, "not part of a time of day", "; check time=")
        # Single precision has no digit below a microsecond.
        step = 1000 if numbers.dtype == np.float32 or size > 10**9 else 1
        clock += np.round(numbers.to_numpy(np.float64) * (size / step)).astype(np.int64) * step
    return clock


def _numeric_clock(column: Column, what: str, converter: Converter, options: Options) -> Ints:
    """Read one column of numbers as the time since midnight."""
    if options.epoch not in ("auto", False):
        numbers = converter.numbers(column, what)
        size = _DAY if options.epoch == "excel" else 10**9 // EPOCHS[options.epoch]
        refuse(numbers, ~numbers.between(0, 2 * _DAY / size), what, "not a time since midnight")
        step = 10**6 if options.epoch == "excel" else 1
        return np.round(numbers.to_numpy(np.float64) * (size / step)).astype(np.int64) * step
    if (read := clock_from_digits(column)) is None:
        raise ValueError(
            f"{what} has times of day such as {show(column.head[0])}, which are not all hhmm or "
            "hhmmss. If they count from midnight, pass their unit as epoch='s', 'ms', 'us', 'ns' "
            "or 'excel'; date_format= takes any other spelling"
        )
    clock, sure = read
    if not sure and (options.time is None or {len(text) for text in column.head} - {4, 6}):
        shown = f"{pd.Timestamp(0) + pd.Timedelta(int(clock[0])):%H:%M:%S}"
        warn(
            f"{what} has numbers such as {column.head[0]}, which was read as {shown}. If they count "
            "from midnight, pass time=[date, time] and their unit as epoch=; with the numbers alone "
            "as time=, epoch=False keeps them",
            DataWarning,
        )
    return clock


def _text_bytes(column: Column, change: Callable[[str], str] | None = None) -> np.ndarray:
    if change is None and column.values.dtype.kind == "S":
        return column.values.to_numpy()
    codes, distinct = column.spellings()
    return as_bytes(np.array(list(map(change or str, distinct)), dtype=object))[codes]


def _clock_bytes(column: Column) -> np.ndarray:
    dated = not column.is_text or any(map(_NO_DATE.match, column.head))
    return _text_bytes(column, (lambda text: _NO_DATE.sub("", text)) if dated else None)


def _has_own_date(clocks: np.ndarray) -> Bools:
    parts = split_dates(pd.Series(clocks, copy=False))
    # "9.30.00" has the form of a date too, but a whole timestamp has a colon or is long.
    own = np.array([*map(bool, parts.dates), False])[parts.date_codes]
    own[own] = [b":" in cell or len(cell) > 12 for cell in clocks[own]]
    return own


def _spaced(*texts: np.ndarray) -> np.ndarray:
    joined = texts[0]
    for text in texts[1:]:
        joined = np.char.add(np.char.add(joined, b" "), text)
    return joined


def _with_text_clock(
    days: list[Column], clocks: list[Column], what: str, converter: Converter, options: Options
) -> pd.Series:
    """Join text, so that the zones and the order of day and month are judged as in one column."""
    index, cells = clocks[0].values.index, _clock_bytes(clocks[0])
    own = _has_own_date(cells)
    days = [column.rows(~own) for column in days]
    if own.all():
        return from_text(pd.Series(cells, index=index), what, options)
    if (
        len(days) == 1
        and days[0].is_text
        and not re.search(r":|^\d{1,7}$|^\d{9,}$", days[0].head[0])
    ):
        dates = _text_bytes(days[0])
    else:
        codes, distinct = pd.factorize(_days(days, what, converter, options).view(np.int64))
        dates = distinct.view("M8[D]").astype("S10")[codes]
    joined = _spaced(dates, cells[~own], *(_text_bytes(c.rows(~own)) for c in clocks[1:]))
    text = cells.astype(max(cells.dtype, joined.dtype, key=lambda dtype: dtype.itemsize))
    text[~own] = joined
    return from_text(pd.Series(text, index=index, copy=False), what, options)


def _complete_rows(columns: list[Column], n_days: int, what: str) -> Bools:
    present = np.array([column.present for column in columns])
    complete = present.all(axis=0)
    partial = present.any(axis=0) & ~complete
    if partial.any() and len(columns) > n_days and holds_clocks(clock := columns[n_days]):
        # A whole timestamp needs no date beside it.
        rows = np.flatnonzero(partial & clock.present)
        whole = rows[_has_own_date(_clock_bytes(clock)[rows])] if len(rows) else rows
        complete[whole], partial[whole] = True, False
    if partial.any():
        texts = [column.text() for column in columns]
        refuse(texts[0].str.cat(texts[1:], sep=" ").str.strip(), partial, what, "only half given")
    if not complete.any():
        raise ValueError(f"{what} is empty; pass another time=")
    return complete


def _in_order(named: dict[Hashable, Column]) -> list[Column]:
    """Put the parts in order, if their names or their values show it."""
    if len(roles := calendar_roles(named)) == len(named):
        return [named[name] for name in roles.values()]
    columns = list(named.values())
    return columns[::-1] if len(columns) == 2 and holds_clocks(columns[0]) else columns


def _is_year(column: Column) -> bool:
    return mostly(column.head, re.compile(r"[0-9]{1,4}").fullmatch)


def join_times(named: dict[Hashable, Column], converter: Converter, options: Options) -> pd.Series:
    """Return the times that several columns make, in the rows that have them."""
    names: list[Any] = list(map(show, named))
    what = f"the time in columns {', '.join(names[:-1])} and {names[-1]}"
    columns = _in_order(named) if options.date_format is None else list(named.values())
    n_days = 3 if len(columns) > 2 and _is_year(columns[0]) else 1
    complete = _complete_rows(columns, n_days, what)
    columns = [column.rows(complete) for column in columns]
    if options.date_format is not None:
        first, *others = (column.text() for column in columns)
        return from_text(
            first.str.removesuffix(" 00:00:00").str.cat(others, sep=" "), what, options
        )
    days, clocks = columns[:n_days], columns[n_days:]
    index = columns[0].values.index
    if clocks and clocks[0].values.dtype.kind != "m" and first_numbers(clocks[0]) is None:
        if len(clocks) != 2 or first_numbers(clocks[1]) is None:
            return _with_text_clock(days, clocks, what, converter, options)
        times = _with_text_clock(days, clocks[:1], what, converter, options)
        count = _whole(converter.numbers(clocks[1], what), what, 0, 999, "a count of milliseconds")
        return times + count.astype("m8[ms]")
    if len(clocks) > 1 and is_half_of_day(clocks[-1]):
        codes, distinct = clocks.pop().spellings()
        half_days = np.array([text[0] in "pP" for text in distinct])[codes]
    else:
        half_days = None
    if not clocks:
        clock = np.zeros(len(index), dtype=np.int64)
    elif clocks[0].values.dtype.kind == "m":
        spans = clocks[0].values
        wrong = ~spans.between(pd.Timedelta(0), pd.Timedelta(days=2)) | (len(clocks) > 1)
        refuse(spans, wrong, what, "not a time of day", "; check time=")
        clock = spans.to_numpy().astype("m8[ns]").view(np.int64)
    elif len(clocks) > 1 or _holds_hours(clocks[0], named, n_days, options):
        clock = _counted_clock(clocks, what, converter)
    else:
        clock = _numeric_clock(clocks[0], what, converter, options)
    if half_days is not None:
        clock = clock % (_DAY // 2) + half_days * (_DAY // 2)
    wall = add_clock(_days(days, what, converter, options), clock, bool((clock % 1000).any()))
    times = pd.Series(wall, index=index, copy=False)
    return in_zone(times, times, what, options)


def _holds_hours(
    column: Column, named: dict[Hashable, Column], n_days: int, options: Options
) -> bool:
    numbers = first_numbers(column, len(column.values))
    if numbers is None or numbers.max() > 24 or options.epoch not in ("auto", False):
        return False
    return max(len(text.partition(".")[0]) for text in column.head) < 3 and (
        n_days == 3 or bool(calendar_roles(named, first="hour"))
    )
