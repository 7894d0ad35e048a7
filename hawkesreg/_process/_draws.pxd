# What the two compiled simulators share.

cimport cython
from libc.math cimport log

from hawkesreg._design.tables cimport mark_of


cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void *state
        double (*next_double)(void *state) noexcept nogil


cdef inline double uniform(bitgen_t *source) noexcept nogil:
    return source.next_double(source.state)


cdef inline double exponential(bitgen_t *source) noexcept nogil:
    return -log(1 - uniform(source))


@cython.final
cdef class Log:
    cdef double[::1] times
    cdef Py_ssize_t[::1] nodes, runs, rows, parents
    cdef Py_ssize_t size

    cdef int grow(self) except -1
    cdef void remove(self, Py_ssize_t first, Py_ssize_t size) noexcept nogil


cdef inline int append(
    Log events, double time, Py_ssize_t node, Py_ssize_t run, Py_ssize_t parent
) except -1 nogil:
    cdef Py_ssize_t i = events.size
    if i == events.times.shape[0]:
        with gil:
            events.grow()
    events.times[i], events.nodes[i], events.runs[i], events.parents[i] = time, node, run, parent
    events.size += 1
    return 0


@cython.final
cdef class Cells:
    cdef const Py_ssize_t[::1] first
    cdef const double[::1] starts, stops, ends
    cdef const double[:, ::1] low, high, regimes
    cdef Py_ssize_t n_groups, n_nodes


@cython.final
cdef class Marks:
    cdef const Py_ssize_t[::1] first
    cdef const double[:, ::1] values


cdef inline Py_ssize_t draw_row(Marks marks, bitgen_t *source, Py_ssize_t node) noexcept nogil:
    """Pick one of a node's rows, or row 0 if it has none."""
    cdef Py_ssize_t first = marks.first[node], size = marks.first[node + 1] - first
    return first + min(<Py_ssize_t> (uniform(source) * size), size - 1) if size else 0


cdef inline double mark_at(Marks marks, Py_ssize_t row, Py_ssize_t mark) noexcept nogil:
    return mark_of(marks.values, row, mark)
