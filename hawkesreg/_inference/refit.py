"""The likelihood without a penalty, by Newton's method from the fit.

Its information is read off the target's events. Where few of those follow a source, that would
look far more certain than it is, so such a pair is left to least squares, whose Gram matrix is
exact.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._moments.rows import Blocks
from .._support.arrays import Bools, Floats, Ints
from .equations import invert_gram, with_intercept

# Each kernel of a pair must be informed by this many events, in effect.
_LEAST_SUPPORT = 50
_EVENTS_PER_COEFFICIENT = 30
_MOST_HESSIANS, _STEPS_PER_HESSIAN = 15, 4
# Newton's method stops once it is within this squared number of standard errors.
_CLOSE = 1e-3


@dataclass(frozen=True)
class Refit:
    """The maximum of one target's likelihood over the regressors `members`.

    `covariance` is the inverse information, and `described` says which members it supports.
    `scores` has x / intensity at each event, for the coefficients `point`, one short step from the
    maximum; `least` is the least of those intensities.
    """

    members: Ints
    estimate: Floats
    covariance: Floats
    scores: Floats
    point: Floats
    least: float
    described: Bools

    @property
    def cells(self) -> Ints:
        """The members that are described."""
        return self.members[self.described]

    def influences(self, scores: Floats) -> Floats:
        """Return what rows of `scores` add to the estimates of `cells`."""
        return scores @ self.covariance[:, self.described]

    def padded(self, matrix: Floats, size: int) -> Floats:
        """Return a covariance of the members as one of all `size` regressors."""
        whole = np.zeros((size, size))
        whole[np.ix_(self.members, self.members)] = matrix
        return whole

    def scores_at(self, x: Floats, sizes: Floats) -> Floats:
        """Return x / intensity times `sizes`. Between events, that intensity may be negative."""
        x = x[:, self.members]
        return x * (sizes / np.maximum(x @ self.point, self.least))[:, None]


# The signature of `refit_target`.
Refitter = Callable[..., Refit | None]


def _support(blocks: Blocks, fit: Floats, intercept: bool) -> Floats:
    """Return the effective number of events behind the information of each regressor."""
    squares, fourths = np.zeros((2, len(fit)))
    for rows in blocks:
        for part in np.array_split(rows, 1 + rows.size // 2**18):
            x = with_intercept(part, intercept)
            terms = np.square(x / (x @ fit)[:, None])
            squares += terms.sum(axis=0)
            fourths += np.einsum("ia,ia->a", terms, terms)
    return np.divide(squares**2, fourths, out=np.zeros(len(fit)), where=fourths > 0)


def refit_target(
    blocks: Blocks,
    fit: Floats,
    integral: Floats,
    usable: Bools,
    layout: tuple[int, int],
    intercept: bool,
    dispersion: float,
    checkpoint: Callable[[], None],
) -> Refit | None:
    """Return the refit, or None if the target's events do not support one.

    `layout` is (K, d), and so many events as the `dispersion` count for one.
    """
    n_kernels, n_features = layout[0], layout[0] * layout[1]
    described = usable & (_support(blocks, fit, intercept) >= _LEAST_SUPPORT * dispersion)
    pairs = (described | ~usable)[:n_features].reshape(layout).all(axis=0)
    described[:n_features] &= np.tile(pairs, n_kernels)
    chosen = described | (fit != 0)
    chosen[n_features:] = True
    members = np.flatnonzero(chosen)
    if not described.any():
        return None
    features = members[members < len(fit) - intercept]
    x = with_intercept(np.concatenate([rows[:, features] for rows in blocks]), intercept)
    if len(x) < _EVENTS_PER_COEFFICIENT * len(members) * dispersion:
        return None

    found = _maximize(x, integral[members], fit[members], checkpoint)
    return None if found is None else Refit(members, *found, described[members])


def _maximize(
    x: Floats, integral: Floats, estimate: Floats, checkpoint: Callable[[], None]
) -> tuple[Floats, Floats, Floats, Floats, float] | None:
    """Return the maximum, and the next four fields of a `Refit`; None if there is none."""
    for _ in range(_MOST_HESSIANS):
        checkpoint()
        scores = x / (x @ estimate)[:, None]
        covariance, identified = invert_gram(scores.T @ scores, np.ones(len(estimate), dtype=bool))
        if not identified.all():
            return None
        for reuse in range(_STEPS_PER_HESSIAN):
            inverse = 1 / (x @ estimate)
            slope = inverse @ x - integral
            step = covariance @ slope
            if slope @ step < _CLOSE and reuse == 0:
                return estimate + step, covariance, scores, estimate, 1 / inverse.max()
            change, cost = (x @ step) * inverse, integral @ step
            length = min(1.0, 0.9 / max(-change.min(), 1e-9))
            while np.log1p(length * change).sum() < length * cost and length > 1e-9:
                length /= 2
            estimate = estimate + length * step
            if slope @ step < _CLOSE:
                break
    return None
