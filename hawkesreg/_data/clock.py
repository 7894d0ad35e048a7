"""Times of any kind as numbers, with no loss of precision."""

import datetime
import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from .._support.arrays import Floats
from .._support.checks import check_number, is_number, refuse, show
from .columns import decoded, unpacked
from .dates import parse_dates, parse_one_date
from .durations import DAY, NANOSECONDS, SPAN_TYPES, nanoseconds, read_period, read_span

# Cycles and ticks of datetimes are counted from midnight before Monday, 5 January 1970.
MONDAY = 4 * DAY


def unit_length(unit: Any) -> int:
    """Return the nanoseconds in `unit`, such as 's', 'h', 'D' or '10min'."""
    reason = ""
    try:
        if isinstance(unit, str):
            return read_period("unit", unit)
    except ValueError as error:
        reason = "".join(str(error).partition("; ")[1:])
    raise ValueError(
        f"unit must be a fixed span such as 'ms', 's', 'min', 'h' or 'D', not {show(unit)}{reason}"
    )


@dataclass(frozen=True)
class Clock:
    """How the stamps of a table, int64 or float64, relate to the user's times.

    Attributes
    ----------
    unit
        The unit of rates and decays. Numeric times are taken to be in it already.
    tick
        Nanoseconds in one stamp of a datetime or timedelta clock.
    whole
        Whether stamps are integers.
    """

    kind: Literal["number", "datetime", "timedelta"]
    unit: str
    whole: bool = True
    tick: int = 1
    zone: datetime.tzinfo | None = None

    @property
    def units_per_stamp(self) -> float:
        """The length of one stamp in the model's time."""
        return 1.0 if self.kind == "number" else self.tick / unit_length(self.unit)

    @property
    def discrete_tick(self) -> float:
        """The length of a tick in the model's time; 0 where time is continuous."""
        return 0.0

    def stamp(self, name: str, value: Any) -> tuple[Any, float]:
        """Place one time on this clock, as a stamp and the fraction of a stamp beyond it."""
        if self.kind != "number":
            dated = self.kind == "datetime"
            time = nanoseconds(self._date(name, value)) if dated else round(read_span(name, value))
            stamp, rest = divmod(time, self.tick)
            fraction = rest / self.tick
        elif not is_number(value) or not math.isfinite(value):
            raise ValueError(f"{name} must be a finite number, like the times, not {show(value)}")
        elif not self.whole:
            return float(value), 0.0
        else:
            stamp = int(value) if isinstance(value, np.integer) else math.floor(value)
            fraction = float(value - stamp)
        if abs(stamp) >= 2**63:
            raise ValueError(f"{name}={show(value)} lies outside the range of the time column")
        return stamp, fraction

    def _date(self, name: str, value: Any) -> pd.Timestamp:
        if isinstance(value, str):
            time = parse_one_date(value, name)
        else:
            is_date = isinstance(value, datetime.date | np.datetime64)
            time = pd.Timestamp(value) if is_date else pd.NaT
        if time is pd.NaT:
            raise ValueError(
                f"{name} must be a date such as '2024-03-31 14:00', like the times, "
                f"not {show(value)}"
            )
        if time.tz is not None and self.zone is None:
            raise ValueError(f"{name} has a time zone, but the times have none")
        if time.tz is None and self.zone is not None:
            time = time.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")
            if time is pd.NaT:
                raise ValueError(
                    f"{name}={show(value)} is skipped or repeated by a clock change in "
                    f"{self.zone}; give its UTC offset"
                )
        return time

    def place(self, name: str, times: pd.Series) -> tuple[np.ndarray, Floats]:
        """Place many times on this clock, as `stamp` does one."""
        refuse(times, times.isna(), name, "missing")
        stamps, own = read_times(times, name, self.unit)
        if own.kind != self.kind:
            raise ValueError(f"{name} holds {own.kind}s, but the events' times are {self.kind}s")
        if own.zone is not None and self.zone is None:
            raise ValueError(f"{name} has a time zone, but the events' times have none")
        if own.zone is None and self.zone is not None:
            dates = pd.DatetimeIndex(stamps.view(f"M8[{own.stamp_unit}]"))
            dates = dates.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")
            fault = f"skipped or repeated by a clock change in {self.zone}"
            refuse(times, dates.isna(), name, fault, "; give its UTC offset")
            stamps = dates.asi8
        if not self.whole:
            return stamps.astype(np.float64), np.zeros(len(stamps))
        far = np.abs(stamps * (own.tick / self.tick)) >= 2.0**63
        refuse(times, far, name, "outside the range of the time column")
        if not own.whole:
            return np.floor(stamps).astype(np.int64), stamps - np.floor(stamps)
        ratio = max(self.tick // own.tick, 1)
        whole, rest = np.divmod(stamps * max(own.tick // self.tick, 1), ratio)
        return whole, rest / ratio

    def length(self, name: str, value: Any) -> float:
        """Read a number of the model's units, or a time span."""
        if not isinstance(value, SPAN_TYPES):
            return check_number(name, value)
        length = float(read_span(name, value) / unit_length(self.unit))
        if length <= 0:
            raise ValueError(f"{name} must be a time span > 0, not {show(value)}")
        return length

    @property
    def stamp_unit(self) -> str:
        return {length: name for name, length in NANOSECONDS.items()}[self.tick]

    def times(self, stamps: np.ndarray, later: Any = None) -> pd.Index:
        """Return the user's times at `stamps`, or `later` than those by so many model units."""
        if self.kind == "number":
            return pd.Index(stamps if later is None else stamps + later)
        clock = self
        if later is not None:
            clock = replace(self, tick=min(self.tick, NANOSECONDS["us"]))
            steps, finer = np.round(later / clock.units_per_stamp), self.tick // clock.tick
            if (np.abs(stamps * float(finer) + steps) >= 2.0**63).any():
                raise ValueError("that time lies beyond what the time column's type can hold")
            stamps = stamps * finer + steps.astype(np.int64)
        if self.kind == "timedelta":
            return pd.TimedeltaIndex(stamps.astype(f"m8[{clock.stamp_unit}]"))
        dates = pd.DatetimeIndex(stamps.astype(f"M8[{clock.stamp_unit}]"))
        return dates if self.zone is None else dates.tz_localize("UTC").tz_convert(self.zone)

    def describe(self, stamp: Any, fraction: float = 0.0) -> str:
        """Write a stamp as the user would."""
        if self.kind == "number":
            return f"{stamp + fraction:.12g}" if fraction or not self.whole else str(stamp)
        rest = pd.Timedelta(microseconds=round(fraction * self.tick / 1000)).as_unit("us")
        if self.kind == "timedelta":
            return str(pd.Timedelta(int(stamp), unit=self.stamp_unit) + rest)
        time = pd.Timestamp(int(stamp), unit=self.stamp_unit, tz=self.zone) + rest
        return str(time.isoformat(sep=" ", timespec="seconds"))


@dataclass(frozen=True)
class TickClock(Clock):
    """A clock whose stamps number the ticks of discrete time, each `step` long."""

    step: float = 1.0

    @property
    def units_per_stamp(self) -> float:
        return self.step

    @property
    def discrete_tick(self) -> float:
        return self.step


def read_times(
    times: pd.Series, what: str, unit: str, dayfirst: bool | None = None
) -> tuple[np.ndarray, Clock]:
    """Return the stamps of `times`, which has no missing value, and their clock."""
    unit_length(unit)
    times = typed_times(times, what, dayfirst)
    dtype = times.dtype
    if types.is_datetime64_any_dtype(dtype):
        dates = pd.DatetimeIndex(times)
        return dates.asi8, Clock("datetime", unit, tick=NANOSECONDS[dates.unit], zone=dates.tz)
    if dtype.kind == "m":
        spans = pd.TimedeltaIndex(times)
        return spans.asi8, Clock("timedelta", unit, tick=NANOSECONDS[spans.unit])
    if dtype.kind in "iu":
        refuse(times, times >= 2**63 if dtype.kind == "u" else False, what, "above 2**63 - 1")
        return times.to_numpy(np.int64), Clock("number", unit)
    if dtype.kind == "f":
        stamps = times.to_numpy(np.float64)
        refuse(times, ~np.isfinite(stamps), what, "infinite")
        return stamps, Clock("number", unit, whole=False)
    raise TypeError(
        f"{what} has type {dtype}; it must hold numbers, datetimes, timedeltas or dates as text"
    )


def typed_times(times: pd.Series, what: str, dayfirst: bool | None) -> pd.Series:
    """Give a column of categories, strings or Python objects the type of its values."""
    times = decoded(unpacked(times))
    if not types.is_object_dtype(times) and not types.is_string_dtype(times):
        return times
    content = types.infer_dtype(times)
    if content == "string":
        return _from_text(times.str.strip(), what, dayfirst)
    if content in ("integer", "floating", "mixed-integer-float", "decimal"):
        return pd.to_numeric(times)
    if content in ("timedelta", "timedelta64"):
        return pd.to_timedelta(times)
    if content in ("datetime", "datetime64", "date"):
        codes, distinct = pd.factorize(times.to_numpy(), use_na_sentinel=False)
        zoned = np.array([getattr(time, "tzinfo", None) is not None for time in distinct])
        return pd.to_datetime(times, utc=_all_zoned(times, zoned[codes], what))
    if content == "time":
        return _from_text(times.map(datetime.time.isoformat), what, dayfirst)
    kinds = times.map(lambda value: type(value).__name__)
    usual = kinds.mode().iloc[0]
    refuse(times, kinds != usual, what, f"not of type {usual} like the rest")
    return times


def _all_zoned(times: pd.Series, zoned: np.ndarray, what: str) -> bool:
    refuse(times, ~zoned & zoned.any(), what, "without the time zone that the others have")
    return bool(zoned.all())


def _from_text(text: pd.Series, what: str, dayfirst: bool | None) -> pd.Series:
    if not math.isnan(pd.to_numeric(text.iloc[0], errors="coerce")):
        numbers = pd.to_numeric(text, errors="coerce")
        refuse(text, numbers.isna(), what, "not numeric")
        raise ValueError(
            f"{what} holds numbers stored as text, such as {show(text.iloc[0])}; convert it with "
            "pd.to_numeric, or with pd.to_datetime(..., format=...) if they spell dates"
        )
    return parse_dates(text, what, dayfirst)
