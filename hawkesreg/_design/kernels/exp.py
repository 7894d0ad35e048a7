"""Exponential kernels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.arrays import Floats, read_only
from ..._support.checks import check_floats
from ..._support.memory import require_memory
from ..._support.types import Spans
from ..delays import Delay, GammaDelay
from ..limits import check_kernel_count, shape_of
from ..shapes import Expansion, Smooth
from .arguments import Lengths, check_magnitude, listed, paired
from .dictionary import Parameter, Term

_WIDEST_PAIR_RATIO = 1e8


class Exp(Term):
    """Exponential kernels, ``h(t) = decay * exp(-decay * t)``.

    With no argument, a model chooses the number of kernels and their time scales from its data.

    Parameters
    ----------
    decay : float, list of float, or array of shape (d, d, K), optional
        The decay rates, per unit of time, with one kernel for each. An array gives each (target,
        source) pair rates of its own.
    scale : float, time span or list of them, optional
        The mean delays, ``1 / decay``, as an alternative to `decay`. A span such as ``"5min"`` is
        converted to the model's unit.

    Examples
    --------
    >>> import hawkesreg as hr
    >>> kernel = hr.Exp(decay=[1, 10])
    >>> kernel.mean_delay.tolist()
    [1.0, 0.1]
    >>> kernel(0.1).round(3).tolist()
    [0.905, 3.679]
    """

    def __init__(self, decay: ArrayLike | None = None, *, scale: Spans | None = None) -> None:
        if decay is not None and scale is not None:
            raise ValueError("Exp takes decay or scale, not both: one is 1 over the other")
        self._decays: Floats | None = None
        self._scales: Lengths | None = None
        if scale is not None:
            self._scales = Lengths.read("scale", scale)
            paired(scale=self._scales.given)
            if self._scales.are_numbers:
                self._decays = 1 / self._scales.values
        elif decay is not None and len(shape_of(decay)) > 1:
            self._decays = _per_pair(decay)
        elif decay is not None:
            (rates,) = paired(decay=[check_magnitude("decay", v) for v in listed("decay", decay)])
            self._decays = np.array(rates)

    @property
    def decay(self) -> Floats:
        """The decay rates, of shape (K,), or (d, d, K) if they are per pair."""
        if self._decays is None:
            raise ValueError(f"{self!r} has no decays yet; use a model's or a result's kernel")
        return read_only(self._decays)

    @property
    def scale(self) -> Floats:
        """The time scales, ``1 / decay``."""
        return 1 / self.decay

    @property
    def mean_delay(self) -> Floats:
        """The mean lag of each kernel, which is its `scale`."""
        return self.scale

    @property
    def _size(self) -> int:
        return len(self._scales.given) if self._scales else self.decay.shape[-1]

    def _values(self, lags: Floats) -> Floats:
        return self.decay * np.exp(-self.decay * lags)

    def _names(self, digits: int) -> list[str]:
        if self.decay.ndim > 1:
            return [f"Exp(per pair, {k})" for k in range(self._size)]
        return [f"Exp(decay={decay:.{digits}g})" for decay in self.decay]

    def _expand(self, span: float) -> Expansion:
        if self.decay.ndim == 1:
            return Expansion([Smooth.exponentials([rate], [rate]) for rate in self.decay])
        rates, blend = _interpolate(self.decay)
        return Expansion([Smooth.exponentials([rate], [rate]) for rate in rates], blend)

    def _delays(self) -> list[Delay]:
        return [GammaDelay(self.scale[..., k]) for k in range(self._size)]

    def _state(self) -> dict[str, Any]:
        if self._scales is not None:
            return {"scale": self._scales.values}
        return {"decay": self._decays}

    def _in_unit(self, unit: str) -> Term:
        return self if self._scales is None else Exp(scale=self._scales.in_unit(unit))

    @property
    def _shared_decays(self) -> Floats | None:
        return self.decay if self.decay.ndim == 1 else None

    @property
    def _is_automatic(self) -> bool:
        return self._decays is None and self._scales is None

    def _with_scales(self, scales: Floats) -> Term:
        return Exp(decay=1 / scales) if self._is_automatic else self

    def _parameters(self) -> list[Parameter]:
        shared = self.decay if self.decay.ndim == 1 else np.zeros(0)
        return [Parameter.of_decay(1 / decay, k, decay) for k, decay in enumerate(shared)]

    def _with_parameters(self, values: Sequence[float]) -> Term:
        return Exp(decay=1 / np.array(values)) if len(values) else self

    def __repr__(self) -> str:
        if self._scales is not None:
            return f"Exp(scale={self._scales!r})"
        if self._decays is not None and self._decays.ndim > 1:
            return f"Exp(decay=<array of shape {self._decays.shape}>)"
        return "Exp()" if self._decays is None else f"Exp(decay={self._decays.tolist()!r})"


def _per_pair(decay: Any) -> Floats:
    if hasattr(decay, "columns"):
        raise TypeError("decay per pair must be an array in the order of the nodes, not a table")
    shape = shape_of(decay)
    if len(shape) > 3 or shape[0] != shape[1] or not all(shape):
        raise ValueError(f"decay per pair must have shape (d, d, K) or (d, d), not {shape}")
    check_kernel_count("decay", math.prod(shape[2:]))
    require_memory(24.0 * math.prod(shape), f"decay, of shape {shape},", "Use shared decays.")
    rates = check_floats("decay", decay, signed=True)
    low, high = check_magnitude("decay", rates.min()), check_magnitude("decay", rates.max())
    if high > _WIDEST_PAIR_RATIO * low:
        raise ValueError(
            f"decay per pair may span a factor of {_WIDEST_PAIR_RATIO:g}, not {high / low:.3g}"
        )
    return rates.reshape(len(rates), len(rates), -1)


def _interpolate(decays: Floats) -> tuple[Floats, Floats]:
    """Return a few shared rates, and each pair's kernels as combinations of theirs.

    exp(-rate t) is analytic in log(rate), in a strip of half-width pi / 2 whatever t is. So
    Chebyshev interpolation in log(rate) reaches rounding error with a few dozen rates, and one
    pass over the events serves every target.
    """
    distinct = np.unique(decays)
    if len(distinct) > 1:
        low, high = np.log(distinct[[0, -1]])
        needed = 2 + math.ceil((33 + high - low) / math.asinh(math.pi / max(high - low, 1e-3)))
        if needed < len(distinct):
            from scipy.interpolate import BarycentricInterpolator  # It is slow to import.

            points = np.cos(np.pi * np.arange(needed) / (needed - 1))
            weights = (-1.0) ** np.arange(needed) * np.r_[0.5, np.ones(needed - 2), 0.5]
            places = (2 * np.log(decays) - low - high) / (high - low)
            shares = BarycentricInterpolator(points, np.eye(needed), wi=weights)(places)
            rates = np.exp((low + high + points * (high - low)) / 2)
            return rates, shares * decays[..., None] / rates
    return distinct, (decays[..., None] == distinct).astype(float)
