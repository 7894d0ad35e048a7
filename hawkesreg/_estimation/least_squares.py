"""The paper's loss, which its moments describe in full. The other losses start from it."""

from collections.abc import Sequence

import numpy as np

from .._moments.moments import Moments
from .._penalties import Noise
from .._solvers import ADMM, CD, FISTA, GFB, ISTA
from .._solvers.interface import Loss
from .._solvers.quadratic import Quadratic
from .._support.arrays import Floats, blocks
from .._theory.weights import gradient_noise
from .samples import Sample, Samples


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


class LeastSquaresSamples(Samples):
    """R_T on parts of the observed time."""

    solvers = CD, ADMM, GFB, ISTA, FISTA

    def training(self, moments: Moments, parts: Sequence[int]) -> Sample:
        loss = build_quadratic(moments, self.intercept)
        by_baseline = 2 * np.sqrt(np.maximum(moments.counts, 1)) / moments.duration
        noise = Noise(by_baseline, gradient_noise(moments.without_terms(), self.intercept))
        return Sample(loss, moments, noise, loss.variances[..., : moments.n_features])

    def held_out(self, moments: Moments, part: int, rate: Floats) -> Loss:
        return build_quadratic(moments, self.intercept)

    def deviance_scales(self, rate: Floats) -> Floats:
        # Unscaled, the busiest nodes would decide alone.
        return 1 / rate

    def dispersion(self, sample: Sample) -> Floats:
        moments, noise = sample.moments, sample.noise.edges
        expected = np.maximum(moments.counts, 1)[:, None] * sample.variances
        observed = (noise * moments.duration / 2) ** 2
        live = sample.loss.live[..., : moments.n_features]
        return np.divide(observed, expected, out=np.zeros_like(noise), where=live)

    def work(self, moments: Moments) -> float:
        return 2.0 * moments.event_sum.size * moments.event_sum.shape[1]
