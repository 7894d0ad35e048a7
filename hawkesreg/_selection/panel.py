"""The nodes on which time scales are chosen: all of a small network, or part of a large one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._design.design import Design
from .._design.kernels import Basis
from .._estimation.least_squares import build_quadratic
from .._estimation.problem import Problem
from .._moments.statistics import Statistics
from .._support.arrays import Bools, Ints, to_tensor
from .._support.runner import Runner
from .._theory.weights import gradient_noise

# A larger network is represented by this many of its most strongly linked nodes.
_PANEL_NODES = 40


@dataclass(frozen=True)
class Panel:
    """Some `nodes` of a design, which come first in `statistics`.

    Any others are merged into one last node, which keeps the gaps between events as they are.
    `beside` are further terms of the model, which the design leaves out.
    """

    design: Design
    statistics: Statistics
    nodes: Ints
    beside: Sequence[Basis] = ()

    @property
    def is_whole(self) -> bool:
        """Whether the panel has every node."""
        return len(self.nodes) == len(self.design.events.nodes)

    def allowed(self, kernel: Basis) -> Bools:
        """Return which (target, source, kernel) the formula leaves free; none of a merged node."""
        spec, size, n = self.design.spec, len(self.statistics.targets), len(self.nodes)
        sources = kernel.sources(len(spec.sources)) & spec.sources[:, None]
        allowed = np.zeros((size, size, kernel.size), dtype=bool)
        allowed[:n, :n] = spec.targets[self.nodes, None, None] & sources[self.nodes]
        return allowed


def choose_panel(problem: Problem, probes: Sequence[Basis], runner: Runner) -> Panel:
    """Return the nodes of the pairs that cluster most clearly, in any of the kernels `probes`."""
    design = problem.design
    n_nodes, intercept = len(design.events.nodes), design.intercept
    whole = Panel(design, problem.statistics, np.arange(n_nodes))
    if n_nodes <= _PANEL_NODES:
        return whole
    best = np.zeros(n_nodes)
    for kernel in probes:
        moments = problem.statistics.with_kernel(kernel).total(runner).without_terms()
        scores = build_quadratic(moments, intercept).linear / gradient_noise(moments, intercept)
        scores = (to_tensor(scores) * whole.allowed(kernel)).max(axis=2)
        # Both ends of a node's strongest pair share its score, so they tend to enter together.
        best = np.max([best, scores.max(axis=0), scores.max(axis=1)], axis=0)
        runner.step()
    tie_break = moments.counts + moments.integral[:n_nodes] / (1 + moments.integral.max())
    nodes = np.lexsort((-tie_break, -best))[:_PANEL_NODES]
    codes = np.full(n_nodes, _PANEL_NODES)
    codes[nodes] = np.arange(_PANEL_NODES)
    return Panel(design, problem.statistics.merged(codes), nodes)
