"""A kernel from a user's function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.arrays import Floats
from ..._support.checks import check_floats, is_number, show
from ..._support.quadrature import POINTS, gauss
from ..._support.types import Span
from ..delays import Delay, TableDelay
from ..piecewise import Piecewise, TooRoughError, tabulate
from ..shapes import Expansion
from .arguments import Lengths
from .dictionary import Term

_TOLERANCE = 1e-10
_MOST_PIECES = 500


class Kernel(Term):
    """A kernel of any shape, from a bounded, non-negative function.

    The kernel is ``h(t) = func(t) / area`` for ``0 < t <= support``, where the area is the integral
    of `func` over those lags.

    Parameters
    ----------
    func : callable
        The function from lags, in the model's unit, to values. It may take an array or one number.
    support : float or time span
        The lag beyond which the kernel is 0. It must be finite.

    Notes
    -----
    The function is called only while the kernel is made. It is then held as polynomial pieces, with
    an error within 1e-10 of its peak. Jumps and kinks are found and kept.

    Examples
    --------
    >>> import hawkesreg as hr
    >>> triangle = hr.Kernel(lambda t: 2 - t, support=2)
    >>> triangle([1, 3]).round(3).tolist()
    [[0.5], [0.0]]
    """

    def __init__(self, func: Callable[..., ArrayLike], support: Span) -> None:
        self._name = getattr(func, "__name__", type(func).__name__)
        if not callable(func):
            raise TypeError(f"Kernel's func must be a function of the lag, not {show(func)}")
        if is_number(support) and support == np.inf:
            raise ValueError(
                f"Kernel(func={self._name}) needs a finite support, to be sure to be integrable; "
                "Exp and PowerLaw have no end"
            )
        self._support = Lengths.read("support", support)
        if len(self._support.given) > 1:
            raise ValueError(f"{self!r} must have one support; add terms for more kernels")
        # The function is let go once it is tabulated, so that a fit can be pickled.
        self._source: Piecewise | Callable[..., Any] = func
        if self._support.are_numbers:
            self._source = self._tabulate(func)

    @property
    def support(self) -> float:
        """The lag beyond which the kernel is 0."""
        return float(self._support.values[0])

    @property
    def _table(self) -> Piecewise:
        if not isinstance(self._source, Piecewise):
            raise ValueError(f"{self!r} has no unit yet; use a model's or a result's kernel")
        return self._source

    @property
    def mean_delay(self) -> Floats:
        """The mean lag of the kernel, of shape (1,)."""
        lags, weights = gauss(self._table.knots)
        return np.array([weights @ (lags * self._table(lags))])

    @property
    def _size(self) -> int:
        return 1

    def _sample(self, func: Callable[..., Any], lags: Floats) -> Floats:
        """Call the user's function, and check what comes back."""
        try:
            with np.errstate(all="ignore"):
                try:
                    values = np.asarray(func(lags.copy()))
                except (TypeError, ValueError):
                    values = np.empty(())
                if values.ndim == 0:  # It takes one number at a time.
                    values = np.array([func(lag) for lag in lags.tolist()])
            values = values.astype(float, casting="same_kind")
        except Exception as error:
            raise ValueError(f"{self!r} failed to give real numbers: {error!r}") from error
        if values.shape != lags.shape:
            raise ValueError(
                f"{self!r} has the wrong shape: for {len(lags)} lags it gave {values.shape}"
            )
        negative = values < -1e-12 * np.abs(values).max()
        for bad, fault in ((~np.isfinite(values), "not finite"), (negative, "negative")):
            if bad.any():
                at = np.argmax(bad)
                raise ValueError(f"{self!r} is {fault}: it is {values[at]:g} at lag {lags[at]:g}")
        return np.maximum(values, 0.0)

    def _tabulate(self, func: Callable[..., Any]) -> Piecewise:
        # Even knots find narrow bumps; geometric ones find what happens close to zero.
        knots = self.support * np.union1d(np.linspace(0, 1, 257), 2.0 ** -np.arange(9, 30))
        try:
            table = tabulate(lambda lags: self._sample(func, lags), knots, _TOLERANCE, merge=True)
        except TooRoughError:
            table = None
        if table is None or len(table.knots) > _MOST_PIECES:
            raise ValueError(
                f"{self!r} is too rough, or not integrable: {_MOST_PIECES} polynomial pieces "
                "cannot follow it"
            )
        wide = np.diff(table.knots) > 1e-7 * self.support
        ceilings = table.ceilings()
        if ceilings.max() > 2 * ceilings[wide].max():
            raise ValueError(
                f"{self!r} is not integrable, or not bounded: it blows up near lag "
                f"{table.knots[ceilings.argmax()]:.3g}"
            )
        mass = table.masses().sum()
        if not mass > 0:
            raise ValueError(f"{self!r} is zero everywhere, so it cannot integrate to 1")
        return Piecewise(table.knots, table.coefs / mass)

    def _values(self, lags: Floats) -> Floats:
        return np.maximum(self._table(lags), 0.0)

    def _names(self, digits: int) -> list[str]:
        return [f"Kernel({self._name}, support={self.support:.{digits}g})"]

    def _expand(self, span: float) -> Expansion:
        return Expansion([self._table])

    def _delays(self) -> list[Delay]:
        return [TableDelay(self._table)]

    def _rises(self) -> Floats:
        coefs = self._table.coefs
        starts, ends = coefs @ (-1.0) ** np.arange(coefs.shape[1]), coefs.sum(axis=1)
        return np.r_[0, self._table.knots[1:-1][starts[1:] - ends[:-1] > 1e-3 * starts.max()]]

    def _probes(self) -> list[Floats]:
        lags, weights = gauss(np.union1d(self._table.knots, np.linspace(0, self.support, 64)))
        values = self._table(lags)
        if np.diff(values).max() <= 1e-9 * values.max():
            return []
        levels = np.linspace(0.02, 0.98, 24)
        return [np.interp(levels, np.cumsum(weights * np.maximum(values, 0)), lags)]

    def _state(self) -> dict[str, Any]:
        return {"name": self._name, "knots": self._table.knots, "coefs": self._table.coefs}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Term:
        knots = check_floats("knots", state["knots"])
        coefs = check_floats("coefs", state["coefs"], signed=True)
        shaped = knots.ndim == 1 and coefs.ndim == 2 and len(knots) == len(coefs) + 1
        if (
            not shaped
            or not 0 < coefs.shape[1] <= POINTS
            or knots[0]
            or (np.diff(knots) <= 0).any()
        ):
            raise ValueError("the pieces of a Kernel do not fit together")
        kernel = cls.__new__(cls)
        kernel._name, kernel._support = str(state["name"]), Lengths.read("support", knots[-1])
        kernel._source = Piecewise(knots, coefs)
        return kernel

    def _in_unit(self, unit: str) -> Term:
        if isinstance(self._source, Piecewise):
            return self
        return Kernel(self._source, self._support.in_unit(unit)[0])

    def __repr__(self) -> str:
        return f"Kernel(func={self._name}, support={repr(self._support)[1:-1]})"
