"""Time zones: written offsets, and the hours that daylight saving skips or repeats."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Bools, Ints
from .._support.checks import refuse

AMBIGUOUS = ("infer", "earlier", "later", "NaT", "raise")
NONEXISTENT = ("raise", "shift_forward", "shift_backward", "NaT")
# Hours ahead of UTC, for the abbreviations that have only one meaning.
_ABBREVIATIONS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "kst": 9},
}
# Rows count as sorted if this share of their steps go one way; a log may begin anew for each node.
_SORTED = 0.9


@dataclass(frozen=True)
class Zone:
    """The zone of times that name none, and what to do about its clock changes."""

    tz: datetime.tzinfo
    ambiguous: str = "infer"
    nonexistent: str = "raise"


def offset_minutes(name: str) -> float:
    """Return how far a zone as written, in lower case, is ahead of UTC; NaN if that is unknown."""
    found = re.search(r"([-+\N{MINUS SIGN}])(\d\d?):?(\d\d)?$", name)
    if found is None:
        return 60 * _ABBREVIATIONS.get(name, np.nan)
    minutes = 60 * int(found[2]) + int(found[3] or 0)
    return (minutes if found[1] == "+" else -minutes) if minutes < 24 * 60 else np.nan


def _state_walks(wall: pd.Series, repeated: Bools) -> Ints:
    """Return 1 or 2 for a repeated time whose pass the order of the rows shows, and else 0.

    Within a run of such rows, a sorted log steps back once: where the clock did.
    """
    passes = np.zeros(len(wall), dtype=np.int8)
    steps = np.diff(wall.to_numpy()) / np.timedelta64(1, "h")
    within = repeated[1:] & repeated[:-1] & (np.abs(steps) < 24)
    others = steps[~within & ~np.isnan(steps)]
    forward, backward = (others > 0).sum(), (others < 0).sum()
    if max(forward, backward) <= _SORTED * (forward + backward):
        return passes
    sign = 1 if forward > backward else -1
    # Writers that race each other step back a little at any time.
    disorder = np.max(-sign * others[np.abs(others) < 1], initial=0.0)
    rows = np.flatnonzero(repeated)
    for run in np.split(rows, np.flatnonzero(~within[rows[:-1]]) + 1):
        back = np.flatnonzero(-sign * steps[run[:-1]] > disorder)
        if len(run) == 2 and steps[run[0]] == 0 and others.all():
            back = np.array([0])  # An hourly series has the hour twice.
        if len(back) == 1:
            passes[run] = np.where(run <= run[back[0]], *[1, 2][::sign])
    return passes


def localize(wall: pd.Series, text: pd.Series, what: str, zone: Zone) -> pd.Series:
    """Read naive times in `zone`; `text` is how they were written."""
    if wall.dt.unit != "ns":
        # An offset must not carry a time out of Python's years.
        outside = (wall < pd.Timestamp("0001-01-03")) | (wall > pd.Timestamp("9999-12-29"))
        refuse(text, outside, what, "too early or too late for a time zone")
    times = wall.dt.tz_localize(zone.tz, ambiguous="NaT", nonexistent="NaT")
    lost = (times.isna() & wall.notna()).to_numpy()
    if not lost.any():
        return times
    odd = wall[lost]
    one, other = (
        odd.dt.tz_localize(zone.tz, ambiguous=np.full(len(odd), summer), nonexistent="NaT")
        for summer in (True, False)
    )
    skipped = one.isna().to_numpy()
    if zone.nonexistent == "raise":
        advice = "; pass nonexistent='shift_forward' or 'NaT', or another tz="
        refuse(text[lost], skipped, what, f"skipped by a clock change in {zone.tz}", advice)
    repeated = lost.copy()
    repeated[lost] = ~skipped
    passes = np.full(len(odd), {"earlier": 1, "later": 2}.get(zone.ambiguous, 0))
    if zone.ambiguous == "infer" and repeated.any():
        passes = _state_walks(wall, repeated)[lost]
    if zone.ambiguous != "NaT":
        fault = f"repeated by a clock change in {zone.tz}"
        unsettled = "; the order of the rows does not settle it, so" * (zone.ambiguous == "infer")
        advice = f"{unsettled or ';'} pass ambiguous='earlier', 'later' or 'NaT'"
        refuse(text[lost], ~skipped & (passes == 0), what, fault, advice)
    # Which of the two is summer time differs between zones, so they are compared.
    chosen = one.where((one < other) == (passes == 1), other).where(passes > 0)
    if zone.nonexistent.startswith("shift"):
        shifted = odd.dt.tz_localize(zone.tz, ambiguous="NaT", nonexistent=zone.nonexistent)
        chosen = chosen.where(~skipped, shifted)
    values = times.array.copy()
    values[lost] = chosen.array
    return pd.Series(values, index=wall.index)


def _own_offset(name: str, wall: Any, zone: Zone) -> float:
    """Return the offset of an abbreviation such as "bst", if the zone goes by it at that time."""
    for summer in (True, False):
        time = wall.tz_localize(zone.tz, ambiguous=summer, nonexistent="NaT")
        if time is not pd.NaT and str(time.tzname()).lower() == name:
            return time.utcoffset().total_seconds() / 60
    return np.nan


def apply_zones(
    wall: pd.Series, text: pd.Series, what: str, codes: Ints, names: list[str], zone: Zone | None
) -> pd.Series:
    """Apply the zones that were written. One throughout stays as the zone; several give UTC."""
    if names == [""]:
        return wall if zone is None else localize(wall, text, what, zone)
    minutes = np.array([offset_minutes(name) if name else 0 for name in names], dtype=np.float64)
    for code in np.flatnonzero(np.isnan(minutes)):
        if zone is not None:
            minutes[code] = _own_offset(names[code], wall.iloc[int(np.argmax(codes == code))], zone)
        if np.isnan(minutes[code]):
            fault = "in a time zone that is unknown or ambiguous"
            refuse(text, codes == code, what, fault, "; read_events takes the zone as tz=")
    offsets = minutes.astype(np.int64).astype("m8[m]")
    shifted = wall.to_numpy() - offsets[codes if len(names) > 1 else 0]
    utc = pd.Series(shifted, wall.index, copy=False).dt.tz_localize("UTC")
    if "" in names:
        naive = codes == names.index("")
        if zone is None:
            advice = "; read_events takes their zone as tz="
            refuse(text, naive, what, "without the time zone that the others have", advice)
        else:
            return utc.dt.tz_convert(zone.tz).mask(
                naive, localize(wall.where(naive), text, what, zone)
            )
    if zone is not None:
        return utc.dt.tz_convert(zone.tz)
    if np.ptp(minutes) or not minutes[0]:
        return utc
    return utc.dt.tz_convert(datetime.timezone(datetime.timedelta(minutes=minutes[0])))
