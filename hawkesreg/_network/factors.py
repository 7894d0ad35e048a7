"""Factors on a scale that can be read, and in order of their importance."""

from dataclasses import dataclass

import numpy as np

from .._support.arrays import Floats, Ints, to_tensor


@dataclass(frozen=True)
class FactorSummary:
    """On all the nodes, with the factors along the last axis; see the public `Factors`.

    `involvement` counts the events that a node gives to a factor, and those that it gets.
    """

    targets: Floats
    by_kernel: Floats
    remainder: Floats
    triggered: Floats
    involvement: Floats

    @classmethod
    def of(
        cls, targets: Floats, sources: Floats, remainder: Floats, counts: Floats | Ints
    ) -> "FactorSummary":
        """Scale and sort the rows of U' and V'. `counts` are the nodes' events."""
        d, totals = len(counts), targets.sum(axis=1)
        shares = targets.T / np.where((totals > 0) & sources.any(axis=1), totals, np.inf)
        by_kernel = sources.reshape(len(sources), -1, d).T * totals
        given = counts[:, None] * by_kernel.sum(axis=1)
        triggered = given.sum(axis=0)
        order, by_pair = np.argsort(-triggered, kind="stable"), to_tensor(remainder).sum(axis=2)
        involvement = (given + shares * triggered)[:, order]
        return cls(shares[:, order], by_kernel[..., order], by_pair, triggered[order], involvement)

    @property
    def sources(self) -> Floats:
        return self.by_kernel.sum(axis=1)

    def carry_most(self, counts: Floats | Ints) -> bool:
        """Whether the factors trigger more events than the remainder's edges between nodes."""
        stray = np.abs(self.remainder) * counts
        return bool(self.triggered.sum() > stray.sum() - stray.trace())
