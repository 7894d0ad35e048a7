"""The most probable origin of each event.

An earlier event is the parent with the probability of its own share in the intensity.
"""

import numpy as np
import pandas as pd

from .._data.log import EventLog
from .._data.queries import Locator
from .._process.intensity import Intensity
from .._process.parameters import Parameters
from .._process.sampled import intensity_along
from .._support.arrays import Floats, Ints


class _Search:
    """Walks back through each source's events, while one could still beat the best so far."""

    def __init__(self, parameters: Parameters, events: EventLog, intensity: Intensity) -> None:
        self._tensor, self._delays = parameters.tensor, parameters.kernel.delays()
        self._stamped, self._targets = events.axis[0], intensity.targets
        self._timeline, self._nodes = events.timeline, events.timeline.nodes
        self._marks = parameters.kernel.marks
        self._places = events.in_source(np.arange(len(self._nodes)))
        self._stamps = self._stamped.stamps[self._places[intensity.events]]
        locator = Locator(events.timeline)
        self._before = locator.before(intensity.events)
        self._latest, self._regimes = parameters.kernel.latest, intensity.regimes_at_events
        if self._regimes is not None:
            self._regimes = self._regimes[:, parameters.kernel.regimes].T
        self._first_latest = locator.first_tied[np.maximum(self._before.stop - 1, 0)]
        self.best = intensity.baseline_at_events.copy()
        self.parents = np.full(len(self.best), -1)

    def _effect(
        self, method: str, lags: Floats, targets: Ints, source: int, marks: Floats
    ) -> Floats:
        total, tick = np.zeros(len(lags)), self._timeline.tick
        for k, delay in enumerate(self._delays):
            if self._tensor[:, source, k].any():
                scale = delay.scale[targets, source] if np.ndim(delay.scale) else delay.scale
                earlier = np.maximum(lags - tick, 0.0) / scale
                if tick and method == "density":
                    values = delay.mass(earlier, lags / scale) / tick
                else:
                    values = getattr(delay, method)(earlier) / scale
                total += self._tensor[targets, source, k] * values * marks[k]
        return total

    def _weights(self, marks: Floats, children: Ints, parents: Ints) -> Floats:
        """Multiply `marks`, by kernel, by the child's regime and the parent's share in a tie."""
        if self._regimes is not None:
            marks = marks * self._regimes[:, children]
        if not self._latest.any():
            return marks
        first = self._first_latest[children]
        shares = (parents >= first) / (self._before.stop[children] - first)
        return marks * np.where(self._latest[:, None], shares, 1.0)

    def through(self, source: int) -> None:
        own = np.flatnonzero(self._nodes == source)
        children = np.flatnonzero(np.count_nonzero(self._tensor[:, source], axis=1)[self._targets])
        rank = np.searchsorted(own, self._before.stop[children]) - 1
        marks = np.array([self._timeline.mark(mark, own) for mark in self._marks])
        largest = marks.max(axis=1, initial=0.0, keepdims=True)
        while len(own) and len(children):
            exists = (rank >= 0) & (own[rank] >= self._before.origin[children])
            children, rank = children[exists], rank[exists]
            lags = self._stamped.lags(self._stamps[children], self._places[own[rank]])
            weights = self._weights(largest, children, own[rank])
            ceiling = self._effect("ceiling", lags, self._targets[children], source, weights)
            hopeful = ceiling > self.best[children]
            children, rank, lags = children[hopeful], rank[hopeful], lags[hopeful]
            weights = self._weights(marks[:, rank], children, own[rank])
            shares = self._effect("density", lags, self._targets[children], source, weights)
            better = shares > self.best[children]
            self.best[children[better]] = shares[better]
            self.parents[children[better]] = own[rank[better]]
            rank = rank - 1


def find_parents(parameters: Parameters, events: EventLog) -> pd.DataFrame:
    """Return one row for each event in the windows."""
    parameters.require_linear("events have no parents")
    if parameters.inhibits:
        raise ValueError(
            "with negative weights the intensity is not a sum of causes, so events have no "
            "parents; fit with positive=True"
        )
    intensity = intensity_along(parameters, events)
    search = _Search(parameters, events, intensity)
    for source in range(len(events.nodes)):
        search.through(source)
    caused = search.parents >= 0
    rates = np.where(intensity.at_events > 0, intensity.at_events, np.nan)
    rows = events.source.index.to_flat_index()[events.in_table(np.maximum(search.parents, 0))]
    labels = rows.array if rows.dtype.kind not in "iu" else pd.array(rows.to_numpy())
    return events.by_row(
        intensity.events,
        {
            "node": pd.Categorical.from_codes(intensity.targets, events.nodes),
            "parent": labels.take(np.where(caused, np.arange(len(rows)), -1), allow_fill=True),
            "parent_node": pd.Categorical.from_codes(
                np.where(caused, events.timeline.nodes[search.parents], -1), events.nodes
            ),
            "probability": np.minimum(search.best / rates, 1.0),
            "spontaneous": intensity.baseline_at_events / rates,
        },
    )
