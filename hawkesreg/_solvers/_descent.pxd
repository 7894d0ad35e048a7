cimport cython


cdef double kth_largest(double *values, Py_ssize_t size, Py_ssize_t k) noexcept nogil


@cython.final
cdef class RowSolver:
    cdef const double *gram
    cdef const double *mean
    # The first `n_signed` of the p coefficients may be negative. Both may be lowered later.
    cdef Py_ssize_t p, n_signed
    cdef double[::1] spread, gradient, violations, ranked
    # The working set, and its part of the problem. `slope` leaves out the term in cap.
    cdef Py_ssize_t size
    cdef Py_ssize_t[::1] members, support
    cdef double[::1] block, x, slope, m, threshold, factor, step
    # m' x - cap: the baseline is at zero while this is positive.
    cdef double excess
    cdef double spent
    cdef object checkpoint

    cdef void use(self, const double *gram, const double *mean) noexcept nogil
    cdef Py_ssize_t solve(
        self, double *coef, const double *linear, const double *cost,
        const unsigned char *allowed, double cap, double tol, Py_ssize_t max_iter,
    ) except -1 nogil
    cdef inline double violation(
        self, Py_ssize_t a, double x, double gradient, double threshold
    ) noexcept nogil
    cdef inline double shrink(self, Py_ssize_t a, double value, double threshold) noexcept nogil
    cdef double measure(
        self, const double *coef, const double *linear, const double *cost,
        const unsigned char *allowed, double cap,
    ) except -1 nogil
    cdef int gather(self, const double *coef, const double *cost, double limit) except -1 nogil
    cdef inline void move(self, Py_ssize_t i, double value) noexcept nogil
    cdef Py_ssize_t descend(self, double limit, Py_ssize_t max_sweeps) except -1 nogil
    cdef int newton(self) except -1 nogil
