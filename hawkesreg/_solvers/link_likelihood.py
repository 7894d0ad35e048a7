"""Minus the log-likelihood under a link, and its quadratic model.

A target's point has its features' coefficients, those of the baseline's terms, and last a constant.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._design.links import Link
from .._moments.integrals import LinkIntegral
from .._moments.rows import Batch
from .._moments.rule import Rule
from .._support.arrays import Bools, Floats, Ints, blocks
from .._support.runner import Runner

# Hessians read a sample of the rows if all would take more operations than this, but at least so
# many rows for each column, and only if that is under this share.
_MOST_EXACT, _LEAST_ROWS, _MOST_SAMPLED = 2e10, 30, 0.4


class Prior(Protocol):
    """Minus a log-density of each target's point."""

    def values(self, points: Floats, targets: Ints) -> tuple[Floats, Floats]:
        """Return the values and the gradients."""

    def add_hessian(self, hessian: Floats, point: Floats, target: int, columns: Ints) -> None:
        """Add one target's Hessian in some `columns`, which include all the baseline's."""


@dataclass(frozen=True)
class LinkLoss(ABC):
    """A convex loss of each target's point, without constraints.

    Attributes
    ----------
    counts : (d,)
        The events of each node. Only nodes that have some are fitted.
    targets : (d,)
        The nodes that have a loss.
    live : (d, p + terms)
    free : (p + terms + 1,)
        The columns of the baseline that a fit may change.
    energies : (p + terms + 1,)
        The time average of the square of each regressor.
    """

    link: Link
    duration: float
    counts: Floats
    targets: Bools
    live: Bools
    free: Bools
    energies: Floats
    intercept: bool

    @abstractmethod
    def values(self, points: Floats, targets: Ints, *, slopes: bool) -> tuple[Floats, Floats]:
        """Return the losses of `targets` at `points`, in nats; with `slopes`, their gradients."""

    @abstractmethod
    def diagonals(self, points: Floats, targets: Ints) -> Floats:
        """Return the diagonals of the Hessians and then their last rows, without any prior."""

    @abstractmethod
    def hessians(self, points: Floats, targets: Ints, columns: Sequence[Ints]) -> list[Floats]:
        """Return each target's Hessian in its own `columns`, which rise to the baseline's."""

    def refine(self, points: Floats, targets: Ints, tol: float) -> bool:
        """Make the loss accurate at these points. Return whether that has changed it."""
        return False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.live.shape

    @property
    def rates(self) -> Floats:
        """The mean rates. A node without events is given half of one, as by Jeffreys' prior."""
        return np.maximum(self.counts, 0.5) / self.duration

    @property
    def informations(self) -> Floats:
        """The information about each target's linear predictor, were its rate constant."""
        return self.duration * self.link.slopes(self.rates) ** 2 / self.rates

    def _of_all(self, baseline: Floats, coef: Floats, slopes: bool) -> tuple[Floats, Floats]:
        targets, points = np.flatnonzero(self.targets), np.c_[coef, baseline]
        values, gradients = np.zeros(len(points)), np.zeros(points.shape)
        values[targets], gradients[targets] = self.values(points[targets], targets, slopes=slopes)
        return values / self.duration, gradients / self.duration

    def row_losses(self, baseline: Floats, coef: Floats) -> Floats:
        return self._of_all(baseline, coef, False)[0]

    def gradient(self, baseline: Floats, coef: Floats) -> tuple[Floats, Floats]:
        slopes = self._of_all(baseline, coef, True)[1]
        return slopes[:, -1], slopes[:, :-1]

    def null_baseline(self, cost: Floats) -> Floats:
        return self.link.predictors(self.rates) * self.targets * self.intercept


@dataclass(frozen=True)
class LinkLikelihood(LinkLoss):
    """The integrated intensity, less the sum of its logs at the events, plus any `prior`.

    `batches` yields x, without its constant, at the events of all the targets. `most_exact` is the
    work up to which Hessians read every row.
    """

    rules: Sequence[Rule]
    batches: Callable[[], Iterable[Batch]]
    runner: Runner
    prior: Prior | None = None
    most_exact: float = _MOST_EXACT

    def _integral(self, points: Floats, targets: Ints) -> tuple[LinkIntegral, Floats]:
        """Return the integral in units of the link's scales, and those as a column."""
        scales = self.link.scales(len(self.counts))[targets, None]
        return LinkIntegral(self.rules, self.link.code, points / scales, self.runner), scales

    @property
    def n_rows(self) -> int:
        return max(sum(rule.n_rows for rule in self.rules), 1)

    def at_events(self, point: Floats, target: int, rows: Floats) -> tuple[Floats, ...]:
        """Return a target's log intensity at `rows`, and derivatives, like `log_derivatives`."""
        scale = self.link.scales(len(self.counts))[target]
        logs, slopes, bends = self.link.log_derivatives((rows @ point[:-1] + point[-1]) / scale)
        return logs + np.log(scale), slopes / scale, bends / scale**2

    def _over_events(
        self, task: Callable[..., None], points: Floats, targets: Ints, work: float
    ) -> None:
        """Give `task` the place of each target, blocks of rows at its events, and `at_events`."""
        places = {int(target): place for place, target in enumerate(targets)}

        def one_target(item: tuple[int, Iterable[Floats]]) -> None:
            target, place = item[0], places[item[0]]
            for whole in item[1]:
                for rows in (whole[block] for block in blocks(*whole.shape)):
                    task(place, rows, *self.at_events(points[place], target, rows))

        for batch in self.batches():
            each = zip(batch.targets.tolist(), batch.by_target(), strict=True)
            self.runner.map(
                one_target, (i for i in each if i[0] in places), batch.sizes.mean() * work
            )

    def values(self, points: Floats, targets: Ints, *, slopes: bool) -> tuple[Floats, Floats]:
        integral, scales = self._integral(points, targets)
        values, gradients = integral.values(slopes=slopes)
        values *= scales[:, 0]

        def subtract(place: int, rows: Floats, logs: Floats, first: Floats, _: Floats) -> None:
            values[place] -= logs.sum()
            if slopes:
                gradients[place, :-1] -= first @ rows
                gradients[place, -1] -= first.sum()

        self._over_events(subtract, points, targets, points.shape[1] / 4)
        if self.prior is None:
            return values, gradients
        more = self.prior.values(points, targets)
        return values + more[0], gradients + more[1]

    def diagonals(self, points: Floats, targets: Ints) -> Floats:
        integral, scales = self._integral(points, targets)
        found = integral.diagonals() / scales

        def add(place: int, rows: Floats, _: Floats, __: Floats, bends: Floats) -> None:
            found[:, place, :-1] += bends @ np.square(rows), bends @ rows
            found[:, place, -1] += bends.sum()

        self._over_events(add, points, targets, points.shape[1] / 2)
        return found

    def hessians(self, points: Floats, targets: Ints, columns: Sequence[Ints]) -> list[Floats]:
        (integral, scales), sizes = self._integral(points, targets), [len(own) for own in columns]
        work = self.n_rows * np.square(sizes, dtype=float).sum()
        share = max(self.most_exact / work, _LEAST_ROWS * max(sizes) / self.n_rows)
        found = integral.hessians(columns, share if share < _MOST_SAMPLED else 1.0)
        for hessian, scale in zip(found, scales, strict=True):
            hessian /= scale

        def add(place: int, rows: Floats, _: Floats, __: Floats, bends: Floats) -> None:
            if bends.any():
                x = (
                    np.c_[rows[:, columns[place][:-1]], np.ones(len(rows))]
                    * np.sqrt(bends)[:, None]
                )
                found[place] += x.T @ x

        self._over_events(add, points, targets, max(sizes) ** 2 / 4)
        if self.prior is not None:
            for arguments in zip(found, points, targets, columns, strict=True):
                self.prior.add_hessian(*arguments)
        return found

    def refine(self, points: Floats, targets: Ints, tol: float) -> bool:
        integral, scales = self._integral(points, targets)

        def refine(rule: Rule) -> bool:
            return rule.refine(
                integral.code, integral.coefs, scales[:, 0], tol, self.runner.checkpoint
            )

        return any(self.runner.map(refine, self.rules, self.n_rows * float(points.size)))


@dataclass(frozen=True)
class LinkModel(LinkLoss):
    """A loss to second order, up to a constant: the derivatives of all nodes at their `centers`."""

    centers: Floats
    gradients: Floats
    stack: Floats

    def values(self, points: Floats, targets: Ints, *, slopes: bool) -> tuple[Floats, Floats]:
        steps, at_center = points - self.centers[targets], self.gradients[targets]
        changes = np.array([self.stack[j] @ step for j, step in zip(targets, steps, strict=True)])
        return np.einsum("ja,ja->j", at_center + changes / 2, steps), at_center + changes

    def diagonals(self, points: Floats, targets: Ints) -> Floats:
        return np.array([np.einsum("jaa->ja", self.stack)[targets], self.stack[targets, -1]])

    def hessians(self, points: Floats, targets: Ints, columns: Sequence[Ints]) -> list[Floats]:
        return [self.stack[j][np.ix_(own, own)] for j, own in zip(targets, columns, strict=True)]
