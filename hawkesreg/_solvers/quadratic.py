"""The least-squares loss, and its problem with the baseline eliminated."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from .._support.arrays import Bools, Floats, blocks
from .._support.linalg import invert
from . import _stacks
from .interface import Regularizer
from .products import row_dots, row_products, sparse_product

# The two stages of an adaptive fit, and a neighbouring candidate, each like other step sizes.
_KEPT_STACKS = 3


@dataclass(frozen=True)
class Quadratic:
    """A least-squares loss in centered form, with one row of coefficients for each target.

    With ``level = scale * baseline + coef @ mean``, the loss of a row is

        coef' gram coef - 2 linear' coef + level**2 - 2 rate level + constant.

    Centering conditions `gram` better and changes nothing else. A model without a baseline is
    left uncentered, with zeros for `mean` and `rate`.

    Attributes
    ----------
    gram : (p, p), or (d, p, p) if each target has its own
    linear : (d, p)
    mean : (p,), or (d, p) likewise
    rate : (d,)
    scale : (d,)
        1, except in a model of another loss.
    """

    gram: Floats
    linear: Floats
    mean: Floats
    rate: Floats
    scale: Floats | float = 1.0
    constant: Floats | float = 0.0
    _inverses: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.linear.shape

    @property
    def variances(self) -> Floats:
        """The diagonal of `gram`."""
        return self.gram.diagonal(axis1=-2, axis2=-1)

    @cached_property
    def live(self) -> Bools:
        return self.variances > 1e-13 * self.mean**2

    @cached_property
    def curvatures(self) -> Floats:
        """`variances`, with a typical value standing in for features that are not live."""
        typical = self.variances[self.live].mean() if self.live.any() else 1.0
        return np.where(self.live, self.variances, typical)

    def _invert(self, extra_diagonal: Floats) -> Floats:
        if self.gram.ndim == 2:
            return invert(self.gram, extra_diagonal)
        return _stacks.invert(np.ascontiguousarray(self.gram), np.ascontiguousarray(extra_diagonal))

    def inverse(self, n_terms: int) -> Floats:
        """Return the inverse of `gram`, with a ridge of 1e-9 in case features are collinear.

        The last `n_terms` columns are collinear by design, and get 1e-3.
        """
        if n_terms not in self._inverses:
            ridge = np.r_[np.full(self.shape[1] - n_terms, 1e-9), np.full(n_terms, 1e-3)]
            self._inverses[n_terms] = self._invert(ridge * self.curvatures + 1e-13 * self.mean**2)
        return self._inverses[n_terms]

    def damped_inverse(self, steps: Floats) -> Floats:
        """Return the inverse of ``2 gram + diag(steps)``. The last are kept for later solves."""
        known = self._inverses.setdefault("damped", {})
        inverse = known.pop(steps.tobytes(), None)
        while len(known) >= (_KEPT_STACKS if self.gram.ndim == 3 else 1):
            del known[next(iter(known))]
        known[steps.tobytes()] = self._invert(steps / 2) / 2 if inverse is None else inverse
        return known[steps.tobytes()]

    def shifted(self, linear: Floats, rate: Floats, constant: Floats | float = 0.0) -> "Quadratic":
        """Return the loss with another minimum. It shares the inverses of this one."""
        other = replace(self, linear=linear, rate=rate, constant=constant)
        vars(other)["_inverses"] = self._inverses
        return other

    def with_offset(self, offset: Floats) -> "Quadratic":
        linear, level = self.linear - self.times_gram(offset), row_dots(offset, self.mean)
        at_offset = level * (level - 2 * self.rate)
        at_offset -= row_dots(offset, self.linear) + row_dots(offset, linear)
        return self.shifted(linear, self.rate - level, self.constant + at_offset)

    def times_gram(self, coef: Floats) -> Floats:
        """Return each row of `coef` times its Gram matrix."""
        return (sparse_product if self.gram.ndim == 2 else row_products)(coef, self.gram)

    def row_losses(self, baseline: Floats, coef: Floats) -> Floats:
        level = self.scale * baseline + row_dots(coef, self.mean)
        parts = np.array_split(coef, 1 + coef.size // 2**22 * (self.gram.ndim == 2))
        centered = np.concatenate([row_dots(rows, self.times_gram(rows)) for rows in parts])
        centered -= 2 * row_dots(coef, self.linear)
        return centered + level * (level - 2 * self.rate) + self.constant

    def gradient(self, baseline: Floats, coef: Floats) -> tuple[Floats, Floats]:
        surplus = self.scale * baseline + row_dots(coef, self.mean) - self.rate
        by_coef, means = self.times_gram(coef), np.broadcast_to(self.mean, self.shape)
        for rows in blocks(*self.shape):
            by_coef[rows] += surplus[rows, None] * means[rows] - self.linear[rows]
            by_coef[rows] *= 2
        return 2 * self.scale * surplus, by_coef

    def null_baseline(self, cost: Floats) -> Floats:
        return np.maximum(self.rate - cost / self.scale / 2, 0.0) / self.scale

    def slope_units(self) -> tuple[Floats, Floats]:
        spread = np.sqrt(self.curvatures)
        size = np.maximum((np.abs(self.linear) / spread).max(axis=1), 1e-3 * self.rate)
        size = np.where(size > 0, size, size.max() or 1.0)
        return 2 * size, 2 * size[:, None] * spread

    def first_step(self) -> tuple[float, float]:
        """Return 1 / L, for the top eigenvalue L of the Hessian."""
        unit = float(np.sqrt(np.mean(self.curvatures + self.mean**2)))
        n_features, top = self.shape[1], 0.0
        grams, means = self.gram.reshape(-1, n_features, n_features), np.atleast_2d(self.mean)
        for gram, mean in zip(grams, means, strict=True):
            hessian = np.outer(np.r_[unit, mean], np.r_[unit, mean])
            hessian[1:, 1:] += gram
            top = max(top, linalg.eigvalsh(hessian, subset_by_index=[n_features] * 2)[0])
        return unit, 1 / (2 * top)


@dataclass(frozen=True)
class Reduced:
    """Penalized least squares in the coefficients alone.

    The best baseline for given coefficients is max(0, cap - coef @ mean) / scale. With it in place,
    the smooth part of a row is, up to a constant,

        coef' gram coef - 2 linear' coef + max(0, coef @ mean - cap)**2.
    """

    loss: Quadratic
    regularizer: Regularizer

    @cached_property
    def cap(self) -> Floats:
        """The mean excitation of each target at which its baseline reaches zero."""
        return self.loss.rate - self.regularizer.baseline_cost / self.loss.scale / 2

    @cached_property
    def linear(self) -> Floats:
        """The linear term once the baseline is eliminated."""
        cost = self.regularizer.baseline_cost / self.loss.scale
        return (
            self.loss.linear + cost[:, None] / 2 * self.loss.mean
            if cost.any()
            else self.loss.linear
        )

    def excess(self, coef: Floats) -> Floats:
        """Return by how much each target's mean excitation passes `cap`, as a column."""
        return np.maximum(row_dots(coef, self.loss.mean) - self.cap, 0.0)[:, None]

    def baseline(self, coef: Floats) -> Floats:
        """Return the best baseline for `coef`."""
        return np.maximum(self.cap - row_dots(coef, self.loss.mean), 0.0) / self.loss.scale

    def objective_without_trace(self, coef: Floats) -> float:
        """Return the loss and the two L1 terms at `coef` and its best baseline."""
        return self.objective_and_gradient(coef)[0]

    def objective_and_gradient(self, coef: Floats) -> tuple[float, Floats]:
        """Return `objective_without_trace`, and the gradient of the smooth part."""
        loss, baseline, product = self.loss, self.baseline(coef), self.loss.times_gram(coef)
        level = loss.scale * baseline + row_dots(coef, loss.mean)
        value = (
            np.vdot(coef, product)
            - 2 * np.vdot(coef, loss.linear)
            + level @ (level - 2 * loss.rate)
        )
        product -= self.linear
        if (excess := self.excess(coef)).any():
            product += excess * loss.mean
        return float(value) + self.regularizer.value(
            baseline, coef, separable_only=True
        ), 2 * product
