"""The intensity of given parameters along a timeline, its integrals, and the log-likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.log import EventLog
from .._data.queries import Locator, Queries
from .._data.timeline import Timeline
from .._design.discrete import on_ticks
from .._design.profile import Placed
from .._design.shapes import Expansion
from .._moments.features import convolve, switch
from .._support.arrays import Floats, Ints, to_stacked
from .._support.checks import DataWarning, counted, warn
from .._support.runner import Runner
from .parameters import Parameters

# Seeds the places of events within their ticks. It is unlikely to have seeded the data too.
_SEED = 0x7E51D


@dataclass(frozen=True)
class Response:
    """Shapes convolved with the events, and combined for each target by `coef`, (d, C d)."""

    timeline: Timeline
    expansion: Expansion
    coef: Floats
    checkpoint: Callable[[], None]

    def _values(self, queries: Queries, regimes: Floats | None) -> Iterator[tuple[slice, Floats]]:
        """`regimes` has the constant 1 and every regime at each query."""
        for block, values in convolve(self.timeline, self.expansion, queries, self.checkpoint):
            if regimes is not None:
                switch(values, regimes[block][:, self.expansion.regimes])
            yield block, values

    def blocks(
        self, queries: Queries, targets: Ints, regimes: Floats | None = None
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield blocks of queries, and the values there, of shape (queries, targets)."""
        rows = self.coef[targets].T
        for block, values in self._values(queries, regimes):
            yield block, values @ rows

    def everywhere(self, queries: Queries, regimes: Floats | None = None) -> Floats:
        """Return the values of all targets, of shape (queries, d)."""
        found = np.empty((len(queries), len(self.coef)))
        for block, values in self.blocks(queries, np.arange(len(self.coef)), regimes):
            found[block] = values
        return found

    def own(self, queries: Queries, targets: Ints, regimes: Floats | None = None) -> Floats:
        """Return the value of one target at each query."""
        found = np.empty(len(queries))
        for block, values in self._values(queries, regimes):
            found[block] = np.einsum("ia,ia->i", values, self.coef[targets[block]])
        return found


class Intensity(ABC):
    """Evaluates one process along some events, for lags up to `span` if that is longer.

    Attributes
    ----------
    events, targets
        The targets' events in the windows, and their nodes.
    """

    def __init__(self, parameters: Parameters, events: EventLog, span: float = 0.0) -> None:
        timeline = events.timeline
        self._parameters, self._source, self._timeline = parameters, events, timeline
        self._locator, self._checkpoint = Locator(timeline), Runner().checkpoint
        expansion = parameters.kernel.expand(max(timeline.longest_lag(), span))
        self._expansion = on_ticks(expansion, timeline.tick)
        self._by_shape = self._expansion.by_shape(parameters.tensor)
        self._excitation = self._response(self._expansion, self._by_shape)
        self.events = np.flatnonzero(timeline.fitted() & parameters.spec.targets[timeline.nodes])
        self.targets = timeline.nodes[self.events]

    def _response(self, expansion: Expansion, by_shape: Floats) -> Response:
        return Response(self._timeline, expansion, to_stacked(by_shape), self._checkpoint)

    @property
    def counts(self) -> Ints:
        """The number of `events` of each node."""
        return np.bincount(self.targets, minlength=self._timeline.n_nodes)

    def by_node(self) -> list[Ints]:
        """Return the places among `events` of each node's own."""
        return np.split(np.argsort(self.targets, kind="stable"), np.cumsum(self.counts)[:-1])

    def excitation(self, queries: Queries, regimes: Floats | None) -> Floats:
        """Return what the events add to the baseline of every node, of shape (queries, d)."""
        return self._excitation.everywhere(queries, regimes)

    @cached_property
    def _baselines(self) -> Placed:
        return self._parameters.baselines_along(self._source)

    @cached_property
    def baseline_at_events(self) -> Floats:
        """The baseline of each event's own node."""
        placed, events = self._baselines, self.events
        return placed.profile.own(placed.cells[events], placed.times[events], self.targets)

    @cached_property
    def _regimes(self) -> Placed | None:
        return self._parameters.spec.placed_regimes(self._source)

    @property
    def regimes_at_events(self) -> Floats | None:
        """The constant 1 and every regime at each of `events`, if there are regimes."""
        return None if self._regimes is None else self._regimes.at(self.events)

    @cached_property
    def _predictors(self) -> tuple[Floats, Floats]:
        """The link's scale for each event's own node, and in that unit, its linear predictor."""
        queries = self._locator.before(self.events)
        excitation = self._excitation.own(queries, self.targets, self.regimes_at_events)
        scales = self._parameters.link.scales(self._timeline.n_nodes)[self.targets]
        return scales, (self.baseline_at_events + excitation) / scales

    @cached_property
    def at_events(self) -> Floats:
        """The intensity of each event's own node, just before it."""
        scales, predictors = self._predictors
        return scales * self._parameters.link.value(predictors)

    @cached_property
    def logs_at_events(self) -> Floats:
        """The logarithm of `at_events`, also where that is too small for a float."""
        scales, predictors = self._predictors
        return np.log(scales) + self._parameters.link.log_derivatives(predictors)[0]

    def spontaneous(self) -> Floats:
        """Return the integral of each node's baseline."""
        return self._baselines.profile.integral()

    @abstractmethod
    def expected(self, *, clipped: bool = True) -> Floats:
        """Return the integral of each node's intensity, which is cut at zero if `clipped`."""

    @abstractmethod
    def _compensator(self) -> Floats:
        """Return the integral of each event's own intensity, over all the windows up to it."""

    def log_likelihoods(self, *, clipped: bool = True) -> Floats:
        """Return each node's sum of log intensities at its events, less `expected`."""
        logs = np.bincount(self.targets, self.logs_at_events, self._timeline.n_nodes)
        return logs - self.expected(clipped=clipped)

    def score(self) -> float:
        """Return the log-likelihood, and name the events that keep it from being finite."""
        total = float(self.log_likelihoods().sum())
        impossible = self.events[~(self.logs_at_events > -np.inf)]
        if len(impossible):
            warn(
                f"the log-likelihood is {total}, because the intensity is zero at "
                f"{counted(len(impossible), 'event')}: {self._source.describe(impossible)}. A "
                "fit with a baseline and non-negative weights avoids that if its penalty is tuned, "
                "or with baseline_floor=0.5. For inhibition, use HawkesMLE with link='softplus'",
                DataWarning,
            )
        elif not (len(self.events) or self._source.duration):
            warn(
                "the window has no length, so its log-likelihood is 0. The fitted table keeps its "
                "own end; pass end='last' to score what follows it",
                DataWarning,
            )
        elif not np.isfinite(total):
            warn(f"the log-likelihood is {total}: the intensity overflows", DataWarning)
        return total

    def residuals(self) -> Floats:
        """Return the integral of each event's intensity since the last event of its node.

        Windows are laid end to end. Dropping the unfinished wait at the end of each would leave
        too few long waits where windows are short.

        In discrete time, each event is put at a random place in its tick. Poisson counts then
        become a process of that same intensity in continuous time, so the waits keep their law.
        """
        rescaled, order = self._compensator(), np.argsort(self.targets, kind="stable")
        if tick := self._timeline.tick:
            shares = np.random.default_rng(_SEED).random(len(order))
            placed = rescaled[order] - shares * tick * self.at_events[order]
            rescaled[order] = placed[np.lexsort((placed, self.targets[order]))]
        follows = np.flatnonzero(np.diff(self.targets[order]) == 0)
        rescaled[order[follows + 1]] -= rescaled[order[follows]]
        return np.maximum(rescaled, 0.0)
