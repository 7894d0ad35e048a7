"""Time spans, read exactly.

pandas skips what it does not understand in one, so that "1,5h" is 15 hours, "PT1.5H" five hours
and "P1M" a minute. Here a text is read as a whole, or refused.
"""

import datetime
import re
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import show

NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
MINUTE, HOUR, DAY = 60 * 10**9, 3600 * 10**9, 86_400 * 10**9
SPAN_TYPES = (str, datetime.timedelta, np.timedelta64)

# The single letters t, l, u and n are those of pandas 2.
_SPELLINGS = {
    7 * DAY: "w week weeks",
    DAY: "d day days",
    HOUR: "h hr hrs hour hours",
    MINUTE: "m t min mins minute minutes",
    10**9: "s sec secs second seconds",
    10**6: "ms l milli millis millisecond milliseconds",
    10**3: "us u \N{GREEK SMALL LETTER MU}s micro micros microsecond microseconds",
    1: "ns n nano nanos nanosecond nanoseconds",
}
_UNITS = {word: length for length, words in _SPELLINGS.items() for word in words.split()}
# In pandas' frequencies, M is a month, and MS the start of one.
_CALENDAR_UNIT = re.compile(r"M|MS|ME|(?i:mo|mon|months?|q|quarters?|y|yrs?|years?)")
_NO_FIXED_LENGTH = "; months and years have no fixed length, so give days (a minute is 'min')"
# Marks between thousands, where they cannot be a decimal comma.
_GROUPED = re.compile(
    r"(?<![\d.,:])[1-9]\d{0,2}(?:(?: \d{3})+|(?:,\d{3}){2,}|,000|,\d{3}(?=\.))(?![\d,:])"
)
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,2})?"
_AMOUNT = re.compile(rf"({_NUMBER})\s*([^\W\d_]+)[\s,+]*")
_CLOCK = re.compile(r"(\d+):(\d\d?):(\d\d?(?:\.\d+)?)")
_ISO = re.compile("P{}{}{}{}T?{}{}{}".format(*(rf"(?:(-?\d+(?:[.,]\d+)?){u})?" for u in "YMWDHMS")))
# No span needs more characters, and the patterns above stay quick.
_LONGEST = 200
# Rounding a span to whole nanoseconds may change it by this share.
_ROUNDING = 1e-6


class _SpanError(ValueError):
    """Its text, if any, says why a value is no span."""


def _from_iso(parts: re.Match[str]) -> Fraction:
    years, months, *rest = (Fraction((part or "0").replace(",", ".")) for part in parts.groups())
    if years or months:
        raise _SpanError(_NO_FIXED_LENGTH)
    lengths = (7 * DAY, DAY, HOUR, MINUTE, 10**9)
    return sum((n * length for n, length in zip(rest, lengths, strict=True)), Fraction())


@lru_cache(maxsize=256)
def _from_text(text: str) -> Fraction:
    sign, rest = -1 if text.startswith("-") else 1, re.sub(r"^[-+]\s*", "", text)
    if (parts := _ISO.fullmatch(rest)) and any(parts.groups()):
        return sign * _from_iso(parts)
    rest = _GROUPED.sub(lambda number: re.sub("[ ,]", "", number[0]), rest)
    if re.search(r"\d,\d", rest):
        raise _SpanError("; a comma may mark decimals or thousands, so write 1.5 or 1500")
    amounts = []
    while amount := _AMOUNT.match(rest):
        if _CALENDAR_UNIT.fullmatch(amount[2]):
            raise _SpanError(_NO_FIXED_LENGTH)
        if amount[2].casefold() not in _UNITS:
            raise _SpanError(f"; {show(amount[2])} is no unit of time")
        amounts.append(Fraction(amount[1]) * _UNITS[amount[2].casefold()])
        rest = rest[amount.end() :]
    total = sign * sum(amounts, Fraction())
    if clock := _CLOCK.fullmatch(rest):
        hours, minutes, seconds = map(Fraction, clock.groups())
        # Python and pandas write minus one hour as minus one day, plus 23:00:00.
        return total + (1 if amounts else sign) * (
            hours * HOUR + minutes * MINUTE + seconds * 10**9
        )
    if rest or not amounts:
        raise _SpanError(f"; {show(rest)} is not a number with a unit" if rest != text else "")
    return total


def _from_numpy(span: np.timedelta64) -> Fraction:
    unit, step = np.datetime_data(span.dtype)
    if unit in ("Y", "M"):
        raise _SpanError(_NO_FIXED_LENGTH)
    if np.isnat(span) or (unit == "generic" and span):
        raise _SpanError("; it has no unit" if unit == "generic" else "")
    finer = {"ps": 10**3, "fs": 10**6, "as": 10**9}.get(unit, 1)
    return Fraction(int(span.astype(np.int64)) * step * _UNITS.get(unit.lower(), 1), finer)


def read_span(name: str, value: Any) -> Fraction:
    """Return the nanoseconds in a time span such as ``'5min'``, or in a timedelta."""
    reason = ""
    try:
        if isinstance(value, str) and len(value) <= _LONGEST:
            return _from_text(" ".join(value.split()))
        if isinstance(value, np.timedelta64):
            return _from_numpy(value)
        if isinstance(value, pd.Timedelta):
            return Fraction(nanoseconds(value))
        if isinstance(value, datetime.timedelta):
            return Fraction(1000 * (value // datetime.timedelta(microseconds=1)))
    except _SpanError as error:
        reason = str(error)
    raise ValueError(
        f"{name} must be a time span such as '1s', '5min' or '1D', not {show(value)}{reason}"
    )


def read_period(name: str, value: Any) -> int:
    """Read a span that repeats, in whole nanoseconds. A unit alone, such as "D", is one of it."""
    exact = read_span(name, f"1{value}" if isinstance(value, str) and value.isalpha() else value)
    if exact <= 0:
        raise ValueError(f"{name} must be a time span > 0, not {show(value)}")
    if abs(round(exact) - exact) > _ROUNDING * exact:
        raise ValueError(f"{name} must be a whole number of nanoseconds, not {show(value)}")
    return round(exact)


def as_timedelta(name: str, length: int) -> pd.Timedelta:
    """Return so many nanoseconds as a Timedelta, in the coarsest unit that holds them."""
    unit: Any = [unit for unit, size in NANOSECONDS.items() if length % size == 0][-1]
    if length // NANOSECONDS[unit] >= 2**63:
        raise ValueError(f"{name} is too long: it has {length / DAY:.3g} days")
    return pd.Timedelta(np.timedelta64(length // NANOSECONDS[unit], unit))


def nanoseconds(value: Any) -> int:
    """Return a Timestamp or Timedelta as an exact count, even beyond the range of int64."""
    return int(value.asm8.astype(np.int64)) * NANOSECONDS[value.unit]
