"""Cluster-robust errors: what each group adds to the estimates."""

import numpy as np
from scipy import sparse

from .._moments.statistics import Statistics
from .._support.arrays import Floats, Ints
from .._support.checks import counted
from .._support.memory import require_memory
from .._support.runner import Runner
from .equations import Bread, Equations, full_gram, full_sums
from .refit import Refit


class Clusters:
    """Each group's residuals of the normal equations of some `targets`, and its integrals of x."""

    def __init__(
        self, statistics: Statistics, equations: Equations, targets: Ints, runner: Runner
    ) -> None:
        self._statistics, self._targets = statistics, targets.tolist()
        self.count = int(np.count_nonzero(statistics.durations > 0))
        n_groups, intercept = len(statistics.durations), equations.intercept
        shape, estimate = (2, n_groups, len(targets), equations.size), equations.solve(targets)
        task = f"standard errors clustered over {counted(n_groups, 'group')}"
        require_memory(8.0 * np.prod(shape, dtype=float), task, "Use cov_type='sandwich'.")
        self._residuals, self._integrals = left, integrals = np.zeros(shape)
        for group in range(n_groups):
            moments = statistics.of(statistics.timeline.of_group(group), runner)
            left[group] = full_sums(moments, intercept)[targets]
            own = np.broadcast_to(moments.integral, moments.event_sum.shape)[targets]
            integrals[group] = np.c_[own, np.full(len(own), moments.duration)][:, : equations.size]
            if moments.integral.ndim == 1:
                left[group] -= estimate @ full_gram(moments, intercept)
            else:
                grams = (full_gram(moments, intercept, j) for j in targets)
                left[group] -= [row @ gram for row, gram in zip(estimate, grams, strict=True)]

    def influences(self, target: int, bread: Bread, refit: Refit | None) -> Floats:
        """Return what each group adds to a target's estimate, with the usual G / (G - 1)."""
        place = self._targets.index(target)
        influences = self._residuals[:, place] @ bread.inverse
        if refit is not None:
            timeline = self._statistics.timeline
            events = timeline.windows.events()
            events = events[timeline.nodes[events] == target]
            groups = timeline.groups[self._statistics.features.locator.window_of(events)]
            cells, shape = (groups, np.arange(len(groups))), (len(influences), len(groups))
            scores = sparse.csr_array((np.ones(len(groups)), cells), shape) @ refit.scores
            influences[:, refit.cells] = refit.influences(
                scores - self._integrals[:, place, refit.members]
            )
        return influences * np.sqrt(self.count / (self.count - 1))
