"""The numbers that make a process, without labels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._design.kernels import Dictionary
from .._support.arrays import Floats
from .._support.linalg import spectral_radius


@dataclass(frozen=True)
class Parameters:
    """A baseline (d,), a tensor (target, source, kernel), and the dictionary."""

    baseline: Floats
    tensor: Floats
    kernel: Dictionary

    @cached_property
    def inhibits(self) -> bool:
        """Whether some coefficient is negative."""
        return bool((self.tensor < 0).any())

    @cached_property
    def radius(self) -> float:
        """The spectral radius of the coefficients, summed over kernels."""
        return spectral_radius(self.tensor.sum(axis=2))

    @cached_property
    def exciting_radius(self) -> float:
        """The spectral radius without the negative coefficients."""
        if not self.inhibits:
            return self.radius
        return spectral_radius(np.maximum(self.tensor, 0).sum(axis=2))
