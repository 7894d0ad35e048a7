"""The checked inputs of the two compiled simulators, and the events that they draw."""

cimport cython

from hawkesreg._support.bounds cimport expect, expect_finite, expect_shape, indices, offsets_of

import numpy as np


@cython.final
cdef class Log:
    """The events so far, as in past.Draws, beginning with given ones."""

    def __init__(self, given, Py_ssize_t n_nodes, Py_ssize_t n_runs, Py_ssize_t n_rows):
        self.times, self.size = np.array(given.times), len(given.times)
        self.nodes = np.array(indices(given.nodes, self.size, n_nodes, "nodes"))
        self.runs = np.array(indices(given.runs, self.size, n_runs, "groups"))
        self.rows = np.array(indices(given.rows, self.size, max(n_rows, 1), "marks"))
        self.parents = np.full(self.size, -1, np.intp)

    cdef int grow(self) except -1:
        """This is apart from `append`, where a Python variable would take the GIL on every call."""
        self.times = np.concatenate([self.times, np.empty(self.size + 1024)])
        room = np.zeros(self.size + 1024, np.intp)
        self.nodes = np.concatenate([self.nodes, room])
        self.runs = np.concatenate([self.runs, room])
        self.rows = np.concatenate([self.rows, room])
        self.parents = np.concatenate([self.parents, room])
        return 0

    cdef void remove(self, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
        """Take out `size` events, from `first` on. Their parents are not kept in step."""
        cdef Py_ssize_t i
        self.size -= size
        for i in range(first, self.size if size else 0):
            self.times[i], self.nodes[i] = self.times[i + size], self.nodes[i + size]
            self.runs[i], self.rows[i] = self.runs[i + size], self.rows[i + size]

    def arrays(self):
        columns = [self.times, self.nodes, self.runs, self.rows, self.parents]
        return [np.asarray(each)[: self.size] for each in columns]


@cython.final
cdef class Cells:
    """A simulators.Schedule, checked."""

    def __init__(self, schedule):
        self.starts, self.stops, self.ends = schedule.starts, schedule.stops, schedule.ends
        self.low, self.high, self.regimes = schedule.low, schedule.high, schedule.regimes
        self.n_groups, self.n_nodes = self.ends.shape[0], self.low.shape[1]
        cdef Py_ssize_t n_cells = self.low.shape[0]
        self.first = offsets_of(schedule.first, self.n_groups, n_cells, "baselines")
        expect_shape(schedule.high, schedule.low.shape, "baselines")
        expect(self.starts.shape[0] == self.stops.shape[0] == n_cells, "baselines")
        expect(self.regimes.shape[0] == n_cells and self.regimes.shape[1] > 0, "regimes")
        expect((schedule.starts < schedule.stops).all(), "baselines")
        expect_finite(&self.low[0, 0], n_cells * self.n_nodes, "baselines")
        expect_finite(&self.high[0, 0], n_cells * self.n_nodes, "baselines")


@cython.final
cdef class Marks:
    """A parameters.Pool, checked."""

    def __init__(self, pool, Py_ssize_t n_nodes):
        self.values = pool.marks
        self.first = offsets_of(pool.first, n_nodes, self.values.shape[0], "marks")
        expect(self.values.shape[0] > 0 or self.values.shape[1] == 0, "marks")
