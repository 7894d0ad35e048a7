"""One Gram matrix that stands in for every target's curvature, and the noise of the gradient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from .._solvers.quadratic import Quadratic
from .._support.arrays import Bools, Floats, blocks

# The terms of a baseline repeat each other; directions below this share of the largest are exact.
_REPEATED = 1e-10


def shared_gram(least_squares: Quadratic, n_features: int) -> Floats:
    """Return the Gram matrix of the features, less what the baseline's terms can explain."""
    gram = least_squares.gram if least_squares.gram.ndim == 2 else least_squares.gram.mean(axis=0)
    if len(gram) == n_features:
        return gram
    edges, terms = slice(n_features), slice(n_features, None)
    explained = gram[edges, terms] @ linalg.pinvh(gram[terms, terms], rtol=_REPEATED)
    reduced = gram[edges, edges] - explained @ gram[terms, edges]
    # A feature that the terms explain in full keeps a trace of its curvature.
    reduced[np.diag_indices(n_features)] += 1e-6 * np.abs(gram.diagonal()[edges])
    return reduced


@dataclass(frozen=True)
class Geometry:
    """The loss of target j, times ``weights[j] * scales[j]``, is a deviance.

    Its residuals are minus half its gradient in hstack(A), times ``scales[j]``. Around any point, a
    step x then changes that deviance by about ``weights[j] * (x' gram x - 2 residuals' x)``. For
    least squares that is exact, and `weights` are the inverse rates, allowing for overdispersion.

    Attributes
    ----------
    variances : (d, p)
        Of the residuals; 0 where a coefficient is not `allowed`.
    """

    gram: Floats
    weights: Floats
    scales: Floats
    variances: Floats
    allowed: Bools

    @classmethod
    def of(
        cls, gram: Floats, diagonal: Floats, curvatures: Floats, noise: Floats, allowed: Bools
    ) -> "Geometry":
        """Scale `gram` to a loss that has half these `curvatures`, and this `noise` in its slope.

        `diagonal` is what `curvatures` would be for least squares.
        """
        scales, weights = np.ones(len(noise)), np.zeros(len(noise))
        variances, allowed = np.empty(noise.shape), allowed & (gram.diagonal() > 0)
        inverse = np.broadcast_to(1 / np.where(diagonal > 0, diagonal, np.inf), noise.shape)
        kept = gram.diagonal() * (inverse.mean(axis=0) if diagonal.ndim > 1 else inverse[0])
        for rows in blocks(*noise.shape):
            shares = allowed[rows] * inverse[rows]
            shares /= np.maximum(allowed[rows].sum(axis=1), 1)[:, None]
            ratio = (shares * np.broadcast_to(curvatures, noise.shape)[rows]).sum(axis=1)
            scales[rows] = 1 / np.where(ratio > 0, ratio, 1.0)
            variances[rows] = allowed[rows] * (scales[rows, None] * noise[rows] / 2) ** 2
            spread = (shares * variances[rows]).sum(axis=1)
            weights[rows] = 1 / np.where(spread > 0, spread, np.inf)
            variances[rows] *= kept
        return cls(gram, weights, scales, variances, allowed)

    @cached_property
    def diagonal(self) -> Floats:
        """That of `gram`."""
        return self.gram.diagonal().copy()

    def deviance(self, row_losses: Floats) -> float:
        """Return the deviance that these losses of the targets come to."""
        counted = self.weights > 0
        return float((self.weights * self.scales)[counted] @ row_losses[counted])
