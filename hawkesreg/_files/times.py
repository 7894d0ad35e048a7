"""Which columns hold the time, and what they mean."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.clock import typed_times
from .._data.dates import localize, looks_like_date, parse_dates
from .._data.labels import get_column
from .._support.checks import DataWarning, refuse, show, warn
from .numerals import looks_like_number

TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "date time", "date", "ts", "t")
MISSING = (
    "",
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "NaN",
    "nan",
    "NaT",
    "null",
    "NULL",
    "None",
    "-",
    ".",
    "\\N",
)
EPOCHS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# Seconds of the Unix epoch from 1980 to 2100.
_PLAUSIBLE = (3.15e8, 4.11e9)
# Excel's days from 1980 to 2050.
_EXCEL_DAYS = (29_221, 54_789)
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


@dataclass(frozen=True)
class TimeOptions:
    """The arguments of `read_events` about times."""

    dayfirst: bool | None
    date_format: str | None
    epoch: Any
    tz: Any


def _sample(column: pd.Series) -> list[str]:
    return [text for text in column.dropna().head(20).astype(str) if text not in MISSING]


def _all(column: pd.Series, test: Any) -> bool:
    sample = _sample(column)
    return bool(sample) and 2 * sum(map(bool, map(test, sample))) > len(sample)


def holds_dates(column: pd.Series) -> bool:
    """Whether most of a column's first values are dates, or times of day."""
    return column.dtype.kind in "Mm" or _all(column, looks_like_date)


def _holds_clocks(column: pd.Series) -> bool:
    return _all(column, re.compile(r"\d\d?:\d\d").match)


def _holds_days(column: pd.Series) -> bool:
    def is_day(text: str) -> bool:
        day = text.removesuffix(" 00:00:00")
        return ":" not in day and (looks_like_date(day) or bool(re.fullmatch(r"(19|20)\d{6}", day)))

    return _all(column, is_day)


def find_time(table: pd.DataFrame, time: Any, named: bool) -> list[Hashable]:
    """Return the column of the times, or those of the dates and the times of day."""
    if time is not None:
        wanted = (
            list(time) if isinstance(time, list | tuple) and time not in list(table) else [time]
        )
        if len(wanted) not in (1, 2):
            raise ValueError(
                f"time must name one column, or a date and a time of day, not {show(time)}"
            )
        for name in wanted:
            get_column(table, name, "time")
    else:
        by_name = {str(name).casefold(): name for name in reversed(table.columns)}
        wanted = [by_name[name] for name in TIME_NAMES if name in by_name][:1] or _guess(
            table, named
        )
    days = [name for name in table if _holds_days(table[name])]
    clocks = [name for name in table if _holds_clocks(table[name])]
    if len(wanted) == 1 and days and clocks and wanted[0] in (*days, *clocks):
        if wanted[0] in days and time is not None:
            return wanted
        pair = [[wanted[0]] if wanted[0] in kind else kind for kind in (days, clocks)]
        if max(map(len, pair)) > 1:
            raise ValueError(
                f"it has dates in {show(days)} and times of day in {show(clocks)}; pass "
                "time=[date, time]"
            )
        return [pair[0][0], pair[1][0]]
    return wanted


def _guess(table: pd.DataFrame, named: bool) -> list[Hashable]:
    """Return the only column of dates, the only one named like a time, or the only one like one."""
    dated = [name for name in table if holds_dates(table[name])]
    if len(dated) == 2 and _holds_days(table[dated[0]]) and _holds_clocks(table[dated[1]]):
        return dated
    numeric = [name for name in table if _all(table[name], looks_like_number)]
    if named:
        numeric = [name for name in numeric if re.search("time|epoch", str(name), re.IGNORECASE)]
    elif len(numeric) > 1:
        # Labels repeat, and have neither fractions nor nine digits.
        numeric = [name for name in numeric if _all(table[name], re.compile(r".*[.,]|\d{9}").match)]
    if len(dated or numeric) == 1:
        return dated or numeric
    raise ValueError(
        f"it is not clear which of the columns {show(list(table.columns))} holds the time; pass "
        "time=" + ("" if named else ", and names= to name them")
    )


def _compact_dates(numbers: pd.Series) -> pd.Series | None:
    """Read numbers such as 20240131 as dates, if all are."""
    form = _COMPACT.get(len(str(numbers.iloc[0]))) if numbers.dtype.kind in "iu" else None
    if form is None or not re.match("19|20", str(numbers.iloc[0])):
        return None
    dates = pd.to_datetime(numbers.astype(str), format=form, errors="coerce")
    return dates if dates.notna().all() else None


def _from_epoch(numbers: pd.Series, epoch: str) -> pd.Series:
    if epoch == "excel":
        # Excel keeps days to about a microsecond, and shows them to a millisecond.
        return pd.Series(np.round((numbers - 25_569) * 86_400e3).astype(np.int64).astype("M8[ms]"))
    if numbers.dtype.kind == "f" and epoch != "ns":
        numbers, epoch = np.round(numbers * (10**6 / EPOCHS[epoch])), "us"
    return numbers.astype(np.int64).astype(f"M8[{epoch}]").dt.tz_localize("UTC")


def _from_numbers(numbers: pd.Series, what: str, epoch: Any) -> pd.Series:
    refuse(numbers, ~np.isfinite(numbers), what, "infinite")
    if epoch != "auto":
        return numbers if epoch is False else _from_epoch(numbers, epoch)
    if numbers.between(*_EXCEL_DAYS).all():
        warn(
            f"{what} has numbers such as {numbers.iloc[0]}, which may be Excel's dates, in days. "
            "They were kept as numbers; pass epoch='excel' to convert them, or epoch=False",
            DataWarning,
        )
    low, high = _PLAUSIBLE
    within = {unit: numbers.between(low * size, high * size) for unit, size in EPOCHS.items()}
    units, compact = [unit for unit, rows in within.items() if rows.all()], _compact_dates(numbers)
    if compact is not None and units:
        raise ValueError(
            f"{what} has numbers such as {numbers.iloc[0]}, which may be dates or Unix times; pass "
            "date_format='%Y%m%d%H' or epoch='s'"
        )
    if not units and np.any(list(within.values()), axis=0).all():
        usual = max(within.values(), key=np.sum)
        refuse(
            numbers,
            ~usual,
            what,
            "a Unix time in another unit than the rest",
            "; epoch=False keeps the numbers",
        )
    return _from_epoch(numbers, units[0]) if units else numbers if compact is None else compact


def to_times(values: pd.Series, what: str, options: TimeOptions) -> pd.Series:
    """Return numbers, datetimes or timedeltas, from values of which none is missing."""
    if options.date_format is not None:
        text = values.astype(str)
        zoned = "%z" in options.date_format.lower()
        times = pd.to_datetime(text, format=options.date_format, errors="coerce", utc=zoned)
        refuse(text, times.isna(), what, f"not in the date_format {options.date_format!r}")
    elif pd.api.types.infer_dtype(values) == "string":
        times = parse_dates(values.str.strip(), what, options.dayfirst, options.tz)
    else:
        times = typed_times(values, what, options.dayfirst)
        if times.dtype.kind in "iuf":
            times = _from_numbers(times, what, options.epoch)
    if options.tz is None:
        return times
    if times.dtype.kind != "M":
        raise ValueError(f"tz is given, but {what} holds no dates; for Unix times, pass epoch=")
    return (
        localize(times, values, what, options.tz)
        if times.dt.tz is None
        else times.dt.tz_convert(options.tz)
    )
