"""Scores for a pair of multipliers; lower is better."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._moments.moments import Moments, combine
from .._support.arrays import Floats
from .._support.runner import Runner
from .._theory.weights import gradient_noise
from .estimator import Estimate, Estimator
from .loss import build_loss

N_FOLDS = 5


@dataclass(frozen=True)
class Trial:
    """The score of one candidate, with its estimates to start its neighbours from.

    `terms` add up to the score: one for each fold.
    """

    terms: Floats
    estimates: Sequence[Estimate]

    @property
    def score(self) -> float:
        """The criterion, relative to a network without edges."""
        return float(self.terms.sum())


class Criterion(Protocol):
    """Scores the multipliers `l1` and `trace`, starting from the estimates of a nearby trial."""

    def __call__(self, l1: float, trace: float, near: Trial | None) -> Trial: ...


def first_least(scores: Sequence[float]) -> int:
    """Return where the least score is. Of those that differ by rounding, the first wins."""
    return int(np.argmax(np.array(scores) <= np.nanmin(scores) + 1e-6))


def is_clear_gain(gains: Floats, at_least: float = 1e-6) -> bool:
    """Whether the folds' gains add up to `at_least`, and to one standard error."""
    error = gains.std(ddof=1) * np.sqrt(len(gains)) if len(gains) > 1 else 0.0
    return bool(gains.sum() >= max(at_least, error))


def _row_scales(counts: Floats, duration: float) -> Floats:
    """Return 1 over each target's rate, which puts R_T on the scale of a deviance per unit time.

    Without it the busiest nodes would decide alone.
    """
    return duration / np.maximum(counts, 1)


class CrossValidation:
    """The held-out loss, summed over folds. No pass over the events is needed.

    `make_estimator` sees training moments only, so each fold has its own weights and pilot.
    """

    def __init__(
        self,
        folds: Sequence[Moments],
        make_estimator: Callable[[Moments], Estimator],
        intercept: bool,
        runner: Runner,
    ) -> None:
        self._runner = runner
        self._durations = [fold.duration for fold in folds]
        self._scales = _row_scales(np.sum([f.counts for f in folds], axis=0), sum(self._durations))
        self._estimators, self._tests, self._empty = [], [], []
        for number, fold in enumerate(folds):
            runner.checkpoint()
            estimator = make_estimator(combine([*folds[:number], *folds[number + 1 :]]))
            self._estimators.append(estimator)
            self._tests.append(build_loss(fold, intercept))
            zeros = np.zeros(fold.event_sum.shape)
            baseline = estimator.problem(estimator.weights, 0.0, 0.0).baseline(zeros)
            self._empty.append(self._tests[-1].row_losses(baseline, zeros))

    def __call__(self, l1: float, trace: float, near: Trial | None) -> Trial:
        def run(fold: int) -> tuple[float, Estimate]:
            start = near.estimates[fold] if near else None
            checkpoint = self._runner.checkpoint
            estimate = self._estimators[fold].solve(l1, trace, start, checkpoint, final=False)
            losses = self._tests[fold].row_losses(estimate.baseline, estimate.coef)
            change = float((losses - self._empty[fold]) @ self._scales)
            return self._durations[fold] * change, estimate

        n_targets, n_features = self._tests[0].linear.shape
        done = self._runner.map(run, range(len(self._tests)), work=2 * n_targets * n_features**2)
        return Trial(np.array([term for term, _ in done]), [estimate for _, estimate in done])


class ExtendedBic:
    """The extended BIC, with gamma = 1/2, of the least-squares deviance.

    A coefficient of target j costs log N_j + log p. Bursts make the loss noisier than a
    likelihood, so that cost is multiplied by the coefficient's overdispersion. With the trace
    norm, no more coefficients are charged than a matrix of that rank has free.
    """

    def __init__(
        self, moments: Moments, estimator: Estimator, intercept: bool, runner: Runner
    ) -> None:
        self._estimator, self._runner = estimator, runner
        loss, counts = estimator.loss, np.maximum(moments.counts, 1)[:, None]
        self._scales = moments.duration * _row_scales(moments.counts, moments.duration)
        zeros = np.zeros(loss.linear.shape)
        baseline = estimator.problem(estimator.weights, 0.0, 0.0).baseline(zeros)
        self._empty = loss.row_losses(baseline, zeros)
        variance = (gradient_noise(moments, intercept) * moments.duration / 2) ** 2
        dispersion = np.divide(variance, counts * loss.gram.diagonal(), out=zeros, where=loss.live)
        self._costs = dispersion * np.log(np.maximum(counts * len(loss.gram), np.e**2))

    def __call__(self, l1: float, trace: float, near: Trial | None) -> Trial:
        start = near.estimates[0] if near else None
        estimate = self._estimator.solve(l1, trace, start, self._runner.checkpoint, final=False)
        losses = self._estimator.loss.row_losses(estimate.baseline, estimate.coef)
        costs, rank = self._costs[estimate.coef != 0], estimate.stages[-1].rank
        share = min(1.0, rank * (sum(estimate.coef.shape) - rank) / len(costs)) if rank else 1.0
        score = (losses - self._empty) @ self._scales + share * costs.sum()
        return Trial(np.array([score]), [estimate])
