"""Columns of numbers from a formula's factors, by formulaic, alike for old and new rows."""

import builtins
import copy
import importlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Floats
from .._support.checks import DataWarning, show, suggest, warn
from .._support.quoting import shorten, unalias
from .coding import Coding, ColumnCounter, TermError, column_name, learn_coding
from .evaluation import Evaluator
from .expressions import Factor
from .fitted_types import hold_to, refuse_numbers_as_text, settle_types, widen_stored
from .limits import MOST_COLUMNS
from .transforms import TooWideError, check_width, require_room, transforms

Terms = Sequence[Sequence[Factor]]

# Terms give the stored numbers again if they come this close, relative to a column's largest.
# Earlier releases computed in float32 where a column had that type.
_AGREEMENT = 1e-4
# So many rows are enough to tell whether a term reads other rows.
_SAMPLE = 10_000


def _transforms() -> Mapping[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS


def _is_built_in(name: str, factor: Factor, called: bool) -> bool:
    """As a value, a function's name is more likely a mistaken column, unless it is passed on."""
    known = name in _transforms() or hasattr(builtins, name)
    passed = factor.function == "C" or len(factor.names()[0]) > 1
    return known and (called or name in ("np", "contr") or passed)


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


@dataclass
class _Learnt:
    """What the factors took from the fitted rows, and formulaic's plan of the columns."""

    evaluators: dict[Factor, Evaluator]
    codings: dict[Factor, Coding]
    spec: Any = None


@dataclass(eq=False)
class Encoder:
    """Evaluates `terms` on tables whose columns are those of `training`.

    Types, levels, means and knots are those of `training`, for which `matrix` has the result.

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
    columns_by_term: list[list[int]] = field(default_factory=list)
    _learnt: _Learnt | None = None
    _reads_other_rows: bool | None = None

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
        training = settle_types(training)
        refuse_numbers_as_text(training, _bare_names(terms))
        encoder = cls(terms, intercept, full_rank, training, {})
        encoder.adopt(scope)
        encoder._learnt, table = encoder._learn(most)
        encoder.names = [column_name(name) for name in table.columns]
        encoder.matrix = table.to_numpy(np.float64)
        indices = encoder._learnt.spec.term_indices.values()
        encoder.columns_by_term = [list(columns) for columns in indices][intercept:]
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
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"_learnt": None}

    def __str__(self) -> str:
        return shorten(" + ".join(":".join(map(str, term)) for term in self.terms))

    @cached_property
    def _table(self) -> pd.DataFrame:
        """The fitted rows, in the types that the terms read."""
        return widen_stored(self.training, _bare_names(self.terms))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Name the terms in any error that their code raises."""
        try:
            with np.errstate(all="ignore"):
                yield
        except TooWideError as error:
            raise ValueError(f"{self} {error}") from None
        except TermError as error:
            raise ValueError(str(error)) from None
        except MemoryError:
            raise
        except Exception as error:
            reason = shorten(column_name(str(error)).split("\n")[0])
            raise ValueError(
                f"cannot evaluate {self}: [{type(error).__name__}: {reason}]"
            ) from error

    def _learn(self, most: int) -> tuple[_Learnt, Any]:
        """Evaluate the fitted rows, counting the columns before any term is multiplied out."""
        table = self._table
        scope = {
            name: importlib.import_module(value.name) if isinstance(value, Module) else value
            for name, value in self.scope.items()
        }
        learnt, functions, values = _Learnt({}, {}), transforms(most), {}
        counter = ColumnCounter(self.full_rank, most)
        with self._explained():
            for term in self.terms:
                width = 1
                for factor in term:
                    if factor not in values:
                        learnt.evaluators[factor] = Evaluator(factor, functions, scope)
                        values[factor] = learnt.evaluators[factor](table)
                        learnt.codings[factor] = learn_coding(
                            factor, values[factor], len(table), most, may_lack=not self.full_rank
                        )
                    width *= learnt.codings[factor].width
                    check_width(width, most)
                counter.add([learnt.codings[factor] for factor in term])
            require_room(counter.total, len(table), str(self))
            return learnt, self._combine(learnt, values, len(table))

    def _combine(self, learnt: _Learnt, values: Mapping[Factor, Any], n_rows: int) -> Any:
        """Code the values of the factors, and multiply them out."""
        rows = pd.DataFrame(index=range(n_rows))
        context = {f.code: learnt.codings[f](value, n_rows) for f, value in values.items()}
        if learnt.spec is not None:
            return learnt.spec.get_model_matrix(rows, context=context)
        options = {"na_action": "ignore", "ensure_full_rank": self.full_rank}
        table = self._formula().get_model_matrix(rows, context=context, **options)
        learnt.spec = table.model_spec
        return table

    def _formula(self) -> Any:
        """formulaic runs no code: it looks up each factor's values under the factor's text."""
        from formulaic import SimpleFormula
        from formulaic.parser import types

        terms = [
            types.Term([types.Factor(factor.code, eval_method="lookup") for factor in term])
            for term in self.terms
        ]
        one = types.Term([types.Factor("1", eval_method="literal")])
        return SimpleFormula([one] * self.intercept + terms, _ordering="none")

    def _evaluate(self, learnt: _Learnt, table: pd.DataFrame) -> Floats:
        with self._explained():
            values = {factor: evaluate(table) for factor, evaluate in learnt.evaluators.items()}
            return self._combine(learnt, values, len(table)).to_numpy(np.float64)

    def _learn_again(self) -> None:
        """Recover the state of stored terms, unless they no longer give what was fitted."""
        learnt, table = self._learn(MOST_COLUMNS)
        if _agree(table.to_numpy(np.float64), self.matrix):
            self._learnt = learnt
        else:
            self.refusal = (
                f"{self} no longer gives the values that were fitted, so it cannot be applied to "
                "new rows. A function in it has changed or was corrected since; fit the model again"
            )

    def _warn_of_other_rows(self, learnt: _Learnt) -> None:
        """Warn if a row's value depends on the others, as a rank does."""
        if self._reads_other_rows is None:
            # Every other row, from the last to the first, has other neighbours and other summaries.
            rows = np.arange(len(self._table))[::-2][:_SAMPLE]
            self._reads_other_rows = False
            if not all(factor.is_harmless() for factor in learnt.codings):
                try:
                    found = self._evaluate(learnt, self._table.take(rows).reset_index(drop=True))
                    self._reads_other_rows = not _agree(found, self.matrix[rows])
                except ValueError:
                    self._reads_other_rows = True
        if self._reads_other_rows:
            warn(
                f"The value of {self} in a row depends on the other rows, so it is not on the "
                "fitted scale in a new table. Compute that column beforehand, or use a transform "
                "that keeps its state, such as center or scale.",
                DataWarning,
            )

    def __call__(self, frame: pd.DataFrame) -> Floats:
        """Return the columns for the rows of `frame`."""
        frame = hold_to(frame, self._table)
        if frame.equals(self._table):
            return self.matrix.copy()
        if self._learnt is None and not self.refusal:
            self._learn_again()
        if self._learnt is not None:
            found = self._evaluate(self._learnt, frame)
            self._warn_of_other_rows(self._learnt)
            return found
        known = self._table.drop_duplicates()
        rows = pd.MultiIndex.from_frame(known).get_indexer(pd.MultiIndex.from_frame(frame))
        if (rows < 0).any():
            raise ValueError(self.refusal)
        return self.matrix[known.index[rows]]


def _bare_names(terms: Terms) -> set[str]:
    """Return the columns that are factors as they stand, in no call."""
    return {factor.code for term in terms for factor in term if factor.lookup}


def _agree(found: Floats, stored: Floats) -> bool:
    if found.shape != stored.shape:
        return False
    return bool(
        (np.abs(found - stored) <= _AGREEMENT * np.abs(stored).max(axis=0, initial=0)).all()
    )
