"""Bernstein inequalities for matrix martingales in continuous time.

The martingale is the m x n matrix ``Z(t) = integral of T(s) o dM(s)``, where M is a p x q matrix of
compensated counting processes and T is a predictable tensor of shape (m, n, p, q). When process (k,
l) jumps at time s, Z jumps by ``T(s)[:, :, k, l]``. :class:`Jumps` summarizes those matrices, and
the functions bound the operator norm of Z, or its variance.

Below, V(t) is the predictable variance of Z, and b(t) is the greatest operator norm of a slice
``T(s)[:, :, k, l]`` up to time t. A variance is measured by its largest eigenvalue.

References
----------
E. Bacry, M. Bompaire, S. Gaïffas and J.-F. Muzy (2020). Sparse and low-rank multivariate Hawkes
processes. Journal of Machine Learning Research 21(50), 1-32.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._support.arrays import Floats
from ._support.checks import check_count, check_flag, check_floats, check_number
from ._theory.bernstein import SUP_CONSTANT, deviation

__all__ = [
    "Bound",
    "Jumps",
    "bernstein",
    "empirical_bernstein",
    "unconditional_bernstein",
    "variance_bound",
]

_VARIANCE_CONSTANT = 2.62
# pi^4 / (18 log(2)^4), rounded up.
_PEELING_FACTOR = 23.45


@dataclass(frozen=True)
class Bound:
    """An upper bound on a random quantity, with the probability that it holds.

    Parameters
    ----------
    value : float
        The bound.
    probability : float
        The quantity stays below `value` with at least this probability.
    """

    value: float
    probability: float


@dataclass(frozen=True)
class Jumps:
    """The statistics of an observed path that the data-driven inequalities need.

    :meth:`observe` computes them from the jumps.

    Parameters
    ----------
    variance : float
        The observed variance: the largest eigenvalue of the sum of ``J' J``, or of ``J J'`` if that
        is larger, over the jumps J.
    sup : float
        The greatest operator norm b(t) of any slice ``T(s)[:, :, k, l]`` up to time t.
    dimension : int
        The dimension K, which is m for a symmetric tensor and m + n otherwise.
    """

    variance: float
    sup: float
    dimension: int

    @classmethod
    def observe(
        cls,
        tensors: ArrayLike,
        cells: ArrayLike | None = None,
        *,
        symmetric: bool = False,
        sup: float | None = None,
    ) -> "Jumps":
        """Summarize the values of T at the jump times.

        Parameters
        ----------
        tensors : array_like of shape (jumps, m, n, p, q) or (jumps, m, n)
            The tensor T at each jump. Without `cells`, it is only the slice of the process that
            jumped.
        cells : array_like of int, shape (jumps, 2), optional
            The process (k, l) that jumped each time.
        symmetric : bool, default False
            Whether every slice of T is symmetric at all times, which halves the dimension.
        sup : float, optional
            The value of b(t). By default it is the greatest norm in `tensors`, which is right only
            if T is no larger between jumps or in the slices left out.

        Returns
        -------
        Jumps
            The observed variance, b(t) and the dimension.
        """
        values = check_floats("tensors", tensors, signed=True)
        if values.ndim != (3 if cells is None else 5) or 0 in values.shape[1:]:
            raise ValueError(
                "tensors must have shape (jumps, m, n), or (jumps, m, n, p, q) with cells, "
                f"not {values.shape}"
            )
        slices = np.moveaxis(values, (1, 2), (-2, -1))
        m, n = values.shape[1:3]
        if check_flag("symmetric", symmetric):
            margin = 1e-12 * np.abs(values).max(initial=0)
            if m != n or np.abs(slices - slices.swapaxes(-1, -2)).max(initial=0) > margin:
                raise ValueError("symmetric=True, but some slice of tensors is not symmetric")
        seen = float(np.linalg.svd(slices, compute_uv=False).max(initial=0))
        if sup is not None and check_number("sup", sup, zero=True) < seen * (1 - 1e-12):
            raise ValueError(f"sup is {sup:g}, but tensors has a slice of norm {seen:g}")
        if sup is None and not len(values):
            raise ValueError("without any jump, sup must be given")
        if cells is None:
            jumps = slices
        else:
            rows, columns = _check_cells(cells, values.shape).T
            jumps = slices[np.arange(len(values)), rows, columns]
        variance = max(_top(jumps), _top(jumps.swapaxes(1, 2)))
        return cls(variance, seen if sup is None else float(sup), m if symmetric else m + n)


def _check_cells(cells: Any, shape: tuple[int, ...]) -> np.ndarray:
    index = np.asarray(cells)
    if index.shape != (shape[0], 2) or index.dtype.kind not in "iu":
        raise ValueError(f"cells must be integers of shape ({shape[0]}, 2), not {index.shape}")
    if ((index < 0) | (index >= shape[3:])).any():
        raise ValueError(f"cells must index the last two axes of tensors, of sizes {shape[3:]}")
    return index


def _top(jumps: Floats) -> float:
    """Return the top eigenvalue of the sum of J' J."""
    stacked = jumps.reshape(-1, jumps.shape[2])
    return float(np.linalg.eigvalsh(stacked.T @ stacked)[-1])


def _bound(value: float, failure_factor: float, x: float) -> Bound:
    return Bound(float(value), max(1 - failure_factor * math.exp(-x), 0.0))


def _checked(variance: Any, sup: Any, dimension: Any, x: Any) -> tuple[float, float, int, float]:
    return (
        check_number("variance", variance, zero=True),
        check_number("sup", sup, zero=True),
        check_count("dimension", dimension),
        check_number("x", x),
    )


def _phi(xi: Any) -> float:
    if check_number("xi", xi) >= 3:
        raise ValueError(f"xi must lie between 0 and 3, not {xi:g}")
    return math.expm1(xi) - xi


def bernstein(
    variance: float, sup: float, dimension: int, x: float, *, xi: float | None = None
) -> Bound:
    """Bound the norm of Z by its predictable variance: ``sqrt(2 v x) + b x / 3``.

    Parameters
    ----------
    variance : float
        A ceiling v on the predictable variance, fixed before the path is seen. With `xi`, it may be
        the path's own predictable variance.
    sup : float
        A ceiling b on b(t), fixed before the path is seen.
    dimension : int
        The dimension K, which is m for a symmetric tensor and m + n otherwise.
    x : float
        The confidence level. A larger value gives a wider bound that fails less often.
    xi : float, optional
        A number between 0 and 3. The bound is then ``phi(xi) v / (xi b) + x b / xi``, where
        ``phi(u) = exp(u) - 1 - u``.

    Returns
    -------
    Bound
        The bound. The probability that it fails while the ceilings hold is at most
        ``dimension * exp(-x)``.
    """
    v, b, size, x = _checked(variance, sup, dimension, x)
    if xi is None:
        return _bound(math.sqrt(2 * v * x) + b * x / 3, size, x)
    return _bound(_phi(xi) * v / (xi * check_number("sup", b)) + x * b / xi, size, x)


def variance_bound(
    variance: float, sup: float, dimension: int, x: float, *, xi: float | None = None
) -> Bound:
    """Bound the predictable variance by the observed one: ``2 v + 2.62 b**2 x``.

    Parameters
    ----------
    variance : float
        The observed variance v, as in :class:`Jumps`.
    sup : float
        A ceiling b on b(t), fixed before the path is seen.
    dimension : int
        The dimension K, which is m for a symmetric tensor and m + n otherwise.
    x : float
        The confidence level. A larger value gives a wider bound that fails less often.
    xi : float, optional
        A positive number above ``phi(xi) = exp(xi) - 1 - xi``, and so below 1.256. The bound is
        then ``(xi v + x b**2) / (xi - phi(xi))``.

    Returns
    -------
    Bound
        The bound. The probability that it fails while the ceiling holds is at most
        ``dimension * exp(-x)``.
    """
    v, b, size, x = _checked(variance, sup, dimension, x)
    if xi is None:
        return _bound(2 * v + _VARIANCE_CONSTANT * b**2 * x, size, x)
    if xi <= _phi(xi):
        raise ValueError(f"xi must exceed exp(xi) - 1 - xi, so be below 1.256, not {xi:g}")
    return _bound((xi * v + x * b**2) / (xi - _phi(xi)), size, x)


def empirical_bernstein(variance: float, sup: float, dimension: int, x: float) -> Bound:
    """Bound the norm of Z by ceilings on what is observed: ``2 sqrt(v x) + 14.39 b x``.

    Parameters
    ----------
    variance : float
        A ceiling v on the observed variance, fixed before the path is seen.
    sup : float
        A ceiling b on b(t), fixed before the path is seen.
    dimension : int
        The dimension K, which is m for a symmetric tensor and m + n otherwise.
    x : float
        The confidence level. A larger value gives a wider bound that fails less often.

    Returns
    -------
    Bound
        The bound. The probability that it fails while the ceilings hold is at most
        ``2 * dimension * exp(-x)``.
    """
    v, b, size, x = _checked(variance, sup, dimension, x)
    return _bound(2 * math.sqrt(v * x) + SUP_CONSTANT * b * x, 2 * size, x)


def unconditional_bernstein(variance: float, sup: float, dimension: int, x: float) -> Bound:
    """Bound the norm of Z by the path's own observed variance and largest jump.

    The bound is ``2 sqrt(v (x + l)) + 14.39 (x + l) (1 + b)``, where l is a sum of two iterated
    logarithms. Nothing but `x` has to be fixed before the path is seen.

    Parameters
    ----------
    variance : float
        The observed variance v, as in :class:`Jumps`.
    sup : float
        The observed value b of b(t).
    dimension : int
        The dimension K, which is m for a symmetric tensor and m + n otherwise.
    x : float
        The confidence level. A larger value gives a wider bound that fails less often.

    Returns
    -------
    Bound
        The bound. It fails with probability at most ``23.45 * dimension * exp(-x)``.

    Examples
    --------
    Bound the difference between a count of 10,000 events and its compensator.

    >>> import numpy as np
    >>> from hawkesreg.concentration import Jumps, unconditional_bernstein
    >>> jumps = Jumps.observe(np.ones((10_000, 1, 1)), symmetric=True)
    >>> bound = unconditional_bernstein(jumps.variance, jumps.sup, jumps.dimension, x=7)
    >>> round(bound.value), round(bound.probability, 3)
    (1036, 0.979)
    """
    v, b, size, x = _checked(variance, sup, dimension, x)
    return _bound(deviation(v, b, x, 1), _PEELING_FACTOR * size, x)
