"""Erlang kernels, whose effect peaks after a delay."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._support.arrays import Floats, read_only
from ..._support.checks import check_count
from ..delays import Delay, GammaDelay
from ..shapes import Expansion, Smooth, poisson_term
from .arguments import check_magnitude, listed, paired
from .dictionary import Parameter, Term

# The cost of a pass grows with the square of the order.
_HIGHEST_ORDER = 30


class Erlang(Term):
    """Erlang (gamma) kernels, whose effect peaks after a delay.

    The kernel is ``h(t) = decay**order * t**(order - 1) * exp(-decay * t) / (order - 1)!``. Its
    peak is at ``(order - 1) / decay``, and its mean is ``order / decay``. Order 1 is the
    exponential.

    Parameters
    ----------
    decay : float or list of float
        The decay rates, per unit of time.
    order : int or list of int, default 2
        The shape parameters, from 1 to 30. Two lists are paired, and a single value goes with every
        value of the other argument.

    Examples
    --------
    >>> import hawkesreg as hr
    >>> hr.Erlang(decay=2, order=[2, 5]).mean_delay.tolist()
    [1.0, 2.5]
    """

    def __init__(self, decay: ArrayLike, order: ArrayLike = 2) -> None:
        decays, orders = paired(
            decay=[check_magnitude("decay", one) for one in listed("decay", decay)],
            order=[check_count("order", one) for one in listed("order", order)],
        )
        if max(orders) > _HIGHEST_ORDER:
            raise ValueError(f"order may be at most {_HIGHEST_ORDER}, not {max(orders)}")
        self._decays, self._orders = np.array(decays), np.array(orders)

    @property
    def decay(self) -> Floats:
        """The decay rates, of shape (K,)."""
        return read_only(self._decays)

    @property
    def order(self) -> Floats:
        """The orders, of shape (K,)."""
        return read_only(self._orders)

    @property
    def mean_delay(self) -> Floats:
        """The mean lag of each kernel, ``order / decay``."""
        return self._orders / self._decays

    def _each(self) -> list[tuple[float, int]]:
        return list(zip(self._decays.tolist(), self._orders.tolist(), strict=True))

    def _values(self, lags: Floats) -> Floats:
        return self._decays * poisson_term(self._orders - 1, self._decays * lags)

    def _names(self, digits: int) -> list[str]:
        return [f"Erlang(decay={rate:.{digits}g}, order={order})" for rate, order in self._each()]

    def _expand(self, span: float) -> Expansion:
        return Expansion([Smooth((rate,), (order - 1,), (rate,)) for rate, order in self._each()])

    def _delays(self) -> list[Delay]:
        return [GammaDelay(1 / rate, order) for rate, order in self._each()]

    def _probes(self) -> list[Floats]:
        levels = np.linspace(0.04, 0.8, 16)
        return [special.gammaincinv(n, levels) / rate for rate, n in self._each() if n > 1]

    def _parameters(self) -> list[Parameter]:
        return [Parameter.of_decay(n / rate, k, rate) for k, (rate, n) in enumerate(self._each())]

    def _with_parameters(self, values: Sequence[float]) -> Term:
        return Erlang(self._orders / np.array(values), self._orders)

    def __repr__(self) -> str:
        return f"Erlang(decay={self._decays.tolist()}, order={self._orders.tolist()})"
