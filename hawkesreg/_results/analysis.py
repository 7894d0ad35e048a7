"""The members of the results that judge the fit, read the network and look ahead."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._data.log import EventLog
from .._data.windows import Observed
from .._network.communities import find_communities
from .._network.parents import find_parents
from .._process.forecast import check_n_sims, prepare_futures, simulate_futures
from .._support.checks import check_count
from .._support.extras import import_extra
from .inference import Inference

if TYPE_CHECKING:
    import networkx


class Analysis(Inference):
    """Everything here uses the fitted `params`, not the debiased ones."""

    @property
    def resid(self) -> pd.Series:
        """Each fitted event's wait since the last of its node, in rescaled time.

        Under a right model these are independent unit exponentials. They have the index of the
        table, in its order.
        """
        events = self._design.events
        intensity = self._along(events)
        return events.by_row(intensity.events, {"resid": intensity.residuals()})["resid"]

    def _poisson_score(self, events: EventLog) -> float:
        fitted = self._design.events
        # A node that first appears in `events` is given half an event, as by Jeffreys' prior.
        rates = np.maximum(fitted.counts, (events.counts > 0) / 2) / fitted.duration
        scores = special.xlogy(events.counts, rates) - rates * events.duration
        return float(scores[self._design.recipe.targets].sum())

    @property
    def llnull(self) -> float:
        """The log-likelihood of independent Poisson nodes with constant rates."""
        return self._poisson_score(self._design.events)

    def information_gain(
        self,
        data: Any = None,
        *,
        start: Any = None,
        end: Any = None,
        windows: Any = None,
        exog: Any = None,
    ) -> float:
        """Return the gain in log-likelihood over Poisson nodes, in nats for each event.

        The Poisson nodes have the mean rates of the fitted events. The arguments are those of
        :meth:`score`.
        """
        events = self._reader.scored(data, Observed(start, end, windows), exog)
        n_events = int(events.counts[self._design.recipe.targets].sum())
        if not n_events:
            raise ValueError("no event lies in that window, so there is no gain for each event")
        return (self._along(events).score() - self._poisson_score(events)) / n_events

    def simulate(
        self,
        horizon: Any,
        data: Any = None,
        *,
        n_sims: int | None = None,
        seed: Any = None,
        start: Any = None,
        group: Any = None,
        exog: Any = None,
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
        return simulate_futures(parameters, events, present, futures, length, n_runs, rng)

    @property
    def total_effects(self) -> pd.DataFrame:
        """The target events that one source event causes in all: children, theirs, and so on.

        It is ``A + A @ A + ...`` for A = `adjacency`, so less A it gives the indirect effects.
        An unstable fit has no such sum, and raises ValueError.
        """
        if self.spectral_radius >= 1:
            raise ValueError(
                f"total effects are infinite: the spectral radius is {self.spectral_radius:.4g}, "
                "not below 1, so cascades do not die out"
            )
        direct = self._parameters.tensor.sum(axis=2)
        total = np.linalg.solve(np.eye(len(direct)) - direct, direct)
        if not self._parameters.inhibits:
            np.maximum(total, 0.0, out=total)
        return self._by_pair(total)

    @property
    def exogenous_share(self) -> pd.Series:
        """The share of each node's expected events, in the fitted windows, that is spontaneous."""
        intensity = self._along(self._design.events)
        with np.errstate(invalid="ignore"):
            shares = intensity.spontaneous() / intensity.expected()
        return self._by_target(shares, "exogenous_share")

    def parents(
        self,
        data: Any = None,
        *,
        start: Any = None,
        end: Any = None,
        windows: Any = None,
        exog: Any = None,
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

    @cached_property
    def _communities(self) -> np.ndarray:
        return find_communities(self._parameters.tensor.sum(axis=2), None)

    def communities(self, n_communities: int | None = None) -> pd.Series:
        """Group the nodes by the leading singular vectors of `adjacency`, without its diagonal.

        Parameters
        ----------
        n_communities : int, optional
            By default, the number up to 20 that gives the best modularity.

        Returns
        -------
        pandas.Series
            Numbers by node, from 0 for the largest community; -1 for a node linked to no other.
        """
        labels = self._communities
        if n_communities is not None:
            count = check_count("n_communities", n_communities)
            labels = find_communities(self._parameters.tensor.sum(axis=2), count)
        return pd.Series(labels, index=self.nodes, name="community", copy=True)

    def to_networkx(self, fdr: float | None = None) -> "networkx.DiGraph":
        """Return a directed graph, with edges from source to target; it needs networkx.

        Edges carry the columns of :meth:`edges`, and nodes their ``baseline``, ``events`` and
        ``community``.

        Parameters
        ----------
        fdr : float, optional
            Keep the pairs that pass at this rate. By default, those with a non-zero weight.
        """
        graph = import_extra("networkx", "graph").DiGraph()
        facts = [self.baseline.reindex(self.nodes), self.model.events.counts, self.communities()]
        graph.add_nodes_from(
            zip(self.nodes, pd.concat(facts, axis=1).to_dict("records"), strict=True)
        )
        pairs = (
            np.flatnonzero(self._parameters.tensor.any(axis=2))
            if fdr is None
            else self._discoveries(fdr)
        )
        for row in self._edge_table(pairs).to_dict("records"):
            graph.add_edge(row.pop("source"), row.pop("target"), **row)
        return graph
