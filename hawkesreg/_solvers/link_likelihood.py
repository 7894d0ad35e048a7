"""Minus the log-likelihood under a link, and its quadratic model.

A target's point has its features' coefficients, those of the baseline's terms, and last a constant.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._design.links import Link
from .._moments.integrals import Derivatives, integrate_link
from .._moments.rows import Batch
from .._moments.rule import Rule
from .._support.arrays import Bools, Floats, Ints
from .._support.runner import Runner

# Takes the points of some targets, their numbers and an order, and gives minus a log-density.
Prior = Callable[[Floats, Ints, int], Derivatives]

# A Hessian reads a sample of the rows if all would take more operations than this, but at least so
# many rows for each coefficient. Newton's method then gains about two digits with each step.
_MOST_EXACT, _LEAST_ROWS = 4e9, 40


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
    def derivatives(self, points: Floats, targets: Ints, order: int) -> Derivatives:
        """Return the loss of `targets` at their `points`, in units of log-likelihood."""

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

    def _of_all(self, baseline: Floats, coef: Floats, order: int) -> Derivatives:
        targets = np.flatnonzero(self.targets)
        found = self.derivatives(np.c_[coef, baseline][targets], targets, order)
        whole = Derivatives.zeros(len(coef), len(self.free), order)
        whole.values[targets] = found.values / self.duration
        if order:
            whole.gradients[targets] = found.gradients / self.duration
        return whole

    def row_losses(self, baseline: Floats, coef: Floats) -> Floats:
        return self._of_all(baseline, coef, 0).values

    def gradient(self, baseline: Floats, coef: Floats) -> tuple[Floats, Floats]:
        slopes = self._of_all(baseline, coef, 1).gradients
        return slopes[:, -1], slopes[:, :-1]

    def null_baseline(self, cost: Floats) -> Floats:
        return self.link.predictors(self.rates) * self.targets * self.intercept


@dataclass(frozen=True)
class LinkLikelihood(LinkLoss):
    """The integrated intensity, less the sum of its logs at the events, plus any `prior`.

    `batches` yields x, without its constant, at the events of all the targets. `most_exact` is the
    work up to which a Hessian reads every row.
    """

    rules: Sequence[Rule]
    batches: Callable[[], Iterable[Batch]]
    runner: Runner
    prior: Prior | None = None
    most_exact: float = _MOST_EXACT

    def _scales(self, targets: Ints) -> Floats:
        return self.link.scales(len(self.counts))[targets]

    @property
    def n_rows(self) -> int:
        return sum(rule.n_rows for rule in self.rules)

    @property
    def hessian_work(self) -> float:
        """The operations of exact Hessians."""
        return max(self.n_rows, 1) * float(self.targets.sum()) * len(self.free) ** 2

    def at_events(self, point: Floats, target: int, rows: Floats) -> tuple[Floats, ...]:
        """Return a target's log intensity at `rows`, and its derivatives as `log_derivatives` does."""
        scale = self._scales(np.array(target))
        logs, slopes, bends = self.link.log_derivatives((rows @ point[:-1] + point[-1]) / scale)
        return logs + np.log(scale), slopes / scale, bends / scale**2

    def _subtract_events(
        self, found: Derivatives, points: Floats, targets: Ints, order: int
    ) -> None:
        places = {int(target): place for place, target in enumerate(targets)}

        def one_target(item: tuple[int, Iterable[Floats]]) -> None:
            place = places[item[0]]
            for rows in (
                r for whole in item[1] for r in np.array_split(whole, 1 + whole.size // 2**19)
            ):
                logs, slopes, bends = self.at_events(points[place], item[0], rows)
                found.values[place] -= logs.sum()
                if order:
                    found.gradients[place] -= np.r_[slopes @ rows, slopes.sum()]
                if order > 1 and bends.any():
                    x = np.c_[rows, np.ones(len(rows))] * np.sqrt(bends)[:, None]
                    found.hessians[place] += x.T @ x

        for batch in self.batches():
            each = zip(batch.targets.tolist(), batch.by_target(), strict=True)
            work = batch.sizes.mean() * points.shape[1] ** (1 + (order > 1)) / 4
            self.runner.map(one_target, (item for item in each if item[0] in places), work)

    def derivatives(self, points: Floats, targets: Ints, order: int) -> Derivatives:
        scales, least = self._scales(targets), _LEAST_ROWS * len(self.free) / max(self.n_rows, 1)
        share = max(self.most_exact / self.hessian_work, least)
        with np.errstate(over="ignore", invalid="ignore"):
            found = integrate_link(
                self.rules, self.link.code, points / scales[:, None], order, self.runner, share
            )
        found.values[:] *= scales
        if order > 1:
            found.hessians[:] /= scales[:, None, None]
        self._subtract_events(found, points, targets, order)
        return found if self.prior is None else found + self.prior(points, targets, order)

    def refine(self, points: Floats, targets: Ints, tol: float) -> bool:
        scales, checkpoint = self._scales(targets), self.runner.checkpoint
        coefs, work = points / scales[:, None], self.n_rows * float(points.size)

        def refine(rule: Rule) -> bool:
            return rule.refine(self.link.code, coefs, scales, tol, checkpoint)

        return any(self.runner.map(refine, self.rules, work))


@dataclass(frozen=True)
class LinkModel(LinkLoss):
    """A loss to second order: its `known` derivatives for all nodes, at their `centers`."""

    centers: Floats
    known: Derivatives

    def derivatives(self, points: Floats, targets: Ints, order: int) -> Derivatives:
        steps, hessians = points - self.centers[targets], self.known.hessians[targets]
        changes, slopes = (hessians @ steps[..., None])[..., 0], self.known.gradients[targets]
        values = self.known.values[targets] + np.einsum("ja,ja->j", slopes + changes / 2, steps)
        return Derivatives(values, slopes + changes, hessians)
