"""Regularization paths."""

from collections.abc import Sequence
from typing import overload

import numpy as np
import pandas as pd

from .._penalties import TUNABLE
from .._support.arrays import Floats
from .._support.checks import counted
from .results import HawkesResults, ModelT


class HawkesPath(Sequence[HawkesResults[ModelT]]):
    """A regularization path: a sequence of results, one for each pair of strengths.

    A model's ``fit_path`` returns one. Index it for a :class:`HawkesResults`, or slice it for a
    shorter path.
    """

    def __init__(self, results: Sequence[HawkesResults[ModelT]]) -> None:
        self._results = list(results)

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> HawkesResults[ModelT]: ...

    @overload
    def __getitem__(self, index: slice) -> "HawkesPath[ModelT]": ...

    def __getitem__(self, index: int | slice) -> "HawkesResults[ModelT] | HawkesPath[ModelT]":
        return (
            HawkesPath(self._results[index]) if isinstance(index, slice) else self._results[index]
        )

    @property
    def l1(self) -> Floats:
        """The strength of the lasso penalty at each point of the path."""
        return np.array([result.strength["l1"] for result in self])

    @property
    def trace(self) -> Floats:
        """The strength of the trace-norm penalty at each point of the path."""
        return np.array([result.strength["trace"] for result in self])

    @property
    def baseline(self) -> Floats:
        """The baselines, of shape (point, target)."""
        return np.array([result.baseline for result in self])

    @property
    def tensor(self) -> Floats:
        """The coefficients, of shape (point, target, source, kernel)."""
        return np.array([result.tensor for result in self])

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the path.

        Returns
        -------
        pandas.DataFrame
            One row for each fit, with its strengths ``l1`` and ``trace``, its number of ``nonzero``
            coefficients, and its ``rank``, ``spectral_radius``, ``objective`` and ``converged``.
        """
        table = {kind.name: np.array([res.strength[kind.name] for res in self]) for kind in TUNABLE}
        table["nonzero"] = np.array([np.count_nonzero(result.tensor) for result in self])
        for name in ("rank", "spectral_radius", "objective", "converged"):
            table[name] = np.array([getattr(result, name) for result in self])
        return pd.DataFrame(table)

    def __repr__(self) -> str:
        return f"<HawkesPath: {counted(len(self), 'fit')}; see .to_frame()>"
