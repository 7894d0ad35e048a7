"""The trace norm and its proximal map, for wide matrices."""

import numpy as np
from scipy import linalg

from .._support.arrays import Floats
from ._singular import cap_singular_values, squared_singular_values

# From this many rows on, only the leading singular vectors are followed from step to step.
LARGE = 64
_SPARE_VECTORS = 8


def trace_norm(matrix: Floats, *, rough: bool = False) -> float:
    """Return the sum of the singular values; if `rough`, each to about 1e-8 of the largest."""
    if not rough:
        return float(linalg.svdvals(matrix, check_finite=False).sum())
    squares = squared_singular_values(matrix)
    return float(np.sqrt(squares[squares > 1e-15 * squares[-1]]).sum())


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
