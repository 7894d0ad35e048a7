"""The least-squares model."""

import numpy as np

from .._process.parameters import Parameters
from .._results.results import HawkesResults
from .._support.arrays import to_stacked
from .._support.runner import Runner
from .families import build_quadratic
from .model import Model


class HawkesLS(Model):
    """A multivariate Hawkes process, fitted by penalized least squares: the paper's R_T.

    After one pass over the events, a fit costs the same however many there are.

    Parameters
    ----------
    events : EventLog
    kernel : Exp, Erlang, PowerLaw, Step, Kernel or a sum of them, optional
        By default, exponentials whose time scales are chosen from the data.
    intercept : bool
        Whether nodes have a baseline rate.
    n_jobs : int, optional
        Threads to use; by default, every core.
    """

    _likelihood = False

    def fit_theory(self, x: float | None = None) -> HawkesResults:
        """Fit the estimator of the oracle inequality: Bernstein weights, all multipliers 1.

        Its constants are so large that the network is usually empty.

        Parameters
        ----------
        x : float, optional
            The inequality holds with probability ``1 - 70.35 exp(-x)``; 95% by default.
        """
        return self.fit(l1=1.0, trace=1.0, baseline_l1=1.0, weights="bernstein", x=x)

    def _loss(self, parameters: Parameters, runner: Runner) -> float:
        statistics, recipe = self._design(runner).statistics, self._recipe
        baseline, coef = parameters.terms[:, 0], to_stacked(parameters.tensor)
        if recipe.baseline is not None:
            statistics = statistics.with_terms(recipe.placed(self._events), runner)
            baseline, coef = 0 * baseline, np.hstack([coef, parameters.terms])
        loss = build_quadratic(statistics.total(runner), intercept=True)
        return float(loss.row_losses(baseline, coef).sum())
