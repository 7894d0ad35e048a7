"""Power-law kernels, as in Omori's law for aftershocks."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._support.arrays import Floats, read_only
from ..._support.checks import check_number
from ..._support.types import Spans
from ..delays import Delay, PowerDelay
from ..shapes import Expansion, Smooth
from .arguments import Lengths, listed, paired
from .dictionary import Parameter, Term

_HIGHEST_EXPONENT = 20.0
# The relative error allowed to each of three approximations; together they stay under 1e-7.
_ERROR = 2e-8


class PowerLaw(Term):
    """Kernels ``(exponent - 1) / cutoff * (1 + t / cutoff) ** -exponent``.

    Fits use a sum of exponentials that is within 1e-7 of it, relatively, at every lag in the data.

    Parameters
    ----------
    cutoff : number, time span or list of them
        The lag at which the power law sets in.
    exponent : number above 1 and at most 20, or list of them
        Two lists are paired, and a single value goes with every value of the other.
    """

    def __init__(self, cutoff: Spans, exponent: ArrayLike) -> None:
        cutoffs, exponents = paired(
            cutoff=Lengths.read("cutoff", cutoff).given,
            exponent=[check_number("exponent", one) for one in listed("exponent", exponent)],
        )
        if min(exponents) <= 1:
            raise ValueError(
                f"PowerLaw is not integrable with exponent {min(exponents):g}; it must be above 1"
            )
        if max(exponents) > _HIGHEST_EXPONENT:
            raise ValueError(
                f"PowerLaw's exponent may be at most {_HIGHEST_EXPONENT:g}, not "
                f"{max(exponents):g}; Exp is the limit of steep power laws"
            )
        self._cutoffs, self._exponents = Lengths("cutoff", tuple(cutoffs)), np.array(exponents)

    @property
    def cutoff(self) -> Floats:
        """The cutoffs, of shape (K,)."""
        return self._cutoffs.values

    @property
    def exponent(self) -> Floats:
        """The exponents, of shape (K,)."""
        return read_only(self._exponents)

    @property
    def mean_delay(self) -> Floats:
        return np.array([c / (p - 2) if p > 2 else math.inf for c, p in self._each()])

    @property
    def _size(self) -> int:
        return len(self._exponents)

    def _each(self) -> list[tuple[float, float]]:
        return list(zip(self.cutoff.tolist(), self._exponents.tolist(), strict=True))

    def _values(self, lags: Floats) -> Floats:
        return (self._exponents - 1) / self.cutoff * (1 + lags / self.cutoff) ** -self._exponents

    def _names(self, digits: int) -> list[str]:
        return [
            f"PowerLaw(cutoff={c:.{digits}g}, exponent={p:.{digits}g})" for c, p in self._each()
        ]

    def _expand(self, span: float) -> Expansion:
        return Expansion([_as_exponentials(c, p, span) for c, p in self._each()])

    def _delays(self) -> list[Delay]:
        return [PowerDelay(cutoff, exponent) for cutoff, exponent in self._each()]

    def _in_unit(self, unit: str) -> Term:
        return PowerLaw(self._cutoffs.in_unit(unit), self._exponents)

    def _parameters(self) -> list[Parameter]:
        excess = [Parameter(p - 1, (0.01, _HIGHEST_EXPONENT - 1.001)) for p in self._exponents]
        return [*(Parameter(cutoff) for cutoff in self.cutoff), *excess]

    def _with_parameters(self, values: Sequence[float]) -> Term:
        cutoffs, excess = np.reshape(values, (2, -1))
        return PowerLaw(cutoffs, 1 + excess)

    def __repr__(self) -> str:
        return f"PowerLaw(cutoff={self._cutoffs!r}, exponent={self._exponents.tolist()})"


def _as_exponentials(cutoff: float, exponent: float, span: float) -> Smooth:
    """Apply the trapezoid rule in log(s) to x**-p = integral of s**(p - 1) exp(-s x) / Gamma(p).

    With x = 1 + t / cutoff, its relative error is 2 |Gamma(p + 2 pi i / step)| / Gamma(p) at
    every x. Fast rates are cut where their weight is negligible, and slow ones are lumped.
    """
    p, log_gamma = exponent, special.gammaln(exponent)
    steps = np.geomspace(1, 0.05, 200)
    errors = math.log(2) + special.loggamma(p + 2j * np.pi / steps).real - log_gamma
    step = steps[np.argmax(errors < math.log(_ERROR))]
    fastest = math.log(special.gammainccinv(p, _ERROR)) + step
    # One rate with the weight and the mean of all those below s errs by about (s x)**(p + 2).
    slowest = (math.log(_ERROR) + log_gamma) / (p + 2) - math.log1p(span / cutoff)
    logs = np.arange(fastest, slowest - 30, -step)
    rates, weights = np.exp(logs), step * np.exp(p * logs - np.exp(logs) - log_gamma)
    slow = logs < slowest
    shares = special.softmax(p * logs[slow] - rates[slow])
    rates = np.r_[rates[~slow], shares @ rates[slow]]
    weights = np.r_[weights[~slow], weights[slow].sum()]
    return Smooth.exponentials(rates / cutoff, weights * (p - 1) / cutoff)
