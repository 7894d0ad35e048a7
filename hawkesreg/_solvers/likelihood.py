"""Minus the log-likelihood, over the observed time, and its quadratic models."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._moments.rows import Batch
from .._support.arrays import Bools, Floats
from .._support.runner import Runner
from . import _likelihood
from .products import row_dots, row_products
from .quadratic import Quadratic

Result = TypeVar("Result")

# Each thread gets about this many turns, so that none waits long for the last.
_TURNS = 6
# A model is damped by a share of each curvature, and by a constant, in units of log-likelihood.
# That keeps it bounded where a target has fewer events than features, and keeps ADMM from crawling.
_DAMPING, LEAST_CURVATURE = 1e-4, 1e-2


@dataclass(frozen=True)
class Taylor:
    """The first two derivatives of a likelihood's loss at one point, times its `duration`.

    Those of separate stretches of time add up. The baseline comes last in `gradient`, of shape
    (d, p + 1), and in `hessians`.
    """

    baseline: Floats
    coef: Floats
    gradient: Floats
    hessians: Floats
    duration: float

    def __add__(self, other: "Taylor") -> "Taylor":
        sums = self.gradient + other.gradient, self.hessians + other.hessians
        return Taylor(self.baseline, self.coef, *sums, self.duration + other.duration)

    def model(self, intercept: bool) -> Quadratic:
        """Return the loss to second order, up to a constant."""
        bowl = curvature(self.hessians, self.duration, intercept, LEAST_CURVATURE)
        return centered_on(bowl, self.baseline, self.coef, self.gradient / self.duration, intercept)


def curvature(hessians: Floats, duration: float, intercept: bool, least: float) -> Quadratic:
    """Return a quadratic with the `hessians` of a `Taylor`, damped, and a minimum at zero."""
    halves = hessians / (2 * duration)
    corner, gram = halves[:, -1, -1], halves[:, :-1, :-1].copy()
    diagonal = np.einsum("jaa->ja", gram)
    diagonal += _DAMPING * diagonal + least / (2 * duration)
    scale = np.sqrt(np.where(corner > 0, corner, 1.0))
    mean = intercept * halves[:, -1, :-1] / scale[:, None]
    gram -= mean[:, :, None] * mean[:, None, :]
    return Quadratic(gram, 0 * mean, mean, 0 * scale, scale)


def centered_on(
    bowl: Quadratic, baseline: Floats, coef: Floats, gradient: Floats, intercept: bool
) -> Quadratic:
    """Return the quadratic with the curvature of `bowl`, and this `gradient` at one point."""
    surplus = intercept * gradient[:, -1] / 2 / bowl.scale
    linear = row_products(coef, bowl.gram) - gradient[:, :-1] / 2 + surplus[:, None] * bowl.mean
    return bowl.shifted(linear, bowl.scale * baseline + row_dots(coef, bowl.mean) - surplus)


@dataclass(frozen=True)
class Likelihood:
    """A row's loss is (its integrated intensity - the sum of its logs at the events) / duration.

    The intensity is linear in the coefficients and is not cut at zero, which matters only if some
    of them are negative.

    Attributes
    ----------
    batches
        Yields the features at the events of all the targets.
    counts : (d,)
    integral : (1, p), or (d, p) if each target has its own
        The integral of each feature over time.
    floor : (d,), optional
        For held-out events: a rate added to the intensity, so that one surprise does not make
        the loss infinite.
    offset : (d, p), optional
        Added to the coefficients.
    """

    batches: Callable[[], Iterable[Batch]]
    duration: float
    counts: Floats
    integral: Floats
    intercept: bool
    runner: Runner
    floor: Floats | None = None
    offset: Floats | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.counts), self.integral.shape[1]

    @cached_property
    def live(self) -> Bools:
        return (self.integral > 0) & (self.counts > 0)[:, None]

    def with_offset(self, offset: Floats) -> "Likelihood":
        return replace(self, offset=self._total(offset))

    def _total(self, coef: Floats) -> Floats:
        return np.ascontiguousarray(coef if self.offset is None else coef + self.offset)

    def map(self, task: Callable[[Batch], Result], passes: float = 1) -> list[Result]:
        """Share the targets among threads, for a `task` that reads its rows so many times."""
        found, threads = [], self.runner.threads
        for batch in self.batches():
            work = passes * batch.sizes.sum() * self.shape[1] / threads
            found += self.runner.map(
                task, batch.split(_TURNS * threads if threads > 1 else 1), work
            )
        return found

    def differentiate(
        self, baseline: Floats, coef: Floats, order: int
    ) -> tuple[Floats, Floats, Floats]:
        """Return the intensities at all the events, and `order` of the arrays of a `Taylor`."""
        (d, p), point = self.shape, (np.ascontiguousarray(baseline), self._total(coef))
        sums, hessians = (
            np.zeros((d * (order > 0), p + 1)),
            np.zeros((d * (order > 1), p + 1, p + 1)),
        )
        wanted = sums if order > 0 else None, hessians if order > 1 else None

        def task(batch: Batch) -> Floats:
            return _likelihood.differentiate(batch, *point, *wanted, self.runner.checkpoint)

        intensities = np.concatenate(self.map(task, 1 + p * (order > 1) / 8))
        if order:
            np.subtract(np.c_[self.integral, [self.duration] * len(self.integral)], sums, out=sums)
        return intensities, sums, hessians

    def taylor(self, baseline: Floats, coef: Floats) -> Taylor:
        """Return the derivatives at one point."""
        return Taylor(baseline, coef, *self.differentiate(baseline, coef, 2)[1:], self.duration)

    def row_losses(self, baseline: Floats, coef: Floats) -> Floats:
        values = self.differentiate(baseline, coef, 0)[0]
        counts = self.counts.astype(np.intp)
        if self.floor is not None:
            values = np.maximum(values, 0.0) + np.repeat(self.floor, counts)
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(values, 0.0, out=values), out=values)
        integrals = np.broadcast_to(self.integral, self.shape)
        losses = baseline * self.duration + row_dots(self._total(coef), integrals)
        losses[counts > 0] -= np.add.reduceat(logs, (np.cumsum(counts) - counts)[counts > 0])
        return losses / self.duration

    def gradient(self, baseline: Floats, coef: Floats) -> tuple[Floats, Floats]:
        slopes = self.differentiate(baseline, coef, 1)[1] / self.duration
        return self.intercept * slopes[:, -1], slopes[:, :-1]

    def refine(self, baseline: Floats, coef: Floats, n_steps: int) -> tuple[Floats, Floats] | None:
        """Take steps of EM in place; None if the intensity is zero at some event.

        Returns the last row of each Hessian of a `Taylor` there, and the rest of its diagonal.
        """
        found = np.zeros((2, len(coef), self.shape[1] + 1))
        given = baseline, coef, self.duration, self.integral, n_steps, found, self.runner.checkpoint
        positive = all(self.map(lambda batch: _likelihood.refine(batch, *given), n_steps + 2))
        return (found[0], found[1, :, :-1]) if positive else None

    def null_baseline(self, cost: Floats) -> Floats:
        """Without an intercept an empty network has no likelihood, so constant rates stand in."""
        return self.counts / self.duration / (1 + cost)

    def slope_units(self) -> tuple[Floats, Floats]:
        return np.ones(len(self.counts)), np.broadcast_to(
            np.maximum(self.integral, 1) / self.duration, self.shape
        )

    def first_step(self) -> tuple[float, float]:
        """The gradient has no Lipschitz constant, so this only starts a line search."""
        rate = self.counts.mean() / self.duration
        return rate, 1 / rate
