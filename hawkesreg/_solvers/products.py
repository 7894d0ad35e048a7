"""Products of rows of coefficients with a shared matrix, or with one matrix for each row."""

import numpy as np

from .._support.arrays import Floats
from . import _stacks

# Below this share of non-zero entries, skipping the zeros beats BLAS on a matrix beyond the cache.
_SPARSE, _LARGE = 0.05, 1e4


def sparse_product(rows: Floats, matrix: Floats) -> Floats:
    """Return ``rows @ matrix``, skipping the zeros of `rows` where that pays."""
    if matrix.size > _LARGE and np.count_nonzero(rows != 0) < _SPARSE * rows.size:
        return _stacks.multiply_sparse(np.ascontiguousarray(rows), np.ascontiguousarray(matrix))
    return rows @ matrix


def row_products(rows: Floats, matrix: Floats) -> Floats:
    """Multiply each row by the symmetric matrix, or by its own if there is a stack of them."""
    if matrix.ndim == 2:
        return rows @ matrix
    return _stacks.multiply(np.ascontiguousarray(rows), np.ascontiguousarray(matrix))


def row_dots(rows: Floats, vector: Floats) -> Floats:
    """Dot each row with the vector, or with its own if there is a stack of them."""
    return rows @ vector if vector.ndim == 1 else np.einsum("ja,ja->j", rows, vector)
