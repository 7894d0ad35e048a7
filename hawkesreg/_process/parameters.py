"""The numbers that make a process, without labels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.covariates import Covariates
from .._data.log import EventLog
from .._data.spans import Spans
from .._design.kernels import Basis
from .._design.profile import Placed, Profile
from .._design.spec import ModelSpec
from .._support.arrays import Floats, Ints, read_only
from .._support.linalg import spectral_radius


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
    """

    terms: Floats
    tensor: Floats
    kernel: Basis
    spec: ModelSpec
    fitted: EventLog | None = None
    floor: Floats | float = 0.0

    def _baselines(self, columns: Profile) -> Profile:
        if self.spec.baseline is None:
            return Profile.constant(columns.widths, self.terms[:, 0])
        return columns.combined(self.terms, self.floor)

    def baselines(self, spans: Spans, covariates: Covariates | None) -> Profile:
        """Return the baseline of every node over `spans`."""
        return self._baselines(self.spec.terms(spans, covariates))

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
        if self.spec.is_plain:
            return read_only(self.tensor)
        return read_only((self.tensor / self.spec.means[:, self.kernel.marks])[self.spec.pairs])

    @property
    def adjacency(self) -> Floats:
        """`tensor`, summed over kernels."""
        return self.tensor.sum(axis=2)

    @property
    def is_stable(self) -> bool:
        """Whether the absolute values have a spectral radius below 1."""
        if self.inhibits:
            return spectral_radius(np.abs(self.tensor).sum(axis=2)) < 1
        return self.radius < 1

    def total_effects(self) -> Floats:
        """Return the sum of all the powers of `adjacency`."""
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
        """The spectral radius of the coefficients, summed over kernels."""
        return spectral_radius(self.adjacency)

    @cached_property
    def exciting_radius(self) -> float:
        """The spectral radius without the negative coefficients."""
        if not self.inhibits:
            return self.radius
        return spectral_radius(np.maximum(self.tensor, 0).sum(axis=2))
