"""The members of the results that describe the fit itself."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._design.reader import Reader
from .._process.base import Predictor
from .._process.parameters import Parameters
from .._process.process import HawkesProcess
from .._support.arrays import Floats, read_only, to_tensor
from .._support.linalg import count_free, matrix_rank
from .._support.runner import Runner
from .._theory.bernstein import Bounds, concentration_bounds
from .._theory.oracle import measure_complexity
from .._theory.weights import Weights
from .coefficients import Coefficients
from .oracle import Oracle
from .record import Design, Outcome, Tuning

SELECTION_COLUMNS = ["l1", "trace", "score", "nonzero", "converged", "eligible", "selected"]


class Estimates(Predictor):
    """The fitted parameters, how they were found, and the theory's terms at them."""

    def __init__(self, model: Any, design: Design, tuning: Tuning, outcome: Outcome) -> None:
        self.model = model
        self._design, self._tuning, self._outcome = design, tuning, outcome
        events, tensor = design.events, to_tensor(outcome.coef)
        self._rates = outcome.baseline
        floor = 0.0 if outcome.floor is None else outcome.floor
        self._parameters = Parameters(
            outcome.terms, tensor, design.kernel, design.recipe, events, floor
        )
        self._reader = Reader(events.layout, events.nodes, design.recipe, events)

    @cached_property
    def process(self) -> HawkesProcess:
        """The fitted process, from which to simulate."""
        return HawkesProcess._of(self)

    @cached_property
    def _table(self) -> Coefficients:
        return Coefficients(self._design)

    @property
    def _rows(self) -> Floats:
        """Each node's coefficients as the passes order them: the features, then the baseline."""
        return np.c_[self._outcome.coef, self._outcome.terms][:, : self._table.size]

    @property
    def params(self) -> pd.Series:
        """Every coefficient, by target and term: the baseline's, then each source's kernels.

        As in R, a term of the baseline that repeats earlier ones is NaN.
        """
        return self._table.series(self._table.reported(self._rows), "coef")

    @property
    def weights(self) -> Weights:
        """The weights of the penalties, before their multipliers; adaptive ones as reweighted."""
        weights = self._outcome.weights
        return Weights(*self._chosen(weights.baseline, weights.l1), weights.trace)

    def _chosen(self, by_node: Floats, by_pair: Floats) -> tuple[Floats, Floats]:
        recipe = self._design.recipe
        if recipe.is_plain:
            return read_only(by_node), read_only(by_pair)
        return read_only(by_node[recipe.targets]), read_only(by_pair[recipe.pairs])

    @property
    def strength(self) -> pd.Series:
        """The multipliers ``baseline_l1``, ``l1`` and ``trace``; ``fit(**strength)`` takes them.

        ``baseline_floor`` follows wherever it makes a difference.
        """
        floored = self._outcome.floor is not None
        names = ["baseline_l1", "l1", "trace", *["baseline_floor"] * floored]
        return pd.Series({name: getattr(self._tuning, name) for name in names}, name="strength")

    @property
    def selection(self) -> pd.DataFrame:
        """The candidates that were scored; no rows if every multiplier was given.

        ``score`` is the criterion less that of a network without edges, so lower is better.
        ``nonzero`` counts coefficients, averaged over the folds. A candidate is not ``eligible``
        if it gives up the effects of slow kernels.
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
        return self._along(self._design.events).score()

    @property
    def df_model(self) -> int:
        """The non-zero coefficients and the estimated kernel parameters.

        With the trace norm, the tensor counts for no more than a matrix of its rank has free.
        """
        outcome = self._outcome
        n_baselines = int(np.count_nonzero(outcome.baseline)) * outcome.terms.shape[1]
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
        """The number of events that were fitted: those of the targets, in the windows."""
        return int(self._design.events.counts[self._design.recipe.targets].sum())

    @cached_property
    def rank(self) -> int:
        """The rank of hstack(A); with the trace norm, the singular values that it left."""
        known = self._outcome.rank
        return matrix_rank(self._outcome.coef) if known is None else known

    @cached_property
    def bounds(self) -> Bounds:
        """The paper's concentration bounds on the noise, whichever weights were fitted."""
        statistics, runner, x = self._design.statistics, Runner(), self._tuning.x
        bounds = concentration_bounds(
            statistics.total(runner).without_terms(), statistics.extremes(runner), x
        )
        baseline, entry = self._chosen(bounds.baseline, bounds.entry)
        return replace(bounds, baseline=baseline, entry=entry)

    @cached_property
    def oracle(self) -> Oracle:
        """The terms of the oracle inequality at this fit's support."""
        design, baseline = self._design, self.baseline.to_numpy()
        moments = design.statistics.total(Runner()).without_terms()
        terms = measure_complexity(
            moments, self.bounds, baseline, self.tensor, self.rank, design.intercept
        )
        return Oracle(**vars(terms))
