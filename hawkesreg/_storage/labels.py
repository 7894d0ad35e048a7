"""Labels as JSON, with their types."""

import datetime
import decimal
import fractions
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import show
from .zones import read_zone, write_zone


def _write_time(time: Any) -> list[Any]:
    return [int(time.asm8.astype(np.int64)), time.unit, write_zone(getattr(time, "tz", None))]


def _read_timestamp(parts: Any) -> pd.Timestamp:
    time, zone = pd.Timestamp(np.datetime64(parts[0], parts[1])), read_zone(parts[2])
    return time if zone is None else time.tz_localize("UTC").tz_convert(zone)


def _read_timedelta(parts: Any) -> pd.Timedelta:
    return pd.Timedelta(np.timedelta64(parts[0], parts[1]))


def _write_time_of_day(time: datetime.time) -> str:
    if time.tzinfo is not None and time.utcoffset() is None:
        raise TypeError(
            f"cannot save the label {show(time)}, whose time zone has no fixed offset; convert "
            "such labels to strings, or use pickle"
        )
    return time.isoformat()


# The name in the file, the exact type, how to write it, and how to read it.
_KINDS: list[tuple[str, type, Callable[[Any], Any], Callable[[Any], Any]]] = [
    ("tuple", tuple, lambda v: [*map(write_label, v)], lambda v: tuple(map(read_label, v))),
    ("bytes", bytes, bytes.hex, bytes.fromhex),
    ("Timestamp", pd.Timestamp, _write_time, _read_timestamp),
    ("Timedelta", pd.Timedelta, _write_time, _read_timedelta),
    (
        "datetime",
        datetime.datetime,
        lambda v: _write_time(pd.Timestamp(v)),
        lambda v: _read_timestamp(v).to_pydatetime(),
    ),
    (
        "timedelta",
        datetime.timedelta,
        lambda v: [v.days, v.seconds, v.microseconds],
        lambda v: datetime.timedelta(*v),
    ),
    ("date", datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    ("time", datetime.time, _write_time_of_day, datetime.time.fromisoformat),
    (
        "Period",
        pd.Period,
        lambda v: [v.ordinal, v.freqstr],
        lambda v: pd.Period(ordinal=v[0], freq=v[1]),
    ),
    (
        "Interval",
        pd.Interval,
        lambda v: [write_label(v.left), write_label(v.right), v.closed],
        lambda v: pd.Interval(read_label(v[0]), read_label(v[1]), v[2]),
    ),
    ("Decimal", decimal.Decimal, str, decimal.Decimal),
    (
        "Fraction",
        fractions.Fraction,
        lambda v: v.as_integer_ratio(),
        lambda v: fractions.Fraction(*v),
    ),
    ("UUID", uuid.UUID, str, uuid.UUID),
    ("NA", type(pd.NA), lambda _: None, lambda _: pd.NA),
    ("NaT", type(pd.NaT), lambda _: None, lambda _: pd.NaT),
]
_WRITERS = {kind: (name, write) for name, kind, write, _ in _KINDS}
_READERS = {name: read for name, _, _, read in _KINDS}


def write_label(label: Any) -> Any:
    """Return a label as a JSON value, or as a pair of its type's name and such a value."""
    if isinstance(label, np.datetime64 | np.timedelta64):
        label = pd.Index([label])[0]
    plain = label.item() if isinstance(label, np.generic) else label
    if plain is None or type(plain) in (bool, int, float, str):
        return plain
    if type(plain) not in _WRITERS:
        raise TypeError(
            f"cannot save the label {show(label)}, of type {type(label).__name__}, without "
            "pickling it; convert such labels to strings, or use pickle"
        )
    name, write = _WRITERS[type(plain)]
    return [name, write(plain)]


def read_label(stored: Any) -> Any:
    """Invert `write_label`."""
    if stored != stored:  # Tuples with NaN are equal only if they hold the very same object.
        return np.nan
    return _READERS[stored[0]](stored[1]) if isinstance(stored, list) else stored


def write_index(index: pd.Index) -> dict[str, Any]:
    """Return an index as a tree."""
    if isinstance(index, pd.MultiIndex):
        levels = [write_index(level) for level in index.levels]
        return {"levels": levels, "codes": [np.asarray(codes) for codes in index.codes]}
    tree: dict[str, Any] = {"name": write_label(index.name)}
    if isinstance(index, pd.RangeIndex):
        return {**tree, "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        categories = write_index(index.categories)
        return {**tree, "categories": categories, "codes": index.codes, "ordered": index.ordered}
    if isinstance(index, pd.DatetimeIndex):
        return {**tree, "array": index.asi8.view(f"M8[{index.unit}]"), "zone": write_zone(index.tz)}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufm":
        return {**tree, "array": index.to_numpy()}
    # Other extension types are inferred again from their values.
    named = index.dtype == object or index.dtype.kind in "biuf" or str(index.dtype) == "string"
    dtype = str(index.dtype) if named and not isinstance(index.dtype, pd.ArrowDtype) else None
    return {**tree, "labels": [write_label(label) for label in index], "dtype": dtype}


def read_index(tree: dict[str, Any]) -> pd.Index:
    """Invert `write_index`."""
    if "levels" in tree:
        levels = [read_index(level) for level in tree["levels"]]
        return pd.MultiIndex(levels, tree["codes"], names=[level.name for level in levels])
    if "range" in tree:
        index = pd.RangeIndex(*tree["range"])
    elif "categories" in tree:
        categories = read_index(tree["categories"])
        index = pd.Index(pd.Categorical.from_codes(tree["codes"], categories, tree["ordered"]))
    elif "array" in tree:
        index, zone = pd.Index(tree["array"]), read_zone(tree.get("zone"))
        index = index if zone is None else index.tz_localize("UTC").tz_convert(zone)
    else:
        labels = [read_label(label) for label in tree["labels"]]
        index = pd.Index(labels, dtype=tree["dtype"], tupleize_cols=False)
    return index.rename(read_label(tree["name"]))


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    """Whether two indexes have the same labels, whatever arrays hold them."""
    # A missing value, alone or in a tuple, is not equal to itself; and nor is a repeated hour.
    return first.equals(second) or all(
        (pd.isna(left) is True and pd.isna(right) is True)
        or repr(write_label(left)) == repr(write_label(right))
        or (left == right) is True
        for left, right in zip(first, second, strict=True)
    )


def write_frame(frame: pd.DataFrame) -> dict[str, Any]:
    """Return the columns of a table, whose names are strings, as a tree."""
    columns = [write_index(pd.Index(column, tupleize_cols=False)) for _, column in frame.items()]
    return {"rows": len(frame), "columns": columns}


def read_frame(tree: dict[str, Any]) -> pd.DataFrame:
    """Invert `write_frame`."""
    columns = {
        column.name: column.to_series().reset_index(drop=True)
        for column in map(read_index, tree["columns"])
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(tree["rows"]))
