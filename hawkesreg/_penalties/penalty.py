"""What every term of the penalty provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._support.arrays import Bools, Floats

# The multiplier of each penalty by its `name`, and its weights by its `field`.
Strength = dict[str, float]
PenaltyWeights = dict[str, Any]


@dataclass(frozen=True)
class Noise:
    """One standard deviation of a loss's gradient: in the baselines, and in hstack(A)."""

    baseline: Floats
    edges: Floats


@dataclass(frozen=True)
class GridInputs:
    """What a grid of multipliers is scaled to.

    Attributes
    ----------
    weights, centered
        The penalty's weights in this fit, and those on the scale of the noise.
    allowed : (d, p)
        Which of hstack(A) may be non-zero.
    negative_gradient
        Returns how steeply the loss falls from the null model along each of those.
    stride
        A loss whose candidates are costly takes only every so many grid points.
    """

    weights: Any
    centered: Any
    allowed: Bools
    negative_gradient: Callable[[], Floats]
    stride: int


@dataclass(frozen=True)
class Grid:
    """The multipliers to try, in the order of a scan. The other fields are places in `values`.

    Attributes
    ----------
    least
        A scan goes at least this far, since the score can be flat at first.
    probe
        Where a search in several multipliers starts.
    reference
        The strongest penalty that is trusted to keep the effects of slow kernels.
    mild
        That place, and those of weaker penalties.
    """

    values: Floats
    least: int = 0
    probe: int = 0
    reference: int = 0
    mild: range = range(1)

    @classmethod
    def fixed(cls, value: float) -> "Grid":
        """Return the grid of a multiplier that is not searched."""
        return cls(np.array([value]))


@dataclass(frozen=True)
class Penalty(ABC):
    """One term of the objective. Its `cost` is its multiplier times its weights.

    Attributes
    ----------
    name
        That of its multiplier: in ``fit``, in tables and in saved files.
    field
        That of its weights, in `Weights` and in saved files.
    label
        What messages call it.
    tunable
        Whether its multiplier may be "auto".
    separable
        Whether it is a sum over single coefficients, so that targets can be fitted one by one.
        A search keeps any other penalty only for a clear gain.
    adaptive
        Whether `reweight` changes its weights.
    """

    cost: Any

    name: ClassVar[str]
    field: ClassVar[str]
    label: ClassVar[str]
    tunable: ClassVar[bool] = True
    separable: ClassVar[bool] = True
    adaptive: ClassVar[bool] = False

    @classmethod
    def scaled(cls, multiplier: float, weights: Any) -> "Penalty":
        """Return the penalty with this multiplier and these weights."""
        return cls(multiplier * weights)

    @property
    def is_on(self) -> bool:
        """Whether it costs anything."""
        return bool(np.any(self.cost))

    @abstractmethod
    def value(self, baseline: Floats, edges: Floats) -> float:
        """Return the penalty of these mean baselines and this hstack(A)."""

    @abstractmethod
    def prox(self, values: Floats, step: float) -> tuple[Floats, int | None]:
        """Return the proximal map of what it penalizes, and the rank that this leaves, if known."""

    @staticmethod
    @abstractmethod
    def centered_weights(noise: Noise) -> Any:
        """Return weights with which a multiplier counts standard deviations of the noise."""

    @staticmethod
    def reweight(weights: Any, pilot: Floats, variances: Floats) -> Any:
        """Return the weights that follow a `pilot` fit of hstack(A); see `Sample.variances`."""
        return weights

    @classmethod
    def grid(cls, inputs: GridInputs) -> Grid:
        """Return the candidates for an automatic multiplier."""
        return Grid.fixed(0.0)

    @staticmethod
    def search_is_affordable(n_nodes: int, n_kernels: int, own_grams: bool) -> bool:
        """Whether "auto" should search, if each target has its own Gram matrix or all share one."""
        return True

    @staticmethod
    def degrees_of_freedom(edges: Floats, rank: int | None) -> int:
        """Return how many entries of hstack(A) this penalty leaves free, at most."""
        return edges.size
