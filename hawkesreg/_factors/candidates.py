"""The targets of candidate factors, from what stands out of the noise in the residuals."""

from functools import cached_property

import numpy as np
from scipy import linalg

from .._support.arrays import Floats, blocks
from .geometry import Geometry

# This share of each feature's variance is added before whitening, in case features are collinear.
_RIDGE = 1e-2
# A sparse factor can be real before its singular value stands out, and a false one is dropped
# later. So a few more are tried, if they reach this share of the largest that noise would give.
_SPARE, _NEAR_EDGE = 2, 0.9
# A pair is linked in part from the first of these standard deviations, and fully from the second.
_LINKED = 2.5, 4.5
# With more than this share of the pairs linked, the links no longer tell communities apart.
_MOST_LINKED = 0.1
# A candidate that is spread over fewer targets, in effect, is left to the remainder.
_LEAST_TARGETS = 1.5
# Candidates are mostly wide at this share, and two are the same at this cosine.
_MOSTLY, _SAME = 0.8, 0.9
_ROTATIONS, _ROTATION_TOL = 100, 1e-5


def _varimax(vectors: Floats) -> Floats:
    """Rotate orthonormal columns so that each is large on few rows, and positive there."""
    rotated, last = vectors, 0.0
    for _ in range(_ROTATIONS):
        left, values, right = linalg.svd(vectors.T @ (rotated * rotated * rotated))
        rotated = vectors @ (left @ right)
        if values.sum() <= last * (1 + _ROTATION_TOL):
            break
        last = values.sum()
    return rotated * np.where((rotated**3).sum(axis=0) < 0, -1, 1)


class Candidates:
    """Proposes rows of target loadings, the most promising first."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._roots = geometry, np.sqrt(geometry.weights)
        self._live = np.flatnonzero(geometry.allowed.any(axis=0))
        self._spread = np.sqrt(geometry.diagonal[self._live])

    def _rotated(self, squares: Floats, vectors: Floats) -> Floats:
        """Return the positive parts of eigenvectors after varimax, as rows of length 1 or 0."""
        rotated = _varimax(vectors)
        found = rotated.T[np.argsort(-(squares @ (vectors.T @ rotated) ** 2), kind="stable")]
        # What is below half the typical size of an entry is mostly noise.
        found = np.where(found > 0.5 / np.sqrt(len(vectors)), found, 0.0) * (self._roots > 0)
        lengths = np.linalg.norm(found, axis=1, keepdims=True)
        return found / np.where(lengths > 0, lengths, np.inf)

    def _leading(self, square: Floats, edge: float, exactly: int = 0) -> Floats:
        """Rotate the eigenvectors whose singular values pass `edge`, or `exactly` so many.

        Given as many vectors as a community has members, varimax takes it apart into single nodes.
        Where many candidates are that narrow, the leading half of the vectors is tried as well.
        """
        squares, vectors = linalg.eigh(square, overwrite_a=True, check_finite=False, driver="evd")
        above, near = (int(np.count_nonzero(squares > (s * edge) ** 2)) for s in (1, _NEAR_EDGE))
        count, found = min(above + _SPARE, near, len(squares) // 2), vectors[:0]
        if exactly:
            count, found = 0, self._rotated(squares[-exactly:], vectors[:, -exactly:])
        while count:
            each = self._rotated(squares[-count:], vectors[:, -count:])
            each = each[each.any(axis=1) & ((each**4).sum(axis=1) <= 1 / _LEAST_TARGETS)]
            found = np.r_[found, each[(each @ found.T < _SAME).all(axis=1)]]
            count = 0 if len(each) >= _MOSTLY * count else count // 2
        return found / np.where(self._roots > 0, self._roots, np.inf)

    def _links(self, residuals: Floats) -> Floats:
        variances, (low, high) = self._geometry.variances, _LINKED
        links = np.empty((len(residuals), len(residuals)))
        for rows in blocks(*residuals.shape):
            errors = np.sqrt(np.where(variances[rows] > 0, variances[rows], np.inf))
            links[rows] = (
                (residuals[rows] / errors).reshape(len(errors), -1, len(links)).max(axis=1)
            )
        return np.clip((links - low) / (high - low), 0, 1, out=links)

    def are_few_linked(self, residuals: Floats) -> bool:
        """Whether `from_links` can tell communities apart."""
        return bool(self._links(residuals).mean() <= _MOST_LINKED)

    def from_links(self, residuals: Floats) -> Floats:
        """Find small, strong communities, in the graph of the pairs whose residuals stand out.

        Among thousands of nodes these have too few entries to stand out as singular vectors.
        """
        links = self._links(residuals)
        # The singular values of so many links at random end at about this edge.
        return self._leading(
            links @ links.T, 2 * max(np.sqrt(np.vdot(links, links) / len(links)), 1)
        )

    @cached_property
    def _whitener(self) -> Floats:
        scaled = self._geometry.gram[np.ix_(self._live, self._live)]
        scaled /= self._spread
        scaled /= self._spread[:, None]
        scaled[np.diag_indices(len(scaled))] += _RIDGE
        return linalg.cholesky(scaled.T, lower=True, overwrite_a=True, check_finite=False)

    def from_spectrum(self, residuals: Floats, count: int = 0) -> Floats:
        """Find wide communities, however weak each edge; with a `count`, the best so many.

        Whitened residuals have independent noise of unit variance, whose singular values end at
        the sum of the roots of its two dimensions.
        """
        if not len(self._live):
            return np.zeros((0, len(residuals)))
        white = residuals[:, self._live]
        white *= self._roots[:, None]
        white /= self._spread
        white = linalg.solve_triangular(
            self._whitener, white.T, lower=True, overwrite_b=True, check_finite=False
        )
        edge = np.sqrt(np.count_nonzero(self._roots)) + np.sqrt(len(self._live))
        return self._leading(white.T @ white, edge, count)
