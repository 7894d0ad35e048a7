"""The cluster method and Ogata's thinning, without the GIL. simulation.py lays out the inputs."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, ceil, expm1, fabs, floor, log

from hawkesreg._design.tables cimport Tables, cell_value, mark_of, unpack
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
    """The events so far, as in past.Draws, beginning with given ones."""

    cdef double[::1] times
    cdef Py_ssize_t[::1] nodes, runs, rows
    cdef Py_ssize_t size

    def __init__(self, given):
        self.times, self.nodes, self.runs = given.times, given.nodes, given.runs
        self.rows, self.size = given.rows, len(given.times)

    cdef int grow(self) except -1:
        """This is apart from `append`, where a Python variable would take the GIL on every call."""
        self.times = np.concatenate([self.times, np.empty(self.size + 1024)])
        room = np.zeros(self.size + 1024, np.intp)
        self.nodes = np.concatenate([self.nodes, room])
        self.runs = np.concatenate([self.runs, room])
        self.rows = np.concatenate([self.rows, room])
        return 0

    cdef inline int append(self, double time, Py_ssize_t node, Py_ssize_t run) except -1 nogil:
        if self.size == self.times.shape[0]:
            with gil:
                self.grow()
        self.times[self.size], self.nodes[self.size], self.runs[self.size] = time, node, run
        self.size += 1
        return 0

    def arrays(self):
        numbers = np.asarray(self.nodes), np.asarray(self.runs), np.asarray(self.rows)
        return [each[: self.size] for each in (np.asarray(self.times), *numbers)]


cdef inline Py_ssize_t draw_row(
    bitgen_t *source, const Py_ssize_t[::1] first, Py_ssize_t node
) noexcept nogil:
    """Pick one of a node's rows in the pool of marks, or row 0 if it has none."""
    cdef Py_ssize_t size = first[node + 1] - first[node]
    return first[node] + min(<Py_ssize_t> (uniform(source) * size), size - 1) if size else 0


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
    double tick,
    const double[::1] knots, const double[:, ::1] low, const double[:, ::1] high,
    const Py_ssize_t[::1] first, const double[::1] reach, const Py_ssize_t[::1] targets,
    const Py_ssize_t[::1] kernels, const double[::1] scales, const Py_ssize_t[::1] laws,
    const double[::1] shapes, packed, const double[::1] masses, const double[::1] ceilings,
    const Py_ssize_t[::1] pool_first, const double[:, ::1] pool, founders, Py_ssize_t n_runs,
    Py_ssize_t limit, generator, checkpoint,
):
    """Return unsorted events: the `founders`, the baselines', and all their descendants.

    Between two `knots` the baselines run from a row of `low` to one of `high`. The non-zero
    coefficients lie end to end along `reach`, in stretches that `first` begins: one for each source
    and mark. The children of an event are the points of a Poisson process on such a stretch, at
    the rate of its mark. For a table, `shapes` holds its number.

    With a `tick`, events stand in the middle of theirs, and a delay is rounded up to whole ones.
    """
    cdef bitgen_t *source = <bitgen_t *> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
    cdef Tables tables = unpack(packed)
    cdef Log events = Log(founders)
    cdef Py_ssize_t run, node, parent = 0, cell, kernel, mark, stretch, _
    cdef double time, place, delay, rate, rise, spent = 0, end = knots[low.shape[0]]
    with nogil:
        for run in range(n_runs):
            for node in range(low.shape[1]):
                for cell in range(low.shape[0]):
                    time, rate = knots[cell], max(low[cell, node], high[cell, node])
                    rise = (high[cell, node] - low[cell, node]) / (knots[cell + 1] - knots[cell])
                    while rate > 0 and events.size <= limit:
                        spend(&spent, 50, checkpoint)
                        time += exponential(source) / rate
                        if time > knots[cell + 1]:
                            break
                        place = low[cell, node] + rise * (time - knots[cell])
                        if rise == 0 or uniform(source) * rate < place:
                            place = (floor(time / tick) + 0.5) * tick if tick else time
                            events.append(place, node, run)
        while parent < events.size <= limit:
            node = events.nodes[parent]
            events.rows[parent] = draw_row(source, pool_first, node)
            for mark in range(pool.shape[1] + 1):
                rate = mark_of(pool, events.rows[parent], mark)
                stretch = node * (pool.shape[1] + 1) + mark
                place = reach[first[stretch]]
                while rate > 0 and events.size <= limit:
                    place += exponential(source) / rate
                    if place >= reach[first[stretch + 1]]:
                        break
                    cell = bisect(&reach[1], first[stretch], first[stretch + 1], place)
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
                    delay *= scales[cell]
                    if tick:
                        delay = max(ceil(delay / tick), 1.0) * tick
                    time = events.times[parent] + delay
                    if time <= end:
                        events.append(time, targets[cell], events.runs[parent])
                    spend(&spent, 200, checkpoint)
            parent += 1
    return events.arrays()


def thinning(
    double tick,
    const double[::1] knots, const double[:, ::1] low, const double[:, ::1] high, states,
    const double[:, :, ::1] by_state, const double[:, :, ::1] by_table,
    const double[:, ::1] exciting, packed, const double[::1] ceilings,
    const Py_ssize_t[::1] table_marks, const Py_ssize_t[::1] pool_first,
    const double[:, ::1] pool, recent, owed, Py_ssize_t limit, generator, checkpoint,
):
    """Return the `recent` events, which the tables still feel, and one sorted run after them.

    `ahead[m, j]` multiplies state m in the intensity of j from now on. It starts at `owed`, and an
    event of source s adds `by_state[s]`. No state passes 1, which bounds the intensity until the
    next event.
    `by_table[s, t, j]` multiplies table t, and `exciting` sums its positive part over j.

    With a `tick`, time stands at the start of one. All its proposals meet the same rates, and time
    then moves on by a tick before the bound is taken anew.
    """
    cdef bitgen_t *source = <bitgen_t *> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
    cdef Tables tables = unpack(packed)
    cdef Log events = Log(recent)
    cdef const double[::1] decays = states.decays
    cdef const Py_ssize_t[::1] orders = states.orders, state_marks = states.marks
    cdef Py_ssize_t d = low.shape[1], n_states = len(states)
    cdef double[:, ::1] ahead = np.vstack([owed, np.zeros(d)])
    cdef double[::1] fades = np.zeros(n_states + 1), rates = np.zeros(d), highest = np.zeros(d)
    cdef Py_ssize_t j, m, q, i, table, cell, row, now = 0
    cdef bint crossing, stepping = False
    cdef double left = 0, time = 0, wait, bound, from_tables = 0, age, power, value, spent = 0

    with nogil:
        for i in range(events.size):
            for table in range(tables.size):
                value = mark_of(pool, events.rows[i], table_marks[table])
                value *= exciting[events.nodes[i], table]
                from_tables += value * ceilings[tables.first[table]]
        limit += events.size
        while events.size <= limit:
            for j in range(d):
                highest[j] = max(low[now, j], high[now, j])
            for m in range(n_states):
                for j in range(d):
                    highest[j] += max(ahead[m, j], 0.0)
            bound = from_tables
            for j in range(d):
                bound += highest[j]
            wait = exponential(source) / bound if bound > 0 else INFINITY
            if stepping:
                wait = tick
            elif tick and bound > 0:
                # What remains of the tick of this proposal may hold more of them.
                left = floor(wait / tick) * tick + tick - wait
                wait = floor(wait / tick) * tick
            # The bound holds only until the baselines next change.
            crossing = time + wait + tick / 2 > knots[now + 1]
            if crossing:
                now += 1
                if now == low.shape[0]:
                    break
                wait = max(knots[now] - time, 0.0)
            time += wait

            value = (time + tick / 2 - knots[now]) / (knots[now + 1] - knots[now])
            for j in range(d):
                rates[j] = low[now, j] + value * (high[now, j] - low[now, j])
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
                    power = mark_of(pool, events.rows[i], table_marks[table])
                    value = cell_value(&tables, cell, age) * power
                    add_scaled(&rates[0], &by_table[events.nodes[i], table, 0], value, d)
                    from_tables += exciting[events.nodes[i], table] * ceilings[cell] * power
                    i -= 1
                spend(&spent, (events.size - i) * (d + 20), checkpoint)
            spend(&spent, (3 * n_states + 5) * (d + 10), checkpoint)
            if crossing or stepping:
                stepping = False
                continue

            while events.size <= limit:
                value = uniform(source) * bound
                for j in range(d):
                    value -= max(rates[j], 0.0)
                    if value < 0:
                        events.append(time, j, 0)
                        row = events.rows[events.size - 1] = draw_row(source, pool_first, j)
                        for m in range(n_states):
                            power = mark_of(pool, row, state_marks[m])
                            add_scaled(&ahead[m, 0], &by_state[j, m, 0], power, d)
                        for table in range(tables.size):
                            power = mark_of(pool, row, table_marks[table])
                            power *= exciting[j, table]
                            from_tables += power * ceilings[tables.first[table]]
                        break
                if not tick:
                    break
                stepping = True
                left -= exponential(source) / bound
                if left <= 0:
                    break
                spend(&spent, d + 50, checkpoint)
    return events.arrays()
