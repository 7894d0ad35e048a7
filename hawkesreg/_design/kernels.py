"""The dictionary of exponential kernels."""

from typing import Any

import numpy as np

from .._data.clock import SPAN_TYPES, nanoseconds, read_span, unit_length
from .._support.arrays import Floats, read_only
from .._support.checks import check_number, show

# Products of up to four rates must stay inside the range of a float.
_DECAY_RANGE = (1e-60, 1e60)


class Exp:
    """Exponential kernels ``decay * exp(-decay * t)``, shared by all pairs of nodes.

    Each kernel integrates to 1. With no argument, a model chooses them from its data.

    Parameters
    ----------
    decay : number or list of numbers, optional
        Rates, per unit of time.
    scale : number, time span or list of them, optional
        Mean delays, ``1 / decay``. A span such as ``"5min"`` is converted to the model's
        ``unit``.
    """

    def __init__(self, decay: Any = None, *, scale: Any = None) -> None:
        if decay is not None and scale is not None:
            raise ValueError("Exp takes decay or scale, not both: one is 1 over the other")
        self._decays: Floats | None = None
        self._scales: list[Any] | None = None
        if decay is not None:
            self._decays = _checked([check_number("decay", one) for one in _listed("decay", decay)])
        elif scale is not None:
            self._scales = [_checked_scale(one) for one in _listed("scale", scale)]
            if not self._has_spans:
                self._decays = _checked([1 / one for one in self._scales])

    @property
    def decay(self) -> Floats:
        """The rates, of shape (K,)."""
        if self._decays is None:
            raise ValueError(
                f"{self!r} has no numeric decays yet; read them from a model's or a result's kernel"
            )
        return read_only(self._decays)

    @property
    def scale(self) -> Floats:
        """The mean delays, of shape (K,)."""
        return 1 / self.decay

    @property
    def _is_automatic(self) -> bool:
        return self._decays is None and self._scales is None

    @property
    def _has_spans(self) -> bool:
        return any(isinstance(one, SPAN_TYPES) for one in self._scales or [])

    def _in_unit(self, unit: str) -> "Exp":
        """Return this dictionary with its time spans as numbers of `unit`."""
        if self._scales is None or not self._has_spans:
            return self
        length = unit_length(unit)
        return Exp(
            scale=[
                nanoseconds(read_span("scale", one)) / length
                if isinstance(one, SPAN_TYPES)
                else one
                for one in self._scales
            ]
        )

    def _term_names(self) -> list[str]:
        """Name each kernel, with as few digits as tell them apart."""
        for digits in range(4, 18):
            names = [f"Exp(decay={decay:.{digits}g})" for decay in self.decay]
            if len(set(names)) == len(names):
                break
        return names

    def _draw_delays(self, kernels: np.ndarray, rng: np.random.Generator) -> Floats:
        """Draw one delay from each of the kernels numbered in `kernels`."""
        return rng.standard_exponential(len(kernels)) / self.decay[kernels]

    def __repr__(self) -> str:
        if self._scales is not None:
            return f"Exp(scale={self._scales!r})"
        return "Exp()" if self._decays is None else f"Exp(decay={self._decays.tolist()!r})"


def check_kernel(kernel: Any) -> Exp:
    """Return `kernel` if it is a dictionary of kernels."""
    if not isinstance(kernel, Exp):
        raise TypeError(f"kernel must be such as hawkesreg.Exp(decay=[1, 10]), not {show(kernel)}")
    return kernel


def _listed(name: str, value: Any) -> list[Any]:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return [value[()]]
    shape = np.shape(np.asarray(value, dtype=object))
    if len(shape) > 1 or shape == (0,):
        raise ValueError(f"{name} must be one value or a flat list of them, not of shape {shape}")
    return list(value) if shape else [value]


def _checked_scale(scale: Any) -> Any:
    if not isinstance(scale, SPAN_TYPES):
        return check_number("scale", scale)
    if nanoseconds(read_span("scale", scale)) <= 0:
        raise ValueError(f"scale must be a time span > 0, not {show(scale)}")
    return scale


def _checked(decays: list[float]) -> Floats:
    low, high = _DECAY_RANGE
    seen = set()
    for decay in decays:
        if not low <= decay <= high:
            raise ValueError(f"decay must lie between {low:g} and {high:g}, not {decay:g}")
        if decay in seen:
            raise ValueError(f"decay {decay:g} (scale {1 / decay:g}) is listed twice")
        seen.add(decay)
    return np.array(decays)
