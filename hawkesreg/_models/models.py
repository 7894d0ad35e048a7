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
    """A multivariate Hawkes process, fitted by penalized least squares.

    The events are read once, and after that the cost of a fit does not depend on their number. Most
    models are made from a table with :meth:`from_formula`. This constructor takes :class:`Events`
    and a kernel instead.

    Parameters
    ----------
    events : Events
        The events and their observation windows.
    kernel : Exp, Erlang, PowerLaw, Step, Kernel, Last or a sum of them, optional
        The kernels. By default they are exponentials whose time scales are chosen from the data.
    intercept : bool, default True
        Whether each node has a baseline rate.
    link : {"identity"}, default "identity"
        Least squares has only the identity link. :class:`HawkesMLE` has the others.
    link_scale : None
        It must be left out, because the identity link has no scale.
    n_jobs : int, optional
        The number of threads. By default, every core is used.

    See Also
    --------
    HawkesMLE : The same model fitted by maximum likelihood, which is slower and more accurate.

    Notes
    -----
    The intensity of the target node j is that of a linear Hawkes process [2]_::

        lambda_j(t) = mu_j + sum over s, k of A[j, s, k] H[s, k](t)

    Here mu_j is the baseline, and H[s, k](t) is the sum of h_k(t - u) over the earlier events u of
    the source node s. Each kernel h_k, other than those of :class:`Last`, integrates to 1. The
    coefficient A[j, s, k] is therefore the expected number of events of j that one event of s
    triggers directly through kernel k.

    With T the observed time, the loss is::

        (1 / T) sum over j of [ integral of lambda_j(t)^2 dt
                                - 2 sum of lambda_j(t) over the events t of j ]

    :meth:`fit` minimizes the objective of [1]_::

        loss + baseline_l1 sum(w mu) + l1 sum(W |A|) + trace tau ||hstack(A)||_*

    The first two penalties are weighted lasso penalties, which set coefficients to zero. The last
    is the trace (nuclear) norm of the kernels' matrices placed side by side, which favours a low
    rank. The penalty weights w, W and tau are computed from the data; see :class:`Weights`.

    References
    ----------
    .. [1] E. Bacry, M. Bompaire, S. Gaïffas and J.-F. Muzy (2020). Sparse and low-rank multivariate
       Hawkes processes. Journal of Machine Learning Research 21(50), 1-32.
    .. [2] A. G. Hawkes (1971). Spectra of some self-exciting and mutually exciting point processes.
       Biometrika 58(1), 83-90.

    Examples
    --------
    Simulate two nodes, of which the first excites itself and the second, and recover the network.

    >>> import hawkesreg as hr
    >>> process = hr.HawkesProcess([0.5, 0.2], [[0.3, 0.0], [0.4, 0.0]], hr.Exp(decay=2))
    >>> events = hr.Events.from_frame(process.simulate(50_000, seed=0))
    >>> res = hr.HawkesLS(events, hr.Exp(decay=2)).fit()
    >>> res.adjacency.round(1).to_numpy()
    array([[0.3, 0. ],
           [0.4, 0. ]])
    """

    _families: ClassVar[dict[str, Family]] = {"identity": LeastSquares()}

    def fit_theory(self, x: float | None = None) -> "HawkesResults[HawkesLS]":
        """Fit the estimator for which the oracle inequality is proved.

        It has the Bernstein weights, and all three regularization strengths are 1. The constants of
        the theory are so large that the network is usually empty, so use :meth:`fit` to analyse
        data.

        Parameters
        ----------
        x : float, optional
            The confidence level: the inequality holds with probability at least
            ``1 - 70.35 exp(-x)``. The default makes that 95%.

        Returns
        -------
        HawkesResults
            The fit. Its ``oracle`` has the terms of the inequality.
        """
        return self.fit(l1=1.0, trace=1.0, baseline_l1=1.0, weights="bernstein", x=x)


class HawkesMLE(Model):
    """A multivariate Hawkes process, fitted by penalized maximum likelihood.

    It is statistically more efficient than least squares, most of all on bursty data, but every
    step of the solver reads all the events. Most models are made from a table with
    :meth:`from_formula`. This constructor takes :class:`Events` and a kernel instead.

    Parameters
    ----------
    events : Events
        The events and their observation windows.
    kernel : Exp, Erlang, PowerLaw, Step, Kernel, Last or a sum of them, optional
        The kernels. By default they are exponentials whose time scales are chosen from the data.
    intercept : bool, default True
        Whether each node's linear predictor has a constant term, the baseline.
    link : {"identity", "softplus", "log"}, default "identity"
        The function that turns the linear predictor into the intensity. The last two keep the
        intensity positive, so coefficients may take either sign and can describe inhibition.
    link_scale : float or array_like, optional
        The scale of the softplus link, as a rate: one for all targets, or one for each. By default
        it is chosen by likelihood. Standard errors take it as known.
    n_jobs : int, optional
        The number of threads. By default, every core is used.

    See Also
    --------
    HawkesLS : The linear model fitted by least squares, which is faster on large logs.

    Notes
    -----
    The linear predictor of the target node j is::

        eta_j(t) = mu_j + sum over s, k of A[j, s, k] H[s, k](t)

    Here mu_j is the baseline, and H[s, k](t) is the sum of the kernel h_k(t - u) over the earlier
    events u of the source node s. The link gives the intensity::

        "identity"    lambda_j = eta_j
        "softplus"    lambda_j = c_j log(1 + exp(eta_j / c_j)), where c is link_scale
        "log"         lambda_j = exp(eta_j)

    The identity gives the linear Hawkes process [2]_, in which A[j, s, k] is the expected number of
    events of j that one event of s triggers directly through kernel k. The others give nonlinear
    Hawkes processes [3]_, in which ``baseline``, ``tensor`` and ``adjacency`` are on the scale of
    the linear predictor, and are not rates or counts of events.

    With T the observed time, the loss is the negative log-likelihood over T::

        (1 / T) sum over j of [ integral of lambda_j(t) dt
                                - sum of log lambda_j(t) over the events t of j ]

    :meth:`fit` adds the weighted lasso and trace-norm penalties of [1]_, and minimizes::

        loss + baseline_l1 sum(w mu) + l1 sum(W |A|) + trace tau ||hstack(A)||_*

    Factors (`rank`), `baseline_l1`, the solvers "ista" and "fista", and decays per pair need the
    identity link. So do a result's ``parents``, ``total_effects``, ``exogenous_share``,
    ``simultaneous`` and ``oracle``.

    References
    ----------
    .. [1] E. Bacry, M. Bompaire, S. Gaïffas and J.-F. Muzy (2020). Sparse and low-rank multivariate
       Hawkes processes. Journal of Machine Learning Research 21(50), 1-32.
    .. [2] A. G. Hawkes (1971). Spectra of some self-exciting and mutually exciting point processes.
       Biometrika 58(1), 83-90.
    .. [3] P. Brémaud and L. Massoulié (1996). Stability of nonlinear Hawkes processes. Annals of
       Probability 24(3), 1563-1588.

    Examples
    --------
    Estimate the branching ratio of an aftershock sequence.

    >>> import hawkesreg as hr
    >>> quakes = hr.datasets.ridgecrest()
    >>> res = hr.HawkesMLE.from_formula("~ Exp(decay=1)", quakes, unit="h").fit(l1=0)
    >>> round(res.spectral_radius, 2)
    0.8

    A link allows inhibition, as in this simulated node whose events suppress its own rate.

    >>> process = hr.HawkesProcess([0.0], [[-1.0]], hr.Exp(decay=1), link="log")
    >>> events = hr.Events.from_frame(process.simulate(5000, seed=0))
    >>> res = hr.HawkesMLE(events, hr.Exp(decay=1), link="log").fit(l1=0)
    >>> res.adjacency.round().to_numpy()
    array([[-1.]])
    """

    _families: ClassVar[dict[str, Family]] = {
        name: MaximumLikelihood() if link.is_linear else LinkFamily(link)
        for name, link in LINKS.items()
    }


MODELS = (HawkesLS, HawkesMLE)
