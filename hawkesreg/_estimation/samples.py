"""A loss on parts of the observed time, to be fitted or to score a fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._moments.moments import Moments
from .._penalties import PENALTIES, Noise, PenaltyWeights
from .._solvers.interface import Loss, Solution, Solver
from .._support.arrays import Bools, Floats


@dataclass(frozen=True)
class Sample:
    """A loss on some of the data.

    Attributes
    ----------
    variances
        Half the curvature of the loss in each coefficient of hstack(A); it broadcasts to (d, p).
    start
        A point inside the domain of the loss, if it has a boundary.
    """

    loss: Loss
    moments: Moments
    noise: Noise
    variances: Floats
    start: Solution | None = None

    @cached_property
    def centered(self) -> PenaltyWeights:
        """The weights on the scale of the noise."""
        return {kind.field: kind.centered_weights(self.noise) for kind in PENALTIES}


@dataclass(frozen=True)
class Samples(ABC):
    """Makes one kind of loss from the moments of some parts of the observed time.

    `mask` is on hstack(A), or None. `solvers` suit the loss, and "auto" takes the first that can.
    """

    intercept: bool
    mask: Bools | None
    positive: bool

    solvers: ClassVar[tuple[Solver, ...]]

    def allowed(self, loss: Loss) -> Bools:
        """Return which coefficients of `loss` may be non-zero."""
        allowed = np.ones(loss.shape, dtype=bool) & loss.live
        if self.mask is not None:
            allowed[:, : self.mask.shape[1]] &= self.mask
        return allowed

    def for_search(self, folds: Sequence[Moments], whole: Callable[[], Sample]) -> "Samples":
        """Return samples that score candidates almost as these do, and perhaps far more cheaply."""
        return self

    def affords_coupling(self, moments: Moments, has_slow_kernels: bool) -> bool:
        """Whether to search, unasked, over a penalty that ties the targets together."""
        return True

    @abstractmethod
    def training(self, moments: Moments, parts: Sequence[int]) -> Sample:
        """Return a sample to fit, of the parts with these numbers."""

    @abstractmethod
    def held_out(self, moments: Moments, part: int, rate: Floats) -> Loss:
        """Return the loss by which to score a fit; `rate` is that of all the data."""

    @abstractmethod
    def deviance_scales(self, rate: Floats) -> Floats:
        """Return what turns each target's loss into a deviance per unit of time."""

    @abstractmethod
    def dispersion(self, sample: Sample) -> Floats:
        """Return how many times noisier each coefficient's deviance is than a chi-square."""

    @abstractmethod
    def work(self, moments: Moments) -> float:
        """Return about how many operations of one fit can run beside another thread's."""
