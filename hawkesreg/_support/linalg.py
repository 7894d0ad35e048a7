"""Eigenvalues and ranks that stay cheap for thousands of nodes."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh

from .arrays import Floats

_LANCZOS_VECTORS = 10
_MIRRORED_ROWS = 256


def invert(matrix: Floats, extra_diagonal: Floats) -> Floats:
    """Return the inverse of a positive semi-definite matrix plus a positive diagonal."""
    damped = matrix.copy()
    damped[np.diag_indices(len(matrix))] += extra_diagonal
    factor, _ = linalg.cho_factor(damped.T, overwrite_a=True, check_finite=False)
    return inverse_from_factor(factor)


def inverse_from_factor(factor: Floats) -> Floats:
    """Return the inverse of a matrix from its upper Cholesky factor, which may be overwritten."""
    inverse = lapack.dpotri(factor, overwrite_c=True)[0].T
    for first in range(0, len(inverse), _MIRRORED_ROWS):
        rows = slice(first, first + _MIRRORED_ROWS)
        inverse[:first, rows] = inverse[rows, :first].T
        corner = np.tril(inverse[rows, rows])
        inverse[rows, rows] = corner + np.tril(corner, -1).T
    return inverse


def largest_eigenvalue(
    multiply: Callable[[Floats], Floats], start: Floats, magnitude: float
) -> float:
    """Return the top eigenvalue, at least `magnitude`, of a symmetric matrix known by products."""
    size = len(start)
    if size <= _LANCZOS_VECTORS:
        return float(linalg.eigvalsh([multiply(unit) for unit in np.eye(size)])[-1])
    # ARPACK's tolerance is relative only for eigenvalues that are not tiny.
    operator = LinearOperator(
        (size, size), matvec=lambda vector: multiply(vector.ravel()) / magnitude, dtype=float
    )
    top = eigsh(
        operator,
        1,
        which="LA",
        v0=start,
        ncv=_LANCZOS_VECTORS,
        tol=1e-10,
        return_eigenvectors=False,
    )
    return float(top[0]) * magnitude


def smallest_eigenvalue(matrix: Floats) -> float:
    """Return the least eigenvalue of a positive semi-definite matrix; 0 if it is singular.

    It is found from the inverse, which stays accurate when the rows have different units.
    `matrix` is overwritten.
    """
    diagonal = matrix.diagonal().copy()
    try:
        factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)[0]
    except linalg.LinAlgError:
        return 0.0
    pivots = factor.diagonal() ** 2
    if (pivots <= 1e-12 * diagonal).any():
        return 0.0
    start = np.random.default_rng(0).standard_normal(len(matrix))
    return 1 / largest_eigenvalue(
        lambda vector: blas.dtrsv(factor, blas.dtrsv(factor, vector, trans=1)),
        start,
        1 / pivots.min(),
    )


def spectral_radius(matrix: Floats) -> float:
    """Return the largest modulus of an eigenvalue, one strongly connected component at a time."""
    _, component = connected_components(sparse.csr_array(matrix != 0), connection="strong")
    sizes = np.bincount(component)
    radius = np.abs(matrix.diagonal()[sizes[component] == 1]).max(initial=0.0)
    for label in np.flatnonzero(sizes > 1):
        members = np.flatnonzero(component == label)
        radius = max(radius, np.abs(linalg.eigvals(matrix[np.ix_(members, members)])).max())
    return float(radius)


def central_node(matrix: Floats) -> int:
    """Return the node that weighs most in the leading left and right eigenvectors of |matrix|."""
    # The identity keeps the power iteration from cycling.
    shifted = sparse.csr_array(np.abs(matrix)) + sparse.eye_array(len(matrix))
    left = right = np.ones(len(matrix))
    for _ in range(200):
        left, right = left @ shifted, shifted @ right
        left, right = left / left.max(), right / right.max()
    return int(np.argmax(left * right))


def matrix_rank(matrix: Floats) -> int:
    """Return the numerical rank, leaving out rows and columns of zeros first."""
    used = matrix[np.ix_(matrix.any(axis=1), matrix.any(axis=0))]
    return int(np.linalg.matrix_rank(used)) if used.size else 0
