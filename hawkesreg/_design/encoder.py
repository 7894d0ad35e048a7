"""Columns of numbers from a formula's factors, by formulaic, alike for old and new rows."""

import ast
import builtins
import copy
import importlib
import math
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Floats
from .._support.checks import show, suggest
from .._support.memory import require_memory
from .._support.quoting import unalias
from .expressions import Factor

Terms = Sequence[Sequence[Factor]]


def _transforms() -> Mapping[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS


def _is_built_in(name: str, factor: Factor, called: bool) -> bool:
    """As a value, a function's name is more likely a mistaken column, unless it is passed on."""
    known = name in _transforms() or hasattr(builtins, name)
    passed = factor.function == "C" or len(factor.names()[0]) > 1
    return known and (called or name in ("np", "contr") or passed)


def count_columns(terms: Terms, table: pd.DataFrame) -> int:
    """Estimate how many columns `terms` make, so that too many are refused before they exist."""

    def levels(factor: Factor) -> int:
        if (
            factor.function == "C"
            and factor.call
            and isinstance(next(iter(factor.call.args), None), ast.Name)
        ):
            return (
                table[name].nunique() if (name := ast.unparse(factor.call.args[0])) in table else 1
            )
        is_text = factor.lookup and factor.code in table and table[factor.code].dtype.kind == "O"
        return table[factor.code].nunique() if is_text else 1

    return sum(math.prod(map(levels, term)) for term in terms)


def resolve_names(
    factors: Iterable[Factor], columns: Collection[Any], scope: Mapping[str, Any]
) -> tuple[list[str], dict[str, Any]]:
    """Return the names that `factors` take from `columns`, and what they take from `scope`."""
    used, taken = [], {}
    for factor in factors:
        values, called = factor.names()
        if "lag" in called and "lag" not in scope:
            raise ValueError(f"{factor} needs rows in time order; shift the column beforehand")
        for name in [*values, *called]:
            column = unalias(name, "")
            if name in values and column in columns:
                used.append(name)
            elif scope.get(name) is np and name == "np":
                continue
            elif name in scope and (name in values or callable(scope[name])):
                taken[name] = scope[name]
            elif not _is_built_in(name, factor, name in called):
                if name in called:
                    hint = suggest(name, _transforms())
                    raise ValueError(f"the term {factor} calls an unknown function {name!r}{hint}")
                raise ValueError(
                    f"the term {factor} uses {show(column)}, which is neither a column nor a "
                    f"variable{suggest(column, columns)}"
                )
    return list(dict.fromkeys(used)), taken


@dataclass(frozen=True)
class Module:
    """A module in a formula's scope, which pickles by name."""

    name: str


@dataclass(eq=False)
class Encoder:
    """Evaluates `terms` on tables whose columns are those of `training`.

    Levels, means and knots are those of `training`, for which `matrix` has the result.

    Attributes
    ----------
    refusal
        Why the terms may not be evaluated, after loading a file. Rows of `training` still can be.
    absent
        The names of the scope that a file could not hold.
    """

    terms: Terms
    intercept: bool
    full_rank: bool
    training: pd.DataFrame
    scope: dict[str, Any]
    names: list[str] = field(default_factory=list)
    matrix: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    refusal: str = ""
    absent: list[str] = field(default_factory=list)
    _spec: Any = None

    @classmethod
    def learn(
        cls,
        terms: Terms,
        training: pd.DataFrame,
        scope: Mapping[str, Any],
        *,
        intercept: bool,
        full_rank: bool,
        most: int,
    ) -> "Encoder":
        """Return an encoder of at `most` so many columns; `full_rank` drops levels as R does."""
        training = _tidy(training)
        _refuse_numbers_as_text(terms, training)
        size = count_columns(terms, training)
        what = " + ".join(":".join(map(str, t)) for t in terms)
        if size > most:
            raise ValueError(f"{what} makes {size:,} columns, and the limit is {most:,}")
        require_memory(100.0 * size * len(training), what, "Use fewer levels, or fewer rows.")
        encoder = cls(terms, intercept, full_rank, training, {})
        encoder.adopt(scope)
        table = encoder._evaluate(training)
        encoder.names, encoder.matrix = [unalias(n) for n in table.columns], encoder._numbers(table)
        return encoder

    def adopt(self, scope: Mapping[str, Any]) -> None:
        """Keep variables of the caller. Data are copied, since the caller may change them later."""
        for name, value in scope.items():
            if isinstance(value, ModuleType):
                value = Module(value.__name__)
            self.scope[name] = (
                copy.copy(value) if isinstance(value, list | dict | np.ndarray) else value
            )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_spec": None}

    def __str__(self) -> str:
        return " + ".join(":".join(map(str, term)) for term in self.terms)

    def columns_by_term(self) -> list[list[int]]:
        """Return the columns of each of `terms`."""
        return [list(columns) for columns in self._spec.term_indices.values()][self.intercept :]

    def _formula(self) -> Any:
        from formulaic import SimpleFormula
        from formulaic.parser import types

        terms = [
            types.Term(
                [types.Factor(f.code, eval_method="lookup" if f.lookup else "python") for f in term]
            )
            for term in self.terms
        ]
        one = types.Term([types.Factor("1", eval_method="literal")])
        return SimpleFormula([one] * self.intercept + terms, _ordering="none")

    def _evaluate(self, frame: pd.DataFrame) -> pd.DataFrame:
        from formulaic.errors import DataMismatchWarning

        context = {
            name: importlib.import_module(value.name) if isinstance(value, Module) else value
            for name, value in self.scope.items()
        }
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                if self._spec is None:
                    options = {"na_action": "ignore", "ensure_full_rank": self.full_rank}
                    first = self._formula().get_model_matrix(
                        self.training, context=context, **options
                    )
                    self._spec = first.model_spec
                    if frame is self.training:
                        return first
                return self._spec.get_model_matrix(frame, context=context)
        except DataMismatchWarning:
            raise ValueError(self._unseen(frame)) from None
        except Exception as error:
            reason = unalias(str(error).split("\n")[0])
            raise ValueError(f"cannot evaluate {self}: {reason}") from error

    def _unseen(self, frame: pd.DataFrame) -> str:
        new = {name: frame[name][~frame[name].isin(known)] for name, known in self.training.items()}
        name = min(
            (n for n in new if len(new[n])), key=lambda n: self.training[n].nunique(), default=None
        )
        if name is None:
            return f"{self} meets a level that the fit never saw"
        level, known = new[name].iloc[0], self.training[name].unique()
        return (
            f"{unalias(name, '')} has the level {show(level)}, which the fit never saw"
            f"{suggest(level, known)}"
        )

    def _numbers(self, table: pd.DataFrame) -> Floats:
        for name, column in table.items():
            if column.dtype.kind not in "biuf":
                raise ValueError(
                    f"{unalias(name)} must hold numbers or categories, not {column.dtype}"
                )
        return table.to_numpy(np.float64, na_value=np.nan)

    def __call__(self, frame: pd.DataFrame) -> Floats:
        """Return the columns for the rows of `frame`."""
        frame = _tidy(frame)
        if not self.refusal:
            found = self._numbers(self._evaluate(frame))
            if found.shape != (len(frame), len(self.names)):
                raise ValueError(f"{self} no longer gives the columns that were fitted")
            return found
        known = self.training.drop_duplicates()
        rows = pd.MultiIndex.from_frame(known).get_indexer(pd.MultiIndex.from_frame(frame))
        if (rows < 0).any():
            raise ValueError(self.refusal)
        return self.matrix[known.index[rows]]


def _tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """Return `frame` with a plain index, and without the categories that do not occur."""
    frame = frame.reset_index(drop=True)
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            frame[name] = column.cat.remove_unused_categories()
    return frame


def _refuse_numbers_as_text(terms: Terms, training: pd.DataFrame) -> None:
    """One stray word makes a column text, and it would then count as categories in silence."""
    for name in {factor.code for term in terms for factor in term if factor.lookup}:
        if name in training and pd.api.types.infer_dtype(training[name]) in (
            "string",
            "mixed",
            "mixed-integer",
        ):
            values = training[name].drop_duplicates().astype(str)
            numeric = values.str.fullmatch(r"\s*[-+$€£]?[\d.,]*\d(?:[eE][-+]?\d+)?\s*%?")
            if numeric.mean() >= 0.5:
                odd = "" if numeric.all() else f", beside {show(values[~numeric].iloc[0])}"
                raise ValueError(
                    f"{unalias(name)} holds numbers stored as text{odd}; convert it with "
                    f"pd.to_numeric, or write C({unalias(name)}) if they are categories"
                )
