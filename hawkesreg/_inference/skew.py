"""Make Wald's statistic more cautious where the likelihood under a link is far from quadratic.

A few events just after a source can give a large coefficient with a small error. Take a feature
that is either off, or on at the height of its kernel. The likelihood ratio for its coefficient is
then known in closed form, and its root is Wald's z times a factor that depends on the coefficient
alone. A statistic is multiplied by that factor wherever it is below 1.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.links import Link
from .._support.arrays import Floats

# A smaller change of the predictor would lose the factor, which is then 1, to rounding.
_LEAST_CHANGE = 1e-4


@dataclass(frozen=True)
class Skew:
    """Each pair's `levels` of the predictor at the target's mean rate, and its kernels' `heights`.

    Both are in units of the link's scale, by (target, source, 1 or kernel).
    """

    link: Link
    levels: Floats
    heights: Floats

    def __getitem__(self, pairs: Any) -> "Skew":
        return replace(self, levels=self.levels[pairs], heights=self.heights[pairs])

    def factors(self, estimates: Floats) -> Floats:
        """Return what multiplies the statistics of these estimates."""
        changes = np.nan_to_num(estimates * self.heights)
        units = 1 / self.link.log_derivatives(self.levels)[1]
        changes = np.where(np.abs(changes) < _LEAST_CHANGE * units, _LEAST_CHANGE * units, changes)
        logs, slopes, _ = self.link.log_derivatives(self.levels + changes)
        rise = np.maximum(logs - self.link.log_derivatives(self.levels)[0], -50.0)
        return np.minimum(np.sqrt(2 * (rise + np.expm1(-rise))) / np.abs(slopes * changes), 1.0)
