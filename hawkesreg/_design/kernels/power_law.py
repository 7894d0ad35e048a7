"""Power-law kernels, as in Omori's law for aftershocks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._support.arrays import Floats, read_only
from ..._support.checks import check_number
from ..._support.types import Span, Spans
from ..delays import CutPowerDelay, Delay, PowerDelay
from ..piecewise import tabulate
from ..shapes import Cut, Expansion, Shape, Smooth
from .arguments import Lengths, listed, paired
from .dictionary import Parameter, Term

_LEAST_EXPONENT, _HIGHEST_EXPONENT = 0.1, 20.0
# The relative error allowed to each of three approximations; together they stay under 1e-7.
_ERROR = 2e-8
# That of the table of a kernel whose support ends within the data, relative to its peak.
_TABLE_ERROR = 1e-12


class PowerLaw(Term):
    """Power-law kernels, as in the Omori-Utsu law of aftershocks.

    With c the cutoff and p the exponent, the kernel is ``h(t) = (p - 1) / c * (1 + t / c)**-p``.
    With a `support`, it is proportional to ``(1 + t / c)**-p`` up to that lag, and still integrates
    to 1.

    Parameters
    ----------
    cutoff : float, time span or list of them
        The lag at which the power law sets in.
    exponent : float or list of float
        The exponent, at most 20. It must be above 1, or at least 0.1 if there is a `support`. Two
        lists are paired, and a single value goes with every value of the other argument.
    support : float or time span, optional
        The lag beyond which the kernels are 0. By default they have no end.

    Notes
    -----
    Fits approximate the kernel by a sum of exponentials, with a relative error under 1e-7 at every
    lag in the data. In a formula, ``PowerLaw(...):Productivity(mag)`` gives the temporal ETAS model
    [1]_.

    References
    ----------
    .. [1] Y. Ogata (1988). Statistical models for earthquake occurrences and residual analysis for
       point processes. Journal of the American Statistical Association 83(401), 9-27.

    Examples
    --------
    >>> import hawkesreg as hr
    >>> hr.PowerLaw(cutoff=0.01, exponent=1, support=1000)([1, 10, 2000]).round(4).tolist()
    [[0.086], [0.0087], [0.0]]
    """

    def __init__(self, cutoff: Spans, exponent: ArrayLike, *, support: Span | None = None) -> None:
        cutoffs, exponents = paired(
            cutoff=Lengths.read("cutoff", cutoff).given,
            exponent=[check_number("exponent", one) for one in listed("exponent", exponent)],
        )
        self._support = None if support is None else Lengths.read("support", support)
        if self._support is not None and len(self._support.given) > 1:
            raise ValueError("PowerLaw takes one support; add terms for more")
        if support is None and min(exponents) <= 1:
            raise ValueError(
                f"PowerLaw is not integrable with exponent {min(exponents):g}; it must be above 1, "
                "unless support= cuts the kernel off"
            )
        if min(exponents) < _LEAST_EXPONENT:
            raise ValueError(
                f"PowerLaw's exponent must be at least {_LEAST_EXPONENT:g}, not "
                f"{min(exponents):g}; Step is the limit of flat power laws"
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
    def support(self) -> float:
        """The lag beyond which the kernels are 0; infinite if there is none."""
        return math.inf if self._support is None else float(self._support.values[0])

    @property
    def mean_delay(self) -> Floats:
        """The mean lag of each kernel; infinite for an exponent up to 2 without a `support`."""
        if self._support is not None:
            ends, rise = self.support / self.cutoff, 1 - self._exponents
            return self.cutoff * (
                special.boxcox1p(ends, 1 + rise) / special.boxcox1p(ends, rise) - 1
            )
        return np.array([c / (p - 2) if p > 2 else math.inf for c, p in self._each()])

    @property
    def _size(self) -> int:
        return len(self._exponents)

    def _each(self) -> list[tuple[float, float]]:
        return list(zip(self.cutoff.tolist(), self._exponents.tolist(), strict=True))

    def _values(self, lags: Floats) -> Floats:
        return np.hstack([d.density(lags / d.scale) / d.scale for d in self._delays()])

    def _names(self, digits: int) -> list[str]:
        end = "" if self._support is None else f", support={self.support:.{digits}g}"
        return [
            f"PowerLaw(cutoff={c:.{digits}g}, exponent={p:.{digits}g}{end})"
            for c, p in self._each()
        ]

    def _expand(self, span: float) -> Expansion:
        return Expansion([_shape(delay, self.support, span) for delay in self._delays()])

    def _delays(self) -> list[Delay]:
        if self._support is None:
            return [PowerDelay(c, p) for c, p in self._each()]
        return [CutPowerDelay(c, p, self.support / c) for c, p in self._each()]

    def _state(self) -> dict[str, Any]:
        return super()._state() | ({} if self._support is None else {"support": self.support})

    def _in_unit(self, unit: str) -> Term:
        support = None if self._support is None else self._support.in_unit(unit)[0]
        return PowerLaw(self._cutoffs.in_unit(unit), self._exponents, support=support)

    @property
    def _pole(self) -> float:
        """The exponent at which the kernels can no longer be scaled to integrate to 1."""
        return float(self._support is None)

    def _parameters(self) -> list[Parameter]:
        pole = self._pole
        bounds = 0.01 if pole else 1.001 * _LEAST_EXPONENT, _HIGHEST_EXPONENT - pole - 0.001
        return [
            *(Parameter(c, k, "cutoff", c, c) for k, c in enumerate(self.cutoff)),
            *(
                Parameter(p - pole, k, "exponent", p, p - pole, bounds)
                for k, p in enumerate(self._exponents)
            ),
        ]

    def _with_parameters(self, values: Sequence[float]) -> Term:
        cutoffs, excess = np.reshape(values, (2, -1))
        return PowerLaw(cutoffs, self._pole + excess, support=None if self._pole else self.support)

    def __repr__(self) -> str:
        end = "" if self._support is None else f", support={repr(self._support)[1:-1]}"
        return f"PowerLaw(cutoff={self._cutoffs!r}, exponent={self._exponents.tolist()}{end})"


def _shape(delay: Delay, support: float, span: float) -> Shape:
    """Return one kernel for lags up to `span`, within which its `support` may or may not end."""
    cutoff = delay.scale
    smooth = _as_exponentials(cutoff, delay.shape, delay.density(np.zeros(1))[0] / cutoff, span)
    if support >= span:
        return smooth
    n_cells = math.ceil(math.log1p(delay.end) * max(delay.shape, 2))
    knots = np.r_[cutoff * (np.geomspace(1, 1 + delay.end, n_cells + 1)[:-1] - 1), support]
    table = tabulate(lambda lags: delay.density(lags / cutoff) / cutoff, knots, _TABLE_ERROR)
    return Cut(table.knots, table.coefs, smooth)


def _as_exponentials(cutoff: float, exponent: float, peak: float, span: float) -> Smooth:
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
    logs = np.arange(fastest, slowest - 30 / min(p, 1), -step)
    rates, weights = np.exp(logs), step * np.exp(p * logs - np.exp(logs) - log_gamma)
    slow = logs < slowest
    shares = special.softmax(p * logs[slow] - rates[slow])
    rates = np.r_[rates[~slow], shares @ rates[slow]]
    weights = np.r_[weights[~slow], weights[slow].sum()]
    return Smooth.exponentials(rates / cutoff, weights * peak)
