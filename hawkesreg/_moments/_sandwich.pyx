"""The middle of the sandwich covariance, already multiplied by its bread, without the GIL.

For a matrix B, y(t) = B' x(t) is itself a sum of shapes over the past events, with a vector as
each event's weight. So it follows a recursion, and no event costs a product with B.
"""

from libc.string cimport memset

from hawkesreg._design.tables cimport Tables, cell_value, mark_of, unpack
from hawkesreg._support.loops cimport (
    LEAST_FACTOR, add_products, add_scaled, fade_each, scale_and_flush, spend,
)

import numpy as np


def sum_products(
    timeline, states, const double[:, :, ::1] by_state, const double[:, :, ::1] carried, packed,
    const double[:, :, ::1] by_table, const Py_ssize_t[::1] table_marks, terms,
    const double[:, ::1] by_term, layout, checkpoint,
):
    """Sum products of the elements of y(t-) over each target's events.

    y is the states and tables of each source s, times `by_state[s]` and `by_table[s]`, plus the
    baseline's `terms`, a sparse row for each event, times `by_term`. Unless it is None, `carried`
    adds to the states at the first event of each window.

    y begins with K blocks of w elements, for `layout` (K, w). Returns the products of each block
    with itself and the later ones, (target, pair of blocks, w), and the squares of the rest.
    """
    cdef const double[::1] gaps = timeline.gaps, decays = states.decays
    cdef const int[::1] nodes = timeline.nodes
    cdef const Py_ssize_t[::1] origin = timeline.windows.origin, first = timeline.windows.first
    cdef const Py_ssize_t[::1] stop = timeline.windows.stop, orders = states.orders
    cdef const Py_ssize_t[::1] state_marks = states.marks
    cdef const Py_ssize_t[::1] term_rows = terms.indptr.astype(np.intp)
    cdef const Py_ssize_t[::1] term_columns = terms.indices.astype(np.intp)
    cdef const double[::1] term_values = terms.data
    cdef const double[:, ::1] marks = timeline.marks
    cdef Tables tables = unpack(packed)
    cdef Py_ssize_t d = timeline.n_nodes, size = by_term.shape[1], n_states = len(states)
    cdef Py_ssize_t n_kernels = layout[0], width = layout[1], p = n_kernels * width
    cdef bint carrying = carried is not None
    out = np.zeros((d, n_kernels * (n_kernels + 1) // 2, width)), np.zeros((d, size - p))
    cdef double[:, :, ::1] blocks = out[0]
    cdef double[:, ::1] squares = out[1]
    # factors[m] * ahead[m] multiplies state m in y, from now on.
    cdef double[:, ::1] ahead = np.zeros((n_states + 1, size))
    cdef double[::1] factors = np.ones(n_states + 1), fades = np.ones(n_states + 1)
    cdef double[::1] y = np.zeros(size + 1)
    cdef Py_ssize_t window, i, earlier, m, q, k, table, cell
    cdef double power, age, spent = 0

    with nogil:
        for window in range(origin.shape[0]):
            memset(&ahead[0, 0], 0, n_states * size * sizeof(double))
            for i in range(origin[window], stop[window]):
                # Tied events all see the y from before any of them.
                if gaps[i] > 0 or i == origin[window]:
                    memset(&y[0], 0, size * sizeof(double))
                    for q in range(term_rows[i], term_rows[i + 1]):
                        add_scaled(&y[0], &by_term[term_columns[q], 0], term_values[q], size)
                    fade_each(&fades[0], &decays[0], gaps[i], n_states)
                    for m in range(n_states):
                        q, power = 1, 1
                        while fades[m] > 0 and m + q < n_states and orders[m + q] > 0:
                            power *= decays[m] * gaps[i] / q
                            add_scaled(&ahead[m, 0], &ahead[m + q, 0], power, size)
                            q += 1
                        factors[m] *= fades[m]
                        if factors[m] < LEAST_FACTOR:
                            scale_and_flush(&ahead[m, 0], factors[m], size)
                            factors[m] = 1
                        if carrying and i == first[window]:
                            add_scaled(&ahead[m, 0], &carried[window, m, 0], 1 / factors[m], size)
                        if orders[m] == 0:
                            add_scaled(&y[0], &ahead[m, 0], factors[m], size)
                    for table in range(tables.size if i >= first[window] else 0):
                        earlier, cell, age = i - 1, tables.first[table], gaps[i]
                        while earlier >= origin[window] and cell < tables.first[table + 1]:
                            if age > tables.limit[cell]:
                                cell += 1
                                continue
                            if tables.n_coefs[cell]:
                                power = cell_value(&tables, cell, age)
                                power *= mark_of(marks, earlier, table_marks[table])
                                add_scaled(&y[0], &by_table[nodes[earlier], table, 0], power, size)
                            age += gaps[earlier]
                            earlier -= 1
                        spend(&spent, (i - earlier) * size, checkpoint)
                if i >= first[window]:
                    m = 0
                    for k in range(n_kernels):
                        for q in range(k, n_kernels):
                            add_products(
                                &blocks[nodes[i], m, 0], &y[k * width], &y[q * width], width
                            )
                            m += 1
                    add_products(&squares[nodes[i], 0], &y[p], &y[p], size - p)
                for m in range(n_states):
                    power = mark_of(marks, i, state_marks[m]) / factors[m]
                    add_scaled(&ahead[m, 0], &by_state[nodes[i], m, 0], power, size)
                spend(&spent, (2 * n_states + n_kernels) * (size + 20), checkpoint)
    return out
