"""Minus the log-likelihood on parts of the observed time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._estimation.least_squares import build_quadratic
from .._estimation.samples import Sample, Samples
from .._moments.moments import Moments
from .._moments.rows import EventRows
from .._penalties import L1, Noise
from .._solvers import FISTA, ISTA, NEWTON
from .._solvers.descent import solve_descent
from .._solvers.interface import Control, Loss, Regularizer, Solution
from .._solvers.likelihood import Likelihood, combine_columns, with_values
from .._solvers.newton import expectation_step
from .._support.arrays import Floats
from .._support.runner import Runner
from .._theory.weights import gradient_noise

# The likelihood's pilot is least squares at this many standard deviations, then some steps of EM.
_PILOT_L1 = 2.0
_PILOT_STEPS = 3
# Held-out events get this share of their node's mean rate for free.
_HELD_OUT_FLOOR = 1e-3


@dataclass(frozen=True)
class LikelihoodSamples(Samples):
    """The exact likelihood, which reads the features at every event."""

    rows: EventRows
    runner: Runner

    solvers = NEWTON, ISTA, FISTA

    def _loss(self, moments: Moments, parts: Sequence[int]) -> Likelihood:
        integral = np.broadcast_to(moments.integral, moments.event_sum.shape)
        by_target = partial(self.rows.by_target, parts)
        return Likelihood(by_target, moments.duration, moments.counts, integral, self.intercept)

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
        """The weights are one standard deviation of the score, at the pilot's intensity."""
        loss, duration = self._loss(moments, parts), moments.duration
        pilot = self._rough_pilot(moments, loss)
        variance, baseline_variance = np.zeros(loss.shape), np.zeros(len(moments.counts))
        for j, own in enumerate(loss.by_target()):
            baseline, coef = pilot.baseline[j], pilot.coef[j]
            if not self.intercept and not (combine_columns(own, coef) > 0).all():
                raise ValueError(
                    "without a baseline, some event has no earlier event to excite it, so the "
                    "likelihood is zero. Keep the baseline, or start the window after such events"
                )
            for _ in range(_PILOT_STEPS):
                baseline, coef = expectation_step(own, baseline, coef, duration, loss.integral[j])
            pilot.baseline[j], pilot.coef[j] = baseline, coef
            precision = (baseline + combine_columns(own, coef)) ** -2.0
            along = np.zeros(loss.shape[1])
            for rows, values in with_values(own, precision):
                variance[j] += np.einsum("i,ia,ia->a", values, rows, rows)
                along += values @ rows
            baseline_variance[j] = precision.sum()
            if self.intercept and len(precision):  # The baseline absorbs the weighted mean.
                variance[j] -= along**2 / baseline_variance[j]

        rate = np.maximum(moments.counts, 1) / duration
        if not self.positive:
            # Where no event follows a source, only chance can say how unusual that is.
            spread = moments.mean_square - moments.mean**2
            np.maximum(variance, spread * (duration / rate / 2)[:, None], out=variance)
        # The score counts events, so one is its least noise.
        variance = np.maximum(variance[:, : moments.n_features], 1.0)
        baseline_noise = np.sqrt(np.maximum(baseline_variance, 1 / rate**2)) / duration
        noise = Noise(baseline_noise, np.sqrt(variance) / duration)
        return Sample(loss, moments, noise, variance / (2 * duration), pilot)

    def held_out(self, moments: Moments, part: int, rate: Floats) -> Loss:
        return replace(self._loss(moments, [part]), floor=_HELD_OUT_FLOOR * rate)

    def deviance_scales(self, rate: Floats) -> Floats:
        return np.full(len(rate), 2.0)

    def dispersion(self, sample: Sample) -> Floats:
        return np.ones((sample.loss.shape[0], sample.moments.n_features))

    def work(self, moments: Moments) -> float:
        return 5 * moments.counts.mean() * moments.event_sum.shape[1]
