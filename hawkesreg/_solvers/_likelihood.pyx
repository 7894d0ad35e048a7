"""Passes over the features x at each target's events, without the GIL.

With the intensity baseline + x . coef at each event, the sum of its logs has the gradient
sum(x / intensity), and the Hessian -sum(x x' / intensity^2).
"""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dpotrf

from hawkesreg._support.bounds cimport expect, expect_shape, indices, ranges
from hawkesreg._support.loops cimport (
    PADDING, add_outer, add_rows, add_weighted_powers, dot_rows, invert_each, narrow,
    pick_columns, spend,
)

import numpy as np

cdef enum:
    # A pass takes about this many bytes at a time, so that they are in cache for their second use;
    # and at least 16 events. A Hessian takes TILE events, and so does a pass at most.
    CACHED = 12288
    TILE = 128
    # Single precision repays its check from this many events for each column on.
    LEAST_SINGLE_EVENTS = 16
# A Hessian only steers Newton's method, so single precision moves no optimum. Its errors of about
# 1e-7 are harmless if each column keeps this share of its curvature beside the earlier ones.
cdef double SHARP = 1e-4


@cython.final
cdef class Rows:
    """Reads a `Batch`, one target at a time."""

    def __init__(self, batch, Py_ssize_t n_targets, Py_ssize_t p, checkpoint):
        self.p, self.checkpoint, self.spent = p, checkpoint, 0
        self.targets = indices(batch.targets, len(batch.starts), n_targets, "nodes")
        self.n_spans = batch.starts.shape[1]
        expect_shape(batch.stops, batch.starts.shape, "ranges of events")
        self.unit = batch.unit
        if isinstance(batch.rows, np.ndarray):
            self.hold(batch.rows)
            available = len(batch.rows)
        else:
            self.stream, self.row_bytes, available = batch.rows, 8 * p, batch.stops.max()
        self.starts, self.stops = ranges(batch.starts.ravel(), batch.stops.ravel(), available)
        sizes = (batch.stops - batch.starts).sum(axis=1, dtype=np.intp)
        self.sizes, self.longest = sizes, sizes.max(initial=0)
        self.support, self.tile = np.zeros(p + 1, np.intp), np.empty(TILE * (p // SPARSE + 1))
        self.inverse, self.ones = np.ones((2, TILE))
        self.scaled, self.partial = np.zeros((2, p))
        self.padded = np.zeros(0)

    cdef int hold(self, array) except -1:
        expect(array.ndim == 2 and array.shape[1] == self.p > 0, "features")
        expect(array.dtype in (np.float32, np.float64), "features")
        self.array, self.narrowed = np.ascontiguousarray(array), array.dtype == np.float32
        self.origin = <const char *> <size_t> self.array.ctypes.data
        self.row_bytes = array.itemsize * self.p
        return 0

    cdef void select(self, Py_ssize_t turn) noexcept nogil:
        self.turn, self.n = turn, self.sizes[turn]
        self.first = self.length = self.span = self.left = 0

    cdef int next_tile(self, Py_ssize_t most) except -1 nogil:
        """Move on by up to `most` rows. After the target's last, return False and start again."""
        cdef Py_ssize_t place
        self.first += self.length
        if self.first == self.n:
            self.select(self.turn)
            return False
        if self.left:
            self.data += self.length * self.row_bytes
        while self.left == 0:
            if self.stream is None:
                place = self.turn * self.n_spans + self.span
                self.data = self.origin + self.starts[place] * self.row_bytes
                self.left = self.stops[place] - self.starts[place]
            else:
                with gil:
                    self.iterator = self.iterator if self.span else iter(self.stream)
                    self.hold(next(self.iterator, np.zeros(0)))
                    self.data, self.left = self.origin, len(self.array)
                    expect(self.first + self.left <= self.n, "features")
            self.span += 1
        self.length = min(most, self.left)
        self.left -= self.length
        spend(&self.spent, self.length * self.p, self.checkpoint)
        return True

    cdef Py_ssize_t use(self, const double *coef) noexcept nogil:
        """Prepare `combine` for `coef`. Return how many columns it picks out; p for all."""
        cdef Py_ssize_t a, n_used = 0, p = self.p
        cdef Py_ssize_t *support = &self.support[0]
        for a in range(p):
            if coef[a] != 0:
                support[n_used] = a
                n_used += 1
        if SPARSE * n_used >= self.p:
            n_used = self.p
        for a in range(n_used):
            self.scaled[a] = self.unit * coef[a if n_used == self.p else self.support[a]]
        return n_used

    cdef void combine(self, double *out, double baseline, Py_ssize_t n_used) noexcept nogil:
        """Find the intensities of the tile."""
        cdef double *tile = &self.tile[0]
        if n_used == self.p:
            dot_rows(self.narrowed, out, self.data, &self.scaled[0], baseline, self.length, self.p)
            return
        pick_columns(
            self.narrowed, tile, self.data, &self.ones[0], &self.support[0], n_used, self.length,
            self.p, n_used,
        )
        dot_rows(False, out, tile, &self.scaled[0], baseline, self.length, n_used)

    cdef double evaluate(
        self, double baseline, const double *coef, double *intensity, double *sums,
        const Py_ssize_t *members, Py_ssize_t m,
    ) except? -1 nogil:
        """Find the `intensity` at each event, and return the sum of its inverses.

        Unless `sums` is NULL, it gets the sums of x / intensity: in all columns, or in `members`,
        which must be sparse.
        """
        cdef Py_ssize_t a, p = self.p, n_used = self.use(coef)
        cdef Py_ssize_t most = min(max(CACHED // self.row_bytes // 4 * 4, 16), <Py_ssize_t> TILE)
        cdef double *inverse = &self.inverse[0]
        cdef double *partial = &self.partial[0]
        cdef double total = 0
        memset(partial, 0, (p if members == NULL else m) * sizeof(double))
        while self.next_tile(most):
            self.combine(intensity + self.first, baseline, n_used)
            invert_each(inverse, intensity + self.first, &total, self.length)
            if sums != NULL and members == NULL:
                add_rows(self.narrowed, partial, self.data, inverse, self.length, p)
            elif sums != NULL:
                pick_columns(
                    self.narrowed, &self.tile[0], self.data, &self.ones[0], members, m, self.length,
                    p, m,
                )
                add_rows(False, partial, &self.tile[0], inverse, self.length, m)
        for a in range(0 if sums == NULL else p if members == NULL else m):
            sums[a if members == NULL else members[a]] = self.unit * partial[a]
        return total

    cdef int hessian(
        self, const double *intensity, const Py_ssize_t *members, Py_ssize_t m, double *out,
        bint single,
    ) except -1 nogil:
        """Find the sum of x x' / intensity^2, for x with `members` and then 1.

        With `single`, that precision is tried first. Returns whether it is worth trying again.
        """
        cdef Py_ssize_t a, b, size = m + 1, stride = size + (PADDING - size % PADDING) % PADDING
        # With this for the 1, that column is free of the unit of time like the others.
        cdef double typical = intensity[self.n // 2] if self.n else 1
        cdef bint tried = single and self.n >= LEAST_SINGLE_EVENTS * size
        if self.padded.shape[0] < stride * stride:
            with gil:
                self.tile = np.empty(max(TILE * stride, self.tile.shape[0]))
                self.narrow_tile = np.empty(TILE * stride, np.float32)
                self.padded = np.empty(stride * stride)
        self.sum_outer(intensity, typical, members, m, out, tried)
        if tried and not self.is_sharp(out, size):
            single = False
            self.sum_outer(intensity, typical, members, m, out, False)
        for a in range(size):
            out[a * size + m] /= typical
            for b in range(a):
                out[a * size + b] = out[b * size + a]
        out[size * size - 1] /= typical
        return single

    cdef int sum_outer(
        self, const double *intensity, double typical, const Py_ssize_t *members, Py_ssize_t m,
        double *out, bint single,
    ) except -1 nogil:
        """Fill the upper triangle of `out`, with `typical` in place of the 1 in x."""
        cdef Py_ssize_t i
        cdef int length, size = m + 1, stride = size + (PADDING - size % PADDING) % PADDING
        cdef double one = 1
        cdef double *tile = &self.tile[0]
        cdef double *inverse = &self.inverse[0]
        cdef double *padded = &self.padded[0]
        memset(padded, 0, stride * <size_t> stride * sizeof(double))
        memset(tile, 0, min(self.n, <Py_ssize_t> TILE) * stride * sizeof(double))
        while self.next_tile(TILE):
            length = self.length
            for i in range(length):
                inverse[i] = self.unit / intensity[self.first + i]
            pick_columns(
                self.narrowed, tile, self.data, inverse, members, m, length, self.p, stride
            )
            for i in range(length):
                tile[i * stride + m] = inverse[i] * (typical / self.unit)
            if single:
                narrow(&self.narrow_tile[0], tile, 1, length * stride)
                add_outer(padded, &self.narrow_tile[0], length, size, stride)
            else:
                dsyrk(b"L", b"N", &size, &length, &one, tile, &stride, &one, padded, &stride)
            spend(&self.spent, length * (size / 8.0) * size, self.checkpoint)
        for i in range(size):
            memcpy(out + i * size, padded + i * stride, size * sizeof(double))
        return 0

    cdef bint is_sharp(self, const double *hessian, int size) noexcept nogil:
        cdef double *factor = &self.padded[0]
        cdef Py_ssize_t a
        cdef int failed = 0
        memcpy(factor, hessian, size * <size_t> size * sizeof(double))
        for a in range(size):  # A column of zeros is exact.
            factor[a * size + a] += hessian[a * size + a] == 0
        dpotrf(b"L", &size, factor, &size, &failed)
        for a in range(size):
            failed |= not SHARP * hessian[a * size + a] <= factor[a * size + a] ** 2 < INFINITY
        return not failed


def differentiate(
    batch, const double[::1] baseline, const double[:, ::1] coef, double[:, ::1] sums,
    double[:, :, ::1] hessians, checkpoint,
):
    """Return the intensities at the events of a batch, target after target.

    The rows of its targets in `sums` and `hessians` get the derivatives, with the baseline's last.
    Either may be None.
    """
    cdef Py_ssize_t d = coef.shape[0], p = coef.shape[1], turn, j
    cdef Rows rows = Rows(batch, d, p, checkpoint)
    cdef bint first = sums is not None, second = hessians is not None
    expect(baseline.shape[0] == d, "coefficients")
    expect(not first or (sums.shape[0], sums.shape[1]) == (d, p + 1), "coefficients")
    if second:
        expect_shape(np.asarray(hessians), (d, p + 1, p + 1), "coefficients")
    found = np.empty(np.sum(rows.sizes) + 1)
    cdef double[::1] values = found
    cdef const Py_ssize_t[::1] every = np.arange(p + 1, dtype=np.intp)
    cdef double *intensity = &values[0]
    cdef double total
    with nogil:
        for turn in range(rows.targets.shape[0]):
            rows.select(turn)
            j = rows.targets[turn]
            total = rows.evaluate(
                baseline[j], &coef[j, 0], intensity, &sums[j, 0] if first else NULL, NULL, 0
            )
            if first:
                sums[j, p] = total
            if second:
                rows.hessian(intensity, &every[0], p, &hessians[j, 0, 0], True)
            intensity += rows.n
    return found[:len(found) - 1]


def refine(
    batch, double[::1] baseline, double[:, ::1] coef, double duration,
    const double[:, ::1] integral, Py_ssize_t n_steps, double[:, :, ::1] information, checkpoint,
):
    """Take steps of EM in place. Return False if the intensity is not positive at some event.

    Then ``information[0]`` and ``information[1]`` get the sums of x / intensity^2 and of its
    product with x, with the baseline's last.
    """
    cdef Py_ssize_t d = coef.shape[0], p = coef.shape[1], turn, j, i, n_used
    cdef Rows rows = Rows(batch, d, p, checkpoint)
    expect(baseline.shape[0] == d, "coefficients")
    expect(integral.shape[0] in (1, d) and integral.shape[1] == p, "coefficients")
    expect_shape(np.asarray(information), (2, d, p + 1), "coefficients")
    cdef double[::1] intensity = np.empty(rows.longest + 1), sums = np.empty(p)
    cdef double *inverse = &rows.inverse[0]
    cdef double squares, total = 0
    cdef bint positive = True
    with nogil:
        for turn in range(rows.targets.shape[0]):
            rows.select(turn)
            j = rows.targets[turn]
            for _ in range(n_steps):
                baseline[j] *= rows.evaluate(
                    baseline[j], &coef[j, 0], &intensity[0], &sums[0], NULL, 0
                ) / duration
                expectation_step(&coef[j, 0], &sums[0], &integral[j % integral.shape[0], 0], p)
            n_used, squares = rows.use(&coef[j, 0]), 0
            while rows.next_tile(32):
                rows.combine(&intensity[0], baseline[j], n_used)
                invert_each(inverse, &intensity[0], &total, rows.length)
                for i in range(rows.length):
                    positive &= 0 < intensity[i] < INFINITY
                    inverse[i] *= inverse[i]
                    squares += inverse[i]
                add_weighted_powers(
                    rows.narrowed, &information[0, j, 0], &information[1, j, 0], rows.data, inverse,
                    rows.length, p,
                )
            for i in range(p):
                information[0, j, i] *= rows.unit
                information[1, j, i] *= rows.unit * rows.unit
            information[0, j, p] = squares
    return positive
