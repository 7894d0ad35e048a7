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
    """A fitted network. Models make these; what the fit did not need is computed on first use.

    A row is a target and a column a source. A coefficient is the expected number of target
    events that one source event triggers directly.

    The plots need matplotlib. Each draws on the `ax` or `fig` that it is given, or on a new one,
    and returns it.

    Attributes
    ----------
    model : HawkesLS or HawkesMLE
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
        """The fitted process, from which to simulate."""
        return fitted_process(self._parameters, self._reader, self._rates)

    @property
    def params(self) -> pd.Series:
        """Every coefficient, by target and term: the baseline's, then each source's kernels.

        As in R, a term of the baseline that repeats earlier ones is NaN.
        """
        return self._fit.table.labelled(self._fit.rows, "coef")

    @property
    def kernel_params(self) -> pd.DataFrame:
        """One row for each parameter of a kernel or a `Productivity` that can be estimated.

        The columns are ``term``; ``parameter``, which is "decay", "cutoff", "exponent" or "alpha";
        ``estimate``; and its standard error ``bse``. That is NaN without ``estimate_kernel=True``,
        on a bound, and for a kernel without edges.
        """
        return self._fit.kernel_table()

    @property
    def weights(self) -> Weights:
        """The weights of the penalties, before their multipliers; adaptive ones as reweighted."""
        return Weights(**self._fit.reported_weights)

    @property
    def strength(self) -> pd.Series:
        """The multipliers ``baseline_l1``, ``l1`` and ``trace``; ``fit(**strength)`` takes them.

        A factored fit's ``rank`` follows, and ``baseline_floor`` wherever it makes a difference.
        """
        fit, more = self._fit, dict[str, float]()
        if fit.factors is not None:
            more[RANK] = len(fit.factors.loadings)
        if fit.floor is not None:
            more["baseline_floor"] = fit.options.baseline_floor
        return pd.Series(fit.strength | more, name="strength")

    @property
    def factors(self) -> Factors | None:
        """The labelled loadings of a factored fit; None for the convex program."""
        return label_factors(self._fit)

    @property
    def selection(self) -> pd.DataFrame:
        """The candidates that were scored; no rows if every multiplier was given.

        ``rank`` is the number of factors, and 0 for the convex program.
        ``score`` is the criterion less that of a network without edges, so lower is better.
        ``nonzero`` counts coefficients, averaged over the folds. A candidate is not ``eligible``
        if it gives up the effects of slow kernels.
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
        """The most iterations that one solve took; sweeps of one row for coordinate descent."""
        return self._fit.n_iter

    @property
    def history(self) -> pd.DataFrame | None:
        """The objective and the seconds spent by iteration, from "ista", "fista" and "gfb"."""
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
        """The non-zero coefficients and the estimated kernel parameters.

        With the trace norm, the tensor counts for no more than a matrix of its rank has free.
        Factors count by their non-zero loadings.
        """
        return self._fit.df_model

    @property
    def aic(self) -> float:
        """``-2 llf + 2 df_model``."""
        return self._fit.aic

    @property
    def bic(self) -> float:
        """``-2 llf + log(nobs) df_model``."""
        return self._fit.bic

    @property
    def nobs(self) -> int:
        """The number of events that were fitted: those of the targets, in the windows."""
        return self._fit.nobs

    @property
    def rank(self) -> int:
        """The rank of hstack(A); or what the trace norm left, or the factors that are not zero."""
        return self._fit.rank

    @property
    def bounds(self) -> Bounds:
        """The paper's concentration bounds on the noise, whichever weights were fitted."""
        return self._fit.bounds

    @cached_property
    def oracle(self) -> Oracle:
        """The terms of the oracle inequality at this fit's support."""
        return Oracle(**vars(self._fit.complexity))

    # Standard errors and tests. They describe `debiased`, never the shrunken `params`.

    @property
    def cov_type(self) -> str:
        """The kind of standard errors: "sandwich" or "cluster"."""
        return self._fit.options.cov_type

    @property
    def debiased(self) -> pd.Series:
        """The estimates with the penalty's shrinkage and the sign constraint taken off.

        NaN where the data support none; `summary_frame` gives the reason.
        """
        return self._inference.debiased()

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `debiased`."""
        return self._inference.bse()

    @property
    def tvalues(self) -> pd.Series:
        """``debiased / bse``."""
        return self._inference.tvalues()

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, with no allowance for their number."""
        return self._inference.pvalues()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals of level ``1 - alpha`` around `debiased`, in columns 0 and 1."""
        return self._inference.conf_int(alpha)

    def cov_params(self, target: Hashable | None = None) -> pd.DataFrame:
        """Return the covariance of one target's `debiased` coefficients, by term.

        `target` is a node's label; it may be left out if there is only one node.
        """
        return self._inference.cov_params(target)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row a coefficient, with all that is known of it.

        The columns are ``fitted``, which is `params`; ``debiased``, ``bse``, ``z``, ``pvalue``,
        ``lower`` and ``upper``; ``method``, the loss behind those; and ``reason``, why they are
        NaN, or else empty.
        """
        return self._inference.summary_frame(alpha)

    def edges(self, fdr: float | None = None, *, hidden: int | str = 0) -> pd.DataFrame:
        """Test who excites whom; with ``positive=False``, who excites or inhibits whom.

        Parameters
        ----------
        fdr : float, optional
            Keep the pairs that pass at this false discovery rate. By default, list every pair.
        hidden : int or "auto"
            Test each pair against so many hidden common inputs. "auto" chooses the number,
            which may be 0, and the table's ``attrs["hidden"]`` has it. A dense block of real edges
            looks like such an input, and is lost with it.

        Returns
        -------
        pandas.DataFrame
            One row a pair, the most significant first:

            - ``source``, ``target``;
            - ``weight`` and ``mean_delay``, of the fit; the delay is in the model's unit;
            - ``z``, the largest `tvalues` of the pair's kernels, and ``z_alone``, the largest
              if each were its only kernel;
            - ``pvalue``, which allows for taking the largest of all those, and ``qvalue``,
              which also allows for the number of pairs;
            - ``debiased`` and ``bse``, for the sum over kernels, less any hidden inputs;
            - ``reason``, why a pair is not tested, or else empty.
        """
        return self._inference.edges(hidden).frame(fdr)

    def simultaneous(self, fdr: float | None = None) -> pd.DataFrame:
        """Test which pairs of nodes share a tick more often than the fit expects.

        An effect that is faster than the clock shows here, without a direction. So does a common
        cause.

        Parameters
        ----------
        fdr : float, optional
            Keep the pairs that pass at this false discovery rate. By default, list every pair.

        Returns
        -------
        pandas.DataFrame
            One row for each unordered pair of targets, the most significant first:

            - ``node_a``, ``node_b``;
            - ``observed`` and ``expected``, the pairs of their events that share a tick;
            - ``correlation``, of their counts in a tick, given the earlier ticks;
            - ``z``, the one-sided ``pvalue``, and ``qvalue``, which allows for the number of pairs.
              They are NaN for a node with under 10 events.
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
        """Test that no node of `causing` acts directly on any node of `caused`.

        Parameters
        ----------
        caused, causing : label or list of labels
            By default, `causing` is every node that is not in `caused`.
        signif : float
            The level of the conclusion.
        hidden : int or "auto"
            See :meth:`edges`.

        Returns
        -------
        object
            With ``test_statistic``, ``pvalue``, ``conclusion`` and ``summary()``. For one pair,
            the p-value is that of `edges`.
        """
        return examine_causality(self._fit, self._inference, caused, causing, signif, hidden)

    # Checks of fit, the network and the future. They use the fitted `params`.

    @property
    def resid(self) -> pd.Series:
        """Each fitted event's wait since the last of its node, in rescaled time.

        Under a right model these are independent unit exponentials. They have the index of the
        table, in its order.
        """
        return self._fit.residuals()

    @property
    def llnull(self) -> float:
        """The log-likelihood of independent Poisson nodes with constant rates."""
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
        """Return the gain in log-likelihood over another model, in nats for each event.

        Parameters
        ----------
        data, start, end, windows, exog
            See :meth:`score`.
        against : HawkesResults or HawkesProcess, optional
            A model of the same targets, with the same unit and treatment of the clock. By default,
            independent Poisson processes with the mean rates of the fitted events.

        Returns
        -------
        float
            Positive if this fit predicts the events better.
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
        """Simulate what follows the events so far.

        The arguments are those of :meth:`forecast`. ``process.simulate`` starts afresh instead.

        Returns
        -------
        pandas.DataFrame
            The future events, with the fitted table's column names and kind of times. With
            `n_sims`, a categorical column ``run`` tells that many futures apart. An event takes
            the marks of a fitted event of its node, drawn at random.
        """
        events, present = self._present(data, start, group, exog)
        parameters, length = self._parameters, events.clock.length("horizon", horizon)
        n_runs = None if n_sims is None else check_n_sims(n_sims)
        futures = prepare_futures(parameters, self.nodes, present, length, max_events)
        rng = np.random.default_rng(seed)
        return simulate_futures(parameters, events, present, futures, length, n_runs, rng)[0]

    @property
    def total_effects(self) -> pd.DataFrame:
        """The target events that one source event causes in all: children, theirs, and so on.

        It is ``A + A @ A + ...`` for A = `adjacency`, so less A it gives the indirect effects.
        An unstable fit has no such sum, and raises ValueError.
        """
        return self._by_pair(self._parameters.total_effects())

    @property
    def exogenous_share(self) -> pd.Series:
        """The share of each node's expected events, in the fitted windows, that is spontaneous."""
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
        """Return the most probable origin of each event: one earlier event, or the baseline.

        The arguments are those of :meth:`score`.

        Returns
        -------
        pandas.DataFrame
            With the table's index: the event's ``node``; the ``parent``'s label in that index,
            and its ``parent_node``, both missing if the baseline is likelier than any one event;
            the ``probability`` of that origin; and that of being ``spontaneous``.
        """
        return find_parents(
            self._parameters, self._reader.scored(data, Observed(start, end, windows), exog)
        )

    def communities(self, n_communities: int | None = None) -> pd.Series:
        """Group the nodes by the leading singular vectors of `adjacency`, without its diagonal.

        Where `factors` carry most of the network, each node joins its main factor instead.

        Parameters
        ----------
        n_communities : int, optional
            By default, that of the factors, or the number up to 20 with the best modularity. A
            given number always uses the singular vectors.

        Returns
        -------
        pandas.Series
            Numbers by node, from 0 for the largest community; -1 for a node linked to no other.
        """
        labels = self._fit.communities
        if n_communities is not None:
            count = check_count("n_communities", n_communities)
            labels = find_communities(self._parameters.adjacency, count)
        return pd.Series(labels, index=self.nodes, name="community", copy=True)

    def to_networkx(self, fdr: float | None = None, *, hidden: int | str = 0) -> "networkx.DiGraph":
        """Return a directed graph, with edges from source to target; it needs networkx.

        Edges carry the columns of :meth:`edges`, and nodes their ``baseline``, ``events`` and
        ``community``.

        Parameters
        ----------
        fdr : float, optional
            Keep the pairs that pass at this rate. By default, those with a non-zero weight.
        hidden : int or "auto"
            See :meth:`edges`.
        """
        return to_graph(self._fit, self._inference, fdr, hidden)

    # Summaries, files and plots.

    def summary(self, *, max_rows: int = 10, alpha: float = 0.05) -> "Summary":
        """Summarize the fit.

        Parameters
        ----------
        max_rows : int
            The most baselines, edges and coefficients to list.
        alpha : float
            Intervals have level ``1 - alpha``, and edges are counted at this false discovery rate.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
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

        A file already at `path` is replaced only once the new one is complete.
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
