"""The results of a fit."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._design.kernels import Dictionary
from .._process.likelihood import log_likelihood
from .._process.process import HawkesProcess
from .._support.arrays import Floats, read_only, to_tensor
from .._support.checks import check_count, counted
from .._support.linalg import count_free, matrix_rank
from .._support.runner import Runner
from .._theory.bernstein import Bounds, concentration_bounds
from .._theory.oracle import measure_complexity
from .._theory.weights import Weights
from .oracle import Oracle
from .record import Design, Outcome, Tuning

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

SELECTION_COLUMNS = ["l1", "trace", "score", "nonzero", "converged", "selected"]


class HawkesResults:
    """A fitted network. Models make these; what the fit did not need is computed on first use.

    A row is a target and a column a source. A coefficient is the expected number of target
    events that one source event triggers directly.

    Attributes
    ----------
    model : HawkesLS or HawkesMLE
    """

    def __init__(self, model: Any, design: Design, tuning: Tuning, outcome: Outcome) -> None:
        self.model = model
        self._design, self._tuning, self._outcome = design, tuning, outcome

    @cached_property
    def process(self) -> HawkesProcess:
        """The fitted process, from which to simulate."""
        return HawkesProcess(self.baseline, self.tensor, self.kernel)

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
        names = self.kernel._term_names()
        sources = self.nodes.map(str)
        if not sources.is_unique:  # Such as 1 and "1".
            sources = self.nodes.map(repr)
        terms = [f"{name}[{source}]" for source in sources for name in names]
        values = self.tensor.reshape(len(self.nodes), -1)
        if self._design.intercept:
            terms, values = ["Intercept", *terms], np.column_stack([self._outcome.baseline, values])
        index = pd.MultiIndex.from_product([self.nodes, terms], names=["target", "term"])
        return pd.Series(values.ravel(), index=index, name="coef", copy=True)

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
        outcome = self._outcome
        statistics = self._design.statistics
        return log_likelihood(statistics, outcome.baseline, outcome.coef, Runner(), clipped=True)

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

    def summary(self, *, max_rows: int = 10) -> "Summary":
        """Summarize the fit.

        Parameters
        ----------
        max_rows : int
            The most baselines, and the most edges, to list.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        from .summary import summarize  # statsmodels is slow to import.

        return summarize(self, check_count("max_rows", max_rows))

    def __repr__(self) -> str:
        n_edges = int(self.tensor.any(axis=2).sum())
        return (
            f"<HawkesResults: {counted(len(self.nodes), 'node')}, {counted(n_edges, 'edge')}"
            f"{'' if self.converged else ', not converged'}; see .summary()>"
        )
