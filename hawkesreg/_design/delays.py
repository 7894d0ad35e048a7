"""Each kernel as the law of the delay between an event and its child."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .._support.arrays import Floats
from .piecewise import SNAP, Piecewise
from .shapes import poisson_term


class Delay(ABC):
    """A law on lags, stretched by `scale`: a number, or one for each (target, source).

    The methods take and give lags in units of that scale.
    """

    # How the compiled simulator knows the law.
    code: ClassVar[int]
    table: Piecewise | None = None
    # The longest lag of a law that is cut off.
    end: float = np.inf

    def __init__(self, scale: Any, shape: float = 1.0) -> None:
        self.scale, self.shape = scale, shape

    @abstractmethod
    def density(self, lags: Floats) -> Floats:
        """Return the density."""

    @abstractmethod
    def ceiling(self, lags: Floats) -> Floats:
        """Return a bound on the density at these lags and all longer ones."""

    @abstractmethod
    def survival(self, lags: Floats) -> Floats:
        """Return the probability of a longer delay."""

    @abstractmethod
    def lag_at(self, survival: Floats) -> Floats:
        """Invert `survival`."""

    def mass(self, low: Floats, high: Floats) -> Floats:
        """Return the integral of the density between two lags."""
        return self.survival(low) - self.survival(high)


class GammaDelay(Delay):
    """The sum of `shape` exponential delays."""

    code = 0

    def density(self, lags: Floats) -> Floats:
        return np.exp(-lags) if self.shape == 1 else poisson_term(self.shape - 1, lags)

    def ceiling(self, lags: Floats) -> Floats:
        return self.density(np.maximum(lags, self.shape - 1))

    def survival(self, lags: Floats) -> Floats:
        return np.exp(-lags) if self.shape == 1 else special.gammaincc(self.shape, lags)

    def lag_at(self, survival: Floats) -> Floats:
        return -np.log(survival) if self.shape == 1 else special.gammainccinv(self.shape, survival)


class PowerDelay(Delay):
    """A density that falls as ``(1 + lag) ** -shape``."""

    code = 1

    def density(self, lags: Floats) -> Floats:
        return (self.shape - 1) * (1 + lags) ** -self.shape

    def ceiling(self, lags: Floats) -> Floats:
        return self.density(lags)

    def survival(self, lags: Floats) -> Floats:
        return (1 + lags) ** (1 - self.shape)

    def lag_at(self, survival: Floats) -> Floats:
        return np.expm1(np.log(survival) / (1 - self.shape))


class CutPowerDelay(Delay):
    """A density that falls as ``(1 + lag) ** -shape`` up to its `end`, and is zero beyond."""

    code = 3

    def __init__(self, scale: float, shape: float, end: float) -> None:
        super().__init__(scale, shape)
        self.end = end
        self.area = float(self._integral(np.array(end)))

    def _integral(self, lags: Floats) -> Floats:
        return special.boxcox1p(np.minimum(lags, self.end), 1 - self.shape)

    def density(self, lags: Floats) -> Floats:
        return (1 + lags) ** -self.shape / self.area * (lags <= self.end * (1 + SNAP))

    def ceiling(self, lags: Floats) -> Floats:
        return self.density(lags)

    def survival(self, lags: Floats) -> Floats:
        return 1 - self._integral(lags) / self.area

    def lag_at(self, survival: Floats) -> Floats:
        return np.fmin(special.inv_boxcox1p((1 - survival) * self.area, 1 - self.shape), self.end)


class FlatDelay(Delay):
    """The constant 1. Its mass is infinite, so it serves only until the next event replaces it."""

    def density(self, lags: Floats) -> Floats:
        return np.ones(lags.shape)

    def ceiling(self, lags: Floats) -> Floats:
        return self.density(lags)

    def survival(self, lags: Floats) -> Floats:
        return np.full(lags.shape, np.inf)

    def lag_at(self, survival: Floats) -> Floats:
        return np.full(survival.shape, np.inf)

    def mass(self, low: Floats, high: Floats) -> Floats:
        return high - low


class TableDelay(Delay):
    """A density in polynomial pieces."""

    code = 2
    table: Piecewise

    def __init__(self, table: Piecewise) -> None:
        super().__init__(1.0)
        self.table, self._tail = table, table.tail()
        self._ceiling = Piecewise(table.knots, table.remaining_ceilings()[:, None])

    def density(self, lags: Floats) -> Floats:
        return np.maximum(self.table(lags / (1 + SNAP)), 0.0)

    def ceiling(self, lags: Floats) -> Floats:
        return self._ceiling(lags / (1 + SNAP))

    def survival(self, lags: Floats) -> Floats:
        return np.maximum(self._tail(lags), 0.0)

    def lag_at(self, survival: Floats) -> Floats:
        lags, step = np.zeros(len(survival)), self.table.knots[-1]
        for _ in range(52):
            step /= 2
            lags += step * (self._tail(lags + step) > survival)
        return lags
