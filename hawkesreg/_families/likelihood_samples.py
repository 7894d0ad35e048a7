"""Minus the log-likelihood on parts of the observed time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._estimation.estimator import Estimator
from .._estimation.least_squares import build_quadratic
from .._estimation.options import Options
from .._estimation.samples import Sample, Samples
from .._moments.moments import Moments, combine
from .._moments.rows import EventRows
from .._penalties import L1, Noise
from .._solvers import ADMM, CD, FISTA, ISTA, NEWTON
from .._solvers.descent import solve_descent
from .._solvers.interface import Control, Loss, Regularizer, Solution
from .._solvers.likelihood import Likelihood, Taylor
from .._support.arrays import Floats
from .._support.memory import memory_limit
from .._support.runner import Runner
from .._theory.weights import gradient_noise

# The likelihood's pilot is least squares at this many standard deviations, then some steps of EM.
_PILOT_L1 = 2.0
_PILOT_STEPS = 3
# Held-out events get this share of their node's mean rate for free.
_HELD_OUT_FLOOR = 1e-3


# A search's quadratic models are taken around a fit at this many standard deviations of `l1`.
_MODEL_L1 = 1.0
# They serve if, between that fit and one without a fold, the terms beyond the second order come to
# at most this share of the second. On simulated networks they then choose as the likelihood does.
# With under five events a coefficient they never pass, and bursts can fail them at any size.
_MOST_REMAINDER, _LEAST_EVENTS = 0.2, 5
# Cross-validation holds about this many stacks of Hessians: in each fold the two derivatives, two
# models, and their inverses. A stack may have so many entries, and all an eighth of memory.
_STACKS, _MOST_ENTRIES = 40, 1e7
# Without models, a search over the trace norm takes some thousand Hessians. Each may cost this many
# operations.
_MOST_EXACT_HESSIAN = 2e8


def _sample(
    samples: Samples,
    loss: Loss,
    moments: Moments,
    last_row: Floats,
    variance: Floats,
    start: Solution | None,
) -> Sample:
    """The weights are one standard deviation of the score.

    `last_row` and `variance` are that row, and the rest of the diagonal, of each Hessian.
    """
    duration, baseline_variance = moments.duration, last_row[:, -1]
    if samples.intercept:  # The baseline absorbs the weighted mean.
        known = np.where(baseline_variance > 0, baseline_variance, np.inf)
        variance = variance - last_row[:, :-1] ** 2 / known[:, None]
    rate = np.maximum(moments.counts, 1) / duration
    if not samples.positive:
        # Where no event follows a source, only chance can say how unusual that is.
        spread = moments.mean_square - moments.mean**2
        variance = np.maximum(variance, spread * (duration / rate / 2)[:, None])
    # The score counts events, so one is its least noise.
    variance = np.maximum(variance[:, : moments.n_features], 1.0)
    baseline_noise = np.sqrt(np.maximum(baseline_variance, 1 / rate**2)) / duration
    noise = Noise(baseline_noise, np.sqrt(variance) / duration)
    return Sample(loss, moments, noise, variance / (2 * duration), start)


def _is_quadratic(changes: Floats) -> bool:
    """Whether the log is nearly of second order in these relative changes of the intensity."""
    if not (changes > -1).all():
        return False
    remainder = np.abs(changes - np.log1p(changes) - changes**2 / 2).sum()
    return bool(remainder <= _MOST_REMAINDER * (changes @ changes) / 2)


class InNats(Samples):
    """A loss in units of log-likelihood, over the observed time."""

    def deviance_scales(self, rate: Floats) -> Floats:
        return np.full(len(rate), 2.0)

    def dispersion(self, sample: Sample) -> Floats:
        return np.ones((sample.loss.shape[0], sample.moments.n_features))

    def affords_coupling(self, moments: Moments, has_slow_kernels: bool) -> bool:
        """Beside slow kernels ADMM crawls, and the trace norm is seldom eligible."""
        return not has_slow_kernels


@dataclass(frozen=True)
class ModelSamples(InNats):
    """The likelihood of each part to second order, around one fit. It reads no events."""

    parts: Sequence[Taylor]

    solvers = CD, ADMM

    def training(self, moments: Moments, parts: Sequence[int]) -> Sample:
        first, *others = (self.parts[part] for part in parts)
        taylor = sum(others, first)
        diagonal = np.einsum("jaa->ja", taylor.hessians)[:, :-1]
        loss = taylor.model(self.intercept)
        return _sample(self, loss, moments, taylor.hessians[:, -1], diagonal, None)

    def held_out(self, moments: Moments, part: int, rate: Floats) -> Loss:
        return self.parts[part].model(self.intercept)

    def work(self, moments: Moments) -> float:
        return 20.0 * self.parts[0].hessians.size


@dataclass(frozen=True)
class LikelihoodSamples(InNats):
    """The exact likelihood, which reads the features at every event."""

    rows: EventRows
    runner: Runner

    solvers = NEWTON, ISTA, FISTA

    def _loss(self, moments: Moments, parts: Sequence[int]) -> Likelihood:
        batches, integral = partial(self.rows.batches, parts), np.atleast_2d(moments.integral)
        return Likelihood(
            batches, moments.duration, moments.counts, integral, self.intercept, self.runner
        )

    def _rough_pilot(self, moments: Moments, loss: Likelihood) -> Solution:
        """Return a least-squares fit, raised so that its intensity is positive where it can be."""
        quadratic, allowed = build_quadratic(moments, self.intercept), self.allowed(loss)
        cost = _PILOT_L1 * gradient_noise(moments.without_terms(), self.intercept)
        lasso = Regularizer((L1(cost),), allowed & quadratic.live, True, moments.term_means)
        fit = solve_descent(quadratic, lasso, None, Control(1e-8, 1000, self.runner))
        if self.intercept:
            return replace(fit, baseline=np.maximum(fit.baseline, moments.rate / 10))
        everything = np.maximum((loss.integral * allowed).sum(axis=1), 1)
        return replace(fit, coef=fit.coef + allowed * (moments.counts / everything / 10)[:, None])

    def training(self, moments: Moments, parts: Sequence[int]) -> Sample:
        loss = self._loss(moments, parts)
        pilot = self._rough_pilot(moments, loss)
        if (information := loss.refine(pilot.baseline, pilot.coef, _PILOT_STEPS)) is None:
            raise ValueError(
                "without a baseline, some event has no earlier event to excite it, so the "
                "likelihood is zero. Keep the baseline, or start the window after such events"
            )
        return _sample(self, loss, moments, *information, pilot)

    def for_search(self, folds: Sequence[Moments], whole: Callable[[], Sample]) -> Samples:
        """Return quadratic models of the folds, where those are accurate."""
        sample, (d, p) = whole(), folds[0].event_sum.shape
        entries, n_events = d * (p + 1.0) ** 2, sample.moments.counts.sum()
        # A model cannot tell where the likelihood is unbounded, or zero.
        if (
            not (self.positive and self.intercept)
            or n_events < _LEAST_EVENTS * sample.loss.live.sum()
        ):
            return self
        if entries > min(_MOST_ENTRIES, memory_limit() / 8 / (8 * _STACKS)):
            return self
        options, strength = Options("centered"), {"l1": _MODEL_L1}
        fit = Estimator(self, sample, options).solve(strength, None, self.runner, final=False)
        losses = [self._loss(fold, [part]) for part, fold in enumerate(folds)]
        each = [loss.taylor(fit.baseline, fit.coef) for loss in losses]
        models = ModelSamples(self.intercept, self.mask, self.positive, each)
        rest = models.training(combine(folds[1:]), range(1, len(folds)))
        near = Estimator(models, rest, Options()).solve(strength, None, self.runner, final=False)
        loss = self._loss(sample.moments, range(len(folds)))
        before, after = (loss.differentiate(at.baseline, at.coef, 0)[0] for at in (fit, near))
        return models if _is_quadratic(after / before - 1) else self

    def affords_coupling(self, moments: Moments, has_slow_kernels: bool) -> bool:
        work = moments.counts.sum() * moments.event_sum.shape[1] ** 2
        return super().affords_coupling(moments, has_slow_kernels) and work <= _MOST_EXACT_HESSIAN

    def held_out(self, moments: Moments, part: int, rate: Floats) -> Loss:
        return replace(self._loss(moments, [part]), floor=_HELD_OUT_FLOOR * rate)

    def work(self, moments: Moments) -> float:
        return 5 * moments.counts.mean() * moments.event_sum.shape[1]
