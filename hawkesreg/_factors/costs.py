"""The adaptive lasso on the loadings, and what a factor is worth."""

from dataclasses import dataclass

import numpy as np

from .._solvers.interface import Loadings
from .._solvers.products import sparse_product
from .._support.arrays import Floats
from .geometry import Geometry

_TINY, _COLLINEAR = 1e-300, 1e-9
# A factor of pure noise gains about the squared thresholds of its targets, or of its sources: the
# two are the same deviance. So the price is somewhat over half of their sum.
_PRICE = 0.6
# A pair is worth at most this share of a loading, so a factor needs at least 3 x 4 pairs.
_PAIR_SHARE = 0.6


def thresholds(loadings: Floats) -> Floats:
    """Return by how many standard errors a new entry of each row must stand out.

    Among m entries of which s are not zero, sqrt(2 log(e m / s)) keeps the false ones to a small
    share. s counts entries in effect, so that a few small ones do not lower it.
    """
    in_effect = loadings.sum(axis=1) ** 2 / np.maximum((loadings**2).sum(axis=1), _TINY)
    return np.sqrt(2 + 2 * np.log(loadings.shape[1] / np.maximum(in_effect, 1)))[:, None]


def _adaptive(noise: Floats, curvatures: Floats, pilot: Floats, levels: Floats) -> Floats:
    """Charge `levels` standard deviations; half as much if `pilot` is one standard error."""
    sizes = np.divide(pilot * curvatures, noise, out=np.zeros(noise.shape), where=noise > 0)
    return np.where(noise > 0, 2 * levels * noise / (1 + sizes), np.inf)


def _kernel_shares(gram: Floats, totals: Floats, linear: Floats) -> Floats:
    """Return the best shares of the kernels, without a penalty, for sources with these `totals`."""
    from scipy import optimize  # It is slow to import.

    sources = np.flatnonzero(totals)
    columns = np.add.outer(np.arange(0, len(gram), len(totals)), sources)
    block = gram[np.ix_(columns.ravel(), columns.ravel())].reshape(*columns.shape, *columns.shape)
    normal, right = totals[sources] @ (block @ totals[sources]), linear[columns] @ totals[sources]
    spread = np.sqrt(np.where(normal.diagonal() > 0, normal.diagonal(), np.inf))
    root = np.linalg.cholesky(normal / spread / spread[:, None] + _COLLINEAR * np.eye(len(normal)))
    found = optimize.nnls(root.T, np.linalg.solve(root, right / spread))[0] / spread
    return found / max(found.sum(), _TINY)


def _expected_sources(geometry: Geometry, loadings: Loadings, linear: Floats) -> Floats:
    """Return a pilot for the sources, which borrows from the rest of each factor.

    The kernels of one source are hard to tell apart, so each source is expected to divide its
    total among them as the whole factor does. A node's loading as a target is known far better than
    that as a source, so the latter is expected to follow it as far as the factor's others do.
    """
    targets = loadings.targets
    cube = loadings.sources.reshape(len(targets), -1, targets.shape[1])
    totals = cube.sum(axis=1)
    slope = (totals * targets).sum(axis=1) / np.maximum((targets**2).sum(axis=1), _TINY)
    fitted = slope[:, None] * targets
    cosine = np.sqrt((fitted**2).sum(axis=1) / np.maximum((totals**2).sum(axis=1), _TINY))
    totals += cosine[:, None] * (fitted - totals)
    shares = np.zeros(cube.shape[:2])
    for k in np.flatnonzero(totals.any(axis=1)):
        shares[k] = _kernel_shares(geometry.gram, totals[k], linear[k])
    return (shares[:, :, None] * totals[:, None]).reshape(loadings.sources.shape)


def loading_costs(geometry: Geometry, loadings: Loadings, residuals: Floats) -> Loadings:
    """Return what a unit of each loading costs, in deviance; infinite where it must be zero."""
    weights, targets, sources = geometry.weights, loadings.targets, loadings.sources
    target_levels, fitted = (
        thresholds(np.sqrt(weights) * targets),
        sparse_product(sources, geometry.gram),
    )
    pilot = _expected_sources(
        geometry, loadings, fitted + sparse_product(weights * targets, residuals)
    )
    noise = np.sqrt(sparse_product((weights * targets) ** 2, geometry.variances))
    levels = np.where(sources.any(axis=1, keepdims=True), thresholds(pilot), target_levels)
    by_source = _adaptive(noise, geometry.diagonal, pilot, levels)

    # The variances are known one feature at a time, and the Gram matrix gives their correlations.
    together = (fitted * sources).sum(axis=1)[:, None]
    alone = np.maximum(sources**2 @ geometry.diagonal, _TINY)[:, None]
    noise = weights * np.sqrt(sources**2 @ geometry.variances.T * (together / alone))
    return Loadings(_adaptive(noise, weights * together, targets, target_levels), by_source)


def _correlations(matrix: Floats) -> Floats:
    spread = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    return matrix / spread / spread[:, None]


@dataclass(frozen=True)
class Appraisal:
    """By how much each factor's worth exceeds its price, and how `alike` each two factors are.

    It is worth what would be lost without it: `alone`, or once the others had made up for it.
    """

    alone: Floats
    beside_others: Floats
    alike: Floats


def appraise(geometry: Geometry, loadings: Loadings) -> Appraisal:
    """Weigh the deviance that each factor gains against what noise would give so many loadings.

    The remainder could take any one pair of nodes for about the price of a loading, which caps what
    a pair is worth.
    """
    targets, sources = np.sqrt(geometry.weights) * loadings.targets, loadings.sources
    sides = targets @ targets.T, sparse_product(sources, geometry.gram) @ sources.T
    alike, ridge = [_correlations(side) for side in sides], 1e-9 * np.eye(len(loadings))
    inflation = np.max([np.linalg.inv(each + ridge).diagonal() for each in alike], axis=0)
    of_targets, of_sources = (
        np.count_nonzero(side, axis=1) * thresholds(side)[:, 0] ** 2 for side in (targets, sources)
    )
    prices = _PRICE * (of_targets + of_sources)
    found, d = np.full((2, len(loadings)), -np.inf), targets.shape[1]
    for k in np.flatnonzero(loadings.live):
        rows, columns = np.flatnonzero(targets[k]), np.flatnonzero(sources[k])
        curvatures, v = geometry.diagonal[columns], sources[k, columns]
        variances = geometry.variances[np.ix_(rows, columns)]
        squares = np.outer(loadings.targets[k, rows], v * curvatures) ** 2
        squares *= sides[1][k, k] / (v**2 @ curvatures) / np.where(variances > 0, variances, np.inf)
        by_pair = squares @ (columns[:, None] % d == np.unique(columns % d))
        most = _PAIR_SHARE * prices[k] / (len(rows) + len(columns))
        found[:, k] = [np.minimum(by_pair / n, most).sum() - prices[k] for n in (1, inflation[k])]
    return Appraisal(found[0], found[1], np.maximum(*alike))
