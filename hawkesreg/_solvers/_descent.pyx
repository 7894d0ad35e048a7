"""Coordinate descent on a Gram matrix, one row of coefficients at a time, without the GIL.

A row minimizes  x' G x - 2 c' x + max(0, m' x - cap)^2 + <cost, |x|>.  Gradients here are halved.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport qsort
from scipy.linalg.cython_lapack cimport dposv

from hawkesreg._support.bounds cimport expect, expect_shape, indices
from hawkesreg._support.loops cimport add_scaled, spend

import numpy as np

# A working set takes in at least this many violators, and at most doubles the support.
cdef Py_ssize_t LEAST_GROWTH = 16
# Keeps the Newton step defined when features are collinear.
cdef double RIDGE = 1e-12


cdef int descending(const void *left, const void *right) noexcept nogil:
    cdef double a = (<const double *> left)[0], b = (<const double *> right)[0]
    return (a < b) - (a > b)


cdef double kth_largest(double *values, Py_ssize_t size, Py_ssize_t k) noexcept nogil:
    """Reorder `values`, and return that of rank k, counted from 1."""
    qsort(values, size, sizeof(double), descending)
    return values[k - 1]


@cython.final
cdef class RowSolver:
    """A Gram matrix, and the scratch space that the rows share."""

    def __init__(self, Py_ssize_t p, Py_ssize_t n_signed, checkpoint):
        self.p, self.n_signed, self.checkpoint, self.spent = p, n_signed, checkpoint, 0
        cdef double[:, ::1] vectors = np.zeros((9, p))
        self.spread, self.gradient, self.violations = vectors[0], vectors[1], vectors[2]
        self.ranked, self.x, self.slope = vectors[3], vectors[4], vectors[5]
        self.m, self.threshold, self.step = vectors[6], vectors[7], vectors[8]
        self.members, self.support = np.zeros(p, dtype=np.intp), np.zeros(p, dtype=np.intp)
        self.block, self.factor = np.empty((2, 1))

    cdef void use(self, const double *gram, const double *mean) noexcept nogil:
        cdef Py_ssize_t a
        self.gram, self.mean = gram, mean
        for a in range(self.p):
            self.spread[a] = sqrt(max(gram[a * self.p + a], 0.0))

    cdef inline double violation(
        self, Py_ssize_t a, double x, double gradient, double threshold
    ) noexcept nogil:
        """Return the distance of the gradient from the optimality condition."""
        if x > 0:
            return fabs(gradient + threshold)
        if x < 0:
            return fabs(gradient - threshold)
        return max((fabs(gradient) if a < self.n_signed else -gradient) - threshold, 0.0)

    cdef inline double shrink(self, Py_ssize_t a, double value, double threshold) noexcept nogil:
        if value > threshold:
            return value - threshold
        if value < -threshold and a < self.n_signed:
            return value + threshold
        return 0

    cdef Py_ssize_t solve(
        self, double *coef, const double *linear, const double *cost,
        const unsigned char *allowed, double cap, double tol, Py_ssize_t max_iter,
    ) except -1 nogil:
        """Improve `coef` in place. Return the sweeps made, or max_iter + 1 if they ran out."""
        cdef Py_ssize_t a, sweeps = 0
        cdef double worst, slope, limit = 0
        for a in range(self.p):
            if allowed[a]:
                slope = linear[a] - self.mean[a] * max(-cap, 0.0)
                slope = fabs(slope) if a < self.n_signed else slope
                limit = max(limit, slope / self.spread[a])
            else:
                coef[a] = 0
        if limit == 0:  # Nothing pulls away from zero.
            for a in range(self.p):
                coef[a] = 0
            return 0
        limit *= tol
        while True:
            worst = self.measure(coef, linear, cost, allowed, cap)
            if worst <= limit:
                return sweeps
            if sweeps >= max_iter:
                return max_iter + 1
            self.gather(coef, cost, limit)
            sweeps += self.descend(max(limit / 2, 1e-3 * worst), max_iter - sweeps)
            for a in range(self.size):
                coef[self.members[a]] = self.x[a]

    cdef double measure(
        self, const double *coef, const double *linear, const double *cost,
        const unsigned char *allowed, double cap,
    ) except -1 nogil:
        """Compute the whole gradient afresh, and return the worst standardized violation."""
        cdef Py_ssize_t a
        cdef double worst = 0, excess, found
        self.excess = -cap
        for a in range(self.p):
            self.gradient[a] = -linear[a]
        for a in range(self.p):
            if coef[a] != 0:
                add_scaled(&self.gradient[0], self.gram + a * self.p, coef[a], self.p)
                self.excess += self.mean[a] * coef[a]
                spend(&self.spent, self.p, self.checkpoint)
        excess = max(self.excess, 0.0)
        for a in range(self.p):
            found = 0
            if allowed[a]:
                found = self.gradient[a] + excess * self.mean[a]
                found = self.violation(a, coef[a], found, cost[a] / 2)
                if found != 0:
                    found = found / self.spread[a] if found == found else INFINITY
            self.violations[a] = found
            worst = max(worst, found)
        spend(&self.spent, 10 * self.p, self.checkpoint)
        return worst

    cdef int gather(self, const double *coef, const double *cost, double limit) except -1 nogil:
        """Make a working set of the support and the worst violators."""
        cdef Py_ssize_t a, i, j, n_support = 0, n_violators = 0, size = 0
        cdef double cutoff = limit
        for a in range(self.p):
            if coef[a] != 0:
                n_support += 1
            elif self.violations[a] > limit:
                self.ranked[n_violators] = self.violations[a]
                n_violators += 1
        if n_violators > max(n_support, LEAST_GROWTH):
            cutoff = kth_largest(&self.ranked[0], n_violators, max(n_support, LEAST_GROWTH))
        for a in range(self.p):
            if coef[a] != 0 or (self.violations[a] >= cutoff and self.violations[a] > 0):
                self.members[size] = a
                self.x[size], self.slope[size] = coef[a], self.gradient[a]
                self.m[size], self.threshold[size] = self.mean[a], cost[a] / 2
                size += 1
        self.size = size
        if size * size > self.block.shape[0]:
            i = min(2 * size, self.p)
            with gil:
                self.block, self.factor = np.empty((2, i * i))
        for i in range(size):
            for j in range(size):
                self.block[i * size + j] = self.gram[self.members[i] * self.p + self.members[j]]
        return 0

    cdef inline void move(self, Py_ssize_t i, double value) noexcept nogil:
        cdef double change = value - self.x[i]
        if change != 0:
            add_scaled(&self.slope[0], &self.block[i * self.size], change, self.size)
            self.excess += self.m[i] * change
            self.x[i] = value

    cdef Py_ssize_t descend(self, double limit, Py_ssize_t max_sweeps) except -1 nogil:
        """Sweep the working set until it meets `limit`. Return the sweeps made."""
        cdef Py_ssize_t sweep = 0, i, size = self.size
        # Sweep for about as long as a factorization takes before trying one.
        cdef Py_ssize_t patience = 4 + size // 8
        cdef double curvature, pull, rest, value, worst
        while sweep < max_sweeps:
            sweep += 1
            for i in range(size):
                curvature = self.block[i * size + i]
                pull = curvature * self.x[i] - self.slope[i]
                rest = self.excess - self.m[i] * self.x[i]
                value = self.shrink(self.members[i], pull, self.threshold[i]) / curvature
                if rest + self.m[i] * value > 0:  # By convexity, the baseline then ends at zero.
                    value = self.shrink(self.members[i], pull - self.m[i] * rest, self.threshold[i])
                    value /= curvature + self.m[i] * self.m[i]
                self.move(i, value)
            if sweep % patience == 0:
                for _ in range(8):
                    if not self.newton():
                        break
            worst, rest = 0, max(self.excess, 0.0)
            for i in range(size):
                pull = self.slope[i] + rest * self.m[i]
                value = self.violation(self.members[i], self.x[i], pull, self.threshold[i])
                worst = max(worst, value / self.spread[self.members[i]])
            spend(&self.spent, size * (size + 20.0), self.checkpoint)
            if worst <= limit:
                break
        return sweep

    cdef int newton(self) except -1 nogil:
        """Step toward the minimum over the current signs, as far as they hold.

        Kernels of one source are strongly correlated, and sweeps alone crawl along such valleys.
        Returns whether a change of sign cut the step short.
        """
        cdef int n = 0, one = 1, failed = 0
        cdef Py_ssize_t i, j, a, blocking = -1
        cdef double bound = self.excess > 0, length = 1, rise = 0, curvature = 0, fall = 0
        for i in range(self.size):
            if self.x[i] != 0:
                self.support[n] = i
                n += 1
        if n == 0:
            return False
        for i in range(n):
            a = self.support[i]
            for j in range(i, n):
                self.factor[i * n + j] = (
                    self.block[a * self.size + self.support[j]]
                    + bound * self.m[a] * self.m[self.support[j]]
                )
            self.factor[i * n + i] *= 1 + RIDGE
            self.step[i] = -self.slope[a] - bound * self.excess * self.m[a]
            self.step[i] -= self.threshold[a] if self.x[a] > 0 else -self.threshold[a]
            self.ranked[i] = self.step[i]
        dposv(b"L", &n, &one, &self.factor[0], &n, &self.step[0], &n, &failed)
        spend(&self.spent, n * (n * n / 8.0), self.checkpoint)
        if failed:
            return False

        for i in range(n):
            rise += self.m[self.support[i]] * self.step[i]
            fall += self.ranked[i] * self.step[i]
        if not bound and self.excess + rise > 0:
            # The baseline reaches zero on the way: take the exact minimum along the line.
            curvature = fall + rise * rise
            length = (fall - self.excess * rise) / curvature
        for i in range(n):
            a = self.support[i]
            if self.x[a] * (self.x[a] + length * self.step[i]) < 0:
                length, blocking = -self.x[a] / self.step[i], a
        for i in range(n):
            a = self.support[i]
            rise = self.x[a] + length * self.step[i]
            self.move(a, 0.0 if a == blocking or rise * self.x[a] < 0 else rise)
        return blocking >= 0 or curvature > 0


def solve_rows(problem, double[:, ::1] coef, rows, double tol, Py_ssize_t max_iter, checkpoint):
    """Solve `rows` in place. Return the most sweeps of a row; max_iter + 1 if they ran out."""
    cdef Py_ssize_t d = coef.shape[0], p = coef.shape[1]
    cdef RowSolver solver = RowSolver(p, problem.regularizer.signed.sum(), checkpoint)
    cdef const double[:, :, ::1] grams = problem.loss.gram.reshape(-1, p, p)
    cdef const double[:, ::1] means = problem.loss.mean.reshape(-1, p)
    cdef const double[:, ::1] linear = problem.linear, cost = problem.regularizer.l1_cost
    cdef const unsigned char[:, ::1] allowed = problem.regularizer.allowed.view(np.uint8)
    cdef const double[::1] cap = problem.cap
    cdef const Py_ssize_t[::1] targets = indices(np.array(rows, np.intp), len(rows), d, "nodes")
    for by_target in linear.base, cost.base, allowed.base:
        expect_shape(by_target, (d, p), "coefficients")
    expect(cap.shape[0] == d and grams.shape[0] == means.shape[0] in (1, d), "coefficients")
    cdef Py_ssize_t turn, j, sweeps, most = 0
    with nogil:
        solver.use(&grams[0, 0, 0], &means[0, 0])
        for turn in range(targets.shape[0]):
            j = targets[turn]
            if grams.shape[0] > 1:
                solver.use(&grams[j, 0, 0], &means[j, 0])
            sweeps = solver.solve(
                &coef[j, 0], &linear[j, 0], &cost[j, 0], &allowed[j, 0], cap[j], tol, max_iter
            )
            most = max(most, sweeps)
    return most
