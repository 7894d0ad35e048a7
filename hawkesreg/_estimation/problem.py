"""A design with the statistics of its events."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

from .._design.design import Design, scaled_cone
from .._design.kernels import Basis
from .._distributed.events import DistributedEvents
from .._distributed.statistics import DistributedStatistics
from .._moments.statistics import Statistics
from .._support.arrays import Floats
from .._support.runner import Runner, running


@dataclass(frozen=True)
class Problem:
    """All that the fits of one model share, and the `threads` that they may use.

    `cone` turns the coefficients of the terms in `statistics` into those of the baseline's columns.
    """

    design: Design
    statistics: Statistics
    cone: Floats | None
    threads: int

    @classmethod
    def of(cls, design: Design, threads: int) -> "Problem":
        """Return the problem of a design. No pass over the events runs yet."""
        events, kernel, spec = design.events, design.kernel, design.spec
        if isinstance(events, DistributedEvents):
            return cls(design, DistributedStatistics(events, kernel), None, threads)
        cone, terms = scaled_cone(events, spec) or (None, None)
        return cls(design, Statistics(events.timeline, kernel, terms, spec.targets), cone, threads)

    def with_kernel(self, kernel: Basis, **facts: Any) -> "Problem":
        """Return the problem with other kernels, and these `facts` of the design."""
        design = replace(self.design, kernel=kernel, **facts)
        return replace(self, design=design, statistics=self.statistics.with_kernel(kernel))

    def running(self, progress: bool | str = "auto") -> AbstractContextManager[Runner]:
        """Lend the threads to one computation."""
        return running(self.threads, progress, len(self.design.events.nodes))
