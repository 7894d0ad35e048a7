# The loops index without checks, so each entry into them first passes its arguments through these.
#
# A Timeline has checked its own arrays, once. What is checked here costs one look at each query or
# piece, which the loops then spend far more on.

from libc.math cimport isfinite


cdef inline int expect(bint holds, str what) except -1:
    if not holds:
        raise ValueError(f"{what} are not consistent; the data or a saved fit may be damaged")
    return 0


cdef inline int expect_shape(object array, tuple shape, str what) except -1:
    return expect(tuple(array.shape) == shape, what)


cdef inline int expect_finite(const double *values, Py_ssize_t size, str what) except -1:
    cdef Py_ssize_t i
    cdef bint holds = True
    for i in range(size):
        holds &= isfinite(values[i]) != 0
    return expect(holds, what)


cdef inline const Py_ssize_t[::1] indices(
    object values, Py_ssize_t size, Py_ssize_t stop, str what, Py_ssize_t start=0
):
    """Return `size` integers from start:stop, in the loops' type whatever NumPy's default is."""
    cdef const Py_ssize_t[::1] found = values.astype("intp", "C", "safe", copy=False)
    cdef Py_ssize_t i
    cdef bint holds = found.shape[0] == size
    for i in range(found.shape[0]):
        holds &= start <= found[i] < stop
    expect(holds, what)
    return found


cdef inline int expect_ordered(
    const Py_ssize_t[::1] low, const Py_ssize_t[::1] high, str what
) except -1:
    cdef Py_ssize_t i
    cdef bint holds = True
    expect(low.shape[0] == high.shape[0], what)
    for i in range(low.shape[0]):
        holds &= low[i] <= high[i]
    return expect(holds, what)


cdef inline const Py_ssize_t[::1] offsets_of(
    object values, Py_ssize_t n_stretches, Py_ssize_t size, str what, bint empty=True
):
    """Return where stretches of `size` items begin, and the last ends. They may be `empty`."""
    cdef const Py_ssize_t[::1] first = indices(values, n_stretches + 1, size + 1, what)
    cdef Py_ssize_t i
    cdef bint holds = n_stretches >= 0
    for i in range(n_stretches):
        holds &= first[i] < first[i + 1] + empty
    expect(holds, what)
    return first


cdef inline tuple ranges(object low, object high, Py_ssize_t n_events):
    """Return both ends of some ranges of events."""
    cdef const Py_ssize_t[::1] first = indices(low, len(low), n_events + 1, "ranges of events")
    cdef const Py_ssize_t[::1] stop = indices(high, len(low), n_events + 1, "ranges of events")
    expect_ordered(first, stop, "ranges of events")
    return first, stop


cdef inline tuple checked_queries(object queries, Py_ssize_t n_events):
    """Return the origins, stops and offsets of `queries`."""
    expect_shape(queries.offset, (len(queries.origin),), "times and their events")
    return (*ranges(queries.origin, queries.stop, n_events), queries.offset)


cdef inline tuple ordered_queries(object queries, Py_ssize_t n_events, Py_ssize_t size):
    """Like `checked_queries`, for `size` queries that must be in time order."""
    cdef const Py_ssize_t[::1] origins, stops
    cdef Py_ssize_t i
    origins, stops, offsets = checked_queries(queries, n_events)
    expect(origins.shape[0] == size, "times and their weights")
    for i in range(1, size):
        if origins[i] == origins[i - 1] and stops[i] < stops[i - 1]:
            expect(False, "times and their order")
    return origins, stops, offsets


cdef inline tuple checked_states(object states, Py_ssize_t n_marks):
    """Return the decays, orders and marks of `states`, whose orders must rise one at a time."""
    cdef Py_ssize_t m, size = len(states.decays)
    cdef const Py_ssize_t[::1] orders = indices(states.orders, size, size, "kernels")
    for m in range(size):
        expect(orders[m] == 0 or (m > 0 and orders[m] == orders[m - 1] + 1), "kernels")
    return states.decays, orders, indices(states.marks, size, n_marks + 1, "marks")
