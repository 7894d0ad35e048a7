"""The values of a factor as formulaic is given them: floats, or categories with the fitted levels.

Left to itself, it drops a level that begins with two underscores, merges levels that print alike,
and fills a term that has too few columns with copies of one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import canonical
from .._data.labels import as_text, factorize, match
from .._support.arrays import Floats
from .._support.checks import show, suggest
from .._support.quoting import unalias
from .expressions import Factor
from .limits import MOST_CROSSED, MOST_CROSSED_ALONE
from .transforms import Categories, TooWideError, check_width

# Begins each level and each column's name while formulaic has them.
_GUARD = "\N{INVISIBLE SEPARATOR}"


class TermError(ValueError):
    """Its text says in full what is wrong with the values of a factor."""


def column_name(name: str) -> str:
    """Return the name of one of formulaic's columns as the user is to see it."""
    return unalias(name).replace(_GUARD, "")


def _guarded(labels: pd.Index) -> list[str]:
    return [_GUARD + text for text in as_text(labels)]


def _column(values: Any, n_rows: int, factor: Factor) -> pd.Series:
    column = (
        pd.Series(values, range(n_rows)) if pd.api.types.is_scalar(values) else pd.Series(values)
    )
    if len(column) != n_rows:
        raise TermError(f"{factor} gives {len(column):,} values for {n_rows:,} rows")
    return canonical(column)


def _floats(values: Any, n_rows: int, factor: Factor) -> Floats:
    column = _column(values, n_rows, factor)
    if column.dtype.kind not in "biuf":
        raise TermError(f"{factor} must hold numbers or categories, not {column.dtype}")
    return column.to_numpy(np.float64, na_value=np.nan)


def _plain(value: Any) -> tuple[Any, Any]:
    """Return values without formulaic's wrapper, and what that says about them, if anything."""
    metadata = getattr(value, "__formulaic_metadata__", None)
    value = value if metadata is None else value.__wrapped__
    if metadata is not None and metadata.kind.name == "CATEGORICAL" and np.ndim(value) == 1:
        return Categories(value, spans_intercept=metadata.spans_intercept), metadata
    if isinstance(value, np.ndarray) and value.ndim == 2:
        names = (metadata and metadata.column_names) or range(value.shape[1])
        value = dict(zip(names, value.T, strict=True))
    return dict(value.items()) if isinstance(value, pd.DataFrame) else value, metadata


@dataclass(frozen=True)
class Numbers:
    """A numeric factor: one column, or several with these `fields` as their names."""

    factor: Factor
    fields: pd.Index | None
    spans_intercept: bool

    @property
    def width(self) -> int:
        """The number of columns."""
        return 1 if self.fields is None else len(self.fields)

    def __call__(self, value: Any, n_rows: int) -> Any:
        from formulaic.materializers import FactorValues

        value, metadata = _plain(value)
        fields = list(value) if isinstance(value, Mapping) else None
        if fields != (None if self.fields is None else list(self.fields)):
            raise TermError(f"{self.factor} no longer gives the columns that were fitted")
        if self.fields is None:
            return _floats(value, n_rows, self.factor)
        names = dict(zip(value, _guarded(self.fields), strict=True))
        return FactorValues(
            {names[field]: _floats(column, n_rows, self.factor) for field, column in value.items()},
            kind="numerical",
            spans_intercept=self.spans_intercept,
            drop_field=names.get(metadata and metadata.drop_field),
        )


@dataclass(frozen=True)
class Levels:
    """A categorical factor. A value that is missing has no level, if it `may_lack` one."""

    factor: Factor
    levels: pd.Index
    contrasts: Any
    spans_intercept: bool
    may_lack: bool

    @property
    def width(self) -> int:
        """The number of levels."""
        return len(self.levels)

    def __call__(self, value: Any, n_rows: int) -> Any:
        from formulaic.materializers import FactorValues
        from formulaic.transforms import C

        value, metadata = _plain(value)
        column = _column(
            value.data if isinstance(value, Categories) else value, n_rows, self.factor
        )
        codes, labels = factorize(column, str(self.factor))
        places = match(labels, self.levels)
        if (places < 0).any():
            level, read = labels[int(places.argmin())], self.factor.names()[0]
            name = unalias(read[0], "") if read and column.name == read[0] else self.factor
            raise TermError(
                f"{name} has the level {show(level)}, which the fit never saw"
                f"{suggest(level, self.levels)}"
            )
        if not self.may_lack and (codes < 0).any():
            raise TermError(f"the term {self.factor} is missing at some times")
        codes, names = np.r_[places, -1][codes], _guarded(self.levels)
        if metadata is not None:  # A function of the user's has chosen its own contrasts.
            return FactorValues(pd.Series(pd.Categorical.from_codes(codes, self.levels)), metadata)
        coded = pd.Series(pd.Categorical.from_codes(codes, names))
        return C(coded, self._contrasts(names), spans_intercept=self.spans_intercept)

    def _contrasts(self, names: list[str]) -> Any:
        """Return the contrasts, with a reference level under the name that formulaic is given."""
        from formulaic.transforms.contrasts import TreatmentContrasts

        contrasts = self.contrasts
        if not isinstance(contrasts, TreatmentContrasts) or contrasts == type(contrasts)():
            return contrasts
        (place,) = match(pd.Index([contrasts.base], tupleize_cols=False), self.levels)
        if place < 0:
            raise TermError(
                f"the reference of {self.factor} is none of its levels"
                f"{suggest(contrasts.base, self.levels)}"
            )
        return replace(contrasts, base=names[place])


Coding = Numbers | Levels


def learn_coding(factor: Factor, value: Any, n_rows: int, most: int, *, may_lack: bool) -> Coding:
    """Return how to code `value`, which `factor` gives on the fitted rows, in `most` columns."""
    value, metadata = _plain(value)
    if isinstance(value, Mapping):
        check_width(len(value), most)
        fields = pd.Index(list(value), tupleize_cols=False)
        return Numbers(factor, fields, bool(metadata and metadata.spans_intercept))
    asked = value if isinstance(value, Categories) else Categories(value)
    column = _column(asked.data, n_rows, factor)
    if asked is not value and column.dtype.kind != "O":
        return Numbers(factor, None, False)
    if asked.levels is not None:
        given = list(islice(asked.levels, most + 1))
        check_width(len(given), most)
        levels = pd.Index(given, tupleize_cols=False)
        if not levels.is_unique:
            raise TermError(f"{factor} lists a level twice")
    else:
        # Sorting comes after the check, since it is slow for very many levels.
        check_width(len(factorize(column, str(factor))[1]), most)
        levels = pd.Categorical(column).categories
    return Levels(factor, levels, asked.contrasts, asked.spans_intercept, may_lack)


class ColumnCounter:
    """Counts the columns of terms besides the intercept, and refuses more than `most`.

    Under R's rules a term adds each subset of its categories that no earlier term had, with one
    level of every category left out.
    """

    def __init__(self, full_rank: bool, most: int) -> None:
        self.total, self._full_rank, self._most = 0, full_rank, most
        self._seen: set[frozenset[Factor]] = {frozenset()}

    def add(self, term: Sequence[Coding]) -> None:
        """Count one more term."""
        reduced = {c.factor for c in term if self._full_rank and c.spans_intercept}
        crossed = TooWideError(
            f"crosses {len(reduced)} categories, and the limit is {MOST_CROSSED}, or "
            f"{MOST_CROSSED_ALONE} without the lower-order terms"
        )
        if len(reduced) > MOST_CROSSED:
            raise crossed
        widths = {c.factor: c.width - (c.factor in reduced) for c in term}
        choices = product(*([f, None] if f in reduced else [f] for f in widths))
        subsets = {frozenset(filter(None, chosen)) for chosen in choices} - self._seen
        self._seen |= subsets
        self.total += sum(math.prod(widths[factor] for factor in subset) for subset in subsets)
        check_width(self.total, self._most)
        if len(subsets) > 2**MOST_CROSSED_ALONE:
            raise crossed
