"""Minus the log-likelihood, over the observed time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.arrays import Bools, Floats
from .products import row_dots

# The features at one target's events, as blocks of rows that can be read many times.
Blocks = Iterable[Floats]


def combine_columns(blocks: Blocks, coef: Floats) -> Floats:
    """Return the features at each event, times `coef`."""
    used = np.flatnonzero(coef != 0)
    columns = used if 16 * len(used) < len(coef) else slice(None)
    return np.concatenate([np.zeros(0), *(rows[:, columns] @ coef[columns] for rows in blocks)])


def with_values(blocks: Blocks, values: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield each block with its part of `values`, which has one for each event."""
    first = 0
    for rows in blocks:
        yield rows, values[first : first + len(rows)]
        first += len(rows)


def combine_rows(blocks: Blocks, weights: Floats, n_features: int) -> Floats:
    """Return the sum of the features over the events, each with its weight."""
    return sum((part @ rows for rows, part in with_values(blocks, weights)), np.zeros(n_features))


@dataclass(frozen=True)
class Likelihood:
    """A row's loss is (its integrated intensity - the sum of its logs at the events) / duration.

    The intensity is linear in the coefficients and is not cut at zero, which matters only if some
    of them are negative.

    Attributes
    ----------
    by_target
        Yields the blocks of each target in turn.
    counts : (d,)
    integral : (d, p)
        The integral of each feature over time.
    floor : (d,), optional
        For held-out events: a rate added to the intensity, so that one surprise does not make
        the loss infinite.
    """

    by_target: Callable[[], Iterator[Blocks]]
    duration: float
    counts: Floats
    integral: Floats
    intercept: bool
    floor: Floats | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.integral.shape

    @cached_property
    def live(self) -> Bools:
        return (self.integral > 0) & (self.counts > 0)[:, None]

    def row_losses(self, baseline: Floats, coef: Floats) -> Floats:
        losses = baseline * self.duration + row_dots(coef, self.integral)
        for target, blocks in enumerate(self.by_target()):
            intensity = baseline[target] + combine_columns(blocks, coef[target])
            if self.floor is not None:
                intensity = np.maximum(intensity, 0.0) + self.floor[target]
            losses[target] -= np.log(intensity).sum() if (intensity > 0).all() else -np.inf
        return losses / self.duration

    def gradient(self, baseline: Floats, coef: Floats) -> tuple[Floats, Floats]:
        by_baseline, by_coef = np.full(len(baseline), self.duration), self.integral.copy()
        for target, blocks in enumerate(self.by_target()):
            inverse = 1 / (baseline[target] + combine_columns(blocks, coef[target]))
            by_baseline[target] -= inverse.sum()
            by_coef[target] -= combine_rows(blocks, inverse, self.shape[1])
        return self.intercept * by_baseline / self.duration, by_coef / self.duration

    def null_baseline(self, cost: Floats) -> Floats:
        """Without an intercept an empty network has no likelihood, so constant rates stand in."""
        return self.counts / self.duration / (1 + cost)

    def slope_units(self) -> tuple[Floats, Floats]:
        return np.ones(len(self.counts)), np.maximum(self.integral, 1) / self.duration

    def first_step(self) -> tuple[float, float]:
        """The gradient has no Lipschitz constant, so this only starts a line search."""
        rate = self.counts.mean() / self.duration
        return rate, 1 / rate
