"""One type for each kind of column, whatever library or width it was stored in."""

import numbers
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .arrow import EXACT_FLOATS, from_arrow

# What pandas infers for text: object before version 3.
_TEXT = pd.Series(["text"]).dtype
_NUMERIC_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal")


def unpacked(column: pd.Series) -> pd.Series:
    """Return the same values in a type that all of pandas works on, and that a file can hold."""
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    elif isinstance(column.dtype, pd.ArrowDtype):
        column = from_arrow(column)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if isinstance(dtype.categories.dtype, pd.ArrowDtype):
            return column.cat.rename_categories(pd.Index(unpacked(pd.Series(dtype.categories))))
    elif isinstance(dtype, np.dtype):
        native = dtype.newbyteorder("=")
        if dtype.kind == "f" and dtype.itemsize != 8:
            native = np.dtype(np.float32 if dtype.itemsize < 8 else np.float64)
        return column if dtype == native else column.astype(native)
    return column


def decoded(column: pd.Series) -> pd.Series:
    """Return the values of a categorical column, in their own type; pass any other on."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    codes, labels = column.cat.codes.to_numpy(), column.cat.categories
    if labels.dtype.kind in "biu" and (codes < 0).any():
        labels = labels.astype(object)
    values = labels.array.take(codes, allow_fill=True)
    return pd.Series(values, column.index, name=column.name)


def canonical(column: pd.Series) -> pd.Series:
    """Return numbers as int64 or float64, truth values as bool, and text in pandas' usual type.

    Whole numbers stay exact: as uint64 or as objects if they must, and as Int64 beside a null.
    """
    column = unpacked(column)
    if column.dtype == object:
        column = _from_objects(column)
    dtype = column.dtype
    if isinstance(dtype, pd.StringDtype):
        return column if dtype == _TEXT else column.astype(_TEXT)
    if dtype.kind == "f":
        floats = column.to_numpy(f"f{dtype.itemsize}", na_value=np.nan)
        return pd.Series(_widened(floats), column.index, name=column.name, copy=False)
    if dtype.kind not in "biu":
        return column
    nullable = not isinstance(dtype, np.dtype) and column.hasnans
    if dtype.kind == "b":
        return column if nullable else column.astype(bool)
    if dtype.kind == "u" and (column >= 2**63).any():
        return column if nullable else column.astype(np.uint64)
    return column.astype("Int64" if nullable else np.int64)


def _widened(floats: np.ndarray) -> np.ndarray:
    """Return float64. If float32 values all stand for short decimals, return those.

    As float32, 2.6 is 2.5999999, which would fail ``mag >= 2.6`` and make ``mag - 2.6`` negative.
    """
    if floats.dtype == np.float64:
        return floats
    exact = floats.astype(np.float64)
    with np.errstate(all="ignore"):
        places = np.finfo(floats.dtype).precision - 1 - np.floor(np.log10(np.abs(exact)))
        powers = 10 ** places.clip(0, 22)  # A float64 holds these exactly.
        short = np.round(exact * powers) / powers
    return short if np.array_equal(short.astype(floats.dtype), floats, equal_nan=True) else exact


def _is_real(value: Any) -> bool:
    """Unlike `numbers.Real`, this takes in decimals, and leaves out NumPy's time spans."""
    is_number = isinstance(value, numbers.Number | np.bool_)
    return is_number and not isinstance(value, complex | np.timedelta64)


def _typed_objects(objects: np.ndarray) -> np.ndarray | None:
    """Return Python's numbers or truth values in a type, unless different ones would merge."""
    content = types.infer_dtype(objects)
    if content == "boolean":
        return objects.astype(bool)
    mixed = content in ("mixed", "mixed-integer")
    if content not in _NUMERIC_OBJECTS and not (mixed and all(map(_is_real, objects))):
        return None
    try:
        floats = objects.astype(np.float64)
    except OverflowError:
        return None
    long = content != "floating" and EXACT_FLOATS <= np.abs(floats).max() < np.inf
    if content != "integer" and not (long and (floats % 1 == 0).all()):
        return floats
    for dtype in (np.int64, np.uint64):
        with suppress(OverflowError):
            return np.array([*map(int, objects)], dtype)
    return floats if len(pd.unique(floats)) == len(pd.unique(objects)) else None


def _from_objects(column: pd.Series) -> pd.Series:
    if types.infer_dtype(column) == "string":
        return column
    missing = column.isna().to_numpy()
    if (values := _typed_objects(column.to_numpy()[~missing])) is None:
        return column
    places = np.where(missing, -1, np.cumsum(~missing) - 1)
    return pd.Series(pd.array(values).take(places, allow_fill=True), column.index, name=column.name)
