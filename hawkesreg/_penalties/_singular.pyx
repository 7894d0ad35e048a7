"""Singular values of a wide matrix, from the eigenvalues of its square, without the GIL."""

cimport cython
from libc.math cimport isfinite, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dscal, dsyrk
from scipy.linalg.cython_lapack cimport dsyevd

from hawkesreg._support.bounds cimport expect

import numpy as np

# Down to this share of the largest, a singular value from its square has 10 digits.
cdef double SHARP = 1e-3


@cython.final
cdef class Capping:
    """The scratch space for matrices of one shape. LAPACK sees each as its transpose."""

    def __init__(self, int n_rows, int n_columns):
        expect(0 < n_rows < 2**15 and n_columns > 0, "coefficients")
        self.n_rows, self.n_columns = n_rows, n_columns
        self.squares, self.left = np.empty(n_rows), np.empty(n_rows * n_rows)
        self.along = np.empty(n_rows * <Py_ssize_t> n_columns)
        self.work = np.empty(1 + (70 + 2 * n_rows) * n_rows)
        self.integers = np.empty(3 + 5 * n_rows, np.intc)

    cdef int decompose(self, const double *matrix, int stride, bint vectors) except -1 nogil:
        """Find the rising `squares` of the singular values, and perhaps the `left` vectors."""
        cdef int a, failed = 0, n = self.n_rows
        cdef int n_work = self.work.shape[0], n_integers = self.integers.shape[0]
        cdef char job = b"V" if vectors else b"N"
        cdef double one = 1, zero = 0
        cdef double *left = &self.left[0]
        dsyrk(b"U", b"T", &n, &self.n_columns, &one, <double *> matrix, &stride, &zero, left, &n)
        for a in range(n):
            failed |= not isfinite(left[a * n + a])
        if not failed:
            dsyevd(
                &job, b"U", &n, left, &n, &self.squares[0], &self.work[0],
                &n_work, &self.integers[0], &n_integers, &failed,
            )
        if failed:
            raise np.linalg.LinAlgError(
                "the singular values of the coefficients could not be found"
            )
        return 0

    cdef int cap(self, double *matrix, int stride, double cap) except -1 nogil:
        """Lower the singular values to `cap` in place. Return how many were above it."""
        cdef int a, rank, step = 1, n = self.n_rows, m = self.n_columns
        cdef double level, share, one = 1, zero = 0
        cdef double *along = &self.along[0]
        cdef double *leading
        if cap == 0:
            for a in range(n):
                memset(matrix + a * <Py_ssize_t> stride, 0, m * sizeof(double))
            return n
        while True:
            self.decompose(matrix, stride, True)
            # Squaring blurs the values far below the largest, so they are approached in stages.
            level, rank = max(cap, SHARP * sqrt(max(self.squares[n - 1], 0.0))), 0
            while rank < n and self.squares[n - 1 - rank] > level * level:
                rank += 1
            if rank:
                leading = &self.left[(n - rank) * n]
                dgemm(
                    b"N", b"N", &m, &rank, &n, &one, matrix, &stride, leading, &n, &zero, along, &m
                )
                for a in range(rank):
                    share = level / sqrt(self.squares[n - rank + a]) - 1
                    dscal(&m, &share, along + a * <Py_ssize_t> m, &step)
                dgemm(
                    b"N", b"T", &m, &n, &rank, &one, along, &m, leading, &n, &one, matrix, &stride
                )
            if level == cap:
                return rank


def squared_singular_values(matrix):
    """Return them in rising order."""
    cdef const double[:, ::1] values = np.ascontiguousarray(matrix)
    cdef Capping capping = Capping(*matrix.shape)
    with nogil:
        capping.decompose(&values[0, 0], capping.n_columns, False)
    return np.asarray(capping.squares)


def cap_singular_values(matrix, double cap):
    """Lower the singular values to `cap`. The matrix less the result is the proximal map.

    Also returns how many were above it, and the left singular vectors, the leading ones last.
    """
    cdef double[:, ::1] capped = np.array(matrix, order="C")
    cdef Capping capping = Capping(*matrix.shape)
    cdef int rank
    with nogil:
        rank = capping.cap(&capped[0, 0], capping.n_columns, cap)
    left = np.reshape(capping.left, (len(matrix), -1)).T
    return np.asarray(capped), rank, left if cap else left[:, :0]
