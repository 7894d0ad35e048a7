"""The cluster method and Ogata's thinning, without the GIL. simulation.py lays out the inputs."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport expm1, fabs, log

from hawkesreg._design.tables cimport Tables, cell_value, unpack
from hawkesreg._support.loops cimport add_scaled, fade_each, spend

import numpy as np


cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void *state
        double (*next_double)(void *state) noexcept nogil

cdef enum:
    GAMMA, POWER, TABLE


cdef inline double uniform(bitgen_t *source) noexcept nogil:
    return source.next_double(source.state)


cdef inline double exponential(bitgen_t *source) noexcept nogil:
    return -log(1 - uniform(source))


cdef inline Py_ssize_t bisect(
    const double *rising, Py_ssize_t low, Py_ssize_t high, double value
) noexcept nogil:
    """Return the first index in low:high with more than `value`, or else the last."""
    cdef Py_ssize_t middle
    high -= 1
    while low < high:
        middle = (low + high) // 2
        if rising[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@cython.final
cdef class Log:
    """The events so far, beginning with given ones, and the run to which each belongs."""

    cdef double[::1] times
    cdef Py_ssize_t[::1] nodes, runs
    cdef Py_ssize_t size

    def __init__(self, given):
        self.times, self.nodes, self.runs = given.times, given.nodes, given.runs
        self.size = len(given.times)

    cdef inline int append(self, double time, Py_ssize_t node, Py_ssize_t run) except -1 nogil:
        if self.size == self.times.shape[0]:
            with gil:
                self.times = np.concatenate([self.times, np.empty(self.size + 1024)])
                room = np.empty(self.size + 1024, np.intp)
                self.nodes = np.concatenate([self.nodes, room])
                self.runs = np.concatenate([self.runs, room])
        self.times[self.size], self.nodes[self.size], self.runs[self.size] = time, node, run
        self.size += 1
        return 0

    def arrays(self):
        whole = np.asarray(self.times), np.asarray(self.nodes), np.asarray(self.runs)
        return [each[: self.size] for each in whole]


cdef double draw_from_table(
    bitgen_t *source, const Tables *tables, Py_ssize_t table, const double *masses,
    const double *ceilings,
) noexcept nogil:
    """Pick a cell by its mass, then a lag in it by rejection."""
    cdef Py_ssize_t first = tables.first[table], stop = tables.first[table + 1]
    cdef Py_ssize_t cell = bisect(masses, first, stop, uniform(source) * masses[stop - 1])
    cdef double lag
    while True:
        lag = tables.high[cell] - uniform(source) * (tables.high[cell] - tables.low[cell])
        if uniform(source) * ceilings[cell] <= cell_value(tables, cell, lag):
            return lag


def clusters(
    const double[::1] baseline, const Py_ssize_t[::1] first, const double[::1] reach,
    const Py_ssize_t[::1] targets, const Py_ssize_t[::1] kernels, const double[::1] scales,
    const Py_ssize_t[::1] laws, const double[::1] shapes, packed, const double[::1] masses,
    const double[::1] ceilings, founders, Py_ssize_t n_runs, double end, Py_ssize_t limit,
    generator, checkpoint,
):
    """Return unsorted events: the `founders`, the baseline's, and all their descendants.

    The non-zero coefficients lie end to end along `reach`, those of source s from `first[s]`. The
    children of an event are the points of a unit Poisson process on its source's stretch. For a
    table, `shapes` holds its number.
    """
    cdef bitgen_t *source = <bitgen_t *> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
    cdef Tables tables = unpack(packed)
    cdef Log events = Log(founders)
    cdef Py_ssize_t run, node, parent = 0, cell, kernel, _
    cdef double time, place, delay, spent = 0
    with nogil:
        for run in range(n_runs):
            for node in range(baseline.shape[0]):
                time = 0
                while baseline[node] > 0 and events.size <= limit:
                    spend(&spent, 50, checkpoint)
                    time += exponential(source) / baseline[node]
                    if time > end:
                        break
                    events.append(time, node, run)
        while parent < events.size <= limit:
            node = events.nodes[parent]
            place = reach[first[node]] + exponential(source)
            while place < reach[first[node + 1]] and events.size <= limit:
                cell = bisect(&reach[1], first[node], first[node + 1], place)
                kernel, delay = kernels[cell], 0
                if laws[kernel] == GAMMA:
                    for _ in range(<Py_ssize_t> shapes[kernel]):
                        delay += exponential(source)
                elif laws[kernel] == POWER:
                    delay = expm1(exponential(source) / (shapes[kernel] - 1))
                else:
                    delay = draw_from_table(
                        source, &tables, <Py_ssize_t> shapes[kernel], &masses[0], &ceilings[0]
                    )
                time = events.times[parent] + scales[cell] * delay
                if time <= end:
                    events.append(time, targets[cell], events.runs[parent])
                place += exponential(source)
                spend(&spent, 200, checkpoint)
            parent += 1
    return events.arrays()


def thinning(
    const double[::1] baseline, states, const double[:, :, ::1] by_state,
    const double[:, :, ::1] by_table, const double[:, ::1] exciting, packed,
    const double[::1] ceilings, recent, owed, double end, Py_ssize_t limit, generator, checkpoint,
):
    """Return the `recent` events, which the tables still feel, and one sorted run after them.

    `ahead[m, j]` multiplies state m in the intensity of j from now on. It starts at `owed`, and an
    event of source s adds `by_state[s]`. No state passes 1, which bounds the intensity until the
    next event.
    `by_table[s, t, j]` multiplies table t, and `exciting` sums its positive part over j.
    """
    cdef bitgen_t *source = <bitgen_t *> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
    cdef Tables tables = unpack(packed)
    cdef Log events = Log(recent)
    cdef const double[::1] decays = states.decays
    cdef const Py_ssize_t[::1] orders = states.orders
    cdef Py_ssize_t d = baseline.shape[0], n_states = len(states)
    cdef double[:, ::1] ahead = np.vstack([owed, np.zeros(d)])
    cdef double[::1] fades = np.zeros(n_states + 1), rates = np.zeros(d), highest = np.zeros(d)
    cdef Py_ssize_t j, m, q, i, table, cell
    cdef double time = 0, wait, bound, from_tables = 0, age, power, value, spent = 0

    with nogil:
        for i in range(events.size):
            for table in range(tables.size):
                from_tables += exciting[events.nodes[i], table] * ceilings[tables.first[table]]
        limit += events.size
        while events.size <= limit:
            highest[:] = baseline
            for m in range(n_states):
                for j in range(d):
                    highest[j] += max(ahead[m, j], 0.0)
            bound = from_tables
            for j in range(d):
                bound += highest[j]
            if bound <= 0:
                break
            wait = exponential(source) / bound
            time += wait
            if time > end:
                break

            rates[:] = baseline
            fade_each(&fades[0], &decays[0], wait, n_states)
            for m in range(n_states):
                q, power = 1, 1
                while fades[m] > 0 and m + q < n_states and orders[m + q] > 0:
                    power *= decays[m] * wait / q
                    add_scaled(&ahead[m, 0], &ahead[m + q, 0], power, d)
                    q += 1
                for j in range(d):
                    value = ahead[m, j] * fades[m]
                    ahead[m, j] = value if fabs(value) > 1e-150 else 0
                if orders[m] == 0:
                    add_scaled(&rates[0], &ahead[m, 0], 1, d)
            from_tables = 0
            for table in range(tables.size):
                i, cell = events.size - 1, tables.first[table]
                while i >= 0 and cell < tables.first[table + 1]:
                    age = time - events.times[i]
                    if age > tables.high[cell]:
                        cell += 1
                        continue
                    value = cell_value(&tables, cell, age)
                    add_scaled(&rates[0], &by_table[events.nodes[i], table, 0], value, d)
                    from_tables += exciting[events.nodes[i], table] * ceilings[cell]
                    i -= 1
                spend(&spent, (events.size - i) * (d + 20), checkpoint)
            spend(&spent, (3 * n_states + 5) * (d + 10), checkpoint)

            value = uniform(source) * bound
            for j in range(d):
                value -= max(rates[j], 0.0)
                if value < 0:
                    events.append(time, j, 0)
                    if n_states:
                        add_scaled(&ahead[0, 0], &by_state[j, 0, 0], 1, n_states * d)
                    for table in range(tables.size):
                        from_tables += exciting[j, table] * ceilings[tables.first[table]]
                    break
    return events.arrays()
