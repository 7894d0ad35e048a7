cimport cython


cdef enum:
    # Picking out columns pays if they are fewer than one in so many: a cache line each.
    SPARSE = 16


@cython.final
cdef class Rows:
    cdef object stream, iterator, array, checkpoint
    cdef const Py_ssize_t[::1] targets, sizes, starts, stops
    # A row has p features, in `unit`s, and is stored in single precision if `narrowed`.
    cdef Py_ssize_t p, row_bytes, n_spans, longest
    cdef double unit
    cdef bint narrowed
    # The target in its `turn` has n events.
    cdef Py_ssize_t turn, n
    # The tile that was read last: `length` rows from `data` on, after `first` earlier ones. It lies
    # in the target's `span`, which has `left` more.
    cdef const char *origin
    cdef const char *data
    cdef Py_ssize_t first, length, span, left
    cdef Py_ssize_t[::1] support
    cdef double[::1] inverse, ones, scaled, partial, tile, padded
    cdef float[::1] narrow_tile
    cdef double spent

    cdef int hold(self, array) except -1
    cdef void select(self, Py_ssize_t turn) noexcept nogil
    cdef int next_tile(self, Py_ssize_t most) except -1 nogil
    cdef Py_ssize_t use(self, const double *coef) noexcept nogil
    cdef void combine(self, double *out, double baseline, Py_ssize_t n_used) noexcept nogil
    cdef double evaluate(
        self, double baseline, const double *coef, double *intensity, double *sums,
        const Py_ssize_t *members, Py_ssize_t m,
    ) except? -1 nogil
    cdef int hessian(
        self, const double *intensity, const Py_ssize_t *members, Py_ssize_t m, double *out,
        bint single,
    ) except -1 nogil
    cdef int sum_outer(
        self, const double *intensity, double typical, const Py_ssize_t *members, Py_ssize_t m,
        double *out, bint single,
    ) except -1 nogil
    cdef bint is_sharp(self, const double *hessian, int size) noexcept nogil


cdef inline void expectation_step(
    double *coef, const double *sums, const double *prices, Py_ssize_t p
) noexcept nogil:
    """Give each non-negative coefficient the events that it explains, over its price (EM).

    The objective never rises, and a coefficient reaches its order of magnitude at once, where
    Newton's method could only double it.
    """
    cdef Py_ssize_t a
    for a in range(p):
        coef[a] = coef[a] * sums[a] / prices[a] if coef[a] > 0 else 0
