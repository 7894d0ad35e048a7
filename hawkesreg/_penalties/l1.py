"""The weighted L1 norms, or lasso penalties, of the baselines and of the edge weights."""

import numpy as np

from .._support.arrays import Floats, blocks, to_stacked, to_tensor
from .penalty import Grid, GridInputs, Noise, Penalty

# Candidates are counted in standard deviations of the noise, whatever the weights.
_RATIO = 2**0.5
_LEAST, _MOST = 1 / 16, 32
# What survives this multiplier is hardly chance, so no stronger one may lose its slow effects.
_REFERENCE = 4


def _soft_threshold(values: Floats, thresholds: Floats) -> Floats:
    return values - np.clip(values, -thresholds, thresholds)


class BaselineL1(Penalty):
    """``<w, mu>``, on the mean of each baseline."""

    name, field, label = "baseline_l1", "baseline", "the L1 norm of the baselines"
    tunable = False

    def value(self, baseline: Floats, edges: Floats) -> float:
        return float(self.cost @ baseline)

    def prox(self, values: Floats, step: float) -> tuple[Floats, None]:
        return _soft_threshold(values, step * self.cost), None

    @staticmethod
    def centered_weights(noise: Noise) -> Floats:
        return noise.baseline


class L1(Penalty):
    """``<W, |A|>``. The weights are by (target, source, kernel), and the cost is on hstack(A)."""

    name, field, label = "l1", "l1", "the L1 norm"
    adaptive = True

    @classmethod
    def scaled(cls, multiplier: float, weights: Floats) -> Penalty:
        return cls(multiplier * to_stacked(weights))

    def value(self, baseline: Floats, edges: Floats) -> float:
        return float(sum(np.vdot(self.cost[r], np.abs(edges[r])) for r in blocks(*edges.shape)))

    def prox(self, values: Floats, step: float) -> tuple[Floats, None]:
        return _soft_threshold(values, step * self.cost), None

    @staticmethod
    def centered_weights(noise: Noise) -> Floats:
        return to_tensor(noise.edges)

    @staticmethod
    def reweight(weights: Floats, pilot: Floats, variances: Floats) -> Floats:
        """W becomes W / (1 + |A| / (2 s)), with the standard error s = W / (2 variances)."""
        stacked, cells = to_stacked(weights).copy(), np.nonzero(pilot != 0)
        halves = np.broadcast_to(variances, pilot.shape)[cells]
        stacked[cells] /= 1 + np.abs(pilot[cells]) * halves / stacked[cells]
        return to_tensor(stacked)

    @staticmethod
    def lambda_max(inputs: GridInputs) -> float:
        """Return the least multiplier at which, alone, it zeroes every penalized coefficient."""
        weights, slopes = to_stacked(inputs.weights), inputs.negative_gradient()
        return float(np.divide(slopes, weights, out=np.zeros_like(slopes), where=weights > 0).max())

    @classmethod
    def grid(cls, inputs: GridInputs) -> Grid:
        """The grid falls from a multiplier that empties the network."""
        weights = to_stacked(inputs.weights)
        penalized = inputs.allowed & (weights > 0)
        if not penalized.any():
            return Grid.fixed(0.0)
        ratios = to_stacked(inputs.centered)[penalized] / weights[penalized]
        low, unit, high = np.quantile(ratios, [0.1, 0.5, 0.9])
        ends = [max(cls.lambda_max(inputs), 1.1 * unit), _MOST * high, _LEAST * low]
        empty, most, least = np.log(np.array(ends) / unit) / np.log(_RATIO)
        powers = np.arange(min(np.ceil(empty) - 1, np.round(most)), np.round(least) - 1, -1)
        powers = np.r_[np.ceil(empty), powers[powers % inputs.stride == 0]]
        at_noise = int(np.argmax(powers == 0))
        reference = int(np.argmin(np.abs(_RATIO**powers - _REFERENCE)))
        mild = range(reference, len(powers))
        return Grid(unit * _RATIO**powers, at_noise - 1, at_noise + 1, reference, mild)

    @staticmethod
    def degrees_of_freedom(edges: Floats, rank: int | None) -> int:
        return int(np.count_nonzero(edges))
