"""Which columns hold the time."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from .._data.dates import is_date, looks_like_date
from .._support.checks import DataWarning, show, warn
from .options import ReadOptions, listed
from .table import Column, Table, mostly, require_columns
from .time_parts import (
    ROLES,
    calendar_roles,
    clock_from_digits,
    first_numbers,
    holds_clocks,
    holds_days,
    is_half_of_day,
)
from .times import unix_unit
from .trains import holds_lists

TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "date time", "date", "ts", "t")
_LIKE_A_TIME = re.compile("time|epoch|hhmm|clock", re.IGNORECASE)
# Names that say when something happened, and names that say how long it took.
_MOMENT = re.compile(r"stamp|epoch|^time[\W_]|event|spike|arriv|start|onset|origin", re.IGNORECASE)
_LENGTH = re.compile(
    "duration|latency|response|reaction|run|life|down|uptime|overtime|wait|hold|rise|delay|lead"
    "|service|process|travel|timeout|cpu|zone",
    re.IGNORECASE,
)
# The range of the year, month, day, hour, minute and second.
_CALENDAR = ((1000, 2200), (1, 12), (1, 31), (0, 24), (0, 59), (0, 61))
# A log counts as sorted if this share of its steps go one way; it may begin anew for each node.
_SORTED = 0.9
_FEW_ROWS = 20
_PADDED, _SIX_DIGITS = re.compile("0[0-9]{3}"), re.compile("[0-9]{5,6}$")
# A wider table must show its time at once, since a search takes a millisecond for each column.
_MAX_SEARCHED = 500


class UnclearTimeError(ValueError):
    """No column is clearly the time."""


def _unclear(table: Table, reason: str = "") -> UnclearTimeError:
    return UnclearTimeError(
        f"it is not clear which of the columns {show(list(table.columns))} holds the time{reason}; "
        "pass time=" + ("" if table.named else ", and names= to name them")
    )


def _holds_dates(column: Column) -> bool:
    return column.values.dtype.kind in "Mm" or mostly(column.head, is_date)


def _holds_stamps(column: Column) -> bool:
    """Whether a column has dates with times of day."""
    return _holds_dates(column) and not holds_days(column) and not holds_clocks(column)


def _is_length(name: Hashable, column: Column) -> bool:
    """Whether a column looks like times of day, but is named like a duration."""
    return holds_clocks(column) and _LENGTH.search(str(name)) is not None


def _is_sorted(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    up, down = (steps > 0).sum(), (steps < 0).sum()
    return max(up, down) >= _SORTED * (up + down)


def _is_varied(numbers: np.ndarray) -> bool:
    """Whether most numbers differ, as times do and labels do not."""
    return 4 * len(np.unique(numbers)) > 3 * len(numbers)


def _is_plainly_time(numbers: np.ndarray) -> bool:
    return _is_sorted(numbers) or unix_unit(numbers) is not None


def _say(name: Hashable, reason: str) -> None:
    warn(f"column {show(name)} was taken for the time, {reason}; pass time= to choose", DataWarning)


def names_a_time(names: Iterable[Hashable]) -> bool:
    """Whether some name is a usual one of the time."""
    return any(str(name).casefold() in TIME_NAMES for name in names)


def _by_name(table: Table) -> Hashable | None:
    by_name = {str(name).casefold(): name for name in reversed(table.columns)}
    name = next((by_name[word] for word in TIME_NAMES if word in by_name), None)
    numbers = None if name is None else first_numbers(table.columns[name])
    if numbers is None or _is_plainly_time(numbers) or holds_days(table.columns[name]):
        return name
    # A column T or time may be a temperature or a duration.
    if stamps := [other for other, column in table.columns.items() if _holds_stamps(column)]:
        raise _unclear(table, f": {show(name)} is not in order, and {show(stamps[0])} has dates")
    return name


def _named_like_a_time(table: Table) -> dict[Hashable, np.ndarray]:
    """Return the first numbers of each column whose name speaks of a time, but not of a length."""
    found = {}
    for name, column in table.columns.items():
        numbers = first_numbers(column) if _LIKE_A_TIME.search(str(name)) else None
        if numbers is None:
            continue
        # A run time that only grows is a clock after all.
        grows = len(np.unique(numbers)) >= 10 and _is_sorted(numbers)
        if not _LENGTH.search(str(name)) or grows or unix_unit(numbers):
            found[name] = numbers
    return found


def _fitting(table: Table, names: list[Hashable], first: int = 0) -> list[Hashable]:
    """Return the leading columns that fit the parts of a calendar, from its part `first` on."""
    run = []
    for name, (low, high) in zip(names, _CALENDAR[first:], strict=False):
        numbers = first_numbers(table.columns[name])
        if numbers is None or not low <= numbers.min() <= numbers.max() <= high:
            break
        if (numbers % 1).any() and (low, high) != _CALENDAR[-1]:
            break
        run.append(name)
    return run


def _calendar_by_content(table: Table) -> list[Hashable]:
    """Return neighbouring columns that hold a year, a month, a day and so on."""
    names = list(table.columns)
    runs = (_fitting(table, names[first:]) for first in range(min(len(names), 10)))
    return next((run for run in runs if len(run) >= 3), [])


def _without_names(table: Table) -> list[Hashable]:
    """Return the columns of the time, among numbers without names."""
    found = {name: first_numbers(column) for name, column in table.columns.items()}
    numeric = {name: numbers for name, numbers in found.items() if numbers is not None}
    if not any(map(unix_unit, numeric.values())):
        if run := _calendar_by_content(table):
            # After the minutes may come a magnitude, and after the day or the hour a label.
            if len(run) < len(_CALENDAR) or numeric[run[-1]].max() < 10:
                roles = ", ".join(list(ROLES)[: len(run)])
                message = (
                    f"the columns {show(run)} were taken for the {roles}; pass time= to choose"
                )
                warn(message, DataWarning)
            return run
        if len(days := [name for name in numeric if holds_days(table.columns[name])]) == 1:
            return days
    return [_by_values(table, numeric)]


def _by_values(table: Table, numeric: dict[Hashable, np.ndarray]) -> Hashable:
    """Return the only column of numbers that behaves like a time."""
    # Labels have neither fractions nor nine digits.
    fine = [n for n, numbers in numeric.items() if (numbers % 1).any() or numbers.min() >= 1e8]
    candidates = fine if len(numeric) > 1 else list(numeric)
    if len(candidates) != 1:
        raise _unclear(table)
    numbers = numeric.pop(name := candidates[0])
    rivals = [
        other
        for other in numeric.values()
        if _is_sorted(other) and _is_varied(other) and not (np.diff(other) == 1).all()
    ]
    if len(table.columns) == 1 or unix_unit(numbers) or (_is_sorted(numbers) and not rivals):
        return name
    # Beside several other numbers, these may be the seconds of a date.
    like_seconds = len(numeric) > 2 and numbers.max() < 61
    if rivals or like_seconds or not _is_varied(numbers) or any(map(_is_varied, numeric.values())):
        raise _unclear(table)
    _say(name, "although it is not in order")
    return name


def _guess(table: Table) -> list[Hashable]:
    """Return the only column of dates or named like a time; or else a year, a month and a day."""
    columns = table.columns
    dated = [
        n for n, column in columns.items() if _holds_dates(column) and not _is_length(n, column)
    ]
    if len(dated) == 2 and holds_days(columns[dated[0]]) and holds_clocks(columns[dated[1]]):
        return dated[:1]
    if dated:
        if len(dated) > 1:
            raise _unclear(table)
        return dated
    if not table.named:
        return _without_names(table)
    lists = [
        name for name, c in columns.items() if _LIKE_A_TIME.search(str(name)) and holds_lists(c)
    ]
    if len(lists) == 1:
        return lists
    named = _named_like_a_time(table)
    if len(named) != 1:
        if days := _calendar_days(table):
            return days
        raise _unclear(table)
    [(name, numbers)] = named.items()
    if not _is_plainly_time(numbers) and not _MOMENT.search(str(name)) and not _day_columns(table):
        _say(name, "by its name alone")
    return [name]


def _calendar_days(table: Table) -> list[Hashable]:
    roles = calendar_roles(table.columns)
    return [roles[role] for role in ("year", "month", "day")] if "day" in roles else []


def _day_columns(table: Table) -> list[list[Hashable]]:
    """Return each column of dates without a time of day; or else a year, a month and a day."""
    days = [
        [name]
        for name, column in table.columns.items()
        if holds_days(column)
        or (str(name).casefold() == "date" and mostly(column.head, _SIX_DIGITS.match))
    ]
    calendar = _calendar_days(table) if table.named else _calendar_by_content(table)[:3]
    return days or ([calendar] if calendar else [])


def _with_extras(table: Table, pair: list[Hashable]) -> list[Hashable]:
    """Add the column after a time of day, if it says AM and PM or has its milliseconds."""
    names = list(table.columns)
    after = names[names.index(pair[-1]) + 1 :][:1]
    if after and (
        is_half_of_day(table.columns[after[0]])
        or calendar_roles({after[0]: table.columns[after[0]]}, first="millisecond")
    ):
        return pair + after
    return pair


def _one(days: list[list[Hashable]], clocks: list[Hashable]) -> list[Hashable]:
    if len(days) > 1 or len(clocks) > 1:
        raise ValueError(
            f"it has dates in {show([name for day in days for name in day])} and times of day in "
            f"{show(clocks)}; pass time=[date, time]"
        )
    return [*days[0], *clocks]


def _runs_on(numbers: Column, days: Iterable[Column]) -> bool:
    """Whether the numbers of two days never overlap, so that they need no dates."""
    values = first_numbers(numbers, len(numbers.values))
    if values is None or len(values) != numbers.present.sum():
        return True
    if len(values) < _FEW_ROWS:  # They may be apart by chance.
        return _is_sorted(values)
    codes = np.zeros(len(values), dtype=np.int64)
    for day in days:
        own, distinct = day.rows(numbers.present).spellings()
        codes = codes * len(distinct) + own
    order = np.lexsort([codes, values])
    return bool(np.count_nonzero(np.diff(codes[order])) < len(np.unique(codes)))


def _number_beside_days(table: Table, name: Hashable, days: list[list[Hashable]]) -> list[Hashable]:
    """Join numbers such as 0930 to their dates; and warn if others need their dates."""
    column = table.columns[name]
    if clock_from_digits(column.filled) is not None:
        return _one(days, [name])
    is_padded = len(set(map(len, column.head))) == 1 and any(map(_PADDED.match, column.head))
    if is_padded or not _runs_on(column, (table.columns[day] for day in days[0])):
        warn(
            f"time column {show(name)} is not hhmm or hhmmss throughout, so it was kept as "
            f"numbers, without the dates in {show(days[0])}. If it counts from midnight, "
            f"pass time={show([*days[0], name])} and its "
            "unit as epoch=; epoch=False confirms the numbers",
            DataWarning,
        )
    return [name]


def _clock_beside(table: Table, day: list[Hashable]) -> list[Hashable]:
    """Return the columns of a date with those of its time of day, if it has one."""
    columns = {name: column for name, column in table.columns.items() if name not in day}
    if clocks := [n for n, c in columns.items() if holds_clocks(c) and not _is_length(n, c)]:
        return _with_extras(table, _one([day], clocks))
    roles = list(calendar_roles(columns, first="hour").values())
    if len(roles) > 1 or (roles and len(day) == 3):
        return _with_extras(table, day + roles)
    if not table.named:
        after = list(table.columns)[list(table.columns).index(day[-1]) + 1 :]
        if after and _could_be_clock(columns[after[0]]):
            return [*day, after[0]]
        if len(run := _fitting(table, after, first=3)) == 3:
            _say_day_alone(day, run)
        return day
    near = [name for name in _named_like_a_time(table) if name not in day]
    read = {name: clock_from_digits(columns[name].filled) for name in near}
    if clocks := [name for name, clock in read.items() if clock is not None and clock[1]]:
        return _one([day], clocks)
    if others := [*roles, *near]:
        _say_day_alone(day, others[:1])
    return day


def _say_day_alone(day: list[Hashable], others: list[Hashable]) -> None:
    warn(
        f"the time is the date in {show(day)} alone. If {show(others)} has its time of day, pass "
        f"time={show(day + others)}; or else name the column to use as time=",
        DataWarning,
    )


def _could_be_clock(column: Column) -> bool:
    """Labels are numbers too, but seldom nearly all distinct, and long or all of one length."""
    numbers, lengths = first_numbers(column), {len(text.partition(".")[0]) for text in column.head}
    if numbers is None or not _is_varied(numbers) or not (lengths == {4} or max(lengths) > 4):
        return False
    return clock_from_digits(column.filled) is not None


def check_searchable(
    names: Sequence[Hashable], first_row: Sequence[Any], options: ReadOptions
) -> None:
    """Refuse a wide table in which neither a name nor a date shows the time, before it is read."""
    if len(names) <= _MAX_SEARCHED or options.time is not None or options.layout == "columns":
        return
    is_named = names_a_time(names) or any(_LIKE_A_TIME.search(str(name)) for name in names)
    if not is_named and not any(looks_like_date(str(cell)) for cell in first_row):
        raise ValueError(
            f"none of its {len(names):,} columns is named like a time, and at most {_MAX_SEARCHED} "
            "are searched; pass time=, or layout='columns' or 'rows' if each has a node's times"
        )


def find_time(table: Table, options: ReadOptions) -> list[Hashable]:
    """Return the column of the times, or the columns that make them together."""
    if options.time is not None:
        is_one = isinstance(options.time, tuple) and options.time in table.columns
        found = [options.time] if is_one else listed(options.time)
        require_columns(found, list(table.columns), "time")
        if not found or len(set(found)) < len(found):
            raise ValueError(f"time must name columns, each once, not {show(options.time)}")
        if len(found) > 1:
            return found
    else:
        found = [name] if (name := _by_name(table)) is not None else _guess(table)
    column = table.columns[found[0]]
    if len(found) > 3:
        return found
    if len(found) == 3 or holds_days(column):
        if options.time is not None:
            return found
        return _clock_beside(table, found)
    if holds_clocks(column):
        days = _day_columns(table)
        return _with_extras(table, _one(days, found)) if days else found
    numbers = first_numbers(column)
    plain = options.epoch == "auto" and " " in (options.date_format or " ")
    if not plain or numbers is None or unix_unit(numbers):
        return found
    days = [day for day in _day_columns(table) if found[0] not in day]
    return _number_beside_days(table, found[0], days) if days else found
