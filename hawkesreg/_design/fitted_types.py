"""The columns that terms read, in the types that they had in the fit."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .._data.arrow import EXACT_FLOATS
from .._data.clock import typed_times
from .._data.columns import canonical, decoded, unpacked
from .._data.labels import factorize, match
from .._support.checks import show
from .._support.quoting import unalias

# So many distinct values are enough to tell whether text spells numbers.
_SAMPLE = 10_000


def settle_types(table: pd.DataFrame) -> pd.DataFrame:
    """Return the fitted rows with canonical types, and without the categories that do not occur."""
    columns = {}
    for name, column in table.items():
        column = canonical(column)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.remove_unused_categories()
        columns[name] = column.reset_index(drop=True)
    return pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)


def refuse_numbers_as_text(training: pd.DataFrame, bare: Collection[str]) -> None:
    """One stray word makes a column text, and it would then count as categories in silence."""
    for name in bare:
        if name in training and pd.api.types.infer_dtype(training[name]) in (
            "string",
            "mixed",
            "mixed-integer",
        ):
            values = training[name].drop_duplicates().head(_SAMPLE).astype(str)
            numeric = values.str.fullmatch(r"\s*[-+$€£]?[\d.,]*\d(?:[eE][-+]?\d+)?\s*%?")
            if numeric.mean() >= 0.5:
                odd = "" if numeric.all() else f", beside {show(values[~numeric].iloc[0])}"
                raise ValueError(
                    f"{unalias(name)} holds numbers stored as text{odd}; convert it with "
                    f"pd.to_numeric, or write C({unalias(name)}) if they are categories"
                )


def widen_stored(table: pd.DataFrame, bare: Collection[str]) -> pd.DataFrame:
    """Return fitted rows with canonical types, which the files of earlier releases may lack.

    Those releases made categories of any objects in a column that a term names `bare`.
    """
    columns = {}
    for name, column in table.items():
        columns[name] = canonical(column)
        if name in bare and column.dtype == object and columns[name].dtype != object:
            columns[name] = column.astype("category")
    return pd.DataFrame(columns, table.index, copy=False)


def hold_to(table: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of new rows in the types of the `fitted` ones."""
    columns = {}
    for name, old in fitted.items():
        new, what = unpacked(table[name]).reset_index(drop=True), unalias(name, "")
        if old.dtype.kind in "biuf":
            columns[name] = _as_numbers(decoded(new), old, what)
        elif old.dtype.kind in "mM":
            columns[name] = _as_times(new, old, what)
        else:
            columns[name] = _as_labels(new, old, what)
    return pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)


def _as_numbers(new: pd.Series, old: pd.Series, what: str) -> pd.Series:
    """Convert only where no value changes, so that 2.5 stays 2.5 after a fit on integers."""
    if new.dtype == np.float32 and _holds_exactly(np.float32, old):
        new = new.astype(np.float64)  # The fit did not read these as short decimals.
    new = canonical(new)
    if new.dtype.kind == "O":
        numbers = pd.to_numeric(new, errors="coerce")
        new = new if numbers.isna().any() else canonical(numbers)
    if new.dtype.kind not in "biuf":
        odd = new[pd.to_numeric(new, errors="coerce").isna()] if new.dtype.kind == "O" else new
        raise ValueError(f"{what} held numbers in the fit, but now has {show(odd.iloc[0])}")
    short = new.dtype.kind == "b" or (new.abs() < EXACT_FLOATS).all()
    return new.astype(old.dtype) if short and _holds_exactly(old.dtype, new) else new


def _holds_exactly(dtype: Any, column: pd.Series) -> bool:
    values = column.to_numpy()
    with np.errstate(all="ignore"):
        return np.array_equal(values.astype(dtype), values)


def _as_times(new: pd.Series, old: pd.Series, what: str) -> pd.Series:
    """Read times on the fitted wall clock, which is what ``when.dt.hour`` shows."""
    new = typed_times(new, what, None)
    zone, own = (getattr(column.dtype, "tz", None) for column in (old, new))
    if new.dtype.kind != old.dtype.kind:
        raise ValueError(f"{what} had type {old.dtype} in the fit, but now has {new.dtype}")
    return new if zone is None or own is None else new.dt.tz_convert(zone)


def _as_labels(new: pd.Series, old: pd.Series, what: str) -> pd.Series:
    """Put each fitted label in place of its equals. A term judges the labels that are left."""
    categorical = isinstance(old.dtype, pd.CategoricalDtype)
    try:
        known = old.cat.categories if categorical else factorize(old, what)[1]
        codes, labels = factorize(new, what)
    except TypeError:  # Lists and the like, which only a function of the user's can read.
        return new
    places = match(labels, known)
    if (unseen := places < 0).any():
        if categorical and old.cat.ordered and new.dtype == "category":
            return new  # Only it knows where the new labels rank.
        places[unseen] = len(known) + np.arange(unseen.sum())
        known = known.astype(object).append(labels[unseen].astype(object))
    ordered = categorical and old.cat.ordered and not unseen.any()
    column = pd.Series(pd.Categorical.from_codes(np.r_[places, -1][codes], known, ordered))
    return column if categorical else decoded(column)
