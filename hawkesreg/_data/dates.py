"""Dates as text, in the spellings that people use, mixed in one column or not.

pandas reads ISO 8601. Its reader of mixed spellings decides day or month row by row, and fills in
what is missing, so other spellings are taken apart here and judged as a whole column.
"""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import refuse, show

_NAIVE_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)?"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r"|(?=\s*[ap]\.?m))\s*(?P<half>[ap]\.?m\.?)?"
)
_ZONE = r"\s*(?P<zone>(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?|[a-z]{1,5})?"
_PART = r"(?:\d{1,4}(?:st|nd|rd|th)?|[a-z]{3,9})"
_BETWEEN = r"(?:\s+of\s+|[-/.,\s]+|(?<=\d)(?=[a-z]{3})|(?<=[a-z]{3})(?=\d))"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_SPELLING = re.compile(
    rf"^{_WEEKDAY}(?P<date>{_PART}{_BETWEEN}{_PART}{_BETWEEN}{_PART})\.?"
    rf"(?:(?:t|,?\s+(?:at\s+|-\s+)?|[_,]|(?<=\d{{4}}):){_CLOCK}{_ZONE})?$"
)
# These become the spelling above: C's ctime, ISO 8601 without separators, and East Asian dates.
_REWRITES = (
    (rf"^{_WEEKDAY}([a-z]{{3}}\s+\d\d?)\s+(\d\d:\d\d:\d\d.*?)\s+(\d{{4}})$", r"\1 \3 \2"),
    (r"^(\d{4})(\d\d)(\d\d)(?=$|[t _])", r"\1-\2-\3"),
    (
        r"^(\d{4}-\d\d-\d\d[t _])(\d\d)(\d\d)(\d\d)?(?!\d)",
        lambda m: m[1] + ":".join(filter(None, m.groups()[1:])),
    ),
    (
        r"^(\d{4})[年년]\s*(\d\d?)[月월]\s*(\d\d?)[日일]\s*(\d?)",
        lambda m: f"{m[1]}-{m[2]}-{m[3]} {m[4]}".rstrip(),
    ),
)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
# Hours ahead of UTC, for the abbreviations that have only one meaning.
_ABBREVIATIONS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "kst": 9},
}
_ELSEWHERE = "; convert such a spelling with pd.to_datetime(..., format=...)"


def _pieces(text: pd.Series) -> pd.DataFrame:
    plain = text.astype(object).str.lower().str.replace("\N{MINUS SIGN}", "-")
    pieces = plain.str.extract(_SPELLING)
    if (odd := pieces["date"].isna().to_numpy()).any():
        rest = plain[odd]
        for pattern, replacement in _REWRITES:
            rest = rest.str.replace(pattern, replacement, regex=True)
        pieces[odd] = rest.str.extract(_SPELLING).to_numpy()
    return pieces


def looks_like_date(text: str) -> bool:
    """Whether `text` has the form of a date, or of a time of day."""
    return bool(
        _SPELLING.match(text.lower()) or re.match(r"\d\d?:\d\d|\d{8}[Tt _]\d|\d{4}[年년]", text)
    ) or bool(re.match(_REWRITES[0][0], text.lower()))


def _day(year: str, month: Any, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(str(month)) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def _readings(date: str) -> tuple[Any, Any, Any]:
    """Return what a date means if the day comes first, if the month does, and if the year does."""
    numbers = re.findall(r"\d+", date)
    words = re.findall(r"[a-z]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", "", date))
    if len(words) == 1 and len(numbers) == 2:
        month = next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(words[0])), 0)
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return (_day(year, month, day),) * 3
    if len(numbers) != 3:
        return None, None, None
    first, second, third = numbers
    if len(first) == 4:
        return (_day(first, second, third),) * 3
    return _day(third, second, first), _day(third, first, second), _day(first, second, third)


def _days(text: pd.Series, dates: pd.Series, what: str, dayfirst: bool | None) -> np.ndarray:
    """Return the day of each row, by the one order of day and month that suits them all."""
    codes, distinct = pd.factorize(dates)
    readings = np.array([_readings(date) for date in distinct], dtype="M8[D]").T[:, codes]
    valid = ~np.isnat(readings)
    refuse(text, ~valid.any(axis=0), what, "not a date", _ELSEWHERE)
    if dayfirst is not None:
        order = "day" if dayfirst else "month"
        refuse(text, ~valid[int(not dayfirst)], what, f"not a date with the {order} first")
        return readings[int(not dayfirst)]
    suited = np.flatnonzero(valid.all(axis=1))
    if not len(suited):
        examples = [show(text.iloc[int(np.argmin(row))]) for row in valid[:2]]
        raise ValueError(
            f"{what} has dates with the month first, such as {examples[0]}, and with the day "
            f"first, such as {examples[1]}; no one order reads them all"
        )
    differs = (readings[suited] != readings[suited[0]]).any(axis=0)
    if differs.any() or (suited[0] == 2 and not valid[:2].all()):
        example = show(text.iloc[int(np.argmax(differs | ~valid[0]))])
        others = "the day, the month or the year" if suited[-1] == 2 else "the day or the month"
        raise ValueError(
            f"{what} has dates such as {example}, in which {others} may come first; pass "
            "dayfirst=True or dayfirst=False" + (_ELSEWHERE if suited[-1] == 2 else "")
        )
    return readings[suited[0]]


def _clock(text: pd.Series, pieces: pd.DataFrame, what: str) -> np.ndarray:
    """Return the time since midnight, in microseconds unless some row needs nanoseconds."""
    hour, minute, second = (
        pieces[name].fillna("0").to_numpy().astype(int) for name in ("hour", "minute", "second")
    )
    half = pieces["half"].fillna("").str[:1].to_numpy()
    midnight = (hour == 24) & (minute == 0) & (second == 0)
    wrong = ((hour > 23) & ~midnight) | (minute > 59) | (second > 60) | ((half != "") & (hour > 12))
    refuse(text, wrong, what, "not a time of day")
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    fractions = pieces["fraction"].fillna("").str.ljust(9, "0").str[:9].to_numpy().astype(np.int64)
    clock = (((hour * 60 + minute) * 60 + second) * 10**9 + fractions).astype("m8[ns]")
    return clock if (fractions % 1000).any() else clock.astype("m8[us]")


def _offset_minutes(zone: str) -> float:
    found = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if found is None:
        return 60 * _ABBREVIATIONS.get(zone, np.nan)
    minutes = 60 * int(found[2]) + int(found[3] or 0)
    return int(f"{found[1]}1") * minutes if minutes < 24 * 60 else np.nan


def localize(dates: pd.Series, text: pd.Series, what: str, zone: Any) -> pd.Series:
    """Read naive `dates` in `zone`; `text` is how they were written."""
    zoned = dates.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    fault = f"skipped or repeated by a clock change in {zone}"
    refuse(text, zoned.isna() & dates.notna(), what, fault, "; such a time needs its UTC offset")
    return zoned


def _with_zones(
    wall: pd.Series, text: pd.Series, zones: pd.Series, what: str, zone: Any
) -> pd.Series:
    """Apply offsets. One offset throughout stays as the zone; several give UTC."""
    naive = zones.isna().to_numpy()
    if naive.all():
        return wall if zone is None else localize(wall, text, what, zone)
    minutes = zones.map({name: _offset_minutes(name) for name in zones.dropna().unique()}).astype(
        float
    )
    refuse(
        text,
        minutes.isna() & ~naive,
        what,
        "in a time zone that is unknown or ambiguous",
        "; use UTC offsets",
    )
    utc = (wall - minutes.fillna(0).to_numpy().astype(np.int64).astype("m8[m]")).dt.tz_localize(
        "UTC"
    )
    if zone is not None:
        local = localize(wall.where(naive), text, what, zone)
        return utc.dt.tz_convert(zone).mask(naive, local)
    advice = "; read_events takes their zone as tz="
    refuse(text, naive, what, "without the time zone that the others have", advice)
    if minutes.nunique() > 1 or not minutes.iloc[0]:
        return utc
    return utc.dt.tz_convert(datetime.timezone(datetime.timedelta(minutes=minutes.iloc[0])))


def _times_of_day(text: pd.Series, what: str) -> pd.Series:
    pieces = text.astype(object).str.lower().str.extract(f"^{_CLOCK}$")
    refuse(text, pieces["hour"].isna(), what, "not a time of day like the first")
    # Without a date or a half of the day, these may be hours since any start.
    hours = pieces["hour"].to_numpy().astype(int)
    days = np.where(pieces["half"].isna(), hours // 24, 0)
    since = _clock(text, pieces.assign(hour=hours - 24 * days), what) + days.astype("m8[D]")
    steps = np.diff(since) / np.timedelta64(1, "h")
    for sign in (1, -1):
        if len(steps) > 10 and np.mean(sign * steps >= 0) > 0.9:
            wraps = np.r_[False, sign * steps < -12]
            refuse(text, wraps, what, "past midnight, it seems", "; the times need their dates")
    return pd.Series(since, index=text.index)


def parse_dates(text: pd.Series, what: str, dayfirst: bool | None, zone: Any = None) -> pd.Series:
    """Read stripped text as datetimes, in `zone` if given; or times of day alone as timedeltas."""
    if re.fullmatch(_CLOCK, text.iloc[0].lower()) and ":" in text.iloc[0]:
        return _times_of_day(text, what)
    for suffix in ("", "Z"):
        if (
            re.fullmatch(_NAIVE_ISO + suffix, text.iloc[0])
            and text.str.fullmatch(_NAIVE_ISO + suffix).all()
        ):
            dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
            if dates.notna().all():
                if zone is None:
                    return dates
                return dates.dt.tz_convert(zone) if suffix else localize(dates, text, what, zone)
    pieces = _pieces(text)
    refuse(text, pieces["date"].isna(), what, "not a date", _ELSEWHERE)
    days, clock = _days(text, pieces["date"], what, dayfirst), _clock(text, pieces, what)
    if (
        clock.dtype == "m8[ns]"
        and not pd.Timestamp.min.date() < days.min() <= days.max() < pd.Timestamp.max.date()
    ):
        clock = clock.astype("m8[us]")
    return _with_zones(pd.Series(days + clock, index=text.index), text, pieces["zone"], what, zone)


def parse_one_date(text: str, name: str) -> Any:
    """Read one date, or return NaT if `text` is none."""
    if not looks_like_date(text.strip()) and not re.fullmatch(r"\d{8}", text.strip()):
        return pd.NaT
    try:
        time = parse_dates(pd.Series([text.strip()]), name, None).iloc[0]
    except ValueError:
        return pd.NaT
    return time if isinstance(time, pd.Timestamp) else pd.NaT
