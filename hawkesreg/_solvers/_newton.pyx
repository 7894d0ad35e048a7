"""Proximal Newton for the likelihood, one target at a time, without the GIL.

Each step minimizes the L1 norm plus a quadratic model of the loss, on a working set, and then
searches along the step while keeping the intensity positive at every event. Losses here are not
divided by the duration: they count units of log-likelihood.
"""

cimport cython
from libc.math cimport INFINITY, fabs, log1p, sqrt
from libc.string cimport memcpy, memset

from hawkesreg._solvers._descent cimport RowSolver, kth_largest
from hawkesreg._solvers._likelihood cimport SPARSE, Rows, expectation_step
from hawkesreg._support.bounds cimport expect, expect_shape, indices
from hawkesreg._support.loops cimport Changes, measure_changes

import numpy as np

# Damping keeps the model bounded where a target has fewer events than features. It shortens steps
# without moving the optimum. These are a share of each curvature, and a constant.
cdef double DAMPING = 1e-9, LEAST_CURVATURE = 1e-7
# The drift of a Hessian is the log of the largest factor by which an intensity has since changed.
# It always serves up to the first drift. Up to the second, at which it understates no promise more
# than fourfold, it serves while each step promises at most `CONTRACTION` times the one before.
cdef double FRESH = 0.05, MOST_DRIFT = 0.7, CONTRACTION = 0.05
# A step that promises less than this changes no intensity by more than 30%, and needs no search.
cdef double SAFE_DECREASE = 0.01
# After a step that changed an intensity by this share, Newton's method is still far, and EM helps.
cdef double FAR = 0.5
cdef double LARGEST = 1e8
LARGEST_COEF = LARGEST
cdef enum:
    # A working set takes in at least this many violators, and at most doubles the support.
    LEAST_GROWTH = 32
    # With so many events, a Hessian costs more than to keep it for the next solve.
    TALL = 1000
    UNBOUNDED = -2


cdef double search(
    const double *before, const double *after, Py_ssize_t n, double decrease, double rise,
    Changes *changes,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double length, gain, fall
    measure_changes(changes, before, after, n)
    fall = changes.fall
    if decrease < SAFE_DECREASE and fall < 0.5:
        return 1
    length = min(1.0, 0.9 / fall) if fall > 0 else 1
    for _ in range(60):
        # As log(1 + x) >= x - x^2 / (2 - 2 fall), the logs are seldom needed.
        gain = length * (changes.sum - length * changes.squares / (2 - 2 * length * fall))
        if length * rise - gain > -1e-4 * length * decrease:
            gain = 0
            for i in range(n):
                gain += log1p(length * (after[i] / before[i] - 1))
        if length * rise - gain <= -1e-4 * length * decrease:
            return length
        length /= 2
    return 0


cdef bint is_positive(const double *values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef bint holds = True
    for i in range(n):
        holds &= values[i] > 0
    return holds


def step_length(const double[::1] before, const double[::1] after, double decrease, double rise):
    """Backtrack until the objective falls by a share of the promised `decrease`, or return 0.

    The whole step takes the intensities from `before` to `after`, and adds `rise` to the rest of
    the objective. By convexity, a part of the step adds at most its part of that.
    """
    cdef Changes changes
    expect(before.shape[0] == after.shape[0], "intensities")
    return search(&before[0], &after[0], before.shape[0], decrease, rise, &changes)


@cython.final
cdef class Newton:
    """The scratch space that the targets share."""

    cdef Rows rows
    cdef RowSolver solver
    cdef Py_ssize_t p, n_signed, max_iter
    cdef bint intercept, single
    cdef double tol, negligible
    # The target's problem. A unit of each coefficient costs `integral` + `cost`.
    cdef const double *integral
    cdef const unsigned char *allowed
    cdef double[::1] cost, prices, violations, ranked
    # The loss's offset, or NULL; and its sum with some coefficients.
    cdef const double *offset
    cdef double[::1] shifted
    # At the current point: the intensities, and the sums of 1 and of x over them. The latter are
    # known for all columns if `complete`, and otherwise for the members.
    cdef double[::1] intensity, sums
    cdef double total
    cdef bint complete
    # The m members of the working set, with their Hessian, and how far it has aged.
    cdef Py_ssize_t m
    cdef Py_ssize_t[::1] members, wanted
    cdef double[::1] hessian, gram, mean, linear, own_cost, x
    cdef unsigned char[::1] is_member, everywhere
    cdef double root, drift
    # The end of a step, and the intensities there.
    cdef double[::1] moved, trial

    def __init__(self, Rows rows, Py_ssize_t n_signed, bint intercept, control):
        self.rows, self.p, self.n_signed, self.intercept = rows, rows.p, n_signed, intercept
        self.tol, self.negligible, self.max_iter = control.tol, control.negligible, control.max_iter
        self.solver = RowSolver(self.p, 0, control.runner.checkpoint)
        self.cost, self.prices, self.violations, self.ranked, self.sums = np.zeros((5, self.p))
        self.mean, self.linear, self.own_cost, self.x, self.moved = np.zeros((5, self.p))
        self.offset, self.shifted = NULL, np.zeros(self.p)
        self.intensity, self.trial = np.empty((2, rows.longest + 1))
        self.members, self.wanted = np.zeros((2, self.p), np.intp)
        self.hessian = self.gram = np.zeros(0)
        self.is_member, self.everywhere = np.ones((2, self.p), np.uint8)

    cdef int evaluate(
        self, double base, const double *coef, double *out, bint complete
    ) except -1 nogil:
        cdef Py_ssize_t a
        if self.offset != NULL:
            for a in range(self.p):
                self.shifted[a] = coef[a] + self.offset[a]
            coef = &self.shifted[0]
        # A sparse working set is solved before the other columns are looked at again.
        self.complete = complete or SPARSE * self.m >= self.p
        self.total = self.rows.evaluate(
            base, coef, out, &self.sums[0], NULL if self.complete else &self.members[0], self.m
        )
        return 0

    cdef bint choose_members(self, const double *coef) noexcept nogil:
        """Cover the support and the worst violators. Return whether those are all of them."""
        cdef Py_ssize_t a, k, n_wanted = 0, n_violators = 0, room, p = self.p
        cdef Py_ssize_t *wanted = &self.wanted[0]
        cdef const double *sums = &self.sums[0]
        cdef const double *prices = &self.prices[0]
        cdef double fall, cutoff = 0
        cdef bint everything, covered = self.drift <= MOST_DRIFT
        for a in range(p):
            if coef[a] != 0:
                wanted[n_wanted], self.violations[n_wanted] = a, INFINITY
                n_wanted += 1
            elif (sums[a] > prices[a] or a < self.n_signed) and self.allowed[a]:
                fall = fabs(sums[a] - self.integral[a]) - self.cost[a]
                if fall > 1e-10 * self.integral[a]:
                    wanted[n_wanted], fall = a, fall / max(self.cost[a], 1.0)
                    self.violations[n_wanted] = self.ranked[n_violators] = fall
                    n_wanted, n_violators = n_wanted + 1, n_violators + 1
        room = max(n_wanted - n_violators, <Py_ssize_t> LEAST_GROWTH)
        if n_violators > room:
            cutoff = kth_largest(&self.ranked[0], n_violators, room)
        for k in range(n_wanted if covered else 0):
            if self.violations[k] >= cutoff and not self.is_member[wanted[k]]:
                covered = False
        if covered:
            return cutoff == 0
        # Picking out most of the columns saves less than a later change of members would cost.
        everything = self.rows.n > 8 * p and (p <= LEAST_GROWTH or 2 * n_wanted > p)
        self.m, self.drift = 0, INFINITY
        memset(&self.is_member[0], 0, p)
        for k in range(p if everything else n_wanted):
            a = k if everything else wanted[k]
            if self.allowed[a] and (everything or self.violations[k] >= cutoff):
                self.members[self.m], self.is_member[a] = a, True
                self.m += 1
        return everything or cutoff == 0

    cdef int make_room(self) except -1 nogil:
        if self.hessian.shape[0] < (self.m + 1) * (self.m + 1):
            with gil:
                self.hessian, self.gram = np.empty((2, min(2 * self.m + 1, self.p + 1) ** 2))
        return 0

    cdef tuple curvature(self):
        """Return the working set and its Hessian, for `resume`."""
        cdef Py_ssize_t m = self.m
        arrays = self.members[:m], self.gram[:m * m], self.mean[:m]
        return (*map(np.array, arrays), self.root, self.drift, self.single)

    cdef int resume(self, tuple curvature) except -1:
        members, gram, mean, self.root, self.drift, self.single = curvature
        cdef Py_ssize_t m = len(members)
        expect(m <= self.p, "working sets")
        self.m = m
        self.make_room()
        np.asarray(self.members)[:m] = indices(members, m, self.p, "working sets")
        np.asarray(self.gram)[:m * m], np.asarray(self.mean)[:m] = gram, mean
        np.asarray(self.is_member)[:] = np.bincount(members, minlength=self.p)
        return 0

    cdef int refresh(self, const double *intensity) except -1 nogil:
        """Compute the Hessian, and center it: the baseline then follows the coefficients."""
        cdef Py_ssize_t a, b, m = self.m
        self.make_room()
        cdef double *hessian = &self.hessian[0]
        self.single = self.rows.hessian(intensity, &self.members[0], m, hessian, self.single)
        self.root = sqrt(hessian[m * (m + 1) + m] / 2)
        for a in range(m):
            self.mean[a] = hessian[m * (m + 1) + a] / (2 * self.root) if self.intercept else 0
            hessian[a * (m + 1) + a] += DAMPING * hessian[a * (m + 1) + a] + LEAST_CURVATURE
        for a in range(m):
            for b in range(m):
                self.gram[a * m + b] = hessian[a * (m + 1) + b] / 2 - self.mean[a] * self.mean[b]
        self.drift = 0
        return 0

    cdef double propose(self, double baseline, const double *coef, double rise) except? -1 nogil:
        """Minimize the model, as a `Quadratic`, into `moved`. Return the baseline there."""
        cdef Py_ssize_t a, b, column, m = self.m, n_signed = 0
        cdef double root = self.root, level = 0, value
        for a in range(m):
            column = self.members[a]
            self.x[a], self.own_cost[a] = coef[column], self.cost[column]
            level += self.mean[a] * self.x[a]
            n_signed += column < self.n_signed
        for a in range(m):
            column = self.members[a]
            value = (self.sums[column] - self.integral[column] + rise * self.mean[a] / root) / 2
            for b in range(m):
                value += self.gram[a * m + b] * self.x[b]
            self.linear[a] = value
        level += root * baseline - rise / (2 * root)
        self.solver.p, self.solver.n_signed = m, n_signed
        self.solver.use(&self.gram[0], &self.mean[0])
        self.solver.solve(
            &self.x[0], &self.linear[0], &self.own_cost[0], &self.everywhere[0], level, 1e-11, 200
        )
        memcpy(&self.moved[0], coef, self.p * sizeof(double))
        for a in range(m):
            self.moved[self.members[a]] = self.x[a]
            level -= self.mean[a] * self.x[a]
        return max(level, 0.0) / root if self.intercept else 0

    cdef Py_ssize_t solve(self, double *baseline, double *coef, double price) except -1 nogil:
        """Improve a target in place. Return the steps taken; max_iter + 1 on failure."""
        cdef Py_ssize_t a, column, n_iter, n = self.rows.n
        cdef double *intensity = &self.intensity[0]
        cdef double *trial = &self.trial[0]
        cdef double rise, there, decrease, others, length, last_change = 0, promised = INFINITY
        cdef Changes changes
        cdef bint whole, small
        self.evaluate(baseline[0], coef, intensity, True)
        if self.offset != NULL and not is_positive(intensity, n):
            # The start suited another offset. Offsets are never negative.
            if not self.intercept:
                return self.max_iter + 1
            baseline[0] = n / price
            memset(coef, 0, self.p * sizeof(double))
            self.evaluate(baseline[0], coef, intensity, True)
        for n_iter in range(1, self.max_iter + 1):
            if self.n_signed == 0 and last_change > FAR:
                baseline[0] *= self.total / price
                expectation_step(coef, &self.sums[0], &self.prices[0], self.p)
                self.evaluate(baseline[0], coef, intensity, False)
            whole = self.complete and self.choose_members(coef)
            rise = price - self.total if self.intercept else 0
            if self.m == 0 and self.offset == NULL:  # Without edges the best baseline is known.
                if fabs(rise) <= 1e-9 * price:
                    return n_iter
                baseline[0], last_change = n / price, 0
                self.evaluate(baseline[0], coef, intensity, True)
                continue
            if self.drift > MOST_DRIFT:
                self.refresh(intensity)

            there = self.propose(baseline[0], coef, rise)
            others, decrease = (there - baseline[0]) * price, (there - baseline[0]) * self.total
            for a in range(self.m):
                column = self.members[a]
                others += (self.x[a] - coef[column]) * self.integral[column]
                others += (fabs(self.x[a]) - fabs(coef[column])) * self.cost[column]
                decrease += (self.x[a] - coef[column]) * self.sums[column]
            decrease -= others
            small = decrease <= max(self.tol * n, self.negligible)
            if small and whole and decrease < SAFE_DECREASE:
                baseline[0] = there
                memcpy(coef, &self.moved[0], self.p * sizeof(double))
                return n_iter
            # The whole step is usually taken, so one pass tests it and finds the next gradient.
            self.evaluate(there, &self.moved[0], trial, small and not whole)
            length = search(intensity, trial, n, decrease, others, &changes)
            if length == 0:
                break
            baseline[0] = there if length == 1 else baseline[0] + length * (there - baseline[0])
            for a in range(self.m):
                column = self.members[a]
                coef[column] = (1 - length) * coef[column] + length * self.x[a]
                if self.n_signed and fabs(coef[column]) > LARGEST:
                    return UNBOUNDED
            if length < 1:
                self.evaluate(baseline[0], coef, intensity, False)
            else:
                intensity, trial = trial, intensity
            last_change = length * max(changes.fall, changes.rise)
            self.drift += max(log1p(length * changes.rise), -log1p(-length * changes.fall))
            if small and whole and length == 1:
                return n_iter
            if decrease > CONTRACTION * promised and self.drift > FRESH:
                self.drift = INFINITY
            promised = decrease
        return self.max_iter + 1


def solve_targets(
    batch, loss, regularizer, double[::1] baseline, double[:, ::1] coef, dict curvatures, control
):
    """Solve the targets of a batch in place.

    `curvatures` carries their costly Hessians from one solve to the next, if that starts here.

    Returns the most steps that one took: max_iter + 1 if it failed, or -1 if it has no minimum.
    """
    cdef Py_ssize_t d = coef.shape[0], p = coef.shape[1], turn, j, a, steps, most = 0
    cdef Rows rows = Rows(batch, d, p, control.runner.checkpoint)
    cdef Newton newton = Newton(rows, regularizer.signed.sum(), loss.intercept, control)
    cdef const double[:, ::1] integral = loss.integral, cost = regularizer.l1_cost
    cdef const double[::1] baseline_cost = regularizer.baseline_cost
    cdef const unsigned char[:, ::1] allowed = regularizer.allowed.view(np.uint8)
    cdef const double[:, ::1] offset = loss.offset
    cdef bint shifts = offset is not None
    cdef double duration = loss.duration
    for by_target in cost.base, allowed.base, offset.base if shifts else cost.base:
        expect_shape(by_target, (d, p), "coefficients")
    expect(integral.shape[0] in (1, d) and integral.shape[1] == p, "coefficients")
    expect(baseline.shape[0] == baseline_cost.shape[0] == d, "coefficients")
    with nogil:
        for turn in range(rows.targets.shape[0]):
            rows.select(turn)
            j = rows.targets[turn]
            newton.integral, newton.allowed = &integral[j % integral.shape[0], 0], &allowed[j, 0]
            if shifts:
                newton.offset = &offset[j, 0]
            for a in range(p):
                coef[j, a] *= allowed[j, a]
                newton.cost[a] = duration * cost[j, a]
                newton.prices[a] = newton.integral[a] + newton.cost[a]
            if rows.n == 0:
                baseline[j] = 0
                continue
            newton.m, newton.drift, newton.single = 0, INFINITY, True
            if rows.n >= TALL:
                with gil:
                    if j in curvatures:
                        newton.resume(curvatures.pop(j))
            steps = newton.solve(&baseline[j], &coef[j, 0], duration * (1 + baseline_cost[j]))
            if steps == UNBOUNDED:
                most = -1
                break
            most = max(most, steps)
            if rows.n >= max(<Py_ssize_t> TALL, 8 * newton.m) and newton.drift <= MOST_DRIFT:
                with gil:
                    curvatures[j] = newton.curvature()
    return most
