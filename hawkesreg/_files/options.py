"""The arguments of ``read_events``, checked."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._data.zones import AMBIGUOUS, NONEXISTENT, Zone
from .._support.checks import check_choice, check_count, check_flag, show

# As a separator, a space stands for any run of blanks.
SPACES = " "
# Where several fit, the earlier wins: commas and spaces also occur inside cells.
SEPARATORS = ("\t", ";", "|", ",", SPACES)
# Counts in a second.
EPOCHS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def listed(names: Any) -> list[Hashable]:
    """Return one column name, several or None as a list."""
    several = isinstance(names, list | tuple | pd.Index)
    return [] if names is None else list(names) if several else [names]


def check_zone(tz: Any, ambiguous: Any, nonexistent: Any) -> Zone | None:
    """Return the zone that the arguments describe."""
    check_choice("ambiguous", ambiguous, AMBIGUOUS)
    check_choice("nonexistent", nonexistent, NONEXISTENT)
    try:
        return None if tz is None else Zone(pd.DatetimeTZDtype(tz=tz).tz, ambiguous, nonexistent)
    except (KeyError, TypeError, ValueError, OSError):
        raise ValueError(f"tz must be a time zone such as 'Europe/Paris', not {show(tz)}") from None


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a file; see `read_events`."""

    time: Any
    labels: list[Hashable]
    names: list[Hashable] | None
    usecols: list[Hashable] | None
    header: bool | None
    layout: str
    sep: str | None
    quoted: bool | None
    decimal: str | None
    encoding: str | None
    dayfirst: bool | None
    date_format: str | None
    year: int | None
    epoch: Any
    zone: Zone | None
    sheet: str | int | None
    key: str | None
    on_bad_lines: str

    def __post_init__(self) -> None:
        for name in ("header", "quoted", "dayfirst"):
            if getattr(self, name) is not None:
                check_flag(name, getattr(self, name))
        for name in ("encoding", "date_format", "key"):
            if not isinstance(value := getattr(self, name), str | None):
                raise TypeError(f"{name} must be text, not {show(value)}")
        check_choice("layout", self.layout, ["auto", "events", "columns", "rows"])
        check_choice("on_bad_lines", self.on_bad_lines, ["error", "warn"])
        if self.decimal is not None:
            check_choice("decimal", self.decimal, [".", ","])
        if self.epoch is not False:
            check_choice("epoch, unless False,", self.epoch, ["auto", *EPOCHS, "excel"])
        if self.sep is not None and (
            not isinstance(self.sep, str) or len(self.sep) != 1 or self.sep in '"\r\n\0'
        ):
            raise ValueError(
                f"sep must be one character, and no quote or line end, not {show(self.sep)}"
            )
        if self.year is not None and not 1000 <= check_count("year", self.year) <= 9999:
            raise ValueError(f"year must have four digits, not {show(self.year)}")
        if self.layout in ("columns", "rows") and self.time is not None:
            raise ValueError(f"with layout={self.layout!r} every value is a time; leave out time=")

    @property
    def may_be_trains(self) -> bool:
        """Whether nothing says that the file has a row for each event."""
        return self.layout == "auto" and self.time is None and self.names is None
