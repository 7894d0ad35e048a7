"""The likelihood model."""

from .._process.intensity import Intensity
from .._process.parameters import Parameters
from .._support.runner import Runner
from .model import Model


class HawkesMLE(Model):
    """A multivariate Hawkes process, fitted by penalized maximum likelihood.

    The loss is minus the log-likelihood, over the observed time. It is more efficient than least
    squares, most of all on bursty data, but every step reads all the events. The arguments are
    those of :class:`HawkesLS`.
    """

    _likelihood = True

    def _loss(self, parameters: Parameters, runner: Runner) -> float:
        intensity = Intensity(parameters, self._events)
        return -float(intensity.log_likelihoods(clipped=False).sum()) / self._events.duration
