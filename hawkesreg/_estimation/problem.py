"""A design with the statistics of its events."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.design import Design, scaled_cone
from .._design.kernels import Basis
from .._distributed.events import DistributedEvents
from .._distributed.statistics import DistributedStatistics
from .._moments.statistics import Statistics
from .._solvers.interface import Solution
from .._support.arrays import Floats
from .._support.runner import Runner, running


@dataclass(frozen=True)
class Problem:
    """All that the fits of one model share, and the `threads` that they may use.

    `cone` turns the coefficients of the terms in `statistics` into those of the baseline's columns.
    `pilot` is a rough fit, if choosing the scale of a link has left one.
    """

    design: Design
    statistics: Statistics
    cone: Floats | None
    threads: int
    pilot: Solution | None = None

    @classmethod
    def of(cls, design: Design, threads: int) -> "Problem":
        """Return the problem of a design. No pass over the events runs yet."""
        events, kernel, spec = design.events, design.kernel, design.spec
        if isinstance(events, DistributedEvents):
            return cls(design, DistributedStatistics(events, kernel), None, threads)
        cone, terms = scaled_cone(design) or (None, None)
        statistics = Statistics(
            events.timeline, kernel, terms, spec.targets, spec.placed_regimes(events)
        )
        return cls(design, statistics, cone, threads)

    def with_alphas(self, alphas: Sequence[float]) -> "Problem":
        """Return the problem with other exponents in its `Productivity` marks."""
        if list(alphas) == [mark.alpha for mark in self.design.spec.productive]:
            return self
        old, (events, spec) = (
            self.statistics,
            self.design.spec.with_alphas(self.design.events, alphas),
        )
        statistics = Statistics(events.timeline, old.kernel, old.terms, old.targets, old.regimes)
        return replace(
            self, design=replace(self.design, events=events, spec=spec), statistics=statistics
        )

    def with_kernel(self, kernel: Basis, **facts: Any) -> "Problem":
        """Return the problem with other kernels, and these `facts` of the design."""
        design = replace(self.design, kernel=kernel, **facts)
        return replace(
            self, design=design, statistics=self.statistics.with_kernel(kernel), pilot=None
        )

    def terms_of(self, found: Solution) -> Floats:
        """Return the coefficients of the baseline's columns in a solution."""
        varying = self.design.spec.baseline
        constant = np.ones(1) if varying is None else varying.constant
        terms: Any = 0.0 if constant is None else np.outer(found.baseline, constant)
        return (
            terms
            if self.cone is None
            else terms + found.coef[:, found.edges.shape[1] :] @ self.cone
        )

    def running(self, progress: bool | str = "auto") -> AbstractContextManager[Runner]:
        """Lend the threads to one computation."""
        return running(self.threads, progress, len(self.design.events.nodes))
