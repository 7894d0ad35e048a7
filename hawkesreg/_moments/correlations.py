"""Integrals of products of shapes: what one pair of events adds to the Gram matrix.

rho[k, l](u) is the integral over v > 0 of shape_k(v) shape_l(v + u): the later event acts through
shape k, and one earlier by u through shape l. In discrete time the integrals are sums over ticks.
"""

from dataclasses import dataclass

import numpy as np

from .._design.piecewise import Piecewise, tabulate, tabulate_ticks
from .._design.shapes import Expansion, Shape
from .._support.arrays import Floats
from .._support.quadrature import POINTS, gauss

_TOLERANCE = 1e-11
# Up to this many kinks of a correlation are placed exactly; bisection finds any others.
_MOST_KINKS = 200


@dataclass(frozen=True)
class Correlations:
    """All that the Gram matrix needs to know of C shapes with M states.

    Attributes
    ----------
    mass, height : (C,)
        The integral and the greatest value of each shape.
    at_zero : (C, C)
        rho at lag 0.
    by_state : (C, C, M)
        Where shape l is smooth, rho[k, l] is this combination of the states.
    by_table
        Where it is not, rho[k, l] is this table.
    future : (M', C, M)
        Squares and sums to the products of smooth shapes, integrated over all the future of
        given states.
    remaining : (C, M)
        The integral of each smooth shape over that future.
    """

    mass: Floats
    height: Floats
    at_zero: Floats
    by_state: Floats
    by_table: dict[tuple[int, int], Piecewise]
    future: Floats
    remaining: Floats


def common_knots(expansion: Expansion) -> Floats:
    """Return cells on which every shape is a polynomial, or close to one."""
    knots = [table.knots for table in expansion.tables.values()]
    if len(expansion.states):
        knots.append(expansion.states.knots)
    return np.unique(np.concatenate(knots))


def correlate(expansion: Expansion) -> Correlations:
    """Return the correlations of the shapes of `expansion`."""
    states, shapes, tick = expansion.states, expansion.shapes, expansion.tick
    lags, weights = gauss(common_knots(expansion), tick=tick)
    values, state_values = np.array([shape(lags) for shape in shapes]), states(lags)
    # The triangle of a QR factorization has the same products as all the points of the rule.
    root = np.linalg.qr(np.sqrt(weights)[:, None] * state_values, mode="r")
    return Correlations(
        mass=values @ weights,
        height=np.maximum(values.max(axis=1), [shape(np.array([tick]))[0] for shape in shapes]),
        at_zero=(values * weights) @ values.T,
        by_state=np.einsum("km,lmn->kln", (values * weights) @ state_values, states.shifted),
        by_table={
            (k, m): _tabulate(later, earlier, tick)
            for k, later in enumerate(shapes)
            for m, earlier in expansion.tables.items()
        },
        future=np.einsum("rm,cmn->rcn", root, states.shifted),
        remaining=np.einsum("m,cmn->cn", states.areas(tick), states.shifted),
    )


def _tabulate(later: Shape, earlier: Piecewise, tick: float) -> Piecewise:
    support = earlier.knots[-1]
    own = later.knots[later.knots < support]

    def rho(lags: Floats) -> Floats:
        found = []
        n_blocks = 1 + len(lags) * (len(own) + len(earlier.knots)) * POINTS // 2**18
        for block in np.array_split(lags[:, None], min(n_blocks, len(lags))):
            knots = np.hstack([np.tile(own, (len(block), 1)), earlier.knots - block])
            points, weights = gauss(np.sort(np.clip(knots, 0, support - block)), tick=tick)
            found.append((weights * later(points) * earlier(points + block)).sum(axis=1))
        return np.concatenate(found)

    knots = earlier.knots
    if isinstance(later, Piecewise) and len(own) * len(knots) <= _MOST_KINKS:
        knots = np.unique(np.maximum(np.subtract.outer(knots, own), 0))
        knots = knots[np.r_[True, np.diff(knots) > 1e-14 * support]]
    return tabulate_ticks(rho, knots, tick) if tick else tabulate(rho, knots, _TOLERANCE)
