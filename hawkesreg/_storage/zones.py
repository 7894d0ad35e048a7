"""Time zones as JSON: a name in the tz database, or a fixed offset in seconds."""

import datetime
import os
import struct
import zoneinfo
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Ints
from .._support.checks import DataWarning, show, warn

_LOCAL = "/etc/localtime"
# A zone without a name is compared with named ones in each of these weeks, in seconds. dateutil
# and pytz know no summer time after them.
_WEEKS = np.arange("1902-01-01", "2038-01-01", 7, dtype="M8[D]").astype("M8[s]").astype(np.int64)
# Where its offset changes, they are compared more closely, down to quarters of an hour.
_SPACINGS = 7 * 86_400, 86_400, 3600, 900
# They must agree from here on. Earlier offsets have seconds, which libraries round differently.
_MODERN = np.datetime64("1973", "s").astype(np.int64)


def _offsets(zone: Any, seconds: Ints) -> Ints:
    utc = pd.DatetimeIndex(seconds.astype("M8[s]")).tz_localize("UTC")
    return utc.tz_convert(zone).tz_localize(None).asi8 - seconds


@lru_cache(maxsize=1024)
def _named(key: str) -> datetime.tzinfo | None:
    """Return the zone that has this name on every machine, if there is one."""
    with suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        if key not in ("localtime", "posixrules"):
            # pandas picks the class that it works with.
            return pd.DatetimeTZDtype(tz=zoneinfo.ZoneInfo(key).key).tz
    return None


def _keys_in(path: str) -> Iterator[str]:
    """Yield the names of zones with which a path ends, the longest first."""
    parts = PurePath(path.replace("\\", "/")).parts
    return filter(_named, ("/".join(parts[first:]) for first in range(len(parts))))


def _own_name(zone: Any) -> str:
    """Return what zoneinfo, pytz or dateutil calls a zone; for the last, that may be a path."""
    names = (getattr(zone, place, None) for place in ("key", "zone", "_filename"))
    return str(next(filter(None, names), ""))


def _database_key(zone: Any) -> str | None:
    """Return a zone's name, if its library took it from the tz database by that name."""
    name = _own_name(zone)
    key = name.split("zoneinfo/")[-1]
    if _named(key) is None:
        return None
    if isinstance(zone, zoneinfo.ZoneInfo):  # One that was read from a file may have any key.
        return key if zone is zoneinfo.ZoneInfo(key) else None
    bundled = type(zone).__module__.startswith(("pytz", "dateutil.zoneinfo"))
    return key if key != name or bundled else None


def _survey(zone: Any) -> tuple[Ints, Ints]:
    """Return times that are close together around each change of a zone, and its offsets then."""
    times, offsets = _WEEKS, _offsets(zone, _WEEKS)
    for coarse, fine in pairwise(_SPACINGS):
        between = np.arange(fine, coarse, fine, dtype=np.int64)
        added = np.add.outer(times[:-1][np.diff(offsets) != 0], between).ravel()
        times, order = np.unique(np.r_[times, added], return_index=True)
        offsets = np.r_[offsets, _offsets(zone, added)][order]
    return times, offsets


def _find_equal(zone: Any) -> str | float | None:
    """Return a name or a fixed offset that gives the same wall clock as `zone`, if any does."""
    times, offsets = _survey(zone)
    fixed, modern = None if np.ptp(offsets) else float(offsets[0]), times >= _MODERN
    if fixed is not None and not _own_name(zone):
        return fixed
    paths = _own_name(zone), os.environ.get("TZ", "").lstrip(":"), _LOCAL
    likely = [
        key for path in paths for at in (path, os.path.realpath(path)) for key in _keys_in(at)
    ]
    few = np.flatnonzero(modern)[::41]

    def closest(keys: list[str]) -> str | None:
        misses = {}
        for key in filter(_named, dict.fromkeys(keys)):
            if (_offsets(_named(key), times[few]) == offsets[few]).all():
                differs = _offsets(_named(key), times) != offsets
                if not differs[modern].any():
                    misses[key] = differs.sum()
        return min(misses, key=misses.__getitem__, default=None)

    return closest(likely) or closest(sorted(zoneinfo.available_timezones())) or fixed


class _Same:
    """A zone as a key, by identity: those of dateutil have no hash."""

    def __init__(self, zone: Any) -> None:
        self.zone = zone

    def __hash__(self) -> int:
        return id(self.zone)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.zone is self.zone


@lru_cache(maxsize=64)
def _identify(same: _Same) -> str | float | None:
    """Every label that is a time asks for its zone, and a search takes about a second."""
    return _database_key(same.zone) or _find_equal(same.zone)


def write_zone(zone: Any) -> str | float | None:
    """Return a zone's name, or its fixed offset in seconds."""
    if zone is None or isinstance(zone, datetime.timezone):
        return zone and zone.utcoffset(None).total_seconds()
    if (found := _identify(_Same(zone))) is None:
        raise TypeError(
            f"cannot save the time zone {show(zone)}, whose rules are those of no named zone; "
            "convert the times to a named one"
        )
    return found


def is_portable(stored: Any) -> bool:
    """Whether a stored zone means the same on every machine.

    Earlier releases stored what its library called a zone, even a path such as /etc/localtime.
    """
    return not isinstance(stored, str) or _named(stored) is not None


def _in_file(path: str) -> datetime.tzinfo | None:
    """Return the zone in a file, if there is one; by name if it has one."""
    if not os.path.isfile(path):
        return None
    try:
        with open(path, "rb") as file:
            zone = zoneinfo.ZoneInfo.from_file(file, key=path)
    except (ValueError, OSError, struct.error):
        return None
    return read_zone(_find_equal(zone)) or zone


@lru_cache(maxsize=8)
def _at_path(path: str) -> datetime.tzinfo | None:
    """Return the zone that a path has on this machine, or else the one that its end names."""
    return _in_file(path) or next(map(_named, _keys_in(path)), None)


def read_zone(stored: str | float | None) -> datetime.tzinfo | None:
    """Invert `write_zone`. A path gives the zone that it has on this machine, or else UTC."""
    if not isinstance(stored, str):
        return None if stored is None else datetime.timezone(datetime.timedelta(seconds=stored))
    zone = _named(stored) or _at_path(_LOCAL if stored == "localtime" else stored)
    if zone is None:
        warn(
            f"the saved time zone {show(stored)} is unknown on this machine, so UTC stands in. The "
            "times are the same instants, but whatever follows the wall clock, such as a Periodic "
            "term, is shifted",
            DataWarning,
        )
    return zone or datetime.timezone.utc
