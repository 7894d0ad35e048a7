"""The results of a fit: the public front of `Fit` and `Inference`."""

import os
from collections.abc import Hashable
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from .._data.events import Events
from .._data.windows import Observed
from .._design.reader import Reader
from .._estimation.factored import RANK
from .._estimation.fit import Fit
from .._families.family import Family
from .._inference.edges import Passing
from .._inference.inference import Inference
from .._network.communities import find_communities
from .._network.parents import find_parents
from .._process.base import Predictor
from .._process.forecast import check_n_sims, prepare_futures, simulate_futures
from .._process.process import HawkesProcess, fitted_process
from .._storage.fits import save_fit
from .._support.checks import check_count, check_level, counted
from .._support.extras import import_extra
from .._support.types import Labels, Limit, Seed, Span, Table, Time, Windows
from .._theory.bernstein import Bounds
from .._theory.weights import Weights
from .causality import CausalityTest, examine_causality
from .factors import Factors, label_factors
from .graph import to_graph
from .oracle import Oracle

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

# The class of the model that was fitted.
ModelT = TypeVar("ModelT")


def _plots() -> ModuleType:
    import_extra("matplotlib", "plot")
    from .. import _plots as module

    return module


class HawkesResults(Predictor, Generic[ModelT]):
    """A fitted Hawkes process, with its estimates, tests, diagnostics and forecasts.

    A model's ``fit`` returns one, and :func:`load` reads one from a file. Whatever the fit itself
    did not need, such as the standard errors, is computed on first use.

    Attributes
    ----------
    model : HawkesLS or HawkesMLE
        The model that was fitted.

    Notes
    -----
    In every matrix, a row is a target and a column is a source. Under the identity link, a kernel's
    coefficient is the expected number of target events that one source event triggers directly.
    Under the softplus and log links, all coefficients are on the scale of the linear predictor.

    There are two sets of estimates. `params`, `baseline`, `tensor` and `adjacency` are the
    penalized ones, which scores and forecasts use. `debiased` removes the penalty's shrinkage, and
    all standard errors and tests refer to it.

    The plots need matplotlib.

    Examples
    --------
    >>> import hawkesreg as hr
    >>> quakes = hr.datasets.ridgecrest()
    >>> formula = "segment ~ Exp(segment, decay=1)"
    >>> res = hr.HawkesMLE.from_formula(formula, quakes, unit="h").fit(l1=1)
    >>> print(res.adjacency.loc["north", "north"].round(1))  # the north's self-excitation
    0.6
    >>> res.is_stable()
    True
    """

    def __init__(self, model: ModelT, family: Family, fit: Fit) -> None:
        events = fit.design.events
        reader = Reader(events.layout, events.nodes, fit.design.spec, events, events.conditional)
        super().__init__(fit.parameters, reader, fit.baseline)
        self.model, self._family, self._fit = model, family, fit
        self._inference = Inference(fit, family.debiaser)

    # The estimate, and how it was found.

    @cached_property
    def process(self) -> HawkesProcess:
        """The fitted process as a :class:`HawkesProcess`, from which to simulate."""
        return fitted_process(self._parameters, self._reader, self._rates)

    @property
    def params(self) -> pd.Series:
        """The penalized coefficients, as a Series indexed by target and term.

        The terms of the baseline come first, and then each source's kernels. As in R, a term of the
        baseline that is collinear with earlier ones is NaN.
        """
        return self._fit.table.labelled(self._fit.rows, "coef")

    @property
    def kernel_params(self) -> pd.DataFrame:
        """The estimable parameters of the kernels and of any ``Productivity``, one in each row.

        The columns are ``term``; ``parameter``, which is "decay", "cutoff", "exponent" or "alpha";
        ``estimate``; and its standard error ``bse``. The standard error is NaN without
        ``estimate_kernel=True``, for an estimate on a bound, and for a kernel without edges.
        """
        return self._fit.kernel_table()

    @property
    def weights(self) -> Weights:
        """The penalty weights, as :class:`Weights`, before they are multiplied by `strength`.

        Adaptive weights are those of the second, reweighted fit. The edge weights are in
        `adjacency`.
        """
        return Weights(**self._fit.reported_weights)

    @property
    def strength(self) -> pd.Series:
        """The regularization strengths ``baseline_l1``, ``l1`` and ``trace``, as a Series.

        It also has the ``rank`` of a factored fit, and ``baseline_floor`` wherever that makes a
        difference. ``model.fit(**res.strength)`` repeats the fit.
        """
        fit, more = self._fit, dict[str, float]()
        if fit.factors is not None:
            more[RANK] = len(fit.factors.loadings)
        if fit.floor is not None:
            more["baseline_floor"] = fit.options.baseline_floor
        return pd.Series(fit.strength | more, name="strength")

    @property
    def factors(self) -> Factors | None:
        """The loadings of a factored fit, or None if the fit has no factors.

        See :class:`~hawkesreg._results.factors.Factors`.
        """
        return label_factors(self._fit)

    @property
    def selection(self) -> pd.DataFrame:
        """The candidates that were scored in tuning the regularization, one in each row.

        There are no rows if every strength was given. ``rank`` is the number of factors, which is 0
        for the convex objective. ``score`` is the criterion minus that of a network without edges,
        so lower is better. ``nonzero`` is the number of non-zero coefficients, averaged over the
        folds. A candidate is not ``eligible`` if it loses the effects of slow kernels.
        """
        return self._fit.selection.table()

    @property
    def objective(self) -> float:
        """The loss plus the penalties, other than that on the loadings of factors."""
        return self._fit.objective

    @property
    def converged(self) -> bool:
        """Whether the solver met its tolerance, as did any pilot fit and `estimate_kernel`."""
        return self._fit.converged

    @property
    def n_iter(self) -> int:
        """The most iterations that one solve took; for coordinate descent, sweeps of one row."""
        return self._fit.n_iter

    @property
    def history(self) -> pd.DataFrame | None:
        """The objective and the seconds spent at each iteration, or None.

        Only the solvers "ista", "fista" and "gfb" record it.
        """
        if self._fit.history is None:
            return None
        table = pd.DataFrame(self._fit.history, columns=["objective", "seconds"], copy=True)
        return table.rename_axis("iteration")

    @property
    def llf(self) -> float:
        """The log-likelihood; minus infinity if the fitted intensity is zero at some event."""
        return self._fit.llf

    @property
    def df_model(self) -> int:
        """The degrees of freedom: the non-zero coefficients and estimated kernel parameters.

        With the trace norm, the tensor counts for no more than the free parameters of a matrix of
        its rank. Factors count by their non-zero loadings.
        """
        return self._fit.df_model

    @property
    def aic(self) -> float:
        """Akaike's information criterion, ``-2 llf + 2 df_model``."""
        return self._fit.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, ``-2 llf + log(nobs) df_model``."""
        return self._fit.bic

    @property
    def nobs(self) -> int:
        """The number of events that were fitted: those of the targets, in the windows."""
        return self._fit.nobs

    @property
    def rank(self) -> int:
        """The rank of ``hstack(A)``, the kernels' coefficient matrices placed side by side.

        With the trace norm it is the number of singular values that the penalty left, and for a
        factored fit it is the number of factors that are not zero.
        """
        return self._fit.rank

    @property
    def bounds(self) -> Bounds:
        """The concentration bounds on the noise, whichever penalty weights were used.

        See :class:`~hawkesreg._theory.bernstein.Bounds`.
        """
        return self._fit.bounds

    @cached_property
    def oracle(self) -> Oracle:
        """The terms of the oracle inequality at this fit's support; it needs the identity link.

        See :class:`~hawkesreg._results.oracle.Oracle`.
        """
        return Oracle(**vars(self._fit.complexity))

    # Standard errors and tests. They describe `debiased`, never the shrunken `params`.

    @property
    def cov_type(self) -> str:
        """The kind of standard errors: "sandwich" or "cluster"."""
        return self._fit.options.cov_type

    @property
    def debiased(self) -> pd.Series:
        """The coefficients without the penalty's shrinkage or the sign constraint.

        It is aligned with `params`. An entry is NaN where the data support no estimate, and
        :meth:`summary_frame` gives the reason.
        """
        return self._inference.debiased()

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `debiased`.

        They include the uncertainty of kernel parameters from ``estimate_kernel=True``. They take
        automatic time scales, and the scale of a softplus link, as known.
        """
        return self._inference.bse()

    @property
    def tvalues(self) -> pd.Series:
        """The Wald statistics, ``debiased / bse``."""
        return self._inference.tvalues()

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`, without a correction for multiple testing."""
        return self._inference.pvalues()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute confidence intervals for the coefficients, centred on `debiased`.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.

        Returns
        -------
        pandas.DataFrame
            The lower limits in column 0 and the upper limits in column 1, indexed like `params`.
        """
        return self._inference.conf_int(alpha)

    def cov_params(self, target: Hashable | None = None) -> pd.DataFrame:
        """Compute the covariance matrix of one target's `debiased` coefficients.

        Parameters
        ----------
        target : label, optional
            The target node. It may be left out if there is only one.

        Returns
        -------
        pandas.DataFrame
            The covariances, with a row and a column for each term.
        """
        return self._inference.cov_params(target)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate every coefficient with its standard error, test and confidence interval.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.

        Returns
        -------
        pandas.DataFrame
            One row for each coefficient, indexed like `params`.

            - ``fitted`` is the penalized estimate, as in `params`.
            - ``debiased``, ``bse``, ``z`` and ``pvalue`` are the debiased estimate and its test.
            - ``lower`` and ``upper`` are the confidence interval.
            - ``method`` names the loss from which those come.
            - ``reason`` says why they are NaN, and is otherwise empty.
        """
        return self._inference.summary_frame(alpha)

    def edges(self, fdr: float | None = None, *, hidden: int | str = 0) -> pd.DataFrame:
        """Test each pair of nodes for a direct effect of the source on the target.

        The tests are one-sided, for excitation, if the fit's coefficients had to be non-negative.
        They are two-sided if inhibition was allowed, as it is by default under the softplus and log
        links.

        Parameters
        ----------
        fdr : float, optional
            Keep only the pairs that pass at this false discovery rate. By default, every pair is
            listed.
        hidden : int or "auto", default 0
            The number of hidden common inputs to allow for. "auto" chooses the number, which may be
            0, and the table's ``attrs["hidden"]`` has it. A dense block of real edges looks like
            such an input, and is removed with it.

        Returns
        -------
        pandas.DataFrame
            One row for each pair, with the most significant first.

            - ``source`` and ``target`` name the pair.
            - ``weight`` is its entry in `adjacency`. That is a penalized estimate, so it can be
              zero for a pair that passes the test.
            - ``mean_delay`` is the mean lag of the fitted effect, in the model's unit.
            - ``z`` is the largest of the `tvalues` of the pair's kernels, and ``z_alone`` is the
              largest if each were the pair's only kernel. Two-sided tests go by absolute value.
              Under the softplus and log links, both are corrected for skewness.
            - ``pvalue`` allows for taking the largest of all those statistics.
            - ``qvalue`` also allows for the number of pairs, by Benjamini and Hochberg's method.
            - ``debiased`` and ``bse`` are the debiased edge weight, without the part of any hidden
              inputs, and its standard error.
            - ``reason`` says why a pair is not tested, and is otherwise empty.

        Examples
        --------
        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> formula = "segment ~ Exp(segment, decay=1)"
        >>> res = hr.HawkesMLE.from_formula(formula, quakes, unit="h").fit(l1=1)
        >>> edges = res.edges(fdr=0.001)
        >>> edges[["source", "target", "weight"]].round(1)
          source target  weight
        0  north  north     0.6
        1   Coso   Coso     0.4
        """
        return self._inference.edges(hidden).frame(fdr)

    def simultaneous(self, fdr: float | None = None) -> pd.DataFrame:
        """Test which pairs of nodes have events in the same tick more often than the fit expects.

        An effect that is faster than the clock shows here, without a direction, and so does a
        common cause. The test needs the identity link.

        Parameters
        ----------
        fdr : float, optional
            Keep only the pairs that pass at this false discovery rate. By default, every pair is
            listed.

        Returns
        -------
        pandas.DataFrame
            One row for each unordered pair of targets, with the most significant first.

            - ``node_a`` and ``node_b`` name the pair.
            - ``observed`` and ``expected`` count the pairs of their events that share a tick.
            - ``correlation`` is that of their counts in a tick, given the earlier ticks.
            - ``z`` and the one-sided ``pvalue`` are the test, and ``qvalue`` allows for the number
              of pairs. They are NaN for a node with under 10 events.
        """
        return self._inference.simultaneous(fdr)

    def test_causality(
        self,
        caused: Labels,
        causing: Labels | None = None,
        signif: float = 0.05,
        *,
        hidden: int | str = 0,
    ) -> CausalityTest:
        """Test for Granger causality from one set of nodes to another.

        The null hypothesis is that no node of `causing` acts directly on any node of `caused`,
        given all the other nodes in the model.

        Parameters
        ----------
        caused : label or list of labels
            The targets.
        causing : label or list of labels, optional
            The sources. By default they are all the nodes that are not in `caused`.
        signif : float, default 0.05
            The significance level of the conclusion.
        hidden : int or "auto", default 0
            The number of hidden common inputs to allow for in the tests, as in :meth:`edges`.

        Returns
        -------
        CausalityTest
            The ``test_statistic``, ``pvalue`` and ``conclusion``, with a ``summary()``. For a
            single pair, the p-value is that of :meth:`edges`.

        Examples
        --------
        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> formula = "segment ~ Exp(segment, decay=1)"
        >>> res = hr.HawkesMLE.from_formula(formula, quakes, unit="h").fit(l1=1)
        >>> test = res.test_causality(caused="north", causing=["south", "Coso"])
        >>> test.conclusion
        'fail to reject'
        """
        return examine_causality(self._fit, self._inference, caused, causing, signif, hidden)

    # Checks of fit, the network and the future. They use the fitted `params`.

    @property
    def resid(self) -> pd.Series:
        """The time-rescaled inter-event times, as a Series with the table's index and order.

        Each is the integral of a node's intensity from its previous event to this one. If the model
        is right, they are independent exponential variables with mean 1.
        """
        return self._fit.residuals()

    @property
    def llnull(self) -> float:
        """The log-likelihood of independent Poisson processes with constant rates."""
        return self._fit.null_score(self._fit.design.events)

    def information_gain(
        self,
        data: Table | Events | None = None,
        *,
        start: Limit | None = None,
        end: Limit | None = None,
        windows: Windows | None = None,
        exog: Table | None = None,
        against: "HawkesResults[Any] | HawkesProcess | None" = None,
    ) -> float:
        """Compute the gain in log-likelihood over another model, in nats per event.

        Parameters
        ----------
        data : pandas.DataFrame or Events, optional
            The events. By default they are the fitted ones.
        start, end : time or mapping from group to time, optional
            The observation window, as in :meth:`score`.
        windows : pandas.DataFrame or "auto", optional
            The intervals in which the log was recording, as in :meth:`score`.
        exog : pandas.DataFrame, optional
            Covariates for the window, if those of the fit do not cover it.
        against : HawkesResults or HawkesProcess, optional
            A model of the same targets, with the same unit and treatment of the clock. The default
            is independent Poisson processes with the mean rates of the fitted events.

        Returns
        -------
        float
            The difference of the log-likelihoods, divided by the number of events. It is positive
            if this fit predicts the events better.

        Examples
        --------
        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> res = hr.HawkesMLE.from_formula("~ Exp(decay=1)", quakes, unit="h").fit(l1=0)
        >>> round(res.information_gain(), 2)
        0.22

        On these few days, a rate that simply falls over time does slightly better.

        >>> trend = hr.HawkesMLE.from_formula("~ Trend(df=3)", quakes, unit="h").fit()
        >>> round(res.information_gain(against=trend), 2)
        -0.02
        """
        observed = Observed(start, end, windows)
        if against is None:
            return self._fit.information_gain(self._reader.scored(data, observed, exog), None)
        if not isinstance(against, Predictor):
            kind = type(against).__name__
            raise TypeError(f"against must be a fit or a HawkesProcess, not a {kind}")
        return self._fit.information_gain(*self._beside(against, data, observed, exog))

    def simulate(
        self,
        horizon: Span,
        data: Table | Events | None = None,
        *,
        n_sims: int | None = None,
        seed: Seed | None = None,
        start: Limit | None = None,
        group: Hashable | None = None,
        exog: Table | None = None,
        max_events: int | None = None,
    ) -> pd.DataFrame:
        """Simulate the events that follow those observed so far.

        To start afresh, without a history, use ``process.simulate``.

        Parameters
        ----------
        horizon : float or time span
            How far ahead to simulate: a number in the model's unit, or a span such as ``"7D"``.
        data : pandas.DataFrame or Events, optional
            The events so far. By default they are the fitted ones.
        n_sims : int, optional
            The number of independent futures. By default there is one.
        seed : int or numpy.random.Generator, optional
            The seed. By default, each call gives other events.
        start : time or mapping from group to time, optional
            Where the future begins; later events are ignored. By default it is the end of the
            window.
        group : label, optional
            One of the groups. By default, each of them is simulated.
        exog : pandas.DataFrame, optional
            Future rows of the covariates. A model that uses covariates needs them.
        max_events : int, optional
            An error is raised if one future has more events than this.

        Returns
        -------
        pandas.DataFrame
            The future events, with the fitted table's column names and kind of times. With
            `n_sims`, a categorical column ``run`` tells the futures apart. Each event takes the
            marks of a fitted event of its node, drawn at random.

        Examples
        --------
        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> formula = "segment ~ Exp(segment, decay=1)"
        >>> res = hr.HawkesMLE.from_formula(formula, quakes, unit="h").fit(l1=1)
        >>> futures = res.simulate("1D", n_sims=3, seed=0)
        >>> sorted(futures.columns)
        ['run', 'segment', 'time']
        >>> futures["time"].min() > quakes["time"].max()
        True
        """
        events, present = self._present(data, start, group, exog)
        parameters, length = self._parameters, events.clock.length("horizon", horizon)
        n_runs = None if n_sims is None else check_n_sims(n_sims)
        futures = prepare_futures(parameters, self.nodes, present, length, max_events)
        rng = np.random.default_rng(seed)
        return simulate_futures(parameters, events, present, futures, length, n_runs, rng)[0]

    @property
    def total_effects(self) -> pd.DataFrame:
        """The expected target events that descend from one source event, over all generations.

        It is ``A + A @ A + ...`` for A = `adjacency`, so subtracting A leaves the indirect effects.
        It raises ValueError for an unstable fit, under the softplus and log links, and with a
        `Last` term.
        """
        return self._by_pair(self._parameters.total_effects())

    @property
    def exogenous_share(self) -> pd.Series:
        """The share of each target's expected events that is due to its baseline.

        It refers to the fitted windows, and needs the identity link.
        """
        return self._by_target(self._fit.exogenous_share(), "exogenous_share")

    def parents(
        self,
        data: Table | Events | None = None,
        *,
        start: Limit | None = None,
        end: Limit | None = None,
        windows: Windows | None = None,
        exog: Table | None = None,
    ) -> pd.DataFrame:
        """Find the most probable origin of each event: one earlier event, or the baseline.

        This needs the identity link and a fit without inhibition, so that the intensity is a sum of
        causes.

        Parameters
        ----------
        data : pandas.DataFrame or Events, optional
            The events. By default they are the fitted ones.
        start, end : time or mapping from group to time, optional
            The observation window, as in :meth:`score`.
        windows : pandas.DataFrame or "auto", optional
            The intervals in which the log was recording, as in :meth:`score`.
        exog : pandas.DataFrame, optional
            Covariates for the window, if those of the fit do not cover it.

        Returns
        -------
        pandas.DataFrame
            One row for each event, with the table's index.

            - ``node`` is the event's own node.
            - ``parent`` is the parent's label in that index, and ``parent_node`` is its node. Both
              are missing if the baseline is more probable than any single event.
            - ``probability`` is the probability of that origin.
            - ``spontaneous`` is the probability that the event comes from the baseline.

        Examples
        --------
        The column ``spontaneous`` adds up to the expected number of background events.

        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> formula = "segment ~ Exp(segment, decay=1)"
        >>> res = hr.HawkesMLE.from_formula(formula, quakes, unit="h").fit(l1=1)
        >>> origins = res.parents()
        >>> len(origins), round(origins["spontaneous"].sum())
        (829, 251)
        """
        return find_parents(
            self._parameters, self._reader.scored(data, Observed(start, end, windows), exog)
        )

    def communities(self, n_communities: int | None = None) -> pd.Series:
        """Cluster the nodes into communities that excite, and are excited by, the same nodes.

        The clusters come from the leading singular vectors of `adjacency`, without its diagonal.
        Where `factors` carry most of the network, each node joins its main factor instead.

        Parameters
        ----------
        n_communities : int, optional
            The number of communities. By default it is that of the factors, or else the number up
            to 20 with the best modularity. A given number always uses the singular vectors.

        Returns
        -------
        pandas.Series
            The community of each node, numbered from 0 for the largest. A node that is linked to no
            other has -1.
        """
        labels = self._fit.communities
        if n_communities is not None:
            count = check_count("n_communities", n_communities)
            labels = find_communities(self._parameters.adjacency, count)
        return pd.Series(labels, index=self.nodes, name="community", copy=True)

    def to_networkx(self, fdr: float | None = None, *, hidden: int | str = 0) -> "networkx.DiGraph":
        """Convert the network to a directed graph; it needs networkx.

        Parameters
        ----------
        fdr : float, optional
            Keep the pairs that pass the test of :meth:`edges` at this false discovery rate. By
            default, those with a non-zero coefficient are kept.
        hidden : int or "auto", default 0
            The number of hidden common inputs to allow for in the tests, as in :meth:`edges`.

        Returns
        -------
        networkx.DiGraph
            The graph, with edges from source to target. Edges carry the columns of :meth:`edges`,
            and nodes carry their ``baseline``, ``events`` and ``community``.
        """
        return to_graph(self._fit, self._inference, fdr, hidden)

    # Summaries, files and plots.

    def summary(self, *, max_rows: int = 10, alpha: float = 0.05) -> "Summary":
        """Summarize the fit, beginning with any warnings about it.

        Parameters
        ----------
        max_rows : int, default 10
            The most baselines, edges and coefficients to list.
        alpha : float, default 0.05
            Confidence intervals have level ``1 - alpha``, and edges are counted at the false
            discovery rate `alpha`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The summary. Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> formula = "segment ~ Exp(segment, decay=1)"
        >>> res = hr.HawkesMLE.from_formula(formula, quakes, unit="h").fit(l1=1)
        >>> summary = res.summary(max_rows=5)
        >>> text, latex = summary.as_text(), summary.as_latex()
        >>> "north-central" in text
        True
        """
        from .._summary.summary import summarize  # statsmodels is slow to import.

        return summarize(
            self._fit,
            self._family,
            self._inference,
            check_count("max_rows", max_rows),
            check_level("alpha", alpha),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its events, to one file that :func:`hawkesreg.load` reads.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced only once the new one is complete.
        """
        save_fit(self._fit, self._family.saved, path)

    def _passing(self, fdr: float | None, hidden: int | str) -> Passing | None:
        if fdr is not None:
            return self._inference.edges(hidden).passing(fdr)
        if hidden != 0:
            raise ValueError(
                "hidden changes which pairs pass a test, so it needs fdr, such as 0.05"
            )
        return None

    def plot_adjacency(
        self, ax: "Axes | None" = None, *, fdr: float | None = None, hidden: int | str = 0
    ) -> "Axes":
        """Draw `adjacency` as a heat map, with the nodes ordered by community.

        Positive edge weights are red, and negative ones are blue. In a large, sparse network each
        edge is drawn larger than its cell, so that it stays visible.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        fdr : float, optional
            Draw only the pairs that pass the test of :meth:`edges` at this false discovery rate.
        hidden : int or "auto"
            The hidden common inputs of that test; see :meth:`edges`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return _plots().plot_adjacency(self._fit, self._passing(fdr, hidden), ax)

    def plot_network(
        self,
        ax: "Axes | None" = None,
        *,
        fdr: float | None = None,
        max_edges: int = 60,
        hidden: int | str = 0,
        layout: str = "auto",
    ) -> "Axes":
        """Draw the strongest edges as arrows from source to target.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        fdr : float, optional
            Draw only the pairs that pass the test of :meth:`edges` at this false discovery rate.
        max_edges : int
            The most arrows to draw. Self-excitation is the rim of a node, and does not count.
        hidden : int or "auto"
            The hidden common inputs of that test; see :meth:`edges`.
        layout : {"auto", "layers", "ring"}
            "layers" puts causes to the left of their effects, and "ring" puts the nodes on a circle
            by community. "auto" takes layers if the arrows form few or no cycles.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        most = check_count("max_edges", max_edges)
        return _plots().plot_network(self._fit, self._passing(fdr, hidden), ax, most, layout)

    def plot_factors(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the loadings in `factors` as a heat map, with the nodes ordered by community.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return _plots().plot_factors(self._fit, ax)

    def plot_kernels(
        self,
        ax: "Axes | None" = None,
        *,
        target: Labels | None = None,
        source: Labels | None = None,
        max_edges: int = 8,
        alpha: float | None = None,
    ) -> "Axes":
        """Draw the effect of one source event on a target over time, for the strongest edges.

        The effect is what the event adds to the target's rate, or under the softplus and log links
        to its linear predictor. Marks are at their source's mean. Each regime has its own curve.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        target, source : label or list of labels, optional
            Choose among the edges with these ends.
        max_edges : int
            The most edges to draw.
        alpha : float, optional
            Add pointwise confidence bands of level ``1 - alpha``, from `debiased` and
            :meth:`cov_params`. A band is centred on the debiased curve, which is dotted, and takes
            the shapes of the kernels as known. By default there are no bands.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        most = check_count("max_edges", max_edges)
        level = None if alpha is None else check_level("alpha", alpha)
        return _plots().plot_kernels(self._fit, self._inference, ax, target, source, most, level)

    def plot_baseline(
        self,
        ax: "Axes | None" = None,
        *,
        nodes: Labels | None = None,
        start: Time | None = None,
        end: Time | None = None,
        group: Hashable | None = None,
    ) -> "Axes":
        """Draw the baselines: as curves if they vary over time, and otherwise as bars by node.

        Under the softplus and log links they are on the scale of the linear predictor.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        nodes : label or list of labels, optional
            By default, the targets with the most events: up to 6 curves, or 30 bars.
        start, end : time, optional
            The period to draw. By default, all the observed time, or one cycle of a baseline that
            only repeats itself.
        group : label, optional
            One of the groups. By default, the one with the most events.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return _plots().plot_baseline(self._fit, ax, nodes, start, end, group)

    def plot_intensity(
        self,
        ax: "Axes | None" = None,
        *,
        nodes: Labels | None = None,
        start: Time | None = None,
        end: Time | None = None,
        group: Hashable | None = None,
    ) -> "Axes":
        """Draw the fitted intensity beside the events.

        A period with up to 300 events shows the intensity itself, above a mark for each event. A
        longer one is cut into intervals, and shows the mean intensity and the observed rate in
        each. The scale is logarithmic if bursts would hide the rest.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        nodes : label or list of labels, optional
            By default, the four targets with the most events.
        start, end : time, optional
            The period to draw. By default, all the observed time.
        group : label, optional
            One of the groups. By default, the one with the most events.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return _plots().plot_intensity(self._fit, ax, nodes, start, end, group)

    def plot_forecast(
        self,
        horizon: Span,
        data: Table | Events | None = None,
        *,
        ax: "Axes | None" = None,
        nodes: Labels | None = None,
        history: Span | None = None,
        steps: int = 12,
        alpha: float = 0.05,
        n_sims: int = 1000,
        seed: Seed = 0,
        start: Limit | None = None,
        group: Hashable | None = None,
        exog: Table | None = None,
        max_events: int | None = None,
    ) -> "Axes":
        """Draw the recent counts of events, then their forecast with its prediction interval.

        Where the table goes on after the start of the forecast, its counts are drawn there too.

        Parameters
        ----------
        horizon : number or time span
            How far ahead: so many of the model's units, or such as ``"7D"``.
        data : pandas.DataFrame or Events, optional
            The events so far. By default, the fitted ones.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        nodes : label or list of labels, optional
            Draw each of these nodes. By default, draw the total of all nodes.
        history : number or time span, optional
            How far back to draw the observed counts. By default, twice the horizon.
        steps : int
            The horizon is cut into this many equal intervals, in which events are counted.
        alpha : float
            The prediction interval has level ``1 - alpha``.
        n_sims : int
            The number of simulated futures behind the interval; 0 draws the exact mean alone.
        seed : int or numpy.random.Generator
            The seed of the simulations.
        start : time, or mapping from group to time, optional
            Where the forecast begins. By default, at the end of the window.
        group : label, optional
            One of the groups. By default, the one with the most events.
        exog : pandas.DataFrame, optional
            Future rows of the covariates, if the model reads any.
        max_events : int, optional
            Raise an error if one future passes this many events.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        plots = _plots()
        if group is None and self._fit.design.events.groups is not None:
            group = plots.largest_group(self._reader(data))
        events, present = self._present(data, start, group, exog)
        request = plots.ForecastRequest(horizon, history, steps, alpha, n_sims, seed, max_events)
        return plots.plot_forecast(self._fit, events, present, ax, nodes, request)

    def plot_diagnostics(
        self, fig: "Figure | None" = None, *, nodes: Labels | None = None
    ) -> "Figure":
        """Draw four checks of `resid`, the time-rescaled inter-event times.

        They are a Q-Q plot, a Kolmogorov-Smirnov plot, the autocorrelations, and the
        Kolmogorov-Smirnov statistic of each node.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one.
        nodes : label or list of labels, optional
            The targets whose residuals are pooled. By default, all of them.

        Returns
        -------
        matplotlib.figure.Figure
            The figure with the four panels.
        """
        return _plots().plot_diagnostics(self._fit, fig, nodes)

    def plot_weights(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the L1 penalty's `weights`, averaged over kernels, as a heat map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return _plots().plot_weights(self._fit, ax)

    def plot_selection(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the scores in `selection` against the strength of the penalty, and mark the choice.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return _plots().plot_selection(self._fit, ax)

    def __repr__(self) -> str:
        n_edges = int(self.tensor.any(axis=2).sum())
        return (
            f"<HawkesResults: {counted(len(self.nodes), 'node')}, {counted(n_edges, 'edge')}"
            f"{'' if self.converged else ', not converged'}; see .summary()>"
        )
