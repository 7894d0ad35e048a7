"""The trace norm and its proximal map, for wide matrices."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from .._support.arrays import Floats

# From this many rows on, only the leading singular vectors are followed from step to step.
LARGE = 64
_SPARE_VECTORS = 8
# Down to this share of the largest, a singular value from its square has 10 digits.
_SHARP = 1e-3


def _gram(matrix: Floats) -> Floats:
    """Return the upper triangle of ``matrix @ matrix.T``."""
    return blas.dsyrk(1.0, matrix.T, trans=1)


def _eigen(gram: Floats, *, with_vectors: bool = True) -> tuple[Floats, Floats]:
    squares, vectors, failed = lapack.dsyevd(gram, compute_v=with_vectors, overwrite_a=True)
    if failed or not np.isfinite(squares).all():
        raise linalg.LinAlgError("the singular values of the coefficients could not be found")
    return squares, vectors


def trace_norm(matrix: Floats, *, rough: bool = False) -> float:
    """Return the sum of the singular values; if `rough`, each to about 1e-8 of the largest."""
    if not rough:
        return float(linalg.svdvals(matrix, check_finite=False).sum())
    squares = _eigen(_gram(matrix), with_vectors=False)[0]
    return float(np.sqrt(squares[squares > 1e-15 * squares[-1]]).sum())


def cap_singular_values(matrix: Floats, cap: float) -> tuple[Floats, int, Floats]:
    """Lower the singular values to `cap`. The matrix less the result is the proximal map.

    Also returns how many were above it, and the left singular vectors, the leading ones last.
    """
    if cap == 0:
        return np.zeros_like(matrix), len(matrix), np.zeros((len(matrix), 0))
    while True:
        squares, left = _eigen(_gram(matrix))
        # Squaring blurs the values far below the largest, so they are approached in stages.
        level = max(cap, _SHARP * np.sqrt(max(squares[-1], 0.0)))
        above = squares > level**2
        leading = left[:, above]
        matrix = matrix - (leading * (1 - level / np.sqrt(squares[above]))) @ (leading.T @ matrix)
        if level == cap:
            return matrix, int(above.sum()), left


class SingularValueThresholder:
    """Caps the singular values of a sequence of matrices, each near the one before.

    For a large matrix with few values above the cap, a step of subspace iteration from the last
    vectors replaces the whole decomposition. That partial SVD sharpens as the sequence settles.
    """

    def __init__(self) -> None:
        self._basis: Floats | None = None

    def __call__(self, matrix: Floats, cap: float, *, exact: bool) -> tuple[Floats, int]:
        """Return the capped matrix, and how many values were above the cap."""
        found = None if exact or self._basis is None else self._partial(matrix, cap, self._basis)
        cut, rank, left = found or cap_singular_values(matrix, cap)
        size = rank + _SPARE_VECTORS + rank // 8
        worthwhile = len(matrix) >= LARGE and size <= 0.6 * len(matrix)
        self._basis = left[:, -size:] if worthwhile else None
        return cut, rank

    def _partial(
        self, matrix: Floats, cap: float, basis: Floats
    ) -> tuple[Floats, int, Floats] | None:
        basis = linalg.qr(
            matrix @ (matrix.T @ basis), mode="economic", overwrite_a=True, check_finite=False
        )[0]
        along = basis.T @ matrix
        capped, rank, turn = cap_singular_values(along, cap)
        if rank > len(along) - 2:  # There may be more, outside the basis.
            return None
        along -= capped
        cut = basis @ along
        return np.subtract(matrix, cut, out=cut), rank, basis @ turn
