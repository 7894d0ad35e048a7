"""A symmetric matrix for each target. NumPy and SciPy would hold the GIL for such stacks."""

from scipy.linalg.cython_blas cimport dgemm, dgemv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

from hawkesreg._support.bounds cimport expect
from hawkesreg._support.loops cimport add_scaled

import numpy as np


def multiply(const double[:, ::1] rows, const double[:, :, ::1] stack):
    """Multiply each row by its own matrix; a single row by every matrix."""
    cdef int p = rows.shape[1], step = 1
    expect(rows.shape[0] in (1, stack.shape[0]), "coefficients")
    expect(stack.shape[1] == stack.shape[2] == p > 0, "coefficients")
    cdef double[:, ::1] out = np.empty((stack.shape[0], p))
    cdef double one = 1, zero = 0
    cdef Py_ssize_t j
    with nogil:
        for j in range(stack.shape[0]):
            dgemv(
                b"N", &p, &p, &one, <double *> &stack[j, 0, 0], &p,
                <double *> &rows[j % rows.shape[0], 0], &step, &zero, &out[j, 0], &step,
            )
    return np.asarray(out)


def invert(const double[:, :, ::1] stack, const double[:, ::1] extra_diagonals):
    """Return the inverse of each positive semi-definite matrix plus a positive diagonal."""
    cdef int p = stack.shape[1], failed = 0
    expect(extra_diagonals.shape[0] == stack.shape[0], "coefficients")
    expect(extra_diagonals.shape[1] == stack.shape[2] == p > 0, "coefficients")
    cdef double[:, :, ::1] out = np.empty((stack.shape[0], p, p))
    cdef double[:, ::1] root = np.zeros((p, p))
    cdef double one = 1, zero = 0
    cdef Py_ssize_t j, a, b
    with nogil:
        for j in range(stack.shape[0]):
            for a in range(p):
                for b in range(a, p):
                    root[a, b] = stack[j, a, b]
                root[a, a] += extra_diagonals[j, a]
            dpotrf(b"L", &p, &root[0, 0], &p, &failed)
            if failed:
                raise np.linalg.LinAlgError("a Gram matrix is not positive definite")
            dtrtri(b"L", b"N", &p, &root[0, 0], &p, &failed)
            # These are small, and a product is quicker than LAPACK's triangle and its mirror.
            dgemm(
                b"T", b"N", &p, &p, &p, &one, &root[0, 0], &p, &root[0, 0], &p, &zero,
                &out[j, 0, 0], &p,
            )
    return np.asarray(out)


def multiply_sparse(const double[:, ::1] rows, const double[:, ::1] matrix):
    """Return ``rows @ matrix``, skipping the zeros of `rows`."""
    cdef Py_ssize_t j, a, width = matrix.shape[1]
    expect(rows.shape[1] == matrix.shape[0], "coefficients")
    product = np.zeros((rows.shape[0], width))
    cdef double[:, ::1] out = product
    with nogil:
        for j in range(rows.shape[0] if width else 0):
            for a in range(rows.shape[1]):
                if rows[j, a] != 0:
                    add_scaled(&out[j, 0], &matrix[a, 0], rows[j, a], width)
    return product
