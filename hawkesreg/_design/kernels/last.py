"""Kernels in which only the latest event counts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support.arrays import Floats
from ..._support.checks import is_number
from ..._support.types import Spans
from ..delays import Delay, FlatDelay, GammaDelay
from ..shapes import Expansion, Smooth
from .arguments import Lengths, listed, paired
from .dictionary import Parameter, Term

# Automatic scales cover the gaps between these quantiles, and lie at least this factor apart.
_QUANTILES, _LEAST_RATIO = (0.005, 0.99), 2.5


class Last(Term):
    """Kernels in which only the latest event counts, until the next one replaces it.

    The kernel is ``h(t) = exp(-t / scale) / scale``, where t is the time since the latest event.
    This is the memory of a Markov renewal process. The latest event may be of any node, and events
    at the same time share its place equally. With no argument, a model takes a constant and some
    exponentials that cover the inter-event times of its data.

    Parameters
    ----------
    scale : float, time span or list of them, optional
        The time scales, with one kernel for each. ``np.inf`` gives the constant ``h(t) = 1``, whose
        coefficient is a rate under the identity link. That kernel comes last.

    Notes
    -----
    The constants of all the sources add up to 1, so they are collinear with the intercept. Begin
    the formula with ``0 +`` to drop it. The effects of these kernels do not accumulate, so the
    spectral radius leaves them out.

    Examples
    --------
    >>> import numpy as np
    >>> import hawkesreg as hr
    >>> hr.Last(scale=[2, np.inf])(0.5).round(3).tolist()
    [0.389, 1.0]
    """

    _latest = True

    def __init__(self, *, scale: Spans | None = None) -> None:
        (given,) = paired(scale=listed("scale", scale)) if scale is not None else [[]]
        finite = [one for one in given if not (is_number(one) and one == math.inf)]
        self._flat = len(finite) < len(given)
        self._scales = Lengths.read("scale", finite) if finite else Lengths("scale", ())

    @property
    def scale(self) -> Floats:
        """The time scales, of shape (K,); infinite for the constant."""
        if self._is_automatic:
            raise ValueError(f"{self!r} has no scales yet; use a model's or a result's kernel")
        return np.r_[self._scales.values, [math.inf] * self._flat]

    @property
    def mean_delay(self) -> Floats:
        """The mean lag of each kernel if no later event replaced it, which is its `scale`."""
        return self.scale

    @property
    def _size(self) -> int:
        return len(self._scales.given) + self._flat

    def _with(self, scales: Sequence[Any]) -> Term:
        return Last(scale=[*scales, *[math.inf] * self._flat])

    def _values(self, lags: Floats) -> Floats:
        return np.exp(-lags / self.scale) / np.nan_to_num(self.scale, posinf=1.0)

    def _names(self, digits: int) -> list[str]:
        return [f"Last(scale={scale:.{digits}g})" for scale in self.scale]

    def _expand(self, span: float) -> Expansion:
        return Expansion([Smooth((r,), (0,), (r or 1.0,), True) for r in 1 / self.scale])

    def _delays(self) -> list[Delay]:
        return [*map(GammaDelay, self._scales.values), *[FlatDelay(1.0)] * self._flat]

    def _state(self) -> dict[str, Any]:
        return {"scale": self.scale}

    def _in_unit(self, unit: str) -> Term:
        return self if self._is_automatic else self._with(self._scales.in_unit(unit))

    @property
    def _is_automatic(self) -> bool:
        return not self._size

    def _for_gaps(self, gaps: Floats, most: int) -> Term:
        if not self._is_automatic:
            return self
        if not len(gaps):
            return Last(scale=math.inf)
        low, high = np.quantile(gaps, _QUANTILES)
        # The offset keeps rounding from deciding on a regular grid.
        count = min(int(math.log(high / low, _LEAST_RATIO) + 1.0137), most - 1)
        return Last(scale=[*np.geomspace(high, low, count)[::-1], math.inf])

    def _parameters(self) -> list[Parameter]:
        return [Parameter.of_decay(s, k, 1 / s) for k, s in enumerate(self._scales.values)]

    def _with_parameters(self, values: Sequence[float]) -> Term:
        return self._with(values)

    def __repr__(self) -> str:
        scales = [*self._scales.given, *[math.inf] * self._flat]
        shown = [float(one) if isinstance(one, np.floating) else one for one in scales]
        return f"Last(scale={shown!r})" if shown else "Last()"
