"""What the numbers or the text in a time column mean."""

import re

import numpy as np
import pandas as pd

from .._data.clock import typed_times
from .._data.dates import LEAP_YEAR, in_years, parse_dates
from .._data.zones import localize
from .._support.checks import DataWarning, refuse, show, warn
from .options import EPOCHS, ReadOptions
from .table import Column, mostly

# Seconds of the Unix epoch from 1980 to 2100; and from September 2001 to 2038, when most logs were
# written. Outside those years, a count since any other start is as likely.
_PLAUSIBLE, _USUAL = (3.15e8, 4.11e9), (1e9, 2.0**31)
# Excel's days from 1980 to 2050; and its day of 1 January 1970, by whether it counts from 1904.
_EXCEL_DAYS, _EXCEL_1970 = (29_221, 54_789), {False: 25_569, True: 24_107}
_DAY, _HOUR, _SIXTY = "(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])", "([01][0-9]|2[0-3])", "[0-5][0-9]"
_COMPACT = re.compile(rf"(19|20)\d\d{_DAY}({_HOUR}({_SIXTY}({_SIXTY}(\.?\d+)?)?)?)?")
_SHORT_COMPACT = re.compile(rf"\d\d{_DAY}{_HOUR}{_SIXTY}{_SIXTY}")
_UNIT_IN_NAME = re.compile(r"[\W_](?:(s|ms|us|ns)|(milli|micro|nano)[a-z]*|(sec)[a-z]*)\W*$")
_UNITS = {"milli": "ms", "micro": "us", "nano": "ns", "sec": "s"}
# Numbers without any reason to end below 60 do so this often with a chance of 0.6**15 = 0.0005.
_CLOCK_EVIDENCE = 15
# strptime's year where a format has none.
_NO_YEAR = 1900


def unix_unit(numbers: np.ndarray) -> str | None:
    """Return the unit in which all the numbers are plausible Unix times, if there is one."""
    low, high = _PLAUSIBLE
    least, most = float(numbers.min()), float(numbers.max())
    return next(
        (u for u, size in EPOCHS.items() if low * size <= least <= most <= high * size), None
    )


def shows_a_clock(numbers: np.ndarray) -> bool:
    """Whether so many numbers end below 60, and none above, that it is no chance."""
    whole = numbers.astype(np.int64)
    if (whole % 100 >= 60).any():
        return False
    # Round numbers end below 60 anyway, and so do those within one hundred.
    telling = pd.unique(whole[whole % 50 != 0][:10_000])
    return len(telling) >= _CLOCK_EVIDENCE and bool(np.ptp(whole // 100) > 1)


def is_compact(column: Column, what: str) -> bool:
    """Whether a column of numbers spells dates, such as 20240131 or 20240131093000.25."""
    head = column.head
    if not mostly(head, _COMPACT.fullmatch):
        return False
    if unit := unix_unit(np.array([float(next(filter(_COMPACT.fullmatch, head)))])):
        if not all(map(_COMPACT.fullmatch, column.spellings()[1])):
            return False
        form = "%Y%m%d%H" if unit == "s" else "%Y%m%d%H%M%S%f"
        raise ValueError(
            f"{what} has numbers such as {head[0]}, which may be dates or Unix times; pass "
            f"date_format={form!r} or epoch={unit!r}"
        )
    # A few wrong dates are errors; many mean that a count only happens to begin like a date.
    _, distinct = column.first(1000).spellings()
    _, last = Column(column.values.iloc[-1000:], column.is_text).spellings()
    return sum(map(bool, map(_COMPACT.fullmatch, distinct + last))) > 0.9 * len(distinct + last)


def _from_epoch(numbers: pd.Series, what: str, epoch: str, excel_1904: bool) -> pd.Series:
    unit = epoch
    if epoch == "excel":
        # Excel keeps days to about a microsecond, and shows them to a millisecond.
        counts, unit = (numbers.astype(np.float64) - _EXCEL_1970[excel_1904]) * 86_400e3, "ms"
    elif numbers.dtype.kind == "f" and epoch != "ns":
        counts, unit = numbers.astype(np.float64) * (10**6 / EPOCHS[epoch]), "us"
    else:
        counts = numbers
    # The years 1 to 9999.
    low, high = (max(min(end * EPOCHS[unit], 9.2e18), -9.2e18) for end in (-6.2e10, 2.5e11))
    if not low <= counts.min() <= counts.max() <= high:
        refuse(numbers, ~counts.between(low, high), what, f"not a date with epoch={epoch!r}")
    whole = counts.round() if counts.dtype.kind == "f" else counts
    times = pd.Series(whole.to_numpy(np.int64).view(f"M8[{unit}]"), index=numbers.index)
    return times if epoch == "excel" else times.dt.tz_localize("UTC")


def _doubt_unix(numbers: pd.Series, times: pd.Series, what: str, unit: str) -> None:
    named = _UNIT_IN_NAME.search(what.lower())
    other = named is not None and _UNITS.get(word := named[named.lastindex or 0], word) != unit
    low, high = _USUAL
    if other or numbers.max() < low * EPOCHS[unit] or numbers.min() > high * EPOCHS[unit]:
        warn(
            f"{what} has numbers such as {numbers.iloc[0]}, which were taken for Unix times in "
            f"{unit!r}, here {times.iloc[0]:%Y-%m-%d}. Pass epoch=False if they count from another "
            f"start, or epoch={unit!r} to confirm",
            DataWarning,
        )


def _doubt_numbers(numbers: pd.Series, what: str) -> None:
    """Warn of numbers that may stand for dates or times of day."""
    values, least, most = numbers.to_numpy(), numbers.min(), numbers.max()
    if _EXCEL_DAYS[0] <= least <= most <= _EXCEL_DAYS[1]:
        guess, mend = "Excel's dates, in days", "epoch='excel'"
    elif least > 1e10 and all(_SHORT_COMPACT.fullmatch(f"{n:012}") for n in values[:200].tolist()):
        guess, mend = "dates with a short year", "date_format='%y%m%d%H%M%S'"
    elif 0 <= least <= most < 240_000 and shows_a_clock(values):
        guess = "times of day without colons"
        mend = f"date_format={'%H%M' if most < 2400 else '%H%M%S'!r}"
    else:
        return
    warn(
        f"{what} has numbers such as {numbers.iloc[0]}, which may be {guess}. They were kept as "
        f"numbers; pass {mend} to convert them, or epoch=False",
        DataWarning,
    )


def _guess_epoch(numbers: pd.Series, what: str) -> pd.Series:
    if unit := unix_unit(numbers.to_numpy()):
        times = _from_epoch(numbers, what, unit, False)
        _doubt_unix(numbers, times, what, unit)
        return times
    low, high = _PLAUSIBLE
    if numbers.min() >= low:
        within = [numbers.between(low * size, high * size) for size in EPOCHS.values()]
        if np.any(within, axis=0).all():
            fault = "a Unix time in another unit than the rest"
            refuse(
                numbers, ~max(within, key=np.sum), what, fault, "; epoch=False keeps the numbers"
            )
    _doubt_numbers(numbers, what)
    return numbers


def in_zone(times: pd.Series, written: pd.Series, what: str, options: ReadOptions) -> pd.Series:
    """Return the times in the user's zone, if there is one."""
    if options.zone is None:
        return times
    if times.dtype.kind != "M":
        raise ValueError(f"tz is given, but {what} holds no dates; for Unix times, pass epoch=")
    if times.dt.tz is None:
        return localize(times, written, what, options.zone)
    return times.dt.tz_convert(options.zone.tz)


def from_numbers(
    numbers: pd.Series, what: str, options: ReadOptions, excel_1904: bool
) -> pd.Series:
    """Return numbers as they are, or as the datetimes that they stand for."""
    if isinstance(numbers.dtype, pd.api.extensions.ExtensionDtype):
        numbers = numbers.astype(numbers.dtype.numpy_dtype)
    refuse(numbers, ~np.isfinite(numbers), what, "infinite")
    if options.epoch == "auto":
        times = _guess_epoch(numbers, what)
    else:
        times = _from_epoch(numbers, what, options.epoch, excel_1904) if options.epoch else numbers
    return in_zone(times, numbers, what, options)


def from_typed(values: pd.Series, what: str, options: ReadOptions) -> pd.Series:
    """Return a column that has a type of its own as times."""
    times = typed_times(values, what, options.dayfirst)
    if times.dtype.kind in "iuf":
        return from_numbers(times, what, options, False)
    if times.dtype.kind not in "Mm":
        raise ValueError(f"{what} holds values such as {show(values.iloc[0])}; pass another time=")
    return in_zone(times, values, what, options)


def with_zeros(text: pd.Series, form: str) -> pd.Series:
    """Restore the first zeros of a time of day that was stored as a number."""
    return text.str.zfill(len(form)) if form in ("%H%M", "%H%M%S") else text


def _by_format(text: pd.Series, what: str, form: str, year: int | None) -> pd.Series:
    directives = set(re.findall("%(.)", form))
    yearless = bool(directives & set("mbBj")) and not directives & set("YyGcx")
    # Days of the year are counted in the year itself.
    first = (year or _NO_YEAR) if "j" in directives else LEAP_YEAR
    try:
        times = pd.to_datetime(
            f"{first} " + text if yearless else with_zeros(text, form),
            format=f"%Y {form}" if yearless else form,
            errors="coerce",
            utc=bool(directives & set("zZ")),
        )
    except (ValueError, re.error) as error:
        raise ValueError(f"date_format={form!r} cannot be used: {error}") from None
    refuse(text, times.isna(), what, f"not in the date_format {form!r}", "; check date_format=")
    if not yearless or "j" in directives:
        return times
    if year is None:
        warn(f"{what} has no years, so it begins in {_NO_YEAR}; pass year=", DataWarning)
    days = times.dt.tz_localize(None).to_numpy().astype("M8[D]")
    return times + (in_years(days, text, what, year or _NO_YEAR) - days)


def from_text(text: pd.Series, what: str, options: ReadOptions) -> pd.Series:
    """Return dates or times of day as datetimes or timedeltas."""
    if options.date_format is None:
        times = parse_dates(text, what, options.dayfirst, options.zone, options.year)
    else:
        times = _by_format(text, what, options.date_format, options.year)
    return in_zone(times, text, what, options)
