"""The steps of ADMM, without the GIL; see admm.py."""

cimport cython
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport ddot, dgemm, dgemv, sgemm, sgemv

from hawkesreg._penalties._singular cimport Capping
from hawkesreg._support.bounds cimport expect, expect_shape
from hawkesreg._support.loops cimport add_scaled, narrow, spend

import numpy as np

# Each step overshoots by this factor. Any value below 2 converges, and 1.5 to 1.8 tend to be best.
cdef double OVER_RELAXATION = 1.7
# Rounding in single precision is cleared after this many products.
cdef Py_ssize_t REFRESH_EVERY = 50


cdef const double[:, ::1] by_row(array, Py_ssize_t d, Py_ssize_t p):
    """Return one row that all targets share, or a row for each."""
    expect(array.shape in ((p,), (1, p), (d, p)), "coefficients")
    return np.ascontiguousarray(array).reshape(-1, p)


@cython.final
cdef class Stepper:
    """Takes steps of given sizes.

    With a `single` copy of the `inverse`, divided by `unit`, only the change in each step's right
    side is multiplied, in that precision. The error is a share of the change, so it vanishes as the
    steps settle. A `thresholder`, if given, caps the singular values in place of a whole
    decomposition.
    """

    cdef int d, p, n_features
    cdef Py_ssize_t n_signed, age
    cdef const double[:, ::1] linear, means, reliefs, steps, bounds
    cdef const double[::1] cap
    cdef const double[:, :, ::1] inverse
    cdef const float[:, :, ::1] single
    cdef double trace_step, trace_cap, unit, spent
    cdef bint follows
    # The right side, and its product with the inverse.
    cdef double[:, ::1] side, free
    cdef double[::1] row
    cdef float[:, ::1] change, narrow_product
    cdef Capping capping
    cdef object thresholder, checkpoint

    def __init__(
        self, problem, sizes, inverse, single, double unit, relief, thresholder, checkpoint
    ):
        regularizer = problem.regularizer
        self.d, self.p = d, p = problem.linear.shape
        self.n_features, self.n_signed = regularizer.n_features, regularizer.signed.sum()
        self.linear, self.means = by_row(problem.linear, d, p), by_row(problem.loss.mean, d, p)
        self.steps, self.trace_step = by_row(sizes[0], d, p), sizes[1]
        self.bounds = by_row(regularizer.subgradients[1] / sizes[0], d, p)
        self.reliefs, self.cap = by_row(relief, d, p), problem.cap
        expect(inverse.shape in ((p, p), (d, p, p)), "coefficients")
        expect(self.cap.shape[0] == d and 0 < self.n_features <= p, "coefficients")
        self.inverse = np.ascontiguousarray(inverse).reshape(-1, p, p)
        self.follows = single is not None
        if self.follows:
            expect_shape(single, inverse.shape, "coefficients")
            self.single, self.unit = single.reshape(-1, p, p), unit
            self.change, self.narrow_product = np.empty((2, d, p), np.float32)
        self.side, self.free = np.zeros((2, d, p))
        self.row, self.age = np.empty(p), REFRESH_EVERY
        self.trace_cap = regularizer.trace_cost / self.trace_step
        self.thresholder, self.checkpoint, self.spent = thresholder, checkpoint, 0
        if thresholder is None:
            self.capping = Capping(d, self.n_features)

    cdef void solve(self, double[:, :, ::1] copies) noexcept nogil:
        """Minimize the loss plus the distances to both copies, with a free baseline."""
        cdef int j, a, one = 1, d = self.d, p = self.p
        cdef bint follows = self.follows and self.age < REFRESH_EVERY
        cdef bint is_shared = self.inverse.shape[0] == 1
        cdef double whole = 1, none = 0
        cdef float narrow_whole = 1, narrow_none = 0
        cdef double *row = &self.row[0]
        cdef double *side
        cdef const double *steps
        self.age = self.age + 1 if follows else 1
        for j in range(d):
            side, steps = &self.side[j, 0], &self.steps[j % self.steps.shape[0], 0]
            for a in range(p):
                row[a] = steps[a] * (copies[0, j, a] - copies[1, j, a])
                row[a] += self.trace_step * (copies[2, j, a] - copies[3, j, a])
            add_scaled(row, &self.linear[j, 0], 2, p)
            if follows:
                add_scaled(side, row, -1, p)
                narrow(&self.change[j, 0], side, self.unit, p)
            memcpy(side, row, p * sizeof(double))
            if is_shared:
                continue
            if follows:
                sgemv(
                    b"N", &p, &p, &narrow_whole, <float *> &self.single[j, 0, 0], &p,
                    &self.change[j, 0], &one, &narrow_none, &self.narrow_product[j, 0], &one,
                )
            else:
                dgemv(
                    b"N", &p, &p, &whole, <double *> &self.inverse[j, 0, 0], &p, side, &one, &none,
                    &self.free[j, 0], &one,
                )
        if is_shared and follows:
            sgemm(
                b"N", b"N", &p, &d, &p, &narrow_whole, <float *> &self.single[0, 0, 0], &p,
                &self.change[0, 0], &p, &narrow_none, &self.narrow_product[0, 0], &p,
            )
        elif is_shared:
            dgemm(
                b"N", b"N", &p, &d, &p, &whole, <double *> &self.inverse[0, 0, 0], &p,
                &self.side[0, 0], &p, &none, &self.free[0, 0], &p,
            )
        for j in range(d if follows else 0):
            for a in range(p):
                self.free[j, a] -= self.narrow_product[j, a]

    cdef int step(self, double[:, :, ::1] copies, bint exact) except -1 nogil:
        cdef Py_ssize_t j, a, p = self.p
        cdef double excess, point, cut, bound
        cdef double *row = &self.row[0]
        cdef double *mean
        cdef int rank, one = 1, size = p
        self.solve(copies)
        for j in range(self.d):
            memcpy(row, &self.free[j, 0], p * sizeof(double))
            # A row whose baseline would go negative has one more rank-one term (Sherman-Morrison).
            mean = <double *> &self.means[j % self.means.shape[0], 0]
            excess = ddot(&size, row, &one, mean, &one) - self.cap[j]
            if excess > 0:
                add_scaled(row, &self.reliefs[j % self.reliefs.shape[0], 0], -excess, p)
            for a in range(p):
                point, bound = copies[0, j, a], self.bounds[j, a]
                point += OVER_RELAXATION * (row[a] - point) + copies[1, j, a]
                cut = min(point, bound)
                cut = max(cut, -bound) if a < self.n_signed else cut
                copies[0, j, a], copies[1, j, a] = point - cut, cut
            for a in range(p):
                point = copies[2, j, a]
                point += OVER_RELAXATION * (row[a] - point) + copies[3, j, a]
                copies[2, j, a] = point
                copies[3, j, a] = point if a < self.n_features else 0
        if self.thresholder is None:
            rank = self.capping.cap(&copies[3, 0, 0], p, self.trace_cap)
        else:
            with gil:
                edges = np.asarray(copies)[3, :, :self.n_features]
                edges[...], rank = self.thresholder(edges, self.trace_cap, exact=exact)
        add_scaled(&copies[2, 0, 0], &copies[3, 0, 0], -1, self.d * p)
        spend(&self.spent, self.d * (p + 100.0) * p, self.checkpoint)
        return rank

    def run(self, double[:, :, ::1] copies, Py_ssize_t n_steps, bint exact):
        """Move `copies` in place. Return the rank of the low-rank one.

        They are the sparse copy, its subgradient over its step sizes, and the same for the low-rank
        copy. If `exact`, the last step has a whole decomposition.
        """
        expect_shape(np.asarray(copies), (4, self.d, self.p), "coefficients")
        cdef Py_ssize_t number
        cdef int rank = 0
        with nogil:
            for number in range(n_steps):
                rank = self.step(copies, exact and number == n_steps - 1)
        return rank
