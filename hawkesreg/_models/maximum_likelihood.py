"""The likelihood model."""

from .._moments.statistics import Statistics
from .._process.likelihood import log_likelihood
from .._support.arrays import Floats
from .._support.runner import Runner
from .model import Model


class HawkesMLE(Model):
    """A multivariate Hawkes process, fitted by penalized maximum likelihood.

    The loss is minus the log-likelihood, over the observed time. It is more efficient than least
    squares, most of all on bursty data, but every step reads all the events. The arguments are
    those of :class:`HawkesLS`.
    """

    _likelihood = True

    def _loss(
        self, statistics: Statistics, baseline: Floats, coef: Floats, runner: Runner
    ) -> float:
        value = log_likelihood(statistics, baseline, coef, runner, clipped=False)
        return -value / statistics.total(runner).duration
