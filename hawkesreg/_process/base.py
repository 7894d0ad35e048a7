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
        """The nodes that label the rows: all of them, unless a formula chose some."""
        return self.nodes[self._parameters.spec.targets]

    @property
    def sources(self) -> pd.Index:
        """The nodes that label the columns: all of them, unless a formula chose some."""
        return self.nodes[self._parameters.spec.sources]

    @property
    def kernel(self) -> Dictionary:
        """The kernels, in the model's time unit, with any parameters that were estimated."""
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
        """The background rate of each target, in events per unit of time.

        A baseline that varies is averaged over the fitted windows. Under the softplus and log links
        this is the baseline's part of the linear predictor: it is not a rate, and may be negative.
        Under the log link, the exponential of a constant baseline is the rate in the absence of
        earlier events.
        """
        return self._by_target(self._rates, "baseline")

    @property
    def tensor(self) -> Floats:
        """The kernels' coefficients, as a read-only array of shape (target, source, kernel).

        The coefficient of a marked kernel is the effect of one unit of the mark. Under the softplus
        and log links, the coefficients are on the scale of the linear predictor.
        """
        return self._parameters.reported

    @property
    def adjacency(self) -> pd.DataFrame:
        """The edge weights, with a row for each target and a column for each source.

        Under the identity link this is the branching matrix: an entry is the expected number of
        target events that one source event triggers directly. It is `tensor` summed over the
        kernels, with any marks at their source's mean. A `Last` kernel, or one with a regime,
        counts by its mean area in the fitted events.

        Under the other links, an entry is the area that one source event adds to the target's
        linear predictor, and a negative entry means inhibition. For softplus, that approaches a
        number of events where the rate is well above `link_scale`. For the log link it is an area
        under the log rate, so it is a length of time and changes with the model's unit.
        """
        return self._by_pair(self._parameters.adjacency)

    @property
    def spectral_radius(self) -> float:
        """The branching ratio: the spectral radius of `adjacency`, without any `Last` terms.

        A linear process without inhibition is stable if this is below 1. With inhibition, or under
        the softplus and log links, it does not decide stability; use :meth:`is_stable`.
        """
        return self._parameters.radius

    def is_stable(self) -> bool:
        """Tell whether cascades of events are sure to die out.

        The condition is a spectral radius below 1. With inhibition it is applied to the absolute
        values of the coefficients, and under the softplus link to the positive ones; it is then
        sufficient but not necessary. Under the log link, only a process without excitation passes.
        `Last` terms are left out, because their effects do not accumulate.

        Returns
        -------
        bool
            True if the condition holds.
        """
        return self._parameters.is_stable

    def _present(self, data: Any, start: Any, group: Any, exog: Any) -> tuple[EventLog, Present]:
        """Return the events so far, and where their future begins."""
        events, fitted = self._reader.with_future(self._reader(data), exog), self._reader.fitted
        stated = log_of(data) is not None or (
            fitted is not None and events.coverage is fitted.coverage
        )
        rates = self._parameters.link.rates(self._rates)[self._parameters.spec.targets]
        rate = None if stated and not events.census.n_late else float(rates.sum())
        return events, Present.at(events, group, start, rate)

    def _beside(
        self, other: "Predictor", data: Any, observed: Observed, exog: Any
    ) -> tuple[EventLog, float]:
        """Return the events to be scored, and the log-likelihood that `other` gives them."""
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
        """Compute each target's conditional intensity, given the events strictly before.

        Parameters
        ----------
        times : time or list of times
            When to evaluate it. The times are of the same kind as those of the events, in any
            order.
        data : pandas.DataFrame or Events, optional
            The events. By default they are a result's own table. Every row counts, whatever the
            observation window was.
        group : label, optional
            One of the groups. By default all are returned, under a first level of the index.
        exog : pandas.DataFrame, optional
            Covariates for times that those of the fit do not cover.

        Returns
        -------
        pandas.DataFrame
            One row for each time and one column for each target, in events per unit of time. The
            link has been applied, so no value is negative.

        Examples
        --------
        One event at time 1 raises the rate by ``0.5 exp(-(t - 1))``.

        >>> import pandas as pd
        >>> import hawkesreg as hr
        >>> process = hr.HawkesProcess([0.2], [[0.5]], hr.Exp(decay=1))
        >>> events = pd.DataFrame({"time": [1.0], "node": [0]})
        >>> process.intensity([1, 2, 3], events)[0].round(3).tolist()
        [0.2, 0.384, 0.268]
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
        """Compute each target's baseline at given times.

        Parameters
        ----------
        times : time or list of times
            When to evaluate it. The times are of the same kind as those of the events, in any
            order.
        data : pandas.DataFrame or Events, optional
            The events, which supply the clock and the groups. By default they are a result's own
            table.
        group : label, optional
            One of the groups. By default all are returned, under a first level of the index.
        exog : pandas.DataFrame, optional
            Covariates for times that those of the fit do not cover.

        Returns
        -------
        pandas.DataFrame
            One row for each time and one column for each target. Under the identity link the values
            are events per unit of time. Under the others they are on the scale of the linear
            predictor, and may be negative.
        """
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
        """Compute the log-likelihood of events, such as held-out ones.

        Parameters
        ----------
        data : pandas.DataFrame or Events, optional
            The events. By default they are the fitted ones. A new table needs the columns of the
            fitted one.
        start, end : time or mapping from group to time, optional
            The observation window, as in :meth:`Events.from_frame`. To score the later part of a
            log, pass all of it with a `start`. Earlier events then excite, but are not scored. The
            fitted table keeps the limits of its fit, so pass ``end="last"`` to go beyond them.
        windows : pandas.DataFrame or "auto", optional
            The intervals in which the log was recording. By default, the outages of the fit still
            hold.
        exog : pandas.DataFrame, optional
            Covariates for the window, if those of the fit do not cover it.

        Returns
        -------
        float
            The log-likelihood, with rates in the model's unit. It is minus infinity if the
            intensity is zero at an event, and a :class:`DataWarning` then names that event.

        Examples
        --------
        Fit the first days of a sequence, and score the rest.

        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> split = "2019-07-10 00:00Z"
        >>> model = hr.HawkesMLE.from_formula("~ Exp(decay=1)", quakes, end=split, unit="h")
        >>> round(model.fit(l1=0).score(quakes, start=split, end="last"), 1)
        -3.2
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
        """Test each target's goodness of fit by time rescaling.

        If the model is right, the integrals of a node's intensity between its consecutive events
        are independent exponential variables with mean 1. A small p-value is evidence against the
        model.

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
            One row for each target. The tests are NaN for a target with under 10 events.

            - ``nobs`` is the number of events.
            - ``ks_stat`` and ``ks_pvalue`` are the Kolmogorov-Smirnov test of the distribution of
              the rescaled inter-event times.
            - ``lb_stat`` and ``lb_pvalue`` are the Ljung-Box test of their independence.
            - ``pvalue`` combines the two tests.
            - ``tied`` is the share of events at exactly the time of the one before. They count
              against the fit unless time is discrete.

        Examples
        --------
        A constant rate does not describe aftershocks.

        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> poisson = hr.HawkesMLE.from_formula("~ 1", quakes, unit="h").fit()
        >>> (poisson.test_fit()["pvalue"] < 0.001).tolist()
        [True]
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
            One row for each event that :meth:`score` counts, with the table's index. The column
            ``wait`` is the expected time to the event, in the model's unit, from the previous event
            of its group or from the start of its window. Each target then has a column with its
            probability of being next, whenever that is.

        Examples
        --------
        Without excitation, rates of 1 and 3 give a mean inter-event time of 1/4.

        >>> import hawkesreg as hr
        >>> process = hr.HawkesProcess([1, 3], [[0, 0], [0, 0]], hr.Exp(decay=1))
        >>> process.predict_next(process.simulate(10, seed=0)).iloc[-1].round(3).to_dict()
        {'wait': 0.25, 0: 0.25, 1: 0.75}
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
        """Forecast each node's number of events, given the events so far.

        Parameters
        ----------
        horizon : float or time span
            How far ahead to forecast: a number in the model's unit, or a span such as ``"7D"``.
        data : pandas.DataFrame or Events, optional
            The events so far. By default they are a result's own, and none for a known process.
        steps : int, default 1
            The number of equal intervals into which the horizon is cut, up to 10^6.
        alpha : float, default 0.05
            The prediction intervals have level ``1 - alpha``. They take the parameters as known.
        n_sims : int, default 1000
            The number of simulated futures behind the intervals, up to 10^8. With 0, only the exact
            means are computed, for a model that has them.
        seed : int or numpy.random.Generator, default 0
            The seed of the simulations.
        start : time or mapping from group to time, optional
            Where the forecast begins; later events are ignored. By default it is the end of the
            window. If it lies beyond the data, the forecast averages over what may have happened in
            between.
        group : label, optional
            One of the groups. By default, each of them is forecast.
        exog : pandas.DataFrame, optional
            Future rows of the covariates. A model that uses covariates needs them.
        max_events : int, optional
            An error is raised if one simulated future has more events than this.

        Returns
        -------
        pandas.DataFrame
            One row for each ``group`` (if there are any), interval (``start``, ``end``) and
            ``node``. It has the ``mean`` count and its prediction interval (``lower``, ``upper``).
            ``mean_se`` is the Monte Carlo standard error of the mean, or 0 where the mean is exact.

        Examples
        --------
        >>> import hawkesreg as hr
        >>> quakes = hr.datasets.ridgecrest()
        >>> res = hr.HawkesMLE.from_formula("~ Exp(decay=1)", quakes, unit="h").fit(l1=0)
        >>> res.forecast("2D", steps=2)["mean"].round().tolist()
        [109.0, 120.0]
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
