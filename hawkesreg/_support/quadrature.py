"""Composite Gauss rules: for integrals, and for sums over ticks."""

from functools import cache

import numpy as np

from .arrays import Floats

# Exact for the product of two polynomial pieces.
POINTS = 12


@cache
def _unit_rule(n_points: int) -> tuple[Floats, Floats]:
    points, weights = np.polynomial.legendre.leggauss(n_points)
    return (points + 1) / 2, weights / 2


def _tick_rules(sizes: Floats, n_points: int) -> tuple[Floats, Floats]:
    """Return rules for the sums over 1, ..., size: points and weights, each (sizes, n_points).

    They are the Gauss rules of the discrete Chebyshev polynomials, by Golub and Welsch's method.
    A sum of no more terms than points is its own rule.
    """
    points = np.minimum(np.arange(1.0, n_points + 1), np.maximum(sizes, 1)[:, None])
    weights = (np.arange(n_points) < sizes[:, None]).astype(float)
    long, k = sizes > n_points, np.arange(1, n_points)
    n, jacobi = sizes[long, None], np.zeros((np.count_nonzero(long), n_points, n_points))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt((n**2 - k**2) / (4 * k**2 - 1))
    roots, vectors = np.linalg.eigh(jacobi)
    points[long], weights[long] = roots + (n + 1) / 2, n * vectors[:, 0] ** 2
    return points, weights


def gauss(knots: Floats, n_points: int = POINTS, *, tick: float = 0.0) -> tuple[Floats, Floats]:
    """Return points and weights for the cells between `knots`, which rise along the last axis.

    With a `tick`, the rule gives that times the sum over its multiples in ``knots[0] < t``.
    """
    shape = (*knots.shape[:-1], -1)
    if tick:
        passed = np.floor(knots / tick + 1e-6)
        sizes, kinds = np.unique(np.diff(passed), return_inverse=True)
        kinds = kinds.reshape(passed[..., 1:].shape)
        points, weights = _tick_rules(sizes, n_points)
        placed = passed[..., :-1, None] + points[kinds]
        return tick * placed.reshape(shape), tick * weights[kinds].reshape(shape)
    points, weights = _unit_rule(n_points)
    widths = np.diff(knots)[..., None]
    placed = knots[..., :-1, None] + widths * points
    return placed.reshape(shape), (widths * weights).reshape(shape)
