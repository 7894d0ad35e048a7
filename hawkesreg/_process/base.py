"""What known parameters and fitted ones can both say about events."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._data.events import Events, log_of
from .._data.log import EventLog
from .._data.windows import Observed
from .._design.kernels import Dictionary
from .._design.reader import Reader, read_for_both
from .._support.arrays import Floats
from .._support.checks import check_level, is_number
from .._support.types import Limit, Seed, Span, Table, Times, Windows
from .forecast import check_n_sims, check_steps, forecast_counts
from .goodness import check_residuals
from .next_event import predict_next
from .parameters import Parameters
from .present import Present
from .sampled import intensity_along
from .trajectory import intensity_table


class Predictor:
    """The members that :class:`HawkesProcess` and :class:`HawkesResults` share."""

    def __init__(self, parameters: Parameters, reader: Reader, rates: Floats) -> None:
        self._parameters, self._reader, self._rates = parameters, reader, rates

    @property
    def nodes(self) -> pd.Index:
        """The labels of the nodes, in the order of every array."""
        return self._reader.nodes

    @property
    def targets(self) -> pd.Index:
        """The nodes of the rows: all of them, unless a formula chose some."""
        return self.nodes[self._parameters.spec.targets]

    @property
    def sources(self) -> pd.Index:
        """The nodes of the columns: all of them, unless a formula chose some."""
        return self.nodes[self._parameters.spec.sources]

    @property
    def kernel(self) -> Dictionary:
        """The dictionary, in the model's time unit, with any parameters that were estimated."""
        return self._parameters.kernel.public

    @property
    def link(self) -> str:
        """The name of the link: "identity", "softplus" or "log"."""
        return self._parameters.link.name

    @property
    def link_scale(self) -> pd.Series | None:
        """The scale of the softplus link for each target, as a rate; None for other links."""
        link = self._parameters.link
        return (
            self._by_target(link.scales(len(self.nodes)), "link_scale") if link.has_scale else None
        )

    def _by_target(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values[self._parameters.spec.targets], index=self.targets, name=name)

    def _by_pair(self, values: Floats) -> pd.DataFrame:
        labels = self.targets.rename("target"), self.sources.rename("source")
        return pd.DataFrame(values[self._parameters.spec.pairs], *labels)

    @property
    def baseline(self) -> pd.Series:
        """The rate of spontaneous events, by node; its mean over the fit, if it varies.

        Under the softplus and log links it is the intercept of the linear predictor instead, and may
        be negative.
        """
        return self._by_target(self._rates, "baseline")

    @property
    def tensor(self) -> Floats:
        """The coefficients, of shape (target, source, kernel). Read-only.

        That of a marked kernel is the effect of one unit of the mark.
        """
        return self._parameters.reported

    @property
    def adjacency(self) -> pd.DataFrame:
        """The target events that one source event triggers directly; a row is a target.

        It is `tensor` summed over kernels, with any marks at their source's mean. A `Last` kernel,
        or one with a regime, counts by its mean area in the fitted events. Under the softplus and
        log links, an entry is the area that one source event adds to the target's linear predictor.
        """
        return self._by_pair(self._parameters.adjacency)

    @property
    def spectral_radius(self) -> float:
        """The spectral radius of `adjacency`, without any `Last` terms: the branching ratio."""
        return self._parameters.radius

    def is_stable(self) -> bool:
        """Whether cascades are sure to die out.

        That is a spectral radius below 1. With inhibition, the radius of the absolute values
        is used, which is sufficient but not necessary. Under the softplus link, so is that of the
        positive coefficients. Under the log link, only a process without excitation is sure.
        """
        return self._parameters.is_stable

    def _present(self, data: Any, start: Any, group: Any, exog: Any) -> tuple[EventLog, Present]:
        """Return the events so far, and where their future begins."""
        events, fitted = self._reader.with_future(self._reader(data), exog), self._reader.fitted
        stated = log_of(data) is not None or (
            fitted is not None and events.coverage is fitted.coverage
        )
        rate = None if stated and not events.census.n_late else float(self._rates.sum())
        return events, Present.at(events, group, start, rate)

    def _beside(
        self, other: "Predictor", data: Any, observed: Observed, exog: Any
    ) -> tuple[EventLog, float]:
        """Return the events to be scored, and the log-likelihood that `other` gives the same ones."""
        events, theirs = read_for_both(self._reader, other._reader, data, observed, exog)
        return events, intensity_along(other._parameters, theirs).score()

    def intensity(
        self,
        times: Times,
        data: Table | Events | None = None,
        *,
        group: Hashable | None = None,
        exog: Table | None = None,
    ) -> pd.DataFrame:
        """Return the rate of each node at `times`, given the events strictly before.

        Parameters
        ----------
        times : time or list of times
            Of the same kind as the events' times, in any order.
        data : pandas.DataFrame or Events, optional
            By default, a result's own table. Every row counts, whatever the window was.
        group : label, optional
            One of the groups. By default all are returned, under a first level of the index.
        exog : pandas.DataFrame, optional
            Covariates for times that those of the fit do not reach.

        Returns
        -------
        pandas.DataFrame
            One row a time and one column a node, in events per ``unit``; never negative.
        """
        events = self._reader(data, exog=exog)
        return intensity_table(self._parameters, events, times, group, excited=True)

    def baseline_at(
        self,
        times: Times,
        data: Table | Events | None = None,
        *,
        group: Hashable | None = None,
        exog: Table | None = None,
    ) -> pd.DataFrame:
        """Return the baseline of each node at `times`; the arguments are those of `intensity`."""
        events = self._reader(data, exog=exog)
        return intensity_table(self._parameters, events, times, group, excited=False)

    def score(
        self,
        data: Table | Events | None = None,
        *,
        start: Limit | None = None,
        end: Limit | None = None,
        windows: Windows | None = None,
        exog: Table | None = None,
    ) -> float:
        """Return the log-likelihood of events.

        It is minus infinity if one has intensity zero, and a DataWarning then names it.

        Parameters
        ----------
        data : pandas.DataFrame or Events, optional
            By default, the fitted events. A new table needs the columns of the fitted one.
        start, end : optional
            The window, as in :meth:`Events.from_frame`. To score the future of a log, pass all
            of it with a `start`: earlier events then excite, but are not scored.
        windows : optional
            When the log was recording. By default, the outages of the fit still hold.
        exog : pandas.DataFrame, optional
            Covariates for that window, if those of the fit do not cover it.
        """
        return intensity_along(
            self._parameters, self._reader.scored(data, Observed(start, end, windows), exog)
        ).score()

    def test_fit(
        self,
        data: Table | Events | None = None,
        *,
        start: Limit | None = None,
        end: Limit | None = None,
        windows: Windows | None = None,
        exog: Table | None = None,
    ) -> pd.DataFrame:
        """Test whether each node's time-rescaled waits are independent unit exponentials.

        The arguments are those of :meth:`score`.

        Returns
        -------
        pandas.DataFrame
            One row a node: ``nobs``; ``ks_stat`` and ``ks_pvalue``, the Kolmogorov-Smirnov test
            of their law; ``lb_stat`` and ``lb_pvalue``, the Ljung-Box test of independence;
            ``pvalue``, for both together; and ``tied``, the share of events at the very time of
            the one before, which count against the fit unless time is discrete. With under 10
            events the tests are NaN.
        """
        events = self._reader.scored(data, Observed(start, end, windows), exog)
        return check_residuals(intensity_along(self._parameters, events), events)[
            self._parameters.spec.targets
        ]

    def predict_next(
        self,
        data: Table | Events | None = None,
        *,
        start: Limit | None = None,
        end: Limit | None = None,
        windows: Windows | None = None,
        exog: Table | None = None,
    ) -> pd.DataFrame:
        """Predict the time and the node of each event, from the events before it.

        Parameters
        ----------
        data, start, end, windows, exog
            See :meth:`score`.

        Returns
        -------
        pandas.DataFrame
            One row for each event that `score` counts, with the table's index. ``wait`` is the
            expected time to it, in the model's unit, from the previous event of its group or from
            the start of its window. Then each target has a column with its probability of being
            next, whenever that is.
        """
        events = self._reader.scored(data, Observed(start, end, windows), exog)
        return predict_next(self._parameters, events)

    def forecast(
        self,
        horizon: Span,
        data: Table | Events | None = None,
        *,
        steps: int = 1,
        alpha: float = 0.05,
        n_sims: int = 1000,
        seed: Seed = 0,
        start: Limit | None = None,
        group: Hashable | None = None,
        exog: Table | None = None,
        max_events: int | None = None,
    ) -> pd.DataFrame:
        """Forecast the counts of each node, given the events so far.

        Parameters
        ----------
        horizon : number or time span
            How far ahead: so many of the model's units, or such as ``"7D"``.
        data : pandas.DataFrame or Events, optional
            The events so far. By default a result's own, and none for a known process.
        steps : int
            The horizon is cut into this many equal intervals, up to 10^6.
        alpha : float
            Prediction intervals have level ``1 - alpha``. They take the parameters as known.
        n_sims : int
            Simulated futures behind the intervals, up to 10^8; 0 gives the exact means alone.
        seed : int or numpy.random.Generator
        start : time, or mapping from group to time, optional
            Where the forecast begins; later events are ignored. By default, the window's end.
            If it lies beyond the data, the forecast averages over what may have happened between.
        group : label, optional
            One of the groups; by default, each of them.
        exog : pandas.DataFrame, optional
            Future rows of the covariates, which a baseline that reads any must have.
        max_events : int, optional
            Raise an error if one future passes this many events.

        Returns
        -------
        pandas.DataFrame
            One row for each ``group``, if any, interval (``start``, ``end``) and ``node``: the
            ``mean`` count and its interval (``lower``, ``upper``). ``mean_se`` is 0 where the
            mean is exact, and else the error of the simulations' mean.
        """
        reader = self._reader
        if data is None and reader.fitted is None and all(a is None for a in (start, group, exog)):
            present = Present.at_zero(reader.layout, reader.spec.means.shape[1] - 1)
        else:
            present = self._present(data, start, group, exog)[1]
        return forecast_counts(
            self._parameters,
            reader.nodes,
            present,
            present.clock.length("horizon", horizon),
            check_steps(steps),
            check_level("alpha", alpha),
            0 if is_number(n_sims) and n_sims == 0 else check_n_sims(n_sims),
            max_events,
            np.random.default_rng(seed),
        )
