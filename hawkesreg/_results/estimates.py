"""The members of the results that describe the fit itself."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.labels import as_text
from .._data.other import Reader
from .._design.kernels import Dictionary
from .._process.base import Predictor
from .._process.parameters import Parameters
from .._process.process import HawkesProcess
from .._support.arrays import Floats, Ints, read_only, to_tensor
from .._support.linalg import count_free, matrix_rank
from .._support.runner import Runner
from .._theory.bernstein import Bounds, concentration_bounds
from .._theory.oracle import measure_complexity
from .._theory.weights import Weights
from .oracle import Oracle
from .record import Design, Outcome, Tuning

SELECTION_COLUMNS = ["l1", "trace", "score", "nonzero", "converged", "selected"]


class Estimates(Predictor):
    """The fitted parameters, how they were found, and the theory's terms at them."""

    def __init__(self, model: Any, design: Design, tuning: Tuning, outcome: Outcome) -> None:
        self.model = model
        self._design, self._tuning, self._outcome = design, tuning, outcome
        self._parameters = Parameters(outcome.baseline, to_tensor(outcome.coef), design.kernel)
        self._reader = Reader(design.events._source.layout, design.events.nodes, design.events)

    @cached_property
    def process(self) -> HawkesProcess:
        """The fitted process, from which to simulate."""
        return HawkesProcess._fitted(self._parameters, self.nodes, self._reader.layout.unit)

    @property
    def nodes(self) -> pd.Index:
        """The labels of the nodes, in the order of every array."""
        return self._design.events.nodes

    @property
    def kernel(self) -> Dictionary:
        """The dictionary, in the model's time unit, with any parameters that were estimated."""
        return self._design.kernel

    @property
    def baseline(self) -> pd.Series:
        """The rate of spontaneous events, by node."""
        return pd.Series(self._outcome.baseline, index=self.nodes, name="baseline", copy=True)

    @property
    def tensor(self) -> Floats:
        """The coefficients, of shape (target, source, kernel). Read-only."""
        return read_only(to_tensor(self._outcome.coef))

    @property
    def adjacency(self) -> pd.DataFrame:
        """The coefficients summed over kernels; a row is a target, a column a source."""
        return self.process.adjacency

    @property
    def params(self) -> pd.Series:
        """Every coefficient, by target and term: the baseline, then each source's kernels."""
        return self._labelled(self._rows, "coef")

    @property
    def _rows(self) -> Floats:
        """Each target's coefficients as the passes order them: the features, then the baseline."""
        outcome = self._outcome
        return np.c_[outcome.coef, outcome.baseline] if self._design.intercept else outcome.coef

    @cached_property
    def _terms(self) -> tuple[pd.Index, Ints]:
        """The names of a target's coefficients, and the column of each in `_rows`."""
        names, n_features = self.kernel._term_names(), self._outcome.coef.shape[1]
        terms = [f"{name}[{source}]" for source in as_text(self.nodes) for name in names]
        columns = np.arange(n_features).reshape(len(names), -1).T.ravel()
        if self._design.intercept:
            terms, columns = ["Intercept", *terms], np.r_[n_features, columns]
        return pd.Index(terms, name="term"), columns

    def _labelled(self, rows: np.ndarray, name: str) -> pd.Series:
        terms, columns = self._terms
        index = pd.MultiIndex.from_product([self.nodes, terms], names=["target", "term"])
        return pd.Series(rows[:, columns].ravel(), index=index, name=name)

    @property
    def weights(self) -> Weights:
        """The weights of the penalties, before their multipliers; adaptive ones as reweighted."""
        weights = self._outcome.weights
        return Weights(read_only(weights.baseline), read_only(weights.l1), weights.trace)

    @property
    def strength(self) -> pd.Series:
        """The multipliers ``baseline_l1``, ``l1`` and ``trace``; ``fit(**strength)`` takes them."""
        names = ["baseline_l1", "l1", "trace"]
        return pd.Series({name: getattr(self._tuning, name) for name in names}, name="strength")

    @property
    def selection(self) -> pd.DataFrame:
        """The candidates that were scored; no rows if every multiplier was given.

        ``score`` is the criterion less that of a network without edges, so lower is better.
        ``nonzero`` counts coefficients, averaged over the folds.
        """
        candidates = self._tuning.candidates
        return pd.DataFrame(columns=SELECTION_COLUMNS) if candidates is None else candidates.copy()

    @property
    def objective(self) -> float:
        """The loss plus the penalties."""
        return self._outcome.objective

    @property
    def converged(self) -> bool:
        """Whether the solver met its tolerance, as did any pilot fit and `estimate_kernel`."""
        return self._outcome.converged and self._design.kernel_converged

    @property
    def n_iter(self) -> int:
        """The most iterations that one solve took; sweeps of one row for coordinate descent."""
        return self._outcome.n_iter

    @property
    def history(self) -> pd.DataFrame | None:
        """The objective and the seconds spent by iteration, from "ista", "fista" and "gfb"."""
        history = self._outcome.history
        if history is None:
            return None
        table = pd.DataFrame(history, columns=["objective", "seconds"], copy=True)
        return table.rename_axis("iteration")

    @cached_property
    def llf(self) -> float:
        """The log-likelihood; minus infinity if the fitted intensity is zero at some event."""
        return self.score()

    @property
    def df_model(self) -> int:
        """The non-zero coefficients and the estimated kernel parameters.

        With the trace norm, the tensor counts for no more than a matrix of its rank has free.
        """
        outcome = self._outcome
        n_baselines = int(np.count_nonzero(outcome.baseline))
        return n_baselines + count_free(outcome.coef, outcome.rank) + self._design.n_estimated

    @property
    def aic(self) -> float:
        """``-2 llf + 2 df_model``."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """``-2 llf + log(nobs) df_model``."""
        return -2 * self.llf + float(np.log(self.nobs)) * self.df_model

    @property
    def nobs(self) -> int:
        """The number of events that were fitted."""
        return self._design.events.nobs

    @property
    def spectral_radius(self) -> float:
        """The spectral radius of `adjacency`."""
        return self.process.spectral_radius

    def is_stable(self) -> bool:
        """Whether cascades are sure to die out; see :meth:`HawkesProcess.is_stable`."""
        return self.process.is_stable()

    @cached_property
    def rank(self) -> int:
        """The rank of hstack(A); with the trace norm, the singular values that it left."""
        known = self._outcome.rank
        return matrix_rank(self._outcome.coef) if known is None else known

    @cached_property
    def bounds(self) -> Bounds:
        """The paper's concentration bounds on the noise, whichever weights were fitted."""
        statistics, runner, x = self._design.statistics, Runner(), self._tuning.x
        return concentration_bounds(statistics.total(runner), statistics.extremes(runner), x)

    @cached_property
    def oracle(self) -> Oracle:
        """The terms of the oracle inequality at this fit's support."""
        design, baseline = self._design, self._outcome.baseline
        moments = design.statistics.total(Runner())
        terms = measure_complexity(
            moments, self.bounds, baseline, self.tensor, self.rank, design.intercept
        )
        return Oracle(**vars(terms))
