# Compiled access to piecewise.Packed, and to marks.

from hawkesreg._support.bounds cimport expect, indices, offsets_of


cdef struct Tables:
    Py_ssize_t size
    const Py_ssize_t *first
    const Py_ssize_t *n_coefs
    const double *low
    const double *high
    const double *limit
    const double *coefs
    Py_ssize_t stride


cdef inline Tables unpack(object packed) except *:
    """Point into the arrays of `packed`, which the caller must keep alive."""
    cdef const double[::1] low = packed.low, high = packed.high, limit = packed.limit
    cdef const double[:, ::1] coefs = packed.coefs
    cdef const Py_ssize_t[::1] first = packed.first, n_coefs = packed.n_coefs
    cdef Py_ssize_t n_cells = coefs.shape[0]
    offsets_of(packed.first, first.shape[0] - 1, n_cells, "kernels", empty=False)
    indices(packed.n_coefs, n_cells, coefs.shape[1] + 1, "kernels")
    expect(low.shape[0] == high.shape[0] == limit.shape[0] == n_cells, "kernels")
    expect(coefs.shape[1] > 0, "kernels")
    cdef Tables tables
    tables.size, tables.stride = first.shape[0] - 1, coefs.shape[1]
    tables.first, tables.n_coefs, tables.coefs = &first[0], &n_coefs[0], &coefs[0, 0]
    tables.low, tables.high, tables.limit = &low[0], &high[0], &limit[0]
    return tables


cdef inline double mark_of(
    const double[:, ::1] marks, Py_ssize_t event, Py_ssize_t mark
) noexcept nogil:
    return marks[event, mark - 1] if mark else 1.0


cdef inline double cell_value(const Tables *tables, Py_ssize_t cell, double lag) noexcept nogil:
    """Evaluate the polynomial of one cell."""
    cdef const double *coefs = tables.coefs + cell * tables.stride
    cdef Py_ssize_t n = tables.n_coefs[cell]
    cdef double place, value = 0
    if n <= 1:
        return coefs[0]
    place = 2 * (lag - tables.low[cell]) / (tables.high[cell] - tables.low[cell]) - 1
    place = max(min(place, 1.0), -1.0)
    while n > 0:
        n -= 1
        value = value * place + coefs[n]
    return value
