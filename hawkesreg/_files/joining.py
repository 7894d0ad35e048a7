"""Times that are written over several columns: a date and a time of day, or year to second."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._data.columns import canonical
from .._data.dates import PIVOT, add_clock, month_number
from .._data.durations import DAY, HOUR, MINUTE
from .._data.spellings import as_bytes, split_dates
from .._support.arrays import Bools, Ints
from .._support.checks import DataWarning, refuse, show, warn
from .columns import Typist
from .options import EPOCHS, ReadOptions
from .table import Column, mostly
from .time_parts import (
    NO_DATE,
    calendar_roles,
    clock_from_digits,
    first_numbers,
    holds_clocks,
    is_half_of_day,
)
from .times import from_text, in_zone, with_zeros

# For the hour, minute, second and millisecond: the bound, and the nanoseconds in one.
_CLOCK_PARTS = ((25, HOUR), (60, MINUTE), (61, 10**9), (1000, 10**6))


def _bytes(column: Column) -> np.ndarray:
    """Return a column's text as bytes, without any date that only stands in for none."""
    if column.values.dtype.kind == "S" and not any(map(NO_DATE.match, column.head)):
        return column.values.to_numpy()
    codes, distinct = column.spellings()
    return as_bytes(np.array([NO_DATE.sub("", text) for text in distinct], dtype=object))[codes]


def _has_own_date(clocks: np.ndarray) -> Bools:
    parts = split_dates(pd.Series(clocks, copy=False))
    own = np.array([*map(bool, parts.dates), False])[parts.date_codes]
    # "9.30.00" has the form of a date too, but a whole timestamp has a colon or is long.
    own[own] = [b":" in cell or len(cell) > 12 for cell in clocks[own]]
    return own


def _nanoseconds(numbers: pd.Series, size: int, step: int = 1) -> Ints:
    """Return so many units of `size`, to the nearest `step`."""
    return np.round(numbers.to_numpy(np.float64) * (size / step)).astype(np.int64) * step


@dataclass(frozen=True)
class _Joiner:
    """Reads the parts of the time that is called `what`, in rows where none is missing."""

    typist: Typist
    options: ReadOptions
    what: str

    def _whole(self, column: Column, low: int, high: int, noun: str) -> Ints:
        numbers = self.typist.numbers(column, self.what)
        refuse(numbers, ~numbers.between(low, high) | (numbers % 1 != 0), self.what, f"not {noun}")
        return numbers.to_numpy(np.int64)

    def _calendar_days(self, years: Column, months: Column, days: Column) -> np.ndarray:
        year = self._whole(years, 0, 9999, "a year")
        if year.max() < 100:
            year = year + np.where(year < PIVOT, 2000, 1900)
        if month_number(months.head[0]):
            codes, distinct = months.spellings()
            month = np.array(list(map(month_number, distinct)))[codes]
            refuse(months.text(), month == 0, self.what, "not a month")
        else:
            month = self._whole(months, 1, 12, "a month")
        firsts = ((year - 1970) * 12 + month - 1).astype("M8[M]")
        dates = firsts.astype("M8[D]") + (self._whole(days, 1, 31, "a day") - 1)
        wrong = (dates.astype("M8[M]") != firsts) | (year == 0)
        refuse(days.values, wrong, self.what, "not a day of its month")
        return dates

    def _days(self, columns: list[Column]) -> np.ndarray:
        if len(columns) == 3:
            return self._calendar_days(*columns)
        # An epoch such as "s" is the unit of the time of day.
        epoch = "excel" if self.options.epoch == "excel" else "auto"
        dates = self.typist.time(
            columns[0], self.what, replace(self.options, zone=None, epoch=epoch)
        )
        if dates.dtype.kind != "M":
            raise ValueError(
                f"{self.what} begins with {show(columns[0].head[0])}, which is not a date; "
                "date_format= takes the spelling of the columns, with a space between them"
            )
        wall = dates.dt.tz_localize(None).to_numpy()
        days = wall.astype("M8[D]")
        refuse(dates, days != wall, self.what, "not a date alone", "; pass that column as time=")
        return days

    def _counted(self, columns: list[Column]) -> Ints:
        """Add up hours, minutes, seconds and milliseconds, which AM or PM may follow."""
        if len(columns) > 1 and is_half_of_day(columns[-1]):
            codes, distinct = columns[-1].spellings()
            late = np.array([text[0] in "pP" for text in distinct], dtype=np.int64)[codes]
            return self._counted(columns[:-1]) % (DAY // 2) + late * (DAY // 2)
        if len(columns) > len(_CLOCK_PARTS):
            raise ValueError(f"{self.what} has more parts than year to millisecond; check time=")
        clock = np.zeros(len(columns[0].values), dtype=np.int64)
        for column, (bound, size) in zip(columns, _CLOCK_PARTS, strict=False):
            numbers = canonical(self.typist.numbers(column, self.what))
            split = (numbers % 1 != 0) & (column is not columns[-1])
            wrong = ~numbers.between(0, bound, "left") | split
            refuse(numbers, wrong, self.what, "not part of a time of day", "; check time=")
            # Fractions of an hour or a minute have no digit below a microsecond.
            clock += _nanoseconds(numbers, size, 1000 if size >= MINUTE else 1)
        return clock

    def _since_midnight(self, column: Column, epoch: str) -> Ints:
        numbers = self.typist.numbers(column, self.what)
        size, step = (DAY, 10**6) if epoch == "excel" else (10**9 // EPOCHS[epoch], 1)
        # A night's last hours may count on from the day before.
        refuse(numbers, ~numbers.between(0, 2 * DAY / size), self.what, "not a time since midnight")
        return _nanoseconds(numbers, size, step)

    def _from_digits(self, column: Column) -> Ints:
        if (read := clock_from_digits(column)) is None:
            raise ValueError(
                f"{self.what} has times of day such as {show(column.head[0])}, which are not all "
                "hhmm or hhmmss. If they count from midnight, pass their unit as epoch='s', 'ms', "
                "'us', 'ns' or 'excel'; date_format= takes any other spelling"
            )
        clock, sure = read
        is_asked_for = isinstance(self.options.time, list | tuple)
        if not sure and not (is_asked_for and set(map(len, column.head)) <= {4, 6}):
            warn(
                f"{self.what} has numbers such as {column.head[0]}, which was read as "
                f"{pd.Timestamp(int(clock[0])):%H:%M:%S}. If they count from midnight, pass "
                "time=[date, time] and their unit as epoch=; epoch=False keeps them as numbers",
                DataWarning,
            )
        return clock

    def _clock(self, columns: list[Column], may_be_hours: bool) -> Ints:
        """Return the time since midnight, from numbers or timedeltas."""
        first = columns[0]
        if first.values.dtype.kind == "m":
            spans = first.values
            wrong = ~spans.between(pd.Timedelta(0), pd.Timedelta(days=2)) | (len(columns) > 1)
            refuse(spans, wrong, self.what, "not a time of day", "; check time=")
            return spans.to_numpy().astype("m8[ns]", copy=True).view(np.int64)
        if len(columns) == 1 and self.options.epoch not in ("auto", False):
            return self._since_midnight(first, self.options.epoch)
        is_short = all(len(text.partition(".")[0]) < 3 for text in first.head)
        if len(columns) > 1 or (may_be_hours and is_short and clock_from_digits(first) is None):
            return self._counted(columns)
        return self._from_digits(first)

    def _with_text(self, days: list[Column], clocks: list[Column]) -> pd.Series:
        """Join text, so that zones and the order of day and month are judged as in one column."""
        if len(clocks) == 2 and first_numbers(clocks[1]) is not None:
            milliseconds = self._whole(clocks[1], 0, 999, "a count of milliseconds")
            return self._with_text(days, clocks[:1]) + milliseconds.astype("m8[ms]")
        text = _bytes(clocks[0])
        if (split := ~_has_own_date(text)).any():
            days = [column.rows(split) for column in days]
            if (
                len(days) == 1
                and days[0].is_text
                and re.fullmatch(r"[^:]*\D[^:]*", days[0].head[0])
            ):
                joined = _bytes(days[0])
            else:
                codes, distinct = pd.factorize(self._days(days).view(np.int64))
                joined = distinct.view("M8[D]").astype("S10")[codes]
            for part in (text[split], *(_bytes(column.rows(split)) for column in clocks[1:])):
                joined = np.char.add(np.char.add(joined, b" "), part)
            text = text.astype(np.result_type(text, joined))
            text[split] = joined
        written = pd.Series(text, index=clocks[0].values.index, copy=False)
        return from_text(written, self.what, self.options)

    def join(self, days: list[Column], clocks: list[Column], may_be_hours: bool) -> pd.Series:
        """Return the times, from the columns of the date and those of the time of day."""
        if self.options.date_format is not None:
            first, *others = (column.text() for column in days + clocks)
            others[-1] = with_zeros(others[-1], self.options.date_format.rpartition(" ")[2])
            text = first.str.removesuffix(" 00:00:00").str.cat(others, sep=" ")
            return from_text(text, self.what, self.options)
        if clocks and clocks[0].values.dtype.kind != "m" and first_numbers(clocks[0]) is None:
            return self._with_text(days, clocks)
        dates = self._days(days)
        clock = self._clock(clocks, may_be_hours) if clocks else np.zeros(len(dates), np.int64)
        wall = add_clock(dates, clock, bool((clock % 1000).any()))
        times = pd.Series(wall, index=days[0].values.index, copy=False)
        return in_zone(times, times, self.what, self.options)


def _complete_rows(columns: list[Column], n_days: int, what: str) -> Bools:
    present = np.array([column.present for column in columns])
    complete = np.logical_and.reduce(present)
    partial = np.logical_or.reduce(present) & ~complete
    if len(columns) == n_days + 1 and holds_clocks(clock := columns[-1]):
        # A whole timestamp needs no date beside it.
        rows = np.flatnonzero(partial & clock.present)
        whole = rows[_has_own_date(_bytes(clock)[rows])] if len(rows) else rows
        complete[whole], partial[whole] = True, False
    if partial.any():
        first, *others = (column.text() for column in columns)
        refuse(first.str.cat(others, sep=" ").str.strip(), partial, what, "only half given")
    if not complete.any():
        raise ValueError(f"{what} is empty; pass another time=")
    return complete


def _in_order(named: dict[Hashable, Column]) -> list[Column]:
    """Put the parts in order, if their names or their values show it."""
    if len(roles := calendar_roles(named)) == len(named):
        return [named[name] for name in roles.values()]
    columns = list(named.values())
    return columns[::-1] if len(columns) == 2 and holds_clocks(columns[0]) else columns


def join_times(named: dict[Hashable, Column], typist: Typist, options: ReadOptions) -> pd.Series:
    """Return the times that several columns make, in the rows that have them."""
    *names, last = map(show, named)
    what = f"the time in columns {', '.join(names)} and {last}"
    columns = _in_order(named) if options.date_format is None else list(named.values())
    has_year = len(columns) > 2 and mostly(columns[0].head, re.compile("[0-9]{1,4}").fullmatch)
    n_days = 3 if has_year else 1
    complete = _complete_rows(columns, n_days, what)
    columns = [column.rows(complete) for column in columns]
    may_be_hours = has_year or bool(calendar_roles(named, first="hour"))
    return _Joiner(typist, options, what).join(columns[:n_days], columns[n_days:], may_be_hours)
