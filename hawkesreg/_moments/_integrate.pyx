"""The quadrature of a link over blocks of rows, without the GIL. rule.py lays out the inputs."""

cimport cython
from scipy.linalg.cython_blas cimport dgemm

from hawkesreg._support.bounds cimport expect, expect_shape, indices, offsets_of
from hawkesreg._support.loops cimport STRIP, Integrand, add_bent_products, integrate_strip

import numpy as np

WIDTH = STRIP
# Rows are taken so many at a time, which keeps their sums in cache.
cdef enum:
    CHUNK = 136


cdef inline void multiply(
    char *transposed, int m, int n, int k, const double *left, int left_stride, const double *right,
    int right_stride, double kept, double *out, int out_stride,
) noexcept nogil:
    """out = kept * out + left right, with matrices by columns."""
    cdef double one = 1
    dgemm(
        transposed, "N", &m, &n, &k, &one, <double *> left, &left_stride, <double *> right,
        &right_stride, &kept, out, &out_stride,
    )


@cython.final
cdef class Integrator:
    """Integrates the link with this `code` of ``coefs @ x``, and its derivatives up to an `order`.

    Group g has the columns ``edges[g]:edges[g + 1]``, which fade at ``decays[g]``.
    """

    cdef Integrand integrand
    cdef const double[:, ::1] coefs, x
    cdef const double[::1] decays, delays, weights
    cdef const Py_ssize_t[::1] edges, groups, places, first
    cdef double[:, :, ::1] levels, values, slopes, bends
    cdef double[::1] scratch
    cdef Py_ssize_t size, d, n_groups, n_rows

    def __init__(self, int code, const double[:, ::1] coefs, edges, decays, int order):
        self.coefs, self.decays, self.n_groups = coefs, decays, len(decays)
        cdef Py_ssize_t n = len(decays)
        self.d, self.size = coefs.shape[0], coefs.shape[1]
        self.edges = offsets_of(edges, n, self.size, "kernels", empty=False)
        expect(0 <= code <= 2 and n > 0 and self.d > 0, "kernels")
        expect(self.edges[0] == 0 and self.edges[n] == self.size, "kernels")
        self.groups = np.repeat(np.arange(n, dtype=np.intp), np.diff(edges))
        places = np.zeros((n, n), dtype=np.intp)
        places[np.triu_indices(n)] = np.arange(n * (n + 1) // 2)
        self.places = np.maximum(places, places.T).ravel()
        self.levels, self.values, self.slopes, self.bends = [
            np.empty((count, self.d, CHUNK))
            for count in (n, 1, n * (order > 0), n * (n + 1) // 2 * (order > 1))
        ]
        self.integrand.code, self.integrand.n_groups = code, n
        self.integrand.n_targets, self.integrand.n_rows = self.d, CHUNK
        self.integrand.decays, self.integrand.levels = &self.decays[0], &self.levels[0, 0, 0]
        self.integrand.values = &self.values[0, 0, 0]
        self.integrand.slopes = &self.slopes[0, 0, 0] if order > 0 else NULL
        self.integrand.bends = &self.bends[0, 0, 0] if order > 1 else NULL

    cdef int read(self, block) except -1:
        self.x, self.delays, self.weights = block.x, block.delays, block.weights
        self.n_rows = self.x.shape[1]
        expect(self.x.shape[0] == self.size and self.n_rows % STRIP == 0, "rows and kernels")
        expect(self.delays.shape[0] == self.weights.shape[0], "points")
        self.first = offsets_of(
            block.first, self.n_rows // STRIP, self.delays.shape[0] // STRIP, "points", empty=False
        )
        most = np.diff(block.first).max(initial=1)
        self.scratch = np.empty(most * STRIP * (self.n_groups + 1 + 3 * self.d))
        self.integrand.scratch = &self.scratch[0]
        return 0

    cdef Py_ssize_t integrate(self, Py_ssize_t start) noexcept nogil:
        """Fill the arrays of the integrand for the chunk from row `start`, and return its rows."""
        cdef Py_ssize_t g, row, low, n = min(self.n_rows - start, <Py_ssize_t> CHUNK)
        for g in range(self.n_groups):
            low = self.edges[g]
            multiply(
                "N", n, self.d, self.edges[g + 1] - low, &self.x[low, start], self.n_rows,
                &self.coefs[0, low], self.size, 0, &self.levels[g, 0, 0], CHUNK,
            )
        for g in range(n // STRIP):
            row, low = g * STRIP, self.first[start // STRIP + g]
            integrate_strip(
                &self.integrand, row, &self.delays[low * STRIP], &self.weights[low * STRIP],
                self.first[start // STRIP + g + 1] - low,
            )
        return n

    def by_row(self, block):
        """Return the `values` and the `slopes` of an `Integrand`, for all the rows of a block."""
        self.read(block)
        found = np.empty((1 + self.slopes.shape[0], self.d, self.n_rows))
        cdef double[:, :, ::1] out = found
        cdef Py_ssize_t chunk, n, g, j, r
        with nogil:
            for chunk in range((self.n_rows + CHUNK - 1) // CHUNK):
                n = self.integrate(chunk * CHUNK)
                for g in range(out.shape[0]):
                    for j in range(self.d):
                        for r in range(n):
                            out[g, j, chunk * CHUNK + r] = (
                                self.slopes[g - 1, j, r] if g else self.values[0, j, r]
                            )
        return found[0], found[1:]

    def add(self, block, double[::1] values, double[:, ::1] gradients):
        """Add a block's integrals to `values`, and from order 1 on, their `gradients`."""
        self.read(block)
        expect(values.shape[0] == self.d, "sums and nodes")
        if self.slopes.shape[0]:
            expect_shape(gradients.base, (self.d, self.size), "sums and nodes")
        cdef Py_ssize_t chunk, n, g, j, r, low
        cdef double total
        with nogil:
            for chunk in range((self.n_rows + CHUNK - 1) // CHUNK):
                n = self.integrate(chunk * CHUNK)
                for j in range(self.d):
                    total = 0
                    for r in range(n):
                        total += self.values[0, j, r]
                    values[j] += total
                for g in range(self.slopes.shape[0]):
                    low = self.edges[g]
                    multiply(
                        "T", self.edges[g + 1] - low, self.d, n, &self.x[low, chunk * CHUNK],
                        self.n_rows, &self.slopes[g, 0, 0], CHUNK, 1, &gradients[0, low], self.size,
                    )

    def add_diagonals(self, block, double[:, :, ::1] sums):
        """Add the diagonal of each Hessian to ``sums[0]``, and its last row to ``sums[1]``."""
        self.read(block)
        expect(self.bends.shape[0] > 0, "orders")
        expect_shape(sums.base, (2, self.d, self.size), "sums and nodes")
        cdef const double[:, ::1] squares = np.square(block.x)
        cdef Py_ssize_t chunk, n, g, low, last, place
        with nogil:
            for chunk in range((self.n_rows + CHUNK - 1) // CHUNK):
                n = self.integrate(chunk * CHUNK)
                for g in range(self.n_groups):
                    low = self.edges[g]
                    for last in range(2):
                        place = self.places[g * self.n_groups + (self.n_groups - 1 if last else g)]
                        multiply(
                            "T", self.edges[g + 1] - low, self.d, n,
                            &self.x[low, chunk * CHUNK] if last else &squares[low, chunk * CHUNK],
                            self.n_rows, &self.bends[place, 0, 0], CHUNK, 1, &sums[last, 0, low],
                            self.size,
                        )

    def add_hessians(self, block, columns, first, double[::1] sums):
        """Add the lower triangle of each Hessian, in its ``columns[first[j]:first[j + 1]]``.

        The square matrices lie end to end in `sums`.
        """
        self.read(block)
        cdef const Py_ssize_t[::1] own = indices(columns, len(columns), self.size, "columns")
        cdef const Py_ssize_t[::1] starts = offsets_of(first, self.d, len(columns), "columns")
        expect(self.bends.shape[0] > 0, "orders")
        expect(sums.shape[0] == np.square(np.diff(first)).sum(), "sums and nodes")
        cdef Py_ssize_t chunk, n, j, at, count
        with nogil:
            for chunk in range((self.n_rows + CHUNK - 1) // CHUNK):
                n, at = self.integrate(chunk * CHUNK), 0
                for j in range(self.d):
                    count = starts[j + 1] - starts[j]
                    add_bent_products(
                        &sums[at], &own[starts[j]], count, &self.groups[0], &self.places[0],
                        self.n_groups, &self.x[0, chunk * CHUNK], self.n_rows,
                        &self.bends[0, j, 0], self.d * CHUNK, n,
                    )
                    at += count * count
