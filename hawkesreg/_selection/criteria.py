"""Scores for the multipliers of the penalties; lower is better."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._estimation.estimator import Estimator
from .._estimation.samples import Sample, Samples
from .._moments.moments import Moments, combine
from .._penalties import Strength
from .._solvers.interface import Solution
from .._solvers.newton import UnboundedError
from .._support.arrays import Floats
from .._support.runner import Runner

N_FOLDS = 5
# A false coefficient costs about one unit of held-out deviance however large it is, and on a slow
# kernel it can be very large. So each stray edge beside factors is charged that unit once more.
_PRICE = 1.0


@dataclass(frozen=True)
class Trial:
    """The score of one candidate, with its estimates to start its neighbours from.

    `terms` add up to the score: one for each fold. A candidate without a minimum has an
    infinite score and no estimates.
    """

    terms: Floats
    estimates: Sequence[Solution]

    @property
    def score(self) -> float:
        """The criterion, relative to a network without edges."""
        return float(self.terms.sum())


class Criterion(Protocol):
    """Scores some multipliers, starting from the estimates of a nearby trial."""

    def __call__(self, strength: Strength, near: Trial | None) -> Trial: ...


def first_least(scores: Sequence[float]) -> int:
    """Return where the least score is. Of those that differ by rounding, the first wins."""
    return int(np.argmax(np.array(scores) <= np.nanmin(scores) + 1e-6))


def is_clear_gain(gains: Floats, at_least: float = 1e-6) -> bool:
    """Whether the folds' gains add up to `at_least`, and to one standard error."""
    if not np.isfinite(gains).all():
        return bool(gains.sum() > 0)
    error = gains.std(ddof=1) * np.sqrt(len(gains)) if len(gains) > 1 else 0.0
    return bool(gains.sum() >= max(at_least, error))


def _unbounded() -> Trial:
    return Trial(np.array([np.inf]), [])


def _start(near: Trial | None, fold: int) -> Solution | None:
    return near.estimates[fold] if near and near.estimates else None


class CrossValidation:
    """The held-out deviance, summed over folds, plus a price for the stray edges beside factors.

    `make_estimator` sees training data only, so each fold has its own weights and pilot. The
    multipliers that are `fixed` apply to the null model too.
    """

    def __init__(
        self,
        samples: Samples,
        folds: Sequence[Moments],
        make_estimator: Callable[[Sample], Estimator],
        fixed: Strength,
        runner: Runner,
    ) -> None:
        self._runner = runner
        self._durations = [fold.duration for fold in folds]
        counts = np.sum([fold.counts for fold in folds], axis=0)
        rate = np.maximum(counts, 1) / sum(self._durations)
        self._scales = samples.deviance_scales(rate)
        self._estimators, self._tests, self._empty = [], [], []
        for number, fold in enumerate(folds):
            runner.checkpoint()
            others = [other for other in range(len(folds)) if other != number]
            estimator = make_estimator(
                samples.training(combine([folds[n] for n in others]), others)
            )
            test = samples.held_out(fold, number, rate)
            self._estimators.append(estimator)
            self._tests.append(test)
            null = estimator.null_model(fixed, runner)
            self._empty.append(test.row_losses(null.baseline, null.coef))
        self._work = samples.work(estimator.sample.moments)

    def __call__(self, strength: Strength, near: Trial | None) -> Trial:
        def run(fold: int) -> tuple[float, Solution | None]:
            start, runner = _start(near, fold), self._runner
            try:
                estimate = self._estimators[fold].solve(strength, start, runner, final=False)
            except UnboundedError:
                return np.inf, None
            losses = self._tests[fold].row_losses(estimate.baseline, estimate.coef)
            change = float((losses - self._empty[fold]) @ self._scales)
            n_stray = 0 if estimate.factors is None else estimate.factors.n_stray
            return self._durations[fold] * change + _PRICE * n_stray / len(self._tests), estimate

        done = self._runner.map(run, range(len(self._tests)), self._work)
        estimates = [estimate for _, estimate in done if estimate is not None]
        if len(estimates) < len(done):
            return _unbounded()
        return Trial(np.array([term for term, _ in done]), estimates)


class ExtendedBic:
    """The extended BIC, with gamma = 1/2.

    A coefficient of target j costs log N_j + log p. Bursts make least squares noisier than a
    likelihood, so that cost is multiplied by the coefficient's overdispersion. With the trace
    norm or with factors, only as many coefficients are charged as are free.

    Among the millions of pairs of a large network, some pass that price by chance. So n stray
    edges beside factors, out of m coefficients, each cost at least 2 log(e m / n).
    """

    def __init__(self, estimator: Estimator, fixed: Strength, runner: Runner) -> None:
        samples, sample = estimator.samples, estimator.sample
        self._estimator, self._runner = estimator, runner
        loss, duration = sample.loss, sample.moments.duration
        counts = np.maximum(sample.moments.counts, 1)
        self._scales = duration * samples.deviance_scales(counts / duration)
        null = estimator.null_model(fixed, runner)
        self._empty = loss.row_losses(null.baseline, null.coef)
        prices = np.log(np.maximum(counts * sample.moments.n_features, np.exp(2)))
        self._costs, self._price = samples.dispersion(sample) * prices[:, None], prices.mean()

    def __call__(self, strength: Strength, near: Trial | None) -> Trial:
        try:
            estimate = self._estimator.solve(strength, _start(near, 0), self._runner, final=False)
        except UnboundedError:
            return _unbounded()
        losses = self._estimator.sample.loss.row_losses(estimate.baseline, estimate.coef)
        costs = self._costs[estimate.edges != 0]
        share = estimate.degrees_of_freedom / max(len(costs), 1)
        score = (losses - self._empty) @ self._scales + share * costs.sum()
        if estimate.factors is not None and (n := estimate.factors.n_stray):
            score += n * max(2 + 2 * np.log(self._costs.size / n) - self._price, 0.0)
        return Trial(np.array([score]), [estimate])
