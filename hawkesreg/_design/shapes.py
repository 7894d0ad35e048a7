"""The two kinds of function that the passes convolve, and every dictionary in terms of them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._support.arrays import Floats, Ints
from .._support.checks import counted
from .._support.memory import require_memory
from .._support.quadrature import gauss
from .piecewise import Piecewise


def poisson_term(order: Any, x: Any) -> Floats:
    """Return x**order exp(-x) / order!."""
    return np.exp(special.xlogy(order, x) - x - special.gammaln(np.add(order, 1)))


def _graded_knots(decays: Iterable[float], order: int) -> Floats:
    rates = list(decays)
    first, last = 0.5 / max(rates), (60 + 2.5 * order) / min(rates)
    n_cells = math.ceil(math.log2(last / first) * math.sqrt(order + 1))
    return np.r_[0, np.geomspace(first, last, n_cells + 1)]


def _area(decay: float, order: int, tick: float) -> float:
    """Return the integral of ``poisson_term(order, decay * t)``, or its like over the ticks."""
    if not tick:
        return 1 / decay
    if not order:
        return tick / math.expm1(decay * tick)
    lags, weights = gauss(_graded_knots([decay], order), tick=tick)
    return float(weights @ poisson_term(order, decay * lags))


@dataclass(frozen=True)
class Smooth:
    """The sum of ``weight * poisson_term(order, decay * t)``, which has a recursion.

    If `latest`, only the events of the latest instant count in it, in equal shares.
    """

    decays: tuple[float, ...]
    orders: tuple[int, ...]
    weights: tuple[float, ...]
    latest: bool = False

    @classmethod
    def exponentials(cls, decays: Iterable[float], weights: Iterable[float]) -> "Smooth":
        """Return a sum of exponentials."""
        rates = tuple(decays)
        return cls(rates, (0,) * len(rates), tuple(weights))

    def __call__(self, lags: Floats) -> Floats:
        values = np.zeros(lags.shape)
        for decay, order, weight in zip(self.decays, self.orders, self.weights, strict=True):
            values += weight * (
                poisson_term(order, decay * lags) if order else np.exp(-decay * lags)
            )
        return values

    def tail(self, tick: float = 0.0) -> "Smooth":
        """Return the integral from each lag onward, or `tick` times the sum over later ticks."""
        terms = [
            (decay, lower, weight * _area(decay, order - lower, tick))
            for decay, order, weight in zip(self.decays, self.orders, self.weights, strict=True)
            for lower in range(order + 1)
        ]
        decays, orders, weights = zip(*terms, strict=True)
        return Smooth(decays, orders, weights)

    @property
    def knots(self) -> Floats:
        """Cells on which Gauss-Legendre integrates it, and its products, to rounding error."""
        return _graded_knots(self.decays, max(self.orders))


@dataclass(frozen=True)
class Cut(Piecewise):
    """A table that equals `smooth` up to its last knot. A long one is faster as that recursion."""

    smooth: Smooth


Shape = Smooth | Piecewise


@dataclass(frozen=True)
class Expansion:
    """A dictionary as C shapes that all pairs share.

    Without `blend` the shapes are the kernels. With it, kernel k of a pair is the sum over c of
    ``blend[target, source, k, c] * shapes[c]``. Events count in shape c with mark ``marked[c]``,
    or without a mark if that is left out. Likewise, its sum is multiplied by the present value of
    regime ``switched[c]``. With a `tick`, the shapes are read only at its multiples, and every
    integral is that tick times a sum.
    """

    shapes: Sequence[Shape]
    blend: Floats | None = None
    marked: Sequence[int] | None = None
    tick: float = 0.0
    switched: Sequence[int] | None = None

    @property
    def regimes(self) -> Ints:
        """The regime of each shape."""
        return np.array(self.switched or [0] * len(self.shapes), dtype=np.intp)

    def uncut(self) -> "Expansion":
        """Return the shapes with every `Cut` continued beyond its end."""
        return replace(self, shapes=[s.smooth if isinstance(s, Cut) else s for s in self.shapes])

    @property
    def breaks(self) -> Floats:
        """The lags above zero at which some shape is not smooth."""
        knots = [t.knots[-1 if isinstance(t, Cut) else 1 :] for t in self.tables.values()]
        return np.unique(np.concatenate([[], *knots]))

    @property
    def marks(self) -> Ints:
        """The mark of each shape."""
        return np.array(self.marked or [0] * len(self.shapes), dtype=np.intp)

    @property
    def table_marks(self) -> Ints:
        """The mark of each of `tables`."""
        return self.marks[list(self.tables)]

    @classmethod
    def join(cls, parts: Sequence["Expansion"]) -> "Expansion":
        """Return the expansion of a sum of terms."""
        shapes = [shape for part in parts for shape in part.shapes]
        marked = [int(mark) for part in parts for mark in part.marks]
        switched = [int(regime) for part in parts for regime in part.regimes]
        blends = [np.eye(len(p.shapes)) if p.blend is None else p.blend for p in parts]
        pairs = np.broadcast_shapes(*(blend.shape[:-2] for blend in blends))
        if not pairs:
            return cls(shapes, None, marked, switched=switched)
        joined = np.zeros((*pairs, sum(blend.shape[-2] for blend in blends), len(shapes)))
        k = c = 0
        for blend in blends:
            n_kernels, n_shapes = blend.shape[-2:]
            joined[..., k : k + n_kernels, c : c + n_shapes] = blend
            k, c = k + n_kernels, c + n_shapes
        return cls(shapes, joined, marked, switched=switched)

    def by_shape(self, tensor: Floats) -> Floats:
        """Turn coefficients (target, source, kernel) into (target, source, shape)."""
        return tensor if self.blend is None else np.einsum("jsk,jskc->jsc", tensor, self.blend)

    def loadings(self, by_shape: Floats) -> tuple[Floats, Floats]:
        """Turn (output, source, shape) into (source, state, output) and (source, table, output)."""
        by_state, by_table = by_shape @ self.states.mix, by_shape[:, :, list(self.tables)]
        return (
            np.ascontiguousarray(by_state.transpose(1, 2, 0)),
            np.ascontiguousarray(by_table.transpose(1, 2, 0)),
        )

    def integrated(self, by_shape: Floats) -> tuple["Expansion", Floats]:
        """Return shapes and coefficients for the integral, from lag 0, of `by_shape` times these.

        That integral is the mass, which never decays, less the tail.
        """
        tails = [shape.tail(self.tick) for shape in self.shapes]
        marks, masses = np.unique(self.marks), np.array([tail(np.zeros(1)) for tail in tails])
        whole = by_shape @ (masses * (self.marks[:, None] == marks))
        shapes = [*tails, *[Smooth.exponentials([0.0], [1.0])] * len(marks)]
        coefs = np.concatenate([-by_shape, whole], axis=2)
        return Expansion(shapes, None, [*self.marks, *marks], self.tick), coefs

    @cached_property
    def tables(self) -> dict[int, Piecewise]:
        """The shapes of bounded support, by their number."""
        return {c: shape for c, shape in enumerate(self.shapes) if isinstance(shape, Piecewise)}

    @cached_property
    def states(self) -> "States":
        """The recursions behind the smooth shapes."""
        roles = list(zip(self.marks.tolist(), self.regimes.tolist(), strict=True))
        terms = [
            (c, (decay, *roles[c], shape.latest), order, weight)
            for c, shape in enumerate(self.shapes)
            if isinstance(shape, Smooth)
            for decay, order, weight in zip(shape.decays, shape.orders, shape.weights, strict=True)
        ]
        highest: dict[tuple[Any, ...], int] = {}
        for _, chain, order, _ in terms:
            highest[chain] = max(order, highest.get(chain, 0))
        states = [(chain, order) for chain, top in highest.items() for order in range(top + 1)]
        place = {state: m for m, state in enumerate(states)}
        _require_floats(len(self.shapes) * len(states), len(self.shapes))
        mix = np.zeros((len(self.shapes), len(states)))
        for c, chain, order, weight in terms:
            mix[c, place[chain, order]] += weight
        decays, *numbers = np.array([(*chain, order) for chain, order in states]).reshape(-1, 5).T
        marks, regimes, latest, orders = np.array(numbers, dtype=np.intp, order="C")
        return States(decays.copy(), orders, marks, regimes, latest, mix)


def _require_floats(count: int, n_shapes: int) -> None:
    task = f"writing {counted(n_shapes, 'kernel')} as exponentials"
    require_memory(8.0 * count, task, "Use fewer kernels.")


@dataclass(frozen=True)
class States:
    """M functions ``poisson_term(order, decay * t)``, closed under shifts of time.

    Those that differ only in their orders are adjacent, and rise from 0. `latest` is 1 where only
    the latest events count. Shape c is ``mix[c] @ states``.
    """

    decays: Floats
    orders: Ints
    marks: Ints
    regimes: Ints
    latest: Ints
    mix: Floats

    def __len__(self) -> int:
        return len(self.decays)

    def __call__(self, lags: Floats) -> Floats:
        """Return every state at `lags`, of shape (lags, M)."""
        return poisson_term(self.orders, np.outer(lags, self.decays))

    @property
    def knots(self) -> Floats:
        """Cells on which Gauss-Legendre integrates their products to rounding error."""
        return _graded_knots(self.decays, int(self.orders.max()))

    def areas(self, tick: float) -> Floats:
        """Return the integral of each state, or its like over the ticks."""
        return np.array(
            [_area(*state, tick) for state in zip(self.decays, self.orders, strict=True)]
        )

    @cached_property
    def shifted(self) -> Floats:
        """S, of shape (C, M, M), with shape_c(u + v) = sum of S[c, m, n] state_m(u) state_n(v)."""
        _require_floats(self.mix.size * len(self), len(self.mix))
        shifted = np.zeros((*self.mix.shape, len(self)))
        for m, order in enumerate(self.orders):
            for q in range(order + 1):
                shifted[:, m - order + q, m - q] = self.mix[:, m]
        return shifted
