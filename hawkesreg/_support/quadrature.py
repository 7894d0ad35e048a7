"""Composite Gauss-Legendre rules."""

from functools import cache

import numpy as np

from .arrays import Floats

# Exact for the product of two polynomial pieces.
POINTS = 12


@cache
def _unit_rule(n_points: int) -> tuple[Floats, Floats]:
    points, weights = np.polynomial.legendre.leggauss(n_points)
    return (points + 1) / 2, weights / 2


def gauss(knots: Floats, n_points: int = POINTS) -> tuple[Floats, Floats]:
    """Return points and weights for the cells between `knots`, which rise along the last axis."""
    points, weights = _unit_rule(n_points)
    widths = np.diff(knots)[..., None]
    shape = (*knots.shape[:-1], -1)
    placed = knots[..., :-1, None] + widths * points
    return placed.reshape(shape), (widths * weights).reshape(shape)
