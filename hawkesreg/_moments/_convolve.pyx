"""Convolutions of the events with any shapes, at any times, without the GIL."""

cimport cython
from libc.string cimport memset

from hawkesreg._design.tables cimport Tables, cell_value, mark_of, unpack
from hawkesreg._support.bounds cimport (
    checked_queries, checked_states, expect, expect_shape, indices,
)
from hawkesreg._support.loops cimport (
    LEAST_FACTOR, LEAST_VALUE, add_powers, add_scaled, fade_each, narrow, scale_and_flush, spend,
)

import numpy as np

# The fading over this many gaps is found at once.
cdef enum:
    AHEAD = 32


@cython.final
cdef class Convolver:
    """Sums F functions of the lag over each source's past events.

    Function f is ``mix[f] @ states`` plus the table t, if any, with ``table_rows[t] == f``. States
    follow a recursion, so queries cost least in time order; tables slide a window. The sums of an
    `older` convolver, over the events beyond its support, are added too.
    """

    cdef const double[::1] gaps, decays, weights
    cdef const int[::1] nodes
    cdef const Py_ssize_t[::1] orders, mix_rows, mix_states, table_rows, state_marks, table_marks
    cdef const Py_ssize_t[::1] latest
    cdef const double[:, ::1] marks
    cdef Convolver older
    cdef const double[::1] times
    cdef object packed
    cdef Tables tables
    cdef double support
    cdef Py_ssize_t n_nodes, n_states, size
    # Events origin:position are in the states, as of the last of them. State m is factors[m]
    # times values[m], so that time passes at one product for a plain exponential.
    # The last `n_latest` of them are at one time.
    cdef Py_ssize_t origin, position, n_latest
    cdef double[:, ::1] values
    cdef double[::1] factors, fades, powers, ages, scratch
    # By state, the fading over the gaps from `ahead_from` on.
    cdef double[:, ::1] ahead
    cdef Py_ssize_t ahead_from
    cdef double spent
    cdef object checkpoint

    def __init__(self, timeline, states, mix, packed, table_rows, table_marks, checkpoint):
        self.gaps, self.nodes, self.n_nodes = timeline.gaps, timeline.nodes, timeline.n_nodes
        self.marks, self.n_states = timeline.marks, len(states)
        self.decays, self.orders, self.state_marks = checked_states(states, self.marks.shape[1])
        self.latest = indices(states.latest, self.n_states, 2, "kernels")
        expect(mix.shape[1] == self.n_states, "kernels")
        rows, columns = np.nonzero(mix)
        self.mix_rows, self.mix_states = rows.copy(), columns.copy()
        self.weights = mix[rows, columns]
        self.packed, self.tables = packed, unpack(packed)
        self.support, n_tables = packed.limit.max(initial=-1), self.tables.size
        self.table_rows = indices(np.array(table_rows, np.intp), n_tables, len(mix), "kernels")
        self.table_marks = indices(
            np.array(table_marks, np.intp), n_tables, self.marks.shape[1] + 1, "marks"
        )
        self.size = len(mix) * self.n_nodes
        self.values = np.zeros((self.n_states + 1, self.n_nodes))
        self.factors, self.fades, self.powers = np.ones((3, self.n_states + 1))
        # Only the pages that the fullest window touches take up memory.
        self.ages = np.empty(len(timeline.gaps) if len(table_rows) else 1)
        self.scratch = np.zeros(self.size)
        self.ahead, self.ahead_from = np.empty((self.n_states + 1, AHEAD)), -AHEAD
        self.origin = self.position = -1
        self.spent, self.checkpoint = 0, checkpoint

    def add_beyond(self, double support, Convolver older, const double[::1] times):
        """Also add the states of `older`, for events over `support` old. `times` sum the gaps."""
        expect(older.size == self.size and older.older is None and older is not self, "kernels")
        expect(times.shape[0] == self.gaps.shape[0] == older.gaps.shape[0], "times")
        older.support, older.times, older.older = support, times, self.older
        self.older = older

    cdef int add_old(
        self, double *row, Py_ssize_t origin, Py_ssize_t stop, double offset
    ) except -1 nogil:
        cdef double now = self.times[stop - 1] + offset
        cdef Py_ssize_t low = origin, high = stop, middle
        while low < high:
            middle = (low + high) // 2
            if now - self.times[middle] > self.support:
                low = middle + 1
            else:
                high = middle
        if low > origin:
            self.advance(origin, low)
            self.add_states(row, now - self.times[low - 1])
        if self.older is not None:
            self.older.add_old(row, origin, stop, offset)
        return 0

    cdef inline void elapse(self, double time, Py_ssize_t event) noexcept nogil:
        """Split each state's function at `time` into fades, exp(-x), and powers, x^r / r!.

        That is quicker if `time` is the gap before `event`.
        """
        cdef Py_ssize_t m, size = min(self.gaps.shape[0] - event, <Py_ssize_t> AHEAD)
        if size <= 0 or time != self.gaps[event]:
            fade_each(&self.fades[0], &self.decays[0], time, self.n_states)
        else:
            if not 0 <= event - self.ahead_from < AHEAD:
                self.ahead_from = event
                for m in range(self.n_states):
                    fade_each(&self.ahead[m, 0], &self.gaps[event], self.decays[m], size)
            for m in range(self.n_states):
                self.fades[m] = self.ahead[m, event - self.ahead_from]
        for m in range(self.n_states):
            if self.orders[m]:
                self.powers[m] = self.powers[m - 1] * self.decays[m] * time / self.orders[m]
                if self.fades[m] == 0:
                    self.powers[m] = 0

    cdef int advance(self, Py_ssize_t origin, Py_ssize_t stop) except -1 nogil:
        cdef Py_ssize_t i, m, q, d = self.n_nodes
        cdef double mark
        if origin != self.origin or stop < self.position:
            self.origin = self.position = origin
            self.n_latest = 0
            memset(&self.values[0, 0], 0, self.n_states * d * sizeof(double))
        for i in range(self.position, stop):
            if self.gaps[i] > 0:
                self.elapse(self.gaps[i], i)
                for m in range(self.n_states - 1, -1, -1):
                    for q in range(1, self.orders[m] + 1):
                        add_scaled(
                            &self.values[m, 0], &self.values[m - q, 0],
                            self.powers[m - self.orders[m] + q], d,
                        )
                    spend(&self.spent, 10 + self.orders[m] * d, self.checkpoint)
                for m in range(self.n_states):
                    self.factors[m] *= self.fades[m]
                    if self.latest[m]:
                        memset(&self.values[m, 0], 0, d * sizeof(double))
                        self.factors[m] = 1
                    elif self.factors[m] < LEAST_FACTOR:
                        scale_and_flush(&self.values[m, 0], self.factors[m], d)
                        self.factors[m] = 1
                self.n_latest = 0
            self.n_latest += 1
            for m in range(self.n_states):
                if self.orders[m] == 0:
                    mark = mark_of(self.marks, i, self.state_marks[m])
                    self.values[m, self.nodes[i]] += mark / self.factors[m]
        self.position = stop
        return 0

    cdef int add_states(self, double *row, double offset) except -1 nogil:
        cdef Py_ssize_t entry, m, q, d = self.n_nodes
        cdef double weight
        self.elapse(offset, self.position)
        for entry in range(self.weights.shape[0]):
            m = self.mix_states[entry]
            if self.fades[m] < LEAST_VALUE:
                continue
            weight = self.weights[entry] * self.factors[m] * self.fades[m]
            if self.latest[m]:
                weight /= self.n_latest
            for q in range(self.orders[m] + 1):
                add_scaled(
                    row + self.mix_rows[entry] * d, &self.values[m - q, 0],
                    weight * self.powers[m - self.orders[m] + q], d,
                )
            spend(&self.spent, (self.orders[m] + 1) * (d + 10), self.checkpoint)
        return 0

    cdef int add_tables(
        self, double *row, Py_ssize_t origin, Py_ssize_t stop, double age
    ) except -1 nogil:
        cdef Py_ssize_t n = 0, table, cell, i
        cdef double *out
        cdef double value
        while stop - n > origin and age <= self.support:
            self.ages[n] = age
            n += 1
            age += self.gaps[stop - n]
        for table in range(self.tables.size):
            out, i = row + self.table_rows[table] * self.n_nodes, 0
            for cell in range(self.tables.first[table], self.tables.first[table + 1]):
                if i == n:
                    break
                while i < n and self.ages[i] <= self.tables.limit[cell]:
                    if self.tables.n_coefs[cell]:
                        value = cell_value(&self.tables, cell, self.ages[i])
                        value *= mark_of(self.marks, stop - 1 - i, self.table_marks[table])
                        out[self.nodes[stop - 1 - i]] += value
                    i += 1
            spend(&self.spent, 20 * (n + 1), self.checkpoint)
        return 0

    cdef int add_all(
        self, double *row, Py_ssize_t origin, Py_ssize_t stop, double offset
    ) except -1 nogil:
        if self.n_states:
            self.advance(origin, stop)
            self.add_states(row, offset)
        if self.tables.size:
            self.add_tables(row, origin, stop, offset)
        if self.older is not None:
            self.older.add_old(row, origin, stop, offset)
        return 0

    def add(self, queries, rows, double[:, ::1] sums, squares=None, weights=None):
        """Add the (F, d) sums of query q to ``sums[rows[q]]``, and their squares to `squares`.

        With `weights`, the sums of query q are first multiplied by ``weights[q]``.
        """
        cdef const Py_ssize_t[::1] origins, stops
        cdef const double[::1] offsets
        origins, stops, offsets = checked_queries(queries, self.gaps.shape[0])
        cdef const Py_ssize_t[::1] where = indices(rows, len(queries), sums.shape[0], "nodes")
        cdef bint squaring = squares is not None, weighing = weights is not None
        cdef double[:, ::1] square_sums = squares if squaring else sums
        cdef const double[::1] factors = weights if weighing else offsets
        expect(sums.shape[1] == self.size and factors.shape[0] == len(queries), "sums and nodes")
        if squaring:
            expect_shape(squares, (sums.shape[0], self.size), "sums and nodes")
        cdef double factor
        cdef double *row
        cdef Py_ssize_t q
        with nogil:
            for q in range(where.shape[0]):
                factor = factors[q] if weighing else 1
                if stops[q] == origins[q] or factor == 0:
                    continue
                row = &self.scratch[0] if squaring or weighing else &sums[where[q], 0]
                self.add_all(row, origins[q], stops[q], offsets[q])
                if squaring:
                    add_powers(
                        &sums[where[q], 0], &square_sums[where[q], 0], row, &factor, 1, self.size
                    )
                elif weighing:
                    add_scaled(&sums[where[q], 0], row, factor, self.size)
                if squaring or weighing:
                    memset(row, 0, self.size * sizeof(double))
                    spend(&self.spent, self.size, self.checkpoint)

    def write(self, queries, rows, float[:, ::1] out, double unit):
        """Put the sums of query q in ``out[rows[q]]``, which is zero so far, in this `unit`."""
        cdef const Py_ssize_t[::1] origins, stops
        cdef const double[::1] offsets
        origins, stops, offsets = checked_queries(queries, self.gaps.shape[0])
        cdef const Py_ssize_t[::1] where = indices(rows, len(queries), out.shape[0], "nodes")
        expect(out.shape[1] == self.size, "sums and nodes")
        cdef Py_ssize_t q, m, d = self.n_nodes
        # If each function is one exponential, its state goes straight to the row.
        cdef bint direct = (
            not self.tables.size and not np.any(self.orders) and self.size == self.n_states * d
            and not np.any(self.latest) and self.older is None
            and np.array_equal([self.mix_rows, self.mix_states], [range(self.n_states)] * 2)
        )
        cdef double *row = &self.scratch[0]
        cdef double weight
        with nogil:
            for q in range(where.shape[0]):
                if stops[q] == origins[q]:
                    continue
                if direct:
                    self.advance(origins[q], stops[q])
                    self.elapse(offsets[q], self.position)
                    for m in range(self.n_states):
                        weight = self.weights[m] * self.factors[m] * self.fades[m] / unit
                        narrow(&out[where[q], m * d], &self.values[m, 0], weight, d)
                else:
                    self.add_all(row, origins[q], stops[q], offsets[q])
                    narrow(&out[where[q], 0], row, 1 / unit, self.size)
                    memset(row, 0, self.size * sizeof(double))
                spend(&self.spent, self.size, self.checkpoint)
