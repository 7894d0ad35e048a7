"""Least squares without a penalty: one Newton step from any fit lands on it.

A target's regressors x are the p features, then the baseline's. With G the integral of x x', the
estimate errs by the integral of G^-1 x against the target's noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._moments.moments import Moments
from .._solvers.products import sparse_product
from .._support.arrays import Bools, Floats, Ints
from .._support.linalg import inverse_from_factor

# A regressor that others explain to this share of its mean square repeats them.
_ALIASED = 1e-10
# Inverting a Gram matrix for each target's own mask may cost this many operations.
_MOST_WORK = 2e11


def full_gram(moments: Moments, intercept: bool, target: int = 0) -> Floats:
    """Return the integral of x x'."""
    own = moments.integral.ndim > 1
    outer = moments.outer_integral[target] if own else moments.outer_integral
    if not intercept:
        return outer
    integral = (moments.integral[target] if own else moments.integral)[None]
    return np.block([[outer, integral.T], [integral, np.full((1, 1), moments.duration)]])


def full_sums(moments: Moments, intercept: bool) -> Floats:
    """Return x summed over the events of each target."""
    return np.column_stack([moments.event_sum, moments.counts]) if intercept else moments.event_sum


def with_intercept(rows: Floats, intercept: bool) -> Floats:
    """Turn rows of features into rows of x."""
    return np.column_stack([rows, np.ones(len(rows))]) if intercept else rows


def invert_gram(gram: Floats, free: Bools) -> tuple[Floats, Bools]:
    """Return a generalized inverse on the `free` regressors, and which of them are identified.

    As in R, a regressor that repeats others is left out. Their coefficients then include its
    effect, so none of them counts as identified.
    """
    inverse, identified = np.zeros(gram.shape), np.zeros(len(gram), dtype=bool)
    live = np.flatnonzero(free & (gram.diagonal() > 0))
    if not len(live):
        return inverse, identified
    spread = np.sqrt(gram.diagonal()[live])
    scaled = gram[np.ix_(live, live)] / spread / spread[:, None]
    factor, pivots, rank, _ = lapack.dpstrf(scaled.T, tol=_ALIASED, overwrite_a=True)
    kept, triangle = pivots[:rank] - 1, factor[:rank, :rank]
    shares = linalg.solve_triangular(triangle, factor[:rank, rank:], check_finite=False)
    identified[live[kept]] = (np.abs(shares) < 1e-4).all(axis=1)
    inverse[np.ix_(live[kept], live[kept])] = (
        inverse_from_factor(triangle) / spread[kept] / spread[kept, None]
    )
    return inverse, identified


@dataclass(frozen=True)
class Bread:
    """The inverse Gram matrix of one target or of all, and which coefficients it identifies."""

    inverse: Floats
    identified: Bools


class Equations:
    """The normal equations of every target.

    Coefficients that are not `free`, of shape (d, p), stay as they are in `fit`.
    """

    def __init__(self, moments: Moments, intercept: bool, free: Bools, fit: Floats) -> None:
        self._moments, self.intercept, self.size = moments, intercept, fit.shape[1]
        self._sums = full_sums(moments, intercept)
        self._free = np.hstack(
            [free, np.ones((len(free), fit.shape[1] - free.shape[1]), dtype=bool)]
        )
        sizes = self._free.sum(axis=1, dtype=float)
        if (sizes**3 + (moments.counts + len(free)) * fit.shape[1] ** 2).sum() > _MOST_WORK:
            # Estimating what a mask excludes costs a little precision, but no validity.
            self._free = np.broadcast_to(self._free.any(axis=0), self._free.shape)
        self._held = fit * ~self._free
        self.shared: Bread | None = None
        if moments.integral.ndim == 1 and (self._free == self._free[0]).all():
            self.shared = self.bread(0)

    def bread(self, target: int) -> Bread:
        """Return what turns sums of x into one target's coefficients."""
        if self.shared is not None:
            return self.shared
        gram = full_gram(self._moments, self.intercept, target)
        return Bread(*invert_gram(gram, self._free[target]))

    @cached_property
    def estimate(self) -> Floats:
        """The estimates of all the targets."""
        return self.solve(np.arange(len(self._free)))

    def solve(self, targets: Ints) -> Floats:
        """Return the estimates of `targets`."""
        batches = [targets] if self.shared is not None else targets[:, None]
        found = []
        for batch in batches:
            held, inverse = self._held[batch], self.bread(batch[0]).inverse
            live = np.flatnonzero(inverse.diagonal())
            inverse = inverse if len(live) == self.size else inverse[np.ix_(live, live)]
            sums = self._sums[batch][:, live]
            if held.any():
                gram = full_gram(self._moments, self.intercept, batch[0])
                sums -= sparse_product(held, gram[:, live])
            held[:, live] += sums @ inverse
            found.append(held)
        return np.concatenate(found)
