"""Take dates as text apart, into the date, the time of day and the zone.

A column has few shapes, such as ``0000-00-00 00:00:00``. A regular expression finds where the parts
stand in each shape, and NumPy reads them from all the rows that have it. That is faster than
pandas' readers, of which one needs a single format, and the other decides between day and month row
by row and fills in what is missing. NumPy's own cast can crash on a date such as 2024-02-30.
"""

import functools
import re
import string
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support._text import factorize_bytes, letters_of
from .._support.arrays import Ints

# No spelling is longer, in bytes.
LONGEST = 100
# So many rows fit in a processor's cache.
_CHUNK = 2**15
_SHAPE = bytes.maketrans(
    (string.digits + string.ascii_uppercase).encode(), b"0" * 10 + string.ascii_lowercase.encode()
)

_NUMBER = r"\d{1,4}(?:st|nd|rd|th)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_BETWEEN = r"(?:\s+of\s+|[-/.,\s]+|(?<=\d)(?=[a-z]{3})|(?<=[a-z]{3})(?=\d))"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DATE = "|".join(
    [
        *(
            _BETWEEN.join(_MONTH if place == month else _NUMBER for place in range(3))
            for month in (None, 0, 1, 2)
        ),
        r"\d{8}",
        r"\d{4}[年년]\s*\d\d?[月월]\s*\d\d?[日일]",
    ]
)
_WITHOUT_YEAR = rf"{_MONTH}\.?\s+\d\d?|\d\d?[-\s]{_MONTH}|\d\d?[-/]\d\d?"
_JOINT = r"(?:t|,?\s+(?:at\s+|-\s+)?|[-_,]|(?<=\d{4}):|(?<=\d{8})|(?<=[日일]))"
_CLOCK = (
    r"(?P<hour>\d\d|\d(?!\d))(?:(?P<mark>[:h.]|-(?=\d\d-\d\d)|)(?P<minute>\d\d)"
    r"(?:(?:(?P=mark)|(?<=[:h.]\d\d)[:.])(?P<second>\d\d)"
    r"(?:(?:[.,:]|(?<=\d{6}))(?P<fraction>\d+))?)?|(?=\s*[ap]\.?m))(?:\s*(?P<half>[ap])\.?m\.?)?"
)
# The name of a zone may follow its offset, as JavaScript, Java and Go write it.
_ZONE = (
    r"(?:\s*(?P<zone>(?:(?:utc|gmt)\s*)?[+\N{MINUS SIGN}-]\d\d?(?::?\d\d)?|[a-z]{1,5})"
    r"(?:(?<=\d)(?:\s\([a-z ]+\)|\[[a-z_/]+\]|\s[a-z]{3,4}))?)?"
)
_SPELLINGS = [
    re.compile(rf"\[?{pattern}\]?")
    for pattern in (
        rf"{_WEEKDAY}(?P<date>{_DATE})\.?(?:{_JOINT}{_CLOCK}{_ZONE})?",
        # As syslog writes it; or C's ctime, with the year at the end.
        rf"{_WEEKDAY}(?P<date>{_WITHOUT_YEAR})\s+(?=\d\d?:){_CLOCK}{_ZONE}(?:\s+(?P<year>\d{{4}}))?",
        rf"(?=\d\d?:){_CLOCK}{_ZONE}",
        r"(?P<hour>\d{3,6}):(?P<minute>\d\d):(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?",
    )
]
_NOWHERE = (0, 0)


class Spelling(NamedTuple):
    """The bytes that each part takes; `half` is "a" or "p" on a clock of twelve hours."""

    date: tuple[int, int]
    year: tuple[int, int]
    hour: tuple[int, int]
    minute: tuple[int, int]
    second: tuple[int, int]
    fraction: tuple[int, int]
    zone: tuple[int, int]
    half: str | None

    @property
    def has_date(self) -> bool:
        """Whether this is more than a time of day."""
        return self.date != _NOWHERE

    @property
    def has_clock(self) -> bool:
        """Whether this is more than a date."""
        return self.hour != _NOWHERE


@functools.lru_cache(4096)
def _spelling_of(shape: bytes) -> Spelling | None:
    if len(shape) > LONGEST or b"0" not in shape:
        return None
    text = shape.decode(errors="replace")
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _SPELLINGS)), None)
    if match is None:
        return None
    found = match.groupdict()

    def span(name: str) -> tuple[int, int]:
        start, stop = match.span(name) if found.get(name) else _NOWHERE
        return len(text[:start].encode()), len(text[:stop].encode())

    date, year, hour, minute, second, fraction, zone = map(span, Spelling._fields[:-1])
    return Spelling(date, year, hour, minute, second, fraction, zone, found.get("half"))


def spelling_of(text: str) -> Spelling | None:
    """Return where the parts of a date or a time of day stand, if `text` has the form of one."""
    return _spelling_of(text[: LONGEST + 1].encode(errors="replace").translate(_SHAPE))


@dataclass(frozen=True)
class Parts:
    """A column taken apart. Dates and zones are codes into lists of their distinct spellings.

    Attributes
    ----------
    date_codes
        -1 where the text has no known form. A time of day alone has the date "".
    clock
        Nanoseconds since midnight; -1 where no clock shows such a time.
    n_decimals
        The most digits in a fraction of a second.
    """

    date_codes: Ints
    dates: list[str]
    clock: Ints
    zone_codes: Ints
    zones: list[str]
    n_decimals: int


def as_bytes(text: np.ndarray) -> np.ndarray:
    """Return text as UTF-8 of one width, cut off where it is too long for a date."""
    if text.dtype.kind == "S":
        return text
    return np.array([cell.encode(errors="replace")[: LONGEST + 1] for cell in text], dtype="S")


def _by_spelling(cells: np.ndarray) -> Iterator[tuple[Spelling, Ints | slice]]:
    shaped = np.frombuffer(cells.tobytes().translate(_SHAPE), cells.dtype)
    codes, shapes = factorize_bytes(letters_of(shaped))
    numbers: dict[Spelling | None, int] = {}
    of_shape = np.array([numbers.setdefault(_spelling_of(s), len(numbers)) for s in shapes])
    of_row = of_shape[codes]
    for spelling, number in numbers.items():
        if spelling is not None:
            yield spelling, np.flatnonzero(of_row == number) if len(numbers) > 1 else slice(None)


def _codes(letters: np.ndarray, book: dict[str, int]) -> Ints | int:
    """Return the number of each row's text in `book`, which grows."""
    if not letters.shape[1]:
        return book.setdefault("", len(book))
    codes, distinct = factorize_bytes(np.ascontiguousarray(letters))
    texts = (text.decode(errors="replace").lower() for text in distinct)
    return np.array([book.setdefault(text, len(book)) for text in texts])[codes]


def _number(letters: np.ndarray, start: int, stop: int) -> Ints:
    value = np.zeros(len(letters), dtype=np.int32)
    for place in range(start, stop):
        value *= 10
        value += letters[:, place] & 15  # The low bits of a digit's code are its value.
    return value


def _clock(letters: np.ndarray, spelling: Spelling) -> Ints:
    hour, minute, second = (_number(letters, *span) for span in spelling[2:5])
    start, stop = spelling.fraction
    n_digits = min(stop - start, 9)
    fraction = _number(letters, start, start + n_digits) * 10 ** (9 - n_digits)
    # A leap second is 60.
    wrong = (minute > 59) | (second > 60)
    if spelling.half:
        wrong |= hour > 12
        hour = hour % 12 + 12 * (spelling.half == "p")
    seconds = (hour.astype(np.int64) * 60 + minute) * 60 + second
    if spelling.has_date:
        # A day may end at 24:00. Without a date, the hours may count from any start.
        wrong |= seconds > 86_400
    return np.where(wrong, -1, seconds * 10**9 + fraction)


def split_dates(text: pd.Series) -> Parts:
    """Take apart a column of stripped text, or of its bytes."""
    date_codes, zone_codes = np.full(len(text), -1, np.int32), np.zeros(len(text), np.int16)
    clock, n_decimals = np.zeros(len(text), np.int64), 0
    dates: dict[str, int] = {}
    zones: dict[str, int] = {}
    for first in range(0, len(text), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        cells = as_bytes(text.iloc[chunk].to_numpy())
        for spelling, rows in _by_spelling(cells):
            letters = letters_of(cells[rows])
            date = letters[:, slice(*spelling.date)]
            if spelling.year != _NOWHERE:  # With the blank before it.
                date = np.hstack([date, letters[:, spelling.year[0] - 1 : spelling.year[1]]])
            date_codes[chunk][rows] = _codes(date, dates)
            found = _codes(letters[:, slice(*spelling.zone)], zones)
            if len(zones) > np.iinfo(zone_codes.dtype).max:
                zone_codes = zone_codes.astype(np.int32)
            zone_codes[chunk][rows] = found
            clock[chunk][rows] = _clock(letters, spelling)
            n_decimals = max(n_decimals, spelling.fraction[1] - spelling.fraction[0])
    return Parts(date_codes, list(dates), clock, zone_codes, list(zones), n_decimals)
