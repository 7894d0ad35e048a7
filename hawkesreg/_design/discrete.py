"""Shapes in discrete time, where a lag is a whole number of ticks.

A kernel puts on lag m the mass that it has between m - 1 and m ticks. With S its tail, the shape is
therefore (S(u - tick) - S(u)) / tick, which is read only at lags of one tick or more.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._support.arrays import Floats
from .piecewise import tabulate_ticks
from .shapes import Cut, Expansion, Shape, Smooth

# An exponential that falls by exp(-36) in a tick puts all its mass on the first, to rounding. A
# faster one is taken as that, since its weight would overflow.
_FASTEST = 36.0
# Moving an Erlang kernel back by a tick sums terms of both signs, exp(2 decay tick) times their
# sum in size. Beyond this many decays in a tick it lasts a few dozen ticks at most, as a table.
_FASTEST_RECURSION = 4.0


def tick_exponentials(decays: Floats, tick: float) -> tuple[Floats, Floats]:
    """Return rates and heights such that ``height * exp(-rate * lag)`` are those kernels."""
    if not tick:
        return decays, decays
    rates = np.minimum(decays, _FASTEST / tick)
    return rates, np.expm1(rates * tick) / tick


def _on_ticks(shape: Shape, tick: float) -> Shape:
    if isinstance(shape, Smooth) and not any(shape.decays):
        return shape
    if isinstance(shape, Smooth) and not any(shape.orders):
        rates, heights = tick_exponentials(np.array(shape.decays), tick)
        weights = heights * shape.weights / shape.decays
        return replace(shape, decays=tuple(rates), weights=tuple(weights))
    if isinstance(shape, Smooth) and max(shape.decays) * tick <= _FASTEST_RECURSION:
        terms = []
        for decay, order, weight in zip(shape.decays, shape.orders, shape.weights, strict=True):
            for m in range(order + 1):
                # This is the integral of exp(s) (-s)^m / m! from 0 to decay * tick, over that.
                x = decay * tick
                share = (-x) ** m * special.hyp1f1(m + 1, m + 2, x) / special.factorial(m + 1)
                terms.append((decay, order - m, weight * share))
        return Smooth(*zip(*terms, strict=True))
    tail = shape.tail()

    def masses(lags: Floats) -> Floats:
        return (tail(np.maximum(lags - tick, 0.0)) - tail(lags)) / tick

    end = shape.knots[-1] / tick
    if isinstance(shape, Cut) and abs(end - round(end)) < 1e-6:  # No tick is cut in two.
        table, smooth = tabulate_ticks(masses, shape.knots, tick), _on_ticks(shape.smooth, tick)
        assert isinstance(smooth, Smooth)
        return Cut(table.knots, table.coefs, smooth)
    return tabulate_ticks(masses, np.r_[shape.knots, shape.knots + tick], tick)


def on_ticks(expansion: Expansion, tick: float) -> Expansion:
    """Return a dictionary's shapes in discrete time; as they are if `tick` is 0."""
    if not tick:
        return expansion
    shapes = [_on_ticks(shape, tick) for shape in expansion.shapes]
    return replace(expansion, shapes=shapes, tick=tick)
