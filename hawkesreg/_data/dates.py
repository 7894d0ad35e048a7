"""Dates as text, in the spellings that people use, judged as a whole column."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Ints
from .._support.checks import DataWarning, refuse, show, warn
from .spellings import Parts, spelling_of, split_dates
from .zones import Zone, apply_zones

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
# A date without a year is first read in this one, which has a 29 February.
LEAP_YEAR = 2000
# Two-digit years below this are in the 2000s, as in POSIX.
PIVOT = 69
# Lengths of time as pandas writes them to CSV and to JSON.
_DURATION = r"-?\d+ days?(,? \+?\d\d?:\d\d:\d\d(\.\d+)?)?|P\d+DT\d+H\d+M\d+(\.\d+)?S"
_OTHER_SPELLING = "; read_events takes another spelling as date_format=, pd.to_datetime as format="


def looks_like_date(text: str) -> bool:
    """Whether `text` has the form of a date, a time of day or a duration, and not of a number."""
    if re.fullmatch(r"\d*\.?\d*", text):
        return False
    return spelling_of(text) is not None or re.fullmatch(_DURATION, text) is not None


def month_number(word: str) -> int:
    """Return the number of an English month, abbreviated or not; 0 for any other word."""
    word = word.lower().rstrip(".")
    return next((n for n, name in enumerate(_MONTHS, 1) if word[2:] and name.startswith(word)), 0)


def _day(year: str, month: Any, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(str(month)) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < PIVOT else 1900
    try:
        return datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def _tokens(date: str) -> tuple[list[str], list[str]]:
    """Return the numbers and the words in a date."""
    numbers = [date[:4], date[4:6], date[6:]] if date.isdigit() else re.findall(r"\d+", date)
    return numbers, re.findall(r"[a-z]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", "", date))


def _lacks_year(date: str) -> bool:
    return sum(map(len, _tokens(date))) == 2


def _readings(date: str) -> tuple[Any, Any, Any]:
    """Return what a date means if the day comes first, if the month does, and if the year does."""
    numbers, words = _tokens(f"{date} {LEAP_YEAR}" if _lacks_year(date) else date)
    if len(words) == 1 and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return (_day(year, month_number(words[0]), day),) * 3
    if len(numbers) != 3:
        return None, None, None
    first, second, third = numbers
    if len(first) == 4:
        return (_day(first, second, third),) * 3
    return _day(third, second, first), _day(third, first, second), _day(first, second, third)


def is_date(text: str) -> bool:
    """Whether `text` looks like a date, and its day is in the calendar in some order."""
    if not looks_like_date(text):
        return False
    spelling = spelling_of(text)
    if spelling is None or not spelling.has_date:
        return True
    return any(_readings(text.encode(errors="replace")[slice(*spelling.date)].decode().lower()))


def _days(text: pd.Series, parts: Parts, what: str, dayfirst: bool | None) -> np.ndarray:
    """Return the day of each distinct date, by the one order of day and month that suits all."""
    readings = np.array([_readings(date) for date in parts.dates], dtype="M8[D]").T
    valid, codes = ~np.isnat(readings), parts.date_codes

    def example(dates: np.ndarray) -> str:
        return show(text.iloc[int(np.argmax(dates[codes]))])

    if not valid.any(axis=0).all():
        refuse(text, ~valid.any(axis=0)[codes], what, "not a date", _OTHER_SPELLING)
    if dayfirst is not None:
        order = int(not dayfirst)
        fault = f"not a date with the {('day', 'month')[order]} first"
        refuse(text, ~valid[order][codes], what, fault, "; check dayfirst=")
        return readings[order]
    suited = np.flatnonzero(valid.all(axis=1))
    if not len(suited):
        raise ValueError(
            f"{what} has dates with the month first, such as {example(~valid[0])}, and with the "
            f"day first, such as {example(~valid[1])}; no one order reads them all, and "
            "dayfirst= shows which rows break an order"
        )
    differs = (readings[suited] != readings[suited[0]]).any(axis=0)
    if differs.any() or (suited[0] == 2 and not valid[:2].all()):
        others = "the day, the month or the year" if suited[-1] == 2 else "the day or the month"
        raise ValueError(
            f"{what} has dates such as {example(differs | ~valid[0])}, in which {others} may come "
            "first; pass dayfirst=True or dayfirst=False"
            + (_OTHER_SPELLING if suited[-1] == 2 else "")
        )
    return readings[suited[0]]


def _years_passed(days: np.ndarray, what: str) -> Ints:
    """Count the new years between the first row and each other, from days of `LEAP_YEAR`."""
    steps = np.diff(days).astype(np.int64)
    short = steps[np.abs(steps) <= 183]
    # Writers that race each other may step back over one midnight.
    rising, falling = bool((short >= -1).all()), bool((short <= 1).all())
    if rising and falling:
        rising = bool(short.sum() >= 0)
        falling = not rising
    # Against the direction of the rows, half a year is a new year. Otherwise it takes a step from
    # one end of the year to the other.
    turns = (steps < (-183 if rising else -300)).astype(np.int64)
    turns -= steps > (183 if falling else 300)
    if not rising and not falling and np.ptp(days).astype(np.int64) > 183:
        warn(
            f"{what} has no years, and its rows are not in order, so the years are a guess: a new "
            "one begins wherever the rows step from the end of a year to its beginning",
            DataWarning,
        )
    return np.r_[0, np.cumsum(turns)]


def in_years(days: np.ndarray, text: pd.Series, what: str, year: int) -> np.ndarray:
    """Move days of `LEAP_YEAR` into `year`, or into another where the rows pass a new year."""
    months = days.astype("M8[M]")
    moved = months + (12 * (year - LEAP_YEAR + _years_passed(days, what))).astype("m8[M]")
    days = moved.astype("M8[D]") + (days - months.astype("M8[D]"))
    advice = "; year= is that of the first row"
    refuse(text, days.astype("M8[M]") != moved, what, "not a day of its year", advice)
    return days


def add_clock(days: np.ndarray, clock: Ints, finest: bool) -> np.ndarray:
    """Add days to `clock`, in nanoseconds, which is overwritten to spare memory.

    The unit is the one that pandas gives to text, unless the `finest` is needed.
    """
    fine = finest or pd.to_datetime(["2000-01-01"]).unit == "ns"
    first, last = (np.datetime64(end.date()) for end in (pd.Timestamp.min, pd.Timestamp.max))
    if fine and first + 1 < days.min() and days.max() < last - 1:
        return np.add(days, clock.view("m8[ns]"), out=clock.view("M8[ns]"))
    clock //= 1000
    return np.add(days, clock.view("m8[us]"), out=clock.view("M8[us]"))


def _times_of_day(text: pd.Series, parts: Parts, what: str) -> pd.Series:
    refuse(
        text, parts.date_codes != parts.dates.index(""), what, "not a time of day like the first"
    )
    zoned = np.array([bool(name) for name in parts.zones])[parts.zone_codes]
    refuse(text, zoned, what, "followed by a zone, but without a date", _OTHER_SPELLING)
    since = parts.clock.view("m8[ns]")
    steps = np.diff(since) / np.timedelta64(1, "h")
    for sign in (1, -1):
        if len(steps) > 10 and np.mean(sign * steps >= 0) > 0.9:
            wraps = np.r_[False, sign * steps < -12]
            if wraps.any():
                raise ValueError(
                    f"{what} runs past midnight, it seems, at {show(text[wraps].iloc[0])}; the "
                    "times need their dates, which read_events takes as time=[date, time]"
                )
    fine = (parts.clock % 1000).any()
    return pd.Series(since if fine else since.astype("m8[us]"), index=text.index)


def _durations(text: pd.Series, what: str) -> pd.Series:
    text = pd.Series(list(map(_as_str, text)), index=text.index)
    spans = pd.to_timedelta(text.where(text.str.fullmatch(_DURATION)), errors="coerce")
    refuse(text, spans.isna(), what, "not a length of time like the first")
    return spans


def _as_str(cell: str | bytes) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else cell


def parse_dates(
    text: pd.Series,
    what: str,
    dayfirst: bool | None,
    zone: Zone | None = None,
    year: int | None = None,
) -> pd.Series:
    """Read stripped text, or its bytes, as datetimes; or times of day alone as timedeltas."""
    if re.fullmatch(_DURATION, _as_str(text.iloc[0])):
        return _durations(text, what)
    parts = split_dates(text)
    refuse(text, parts.date_codes < 0, what, "not a date", _OTHER_SPELLING)
    refuse(text, parts.clock < 0, what, "not a time of day")
    if parts.dates[parts.date_codes[0]] == "":
        return _times_of_day(text, parts, what)
    days = _days(text, parts, what, dayfirst)[parts.date_codes]
    if (yearless := np.array(list(map(_lacks_year, parts.dates)))).any():
        rows = yearless[parts.date_codes]
        if year is None or not rows.all():
            advice = "; read_events takes the year of the first row as year=" * bool(rows.all())
            refuse(text, rows, what, "not a date, for lack of a year", advice)
        else:
            days = in_years(days, text, what, year)
    wall = pd.Series(add_clock(days, parts.clock, parts.n_decimals > 6), text.index, copy=False)
    del days
    return apply_zones(wall, text, what, parts.zone_codes, parts.zones, zone)


def parse_one_date(text: str, name: str) -> Any:
    """Read one date, or return NaT if `text` is none."""
    if not looks_like_date(text.strip()) and not re.fullmatch(r"\d{8}", text.strip()):
        return pd.NaT
    try:
        time = parse_dates(pd.Series([text.strip()]), name, None).iloc[0]
    except ValueError:
        return pd.NaT
    return time if isinstance(time, pd.Timestamp) else pd.NaT
