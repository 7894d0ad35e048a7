"""The public models, one for each family."""

from typing import ClassVar

from .._design.links import LINKS
from .._families.family import Family
from .._families.least_squares import LeastSquares
from .._families.likelihood import MaximumLikelihood
from .._families.links import LinkFamily
from .._results.results import HawkesResults
from .model import Model


class HawkesLS(Model):
    """A multivariate Hawkes process, fitted by penalized least squares: the paper's R_T.

    After one pass over the events, a fit costs the same however many there are.

    Parameters
    ----------
    events : Events
    kernel : Exp, Erlang, PowerLaw, Step, Kernel or a sum of them, optional
        By default, exponentials whose time scales are chosen from the data.
    intercept : bool
        Whether nodes have a baseline rate.
    n_jobs : int, optional
        Threads to use; by default, every core.
    """

    _families: ClassVar[dict[str, Family]] = {"identity": LeastSquares()}

    def fit_theory(self, x: float | None = None) -> "HawkesResults[HawkesLS]":
        """Fit the estimator of the oracle inequality: Bernstein weights, all multipliers 1.

        Its constants are so large that the network is usually empty.

        Parameters
        ----------
        x : float, optional
            The inequality holds with probability ``1 - 70.35 exp(-x)``; 95% by default.
        """
        return self.fit(l1=1.0, trace=1.0, baseline_l1=1.0, weights="bernstein", x=x)


class HawkesMLE(Model):
    """A multivariate Hawkes process, fitted by penalized maximum likelihood.

    The loss is minus the log-likelihood, over the observed time. It is more efficient than least
    squares, most of all on bursty data, but every step reads all the events. The arguments are
    those of :class:`HawkesLS`.
    """

    _families: ClassVar[dict[str, Family]] = {
        name: MaximumLikelihood() if link.is_linear else LinkFamily(link)
        for name, link in LINKS.items()
    }


MODELS = (HawkesLS, HawkesMLE)
