"""The middle of the sandwich covariance, already multiplied by its bread, without the GIL.

For a matrix B, y(t) = B' x(t) is itself a sum of shapes over the past events, with a vector as
each event's weight. So it follows a recursion, and no event costs a product with B.
"""

from libc.string cimport memset

from hawkesreg._design.tables cimport Tables, cell_value, mark_of, unpack
from hawkesreg._support.bounds cimport (
    checked_states, expect, expect_shape, indices, offsets_of, ordered_queries,
)
from hawkesreg._support.loops cimport (
    LEAST_FACTOR, LEAST_VALUE, add_products, add_scaled, fade_each, scale_and_flush, spend,
)

import numpy as np


def sum_products(
    timeline, queries, query_targets, const double[::1] weights, states,
    const double[:, :, ::1] by_state, packed, const double[:, :, ::1] by_table,
    marks_of_tables, terms, const double[:, ::1] by_term, layout, checkpoint,
):
    """Sum products of the elements of y at `queries`, in time order, by target and with weights.

    y is the states and tables of each source s, times `by_state[s]` and `by_table[s]`, plus the
    `terms`, a sparse row for each query, times `by_term`.

    y begins with K blocks of w elements, for `layout` (K, w). Returns the products of each block
    with itself and the later ones, (target, pair of blocks, w), and the squares of the rest.
    """
    cdef const double[::1] gaps = timeline.gaps, term_values = terms.data, decays, offsets
    cdef const int[::1] nodes = timeline.nodes
    cdef const Py_ssize_t[::1] origins, stops, targets, orders, state_marks, table_marks
    cdef const Py_ssize_t[::1] term_rows, term_columns
    cdef const double[:, ::1] marks = timeline.marks
    cdef Tables tables = unpack(packed)
    cdef Py_ssize_t d = timeline.n_nodes, size = by_term.shape[1], n_states = len(states)
    cdef Py_ssize_t n_kernels = layout[0], width = layout[1], p = n_kernels * width
    cdef Py_ssize_t row, n_rows = weights.shape[0]
    origins, stops, offsets = ordered_queries(queries, gaps.shape[0], n_rows)
    targets = indices(query_targets, n_rows, d, "nodes")
    decays, orders, state_marks = checked_states(states, marks.shape[1])
    table_marks = indices(marks_of_tables, tables.size, marks.shape[1] + 1, "marks")
    term_rows = offsets_of(terms.indptr, n_rows, term_values.shape[0], "terms")
    term_columns = indices(terms.indices, term_values.shape[0], by_term.shape[0], "terms")
    expect_shape(by_state.base, (d, n_states, size), "coefficients")
    expect_shape(by_table.base, (d, tables.size, size), "coefficients")
    expect(n_kernels >= 0 and 0 <= p <= size, "coefficients")

    out = np.zeros((d, n_kernels * (n_kernels + 1) // 2, width)), np.zeros((d, size - p))
    cdef double[:, :, ::1] blocks = out[0]
    cdef double[:, ::1] squares = out[1]
    # factors[m] * ahead[m] multiplies state m in y, as of the last of the events origin:position.
    cdef double[:, ::1] ahead = np.zeros((n_states + 1, size))
    cdef double[::1] factors = np.ones(n_states + 1), fades = np.ones(n_states + 1)
    cdef double[::1] y = np.zeros(size + 1), weighted = np.zeros(size + 1)
    cdef const double *left
    cdef Py_ssize_t origin = -1, position = -1, i, earlier, m, q, k, table, cell
    cdef double power = 0, age, faded = -1, spent = 0

    with nogil:
        for row in range(targets.shape[0]):
            if origins[row] != origin:
                origin = position = origins[row]
                memset(&ahead[0, 0], 0, n_states * size * sizeof(double))
            for i in range(position, stops[row]):
                if gaps[i] > 0 and gaps[i] != faded:
                    faded = gaps[i]
                    fade_each(&fades[0], &decays[0], faded, n_states)
                for m in range(n_states if gaps[i] > 0 else 0):
                    q, power = 1, 1
                    while fades[m] > 0 and m + q < n_states and orders[m + q] > 0:
                        power *= decays[m] * gaps[i] / q
                        add_scaled(&ahead[m, 0], &ahead[m + q, 0], power, size)
                        q += 1
                    factors[m] *= fades[m]
                    if factors[m] < LEAST_FACTOR:
                        scale_and_flush(&ahead[m, 0], factors[m], size)
                        factors[m] = 1
                for m in range(n_states):
                    power = mark_of(marks, i, state_marks[m]) / factors[m]
                    add_scaled(&ahead[m, 0], &by_state[nodes[i], m, 0], power, size)
                spend(&spent, n_states * (size + 20), checkpoint)

            # Rows at one time share their y. Those without a past may differ in their terms.
            if position == origin or position != stops[row] or offsets[row] != offsets[row - 1]:
                position = stops[row]
                memset(&y[0], 0, size * sizeof(double))
                for q in range(term_rows[row], term_rows[row + 1]):
                    add_scaled(&y[0], &by_term[term_columns[q], 0], term_values[q], size)
                if offsets[row] != faded:
                    faded = offsets[row]
                    fade_each(&fades[0], &decays[0], faded, n_states)
                for m in range(n_states if position > origin else 0):
                    power = fades[m] if orders[m] == 0 else power * decays[m] * faded / orders[m]
                    if power > LEAST_VALUE:
                        add_scaled(&y[0], &ahead[m, 0], factors[m] * power, size)
                for table in range(tables.size):
                    earlier, cell, age = position - 1, tables.first[table], offsets[row]
                    while earlier >= origin and cell < tables.first[table + 1]:
                        if age > tables.limit[cell]:
                            cell += 1
                            continue
                        if tables.n_coefs[cell]:
                            power = cell_value(&tables, cell, age)
                            power *= mark_of(marks, earlier, table_marks[table])
                            add_scaled(&y[0], &by_table[nodes[earlier], table, 0], power, size)
                        age += gaps[earlier]
                        earlier -= 1
                    spend(&spent, (position - earlier) * size, checkpoint)
            left = &y[0]
            if weights[row] != 1:
                left = &weighted[0]
                for q in range(size):
                    weighted[q] = weights[row] * y[q]
            m = 0
            for k in range(n_kernels):
                for q in range(k, n_kernels):
                    add_products(
                        &blocks[targets[row], m, 0], left + k * width, &y[q * width], width
                    )
                    m += 1
            add_products(&squares[targets[row], 0], left + p, &y[p], size - p)
            spend(&spent, (n_states + n_kernels) * (size + 20), checkpoint)
    return out
