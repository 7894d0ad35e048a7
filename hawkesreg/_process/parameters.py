"""The numbers that make a process, without labels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data.covariates import Covariates
from .._data.log import EventLog
from .._data.spans import Spans
from .._design.kernels import Basis
from .._design.links import IDENTITY, Link
from .._design.profile import Placed, Profile
from .._design.spec import ModelSpec
from .._support.arrays import Floats, Ints, read_only
from .._support.linalg import spectral_radius

# Beyond so many regimes, their largest values together stand for them all.
_MOST_REGIMES = 50


@dataclass(frozen=True)
class Pool:
    """Marks to draw from: those of node j are ``marks[first[j]:first[j + 1]]``.

    `events` says whose they were, in the fitted timeline.
    """

    first: Ints
    marks: Floats
    events: Ints


@dataclass(frozen=True)
class Parameters:
    """A process on all d nodes; the rows of those that are not targets are zero.

    Attributes
    ----------
    terms : (d, columns)
        The coefficients of the baseline's columns. A plain baseline has one, the constant.
    tensor : (target, source, kernel)
        The effects of an average event: marks are in units of their source's mean.
    fitted
        The events whose marks a simulation draws again.
    floor : (d,)
        The least baselines, wherever new covariates would take them.
    masses : (source, kernel), optional
        The mean area under each kernel, which the next event or a regime makes other than 1.
    """

    terms: Floats
    tensor: Floats
    kernel: Basis
    spec: ModelSpec
    fitted: EventLog | None = None
    floor: Floats | float = 0.0
    link: Link = IDENTITY
    masses: Floats | None = None

    @property
    def is_linear(self) -> bool:
        """Whether the intensity is the baseline plus a convolution, unless that is negative."""
        return self.link.is_linear and self.kernel.is_convolution

    @property
    def is_branching(self) -> bool:
        """Whether each event has children of its own, whatever the others do."""
        return self.is_linear and not self.inhibits

    def require_linear(self, what: str) -> None:
        """Refuse `what` needs the intensity to be a sum of causes."""
        if not self.link.is_linear:
            raise ValueError(
                f"under link={self.link.name!r} the intensity is not a sum of causes, so {what}. "
                "Use link='identity', or compare forecasts with and without an event"
            )

    def _baselines(self, columns: Profile) -> Profile:
        if self.spec.baseline is None:
            return Profile.constant(columns.widths, self.terms[:, 0])
        return columns.combined(self.terms, self.floor if self.link.is_linear else -np.inf)

    def baselines(self, spans: Spans, covariates: Covariates | None) -> Profile:
        """Return the baseline of every node over `spans`."""
        return self._baselines(self.spec.terms(spans, covariates))

    def schedule(self, spans: Spans, covariates: Covariates | None) -> tuple[Profile, Profile]:
        """Return the baselines over `spans`, and on the same cells, 1 and any regimes."""
        baselines = self.baselines(spans, covariates)
        if (regimes := self.spec.regimes_over(spans, covariates)) is None:
            ones = np.ones((len(baselines.low), 1))
            return baselines, replace(baselines, low=ones, high=ones)
        if self.spec.baseline is None:
            rows = np.repeat(baselines.low, len(regimes.low), axis=0)
            baselines = replace(regimes, low=rows, high=rows)
        return baselines, regimes

    def baselines_along(self, events: EventLog) -> Placed:
        """Return the baseline of every node over the windows of `events`."""
        columns = self.spec.placed(events)
        return Placed(self._baselines(columns.profile), columns.cells, columns.times)

    @cached_property
    def pool(self) -> Pool:
        """The marks of the fitted events; none if the process has no marks."""
        if self.fitted is None or not self.spec.marks:
            none = np.zeros(len(self.terms) + 1, dtype=np.intp)
            return Pool(none, np.zeros((0, 0)), none[:0])
        timeline = self.fitted.timeline
        events = np.argsort(timeline.nodes, kind="stable")
        first = np.searchsorted(timeline.nodes[events], np.arange(timeline.n_nodes + 1))
        return Pool(first, timeline.marks[events], events)

    @property
    def reported(self) -> Floats:
        """The tensor of the targets and the sources, for one unit of each mark."""
        if self.kernel.is_empty:
            return read_only(self.tensor[self.spec.pairs][..., :0])
        if self.spec.is_plain:
            return read_only(self.tensor)
        return read_only((self.tensor / self.spec.means[:, self.kernel.marks])[self.spec.pairs])

    @property
    def effects(self) -> Floats:
        """`tensor`, times the area under each kernel."""
        return self.tensor if self.masses is None else self.tensor * self.masses

    @property
    def adjacency(self) -> Floats:
        """`effects`, summed over kernels."""
        return self.effects.sum(axis=2)

    @property
    def _lasting(self) -> Floats:
        """The `effects` that add up over events. Those of the latest event alone are bounded."""
        return self.effects[..., ~self.kernel.latest] if self.kernel.has_latest else self.effects

    @property
    def is_stable(self) -> bool:
        """Whether a sufficient condition rules out an explosion, in every regime that was seen."""
        if self.spec.regimes and not self.regime_radius < 1:
            return False
        if not self.link.is_linear:
            return self.exciting_radius < 1 if self.link.is_contraction else not self._excites
        if self.inhibits:
            return spectral_radius(np.abs(self._lasting).sum(axis=2)) < 1
        return self.radius < 1

    @cached_property
    def regime_radius(self) -> float:
        """The largest spectral radius of the positive coefficients in any fitted regime."""
        events = self.fitted
        profile = (
            None if events is None else self.spec.regimes_over(events.spans, events.covariates)
        )
        if profile is None:
            return self.exciting_radius
        states = np.unique(profile.low[np.unique(profile.rows)], axis=0)
        if len(states) > _MOST_REGIMES:
            states = states.max(axis=0, keepdims=True)
        exciting = np.maximum(self.tensor, 0) * ~self.kernel.latest
        return max(spectral_radius(exciting @ state[self.kernel.regimes]) for state in states)

    @property
    def is_explosive(self) -> bool:
        """Whether the process is sure to explode."""
        return self.is_branching and self.radius >= 1

    @property
    def _excites(self) -> bool:
        return bool((self._lasting > 0).any())

    @property
    def may_explode(self) -> bool:
        """Whether excitation alone could explode, in some regime if there are any."""
        if self.spec.regimes or not self.link.is_contraction:
            return self._excites
        return self.exciting_radius >= 1

    def total_effects(self) -> Floats:
        """Return the sum of all the powers of `adjacency`."""
        self.require_linear("total effects are not defined")
        if self.kernel.has_latest:
            raise ValueError(
                "with a Last term each event also ends the effect of the one before, so cascades "
                "do not add up and total effects are not defined"
            )
        if self.radius >= 1:
            raise ValueError(
                f"total effects are infinite: the spectral radius is {self.radius:.4g}, "
                "not below 1, so cascades do not die out"
            )
        total = np.linalg.solve(np.eye(len(self.tensor)) - self.adjacency, self.adjacency)
        return total if self.inhibits else np.maximum(total, 0.0)

    @cached_property
    def inhibits(self) -> bool:
        """Whether some coefficient is negative."""
        return bool((self.tensor < 0).any())

    @cached_property
    def radius(self) -> float:
        """The spectral radius of `adjacency`, without the terms of the latest event."""
        return spectral_radius(self._lasting.sum(axis=2))

    @cached_property
    def exciting_radius(self) -> float:
        """The spectral radius without the negative coefficients."""
        if not self.inhibits:
            return self.radius
        return spectral_radius(np.maximum(self._lasting, 0).sum(axis=2))
