"""What least squares and the likelihood each need to be fitted on part of the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from .._moments.moments import Moments
from .._moments.rows import EventRows
from .._solvers.descent import solve_descent
from .._solvers.likelihood import Likelihood, combine_columns, with_values
from .._solvers.newton import expectation_step
from .._solvers.problem import Control, Loss, Penalty, Solution
from .._solvers.quadratic import Quadratic
from .._support.arrays import Bools, Floats, blocks, to_stacked
from .._support.runner import Runner
from .._theory.weights import Weights, centered_weights, gradient_noise

# The likelihood's pilot is least squares at this many standard deviations, then some steps of EM.
_PILOT_L1 = 2.0
_PILOT_STEPS = 3
# Held-out events get this share of their node's mean rate for free.
_HELD_OUT_FLOOR = 1e-3


@dataclass(frozen=True)
class Sample:
    """A loss on some of the data.

    Attributes
    ----------
    noise
        The centered weights.
    variances
        Half the curvature of the loss in each coefficient of hstack(A); it broadcasts to (d, p).
    start
        A point inside the domain of the loss, if it has a boundary.
    """

    loss: Loss
    moments: Moments
    noise: Weights
    variances: Floats
    start: Solution | None = None


class Family(Protocol):
    """Makes losses from the moments of some parts of the observed time, and their numbers."""

    def sample(self, moments: Moments, parts: Sequence[int]) -> Sample:
        """Return a sample to fit."""

    def held_out(self, moments: Moments, part: int, rate: Floats) -> Loss:
        """Return the loss by which to score a fit; `rate` is that of all the data."""

    def deviance_scales(self, rate: Floats) -> Floats:
        """Return what turns each target's loss into a deviance per unit of time."""

    def dispersion(self, sample: Sample) -> Floats:
        """Return how many times noisier each coefficient's deviance is than a chi-square."""


def build_quadratic(moments: Moments, intercept: bool) -> Quadratic:
    """Return the paper's R_T, centered if the model has a baseline."""
    gram = moments.outer_integral / moments.duration
    linear = moments.event_sum / moments.duration
    if not intercept:
        return Quadratic(gram, linear, np.zeros(moments.integral.shape), np.zeros(len(linear)))
    mean, rate = moments.mean, moments.rate
    for rows in blocks(gram.shape[-1], mean.size):
        gram[..., rows, :] -= mean[..., rows, None] * mean[..., None, :]
    for rows in blocks(*linear.shape):
        linear[rows] -= rate[rows, None] * np.broadcast_to(mean, linear.shape)[rows]
    return Quadratic(gram, linear, mean, rate)


def allowed_by(loss: Loss, mask: Bools | None) -> Bools:
    """Return which coefficients may be non-zero, given a mask on hstack(A)."""
    allowed = np.ones(loss.shape, dtype=bool) & loss.live
    if mask is not None:
        allowed[:, : mask.shape[1]] &= mask
    return allowed


@dataclass(frozen=True)
class LeastSquares:
    """The paper's loss. Its moments say everything."""

    intercept: bool

    def sample(self, moments: Moments, parts: Sequence[int]) -> Sample:
        loss = build_quadratic(moments, self.intercept)
        baseline_noise = 2 * np.sqrt(np.maximum(moments.counts, 1)) / moments.duration
        noise = gradient_noise(moments.without_terms(), self.intercept)
        variances = loss.variances[..., : moments.n_features]
        return Sample(loss, moments, centered_weights(noise, baseline_noise), variances)

    def held_out(self, moments: Moments, part: int, rate: Floats) -> Loss:
        return build_quadratic(moments, self.intercept)

    def deviance_scales(self, rate: Floats) -> Floats:
        # Unscaled, the busiest nodes would decide alone.
        return 1 / rate

    def dispersion(self, sample: Sample) -> Floats:
        moments, noise = sample.moments, to_stacked(sample.noise.l1)
        expected = np.maximum(moments.counts, 1)[:, None] * sample.variances
        observed = (noise * moments.duration / 2) ** 2
        live = sample.loss.live[..., : moments.n_features]
        return np.divide(observed, expected, out=np.zeros_like(noise), where=live)


@dataclass(frozen=True)
class MaximumLikelihood:
    """Minus the log-likelihood, which reads the features at every event."""

    intercept: bool
    rows: EventRows
    mask: Bools | None
    positive: bool
    runner: Runner

    def _loss(self, moments: Moments, parts: Sequence[int]) -> Likelihood:
        integral = np.broadcast_to(moments.integral, moments.event_sum.shape)
        by_target = partial(self.rows.by_target, parts)
        return Likelihood(by_target, moments.duration, moments.counts, integral, self.intercept)

    def _rough_pilot(self, moments: Moments, loss: Likelihood) -> Solution:
        """Return a least-squares fit, raised so that its intensity is positive where it can be."""
        quadratic, allowed = build_quadratic(moments, self.intercept), allowed_by(loss, self.mask)
        cost = _PILOT_L1 * gradient_noise(moments.without_terms(), self.intercept)
        cost = np.pad(cost, [(0, 0), (0, moments.n_terms)])
        penalty = Penalty(0 * moments.counts, cost, 0.0, allowed & quadratic.live, True)
        fit = solve_descent(quadratic, penalty, None, Control(1e-8, 1000, self.runner))
        if self.intercept:
            return replace(fit, baseline=np.maximum(fit.baseline, moments.rate / 10))
        everything = np.maximum((loss.integral * allowed).sum(axis=1), 1)
        return replace(fit, coef=fit.coef + allowed * (moments.counts / everything / 10)[:, None])

    def sample(self, moments: Moments, parts: Sequence[int]) -> Sample:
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
        noise = centered_weights(np.sqrt(variance) / duration, baseline_noise)
        return Sample(loss, moments, noise, variance / (2 * duration), pilot)

    def held_out(self, moments: Moments, part: int, rate: Floats) -> Loss:
        return replace(self._loss(moments, [part]), floor=_HELD_OUT_FLOOR * rate)

    def deviance_scales(self, rate: Floats) -> Floats:
        return np.full(len(rate), 2.0)

    def dispersion(self, sample: Sample) -> Floats:
        return np.ones((sample.loss.shape[0], sample.moments.n_features))
