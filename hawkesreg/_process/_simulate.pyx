"""The cluster method and Ogata's thinning, without the GIL. simulators.py lays out the inputs."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, ceil, expm1, fabs, floor, log
from libc.string cimport memcpy

from hawkesreg._design.tables cimport Tables, cell_value, mark_of, unpack
from hawkesreg._support.bounds cimport (
    checked_states, expect, expect_finite, expect_shape, indices, offsets_of,
)
from hawkesreg._support.loops cimport add_scaled, fade_each, spend

import numpy as np


cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void *state
        double (*next_double)(void *state) noexcept nogil

cdef enum:
    GAMMA, POWER, TABLE

# A polynomial of our degree that has any mass accepts one lag in a few hundred at worst.
cdef Py_ssize_t MOST_REJECTIONS = 1_000_000


cdef inline double uniform(bitgen_t *source) noexcept nogil:
    return source.next_double(source.state)


cdef inline double exponential(bitgen_t *source) noexcept nogil:
    return -log(1 - uniform(source))


cdef inline double next_point(
    bitgen_t *source, double last, double rate, double stop
) noexcept nogil:
    """Return the next point of a Poisson process, or infinity for one that is clearly past `stop`.

    Most draws in a short forecast are, and -log(1 - u) >= u shows it without the logarithm.
    """
    cdef double u = uniform(source)
    return INFINITY if u > rate * (stop - last) else last - log(1 - u) / rate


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

    def __init__(self, given, Py_ssize_t n_nodes, Py_ssize_t n_runs, Py_ssize_t n_rows):
        self.times, self.size = np.array(given.times), len(given.times)
        self.nodes = np.array(indices(given.nodes, self.size, n_nodes, "nodes"))
        self.runs = np.array(indices(given.runs, self.size, n_runs, "groups"))
        self.rows = np.array(indices(given.rows, self.size, max(n_rows, 1), "marks"))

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

    cdef void remove(self, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
        """Take out `size` events, from `first` on."""
        cdef Py_ssize_t i
        self.size -= size
        for i in range(first, self.size if size else 0):
            self.times[i], self.nodes[i] = self.times[i + size], self.nodes[i + size]
            self.runs[i], self.rows[i] = self.runs[i + size], self.rows[i + size]

    def arrays(self):
        numbers = np.asarray(self.nodes), np.asarray(self.runs), np.asarray(self.rows)
        return [each[: self.size] for each in (np.asarray(self.times), *numbers)]


@cython.final
cdef class Cells:
    """A simulators.Schedule, checked."""

    cdef const Py_ssize_t[::1] first
    cdef const double[::1] starts, stops, ends
    cdef const double[:, ::1] low, high
    cdef Py_ssize_t n_groups, n_nodes

    def __init__(self, schedule):
        self.starts, self.stops, self.ends = schedule.starts, schedule.stops, schedule.ends
        self.low, self.high = schedule.low, schedule.high
        self.n_groups, self.n_nodes = self.ends.shape[0], self.low.shape[1]
        cdef Py_ssize_t n_cells = self.low.shape[0]
        self.first = offsets_of(schedule.first, self.n_groups, n_cells, "baselines")
        expect_shape(schedule.high, schedule.low.shape, "baselines")
        expect(self.starts.shape[0] == self.stops.shape[0] == n_cells, "baselines")
        expect((schedule.starts < schedule.stops).all(), "baselines")
        expect_finite(&self.low[0, 0], n_cells * self.n_nodes, "baselines")
        expect_finite(&self.high[0, 0], n_cells * self.n_nodes, "baselines")


@cython.final
cdef class Marks:
    """A parameters.Pool, checked."""

    cdef const Py_ssize_t[::1] first
    cdef const double[:, ::1] values

    def __init__(self, pool, Py_ssize_t n_nodes):
        self.values = pool.marks
        self.first = offsets_of(pool.first, n_nodes, self.values.shape[0], "marks")
        expect(self.values.shape[0] > 0 or self.values.shape[1] == 0, "marks")

    cdef inline Py_ssize_t draw_row(self, bitgen_t *source, Py_ssize_t node) noexcept nogil:
        """Pick one of a node's rows, or row 0 if it has none."""
        cdef Py_ssize_t first = self.first[node], size = self.first[node + 1] - first
        return first + min(<Py_ssize_t> (uniform(source) * size), size - 1) if size else 0

    cdef inline double at(self, Py_ssize_t row, Py_ssize_t mark) noexcept nogil:
        return mark_of(self.values, row, mark)


cdef double draw_from_table(
    bitgen_t *source, const Tables *tables, Py_ssize_t table, const double *masses,
    const double *ceilings,
) except? -1 nogil:
    """Pick a cell by its mass, then a lag in it by rejection."""
    cdef Py_ssize_t first = tables.first[table], stop = tables.first[table + 1]
    cdef Py_ssize_t cell = bisect(masses, first, stop, uniform(source) * masses[stop - 1])
    cdef double lag
    for _ in range(MOST_REJECTIONS):
        lag = tables.high[cell] - uniform(source) * (tables.high[cell] - tables.low[cell])
        if uniform(source) * ceilings[cell] <= cell_value(tables, cell, lag):
            return lag
    with gil:
        return expect(False, "a kernel's values and its mass")


def clusters(
    schedule, offspring, pool, founders, Py_ssize_t n_runs, Py_ssize_t limit, generator, checkpoint
):
    """Return unsorted events: the `founders`, the baselines', and all their descendants.

    Each group of the `schedule` has `n_runs`, which are numbered through the groups. The children
    of an event are the points of a Poisson process on a stretch of `offspring`, at the rate of its
    mark. With ticks, events stand in the middle of theirs, and a delay is rounded up to whole ones.
    """
    cdef bitgen_t *source = <bitgen_t *> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
    cdef Cells cells = Cells(schedule)
    cdef Py_ssize_t d = cells.n_nodes
    cdef Marks marks = Marks(pool, d)
    cdef Log events = Log(founders, d, cells.n_groups * n_runs, marks.values.shape[0])
    cdef Tables tables = unpack(offspring.packed)
    cdef const double[::1] reach = offspring.reach, scales = offspring.scales
    cdef const double[::1] shapes = offspring.shapes, masses = offspring.masses
    cdef const double[::1] ceilings = offspring.ceilings
    cdef const Py_ssize_t[::1] first, targets, kernels, laws
    cdef Py_ssize_t n_marks = marks.values.shape[1] + 1, n_coefs = scales.shape[0]
    cdef Py_ssize_t run, group, node, parent = 0, cell, kernel, mark, stretch, _
    cdef double time, place, delay, rate, rise, spent = 0, tick = schedule.tick
    first = offsets_of(offspring.first, d * n_marks, n_coefs, "coefficients")
    targets = indices(offspring.targets, n_coefs, d, "nodes")
    kernels = indices(offspring.kernels, n_coefs, shapes.shape[0], "kernels")
    laws = indices(offspring.laws, shapes.shape[0], TABLE + 1, "kernels")
    expect(reach.shape[0] == n_coefs + 1, "coefficients")
    expect_finite(&reach[0], n_coefs + 1, "coefficients")
    expect(masses.shape[0] == ceilings.shape[0] == tables.first[tables.size], "kernels")
    for kernel in range(laws.shape[0]):
        expect(laws[kernel] != TABLE or 0 <= shapes[kernel] < tables.size, "kernels")

    with nogil:
        for run in range(cells.n_groups * n_runs):
            group = run // n_runs
            for node in range(d):
                for cell in range(cells.first[group], cells.first[group + 1]):
                    time = cells.starts[cell]
                    rate = max(cells.low[cell, node], cells.high[cell, node])
                    rise = cells.high[cell, node] - cells.low[cell, node]
                    rise /= cells.stops[cell] - time
                    spend(&spent, 10, checkpoint)
                    while rate > 0 and events.size <= limit:
                        spend(&spent, 50, checkpoint)
                        time = next_point(source, time, rate, cells.stops[cell])
                        if time > cells.stops[cell]:
                            break
                        place = cells.low[cell, node] + rise * (time - cells.starts[cell])
                        if rise == 0 or uniform(source) * rate < place:
                            place = (floor(time / tick) + 0.5) * tick if tick else time
                            events.append(place, node, run)
        while parent < events.size <= limit:
            node, run = events.nodes[parent], events.runs[parent]
            events.rows[parent] = marks.draw_row(source, node)
            for mark in range(n_marks):
                rate = marks.at(events.rows[parent], mark)
                stretch = node * n_marks + mark
                place = reach[first[stretch]]
                while rate > 0 and events.size <= limit:
                    place = next_point(source, place, rate, reach[first[stretch + 1]])
                    if not place < reach[first[stretch + 1]]:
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
                    if time <= cells.ends[run // n_runs]:
                        events.append(time, targets[cell], run)
                    spend(&spent, 200, checkpoint)
            parent += 1
    return events.arrays()


def thinning(
    schedule, responses, pool, recent, const double[:, :, ::1] owed, Py_ssize_t n_runs,
    Py_ssize_t limit, generator, checkpoint,
):
    """Return sorted runs: `n_runs` for each group of the `schedule`, numbered through the groups.

    The tables still feel the `recent` events, whose runs are their groups. `ahead[m, j]` multiplies
    state m in the intensity of j from now on. It starts at the group's `owed`, and each event adds
    to it. No state passes 1, which bounds the intensity until the next event.

    With ticks, time stands at the start of one. All its proposals meet the same rates, and time
    then moves on by a tick before the bound is taken anew.
    """
    cdef bitgen_t *source = <bitgen_t *> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
    cdef Cells cells = Cells(schedule)
    cdef Py_ssize_t d = cells.n_nodes, n_states = len(responses.states)
    cdef Marks marks = Marks(pool, d)
    cdef Log past = Log(recent, d, cells.n_groups, marks.values.shape[0])
    cdef Log events = Log(recent.take(slice(0)), d, 0, 0)
    cdef Tables tables = unpack(responses.packed)
    cdef const double[:, :, ::1] by_state = responses.by_state, by_table = responses.by_table
    cdef const double[:, ::1] exciting = responses.exciting
    cdef const double[::1] ceilings = responses.ceilings, decays
    cdef const Py_ssize_t[::1] orders, state_marks, table_marks, past_first
    decays, orders, state_marks = checked_states(responses.states, marks.values.shape[1])
    table_marks = indices(responses.table_marks, tables.size, marks.values.shape[1] + 1, "marks")
    expect((np.diff(recent.runs) >= 0).all(), "groups")
    past_first = np.searchsorted(recent.runs, np.arange(cells.n_groups + 1))
    expect_shape(owed.base, (cells.n_groups, n_states, d), "states")
    expect_shape(responses.by_state, (d, n_states, d), "coefficients")
    expect_shape(responses.by_table, (d, tables.size, d), "coefficients")
    expect_shape(responses.exciting, (d, tables.size), "coefficients")
    expect(ceilings.shape[0] == tables.first[tables.size], "kernels")
    cdef double[:, ::1] ahead = np.zeros((n_states + 1, d))
    cdef double[::1] fades = np.zeros(n_states + 1), rates = np.zeros(d), highest = np.zeros(d)
    cdef Py_ssize_t run, group, origin, n_recent, now, j, m, q, i, table, cell, row
    cdef bint crossing, stepping
    cdef double left, time, wait, bound, from_tables, age, power, value
    cdef double spent = 0, tick = schedule.tick

    with nogil:
        for run in range(cells.n_groups * n_runs):
            group, origin = run // n_runs, events.size
            now, n_recent = cells.first[group], past_first[group + 1] - past_first[group]
            if now == cells.first[group + 1] or events.size > limit:
                continue
            left, time, from_tables, stepping = 0, 0, 0, False
            memcpy(&ahead[0, 0], &owed[group, 0, 0], n_states * d * sizeof(double))
            # The recent events stand before the run's own, until it ends.
            for i in range(past_first[group], past_first[group + 1]):
                events.append(past.times[i], past.nodes[i], run)
                events.rows[events.size - 1] = past.rows[i]
                for table in range(tables.size):
                    value = marks.at(past.rows[i], table_marks[table])
                    value *= exciting[past.nodes[i], table]
                    from_tables += value * ceilings[tables.first[table]]
            spend(&spent, (n_recent + 1) * (tables.size + 10), checkpoint)

            while events.size - n_recent <= limit:
                for j in range(d):
                    highest[j] = max(cells.low[now, j], cells.high[now, j])
                for m in range(n_states):
                    for j in range(d):
                        highest[j] += max(ahead[m, j], 0.0)
                bound = from_tables
                for j in range(d):
                    bound += highest[j]
                if not bound < INFINITY:
                    with gil:
                        raise ValueError("the intensity overflows; the process may be explosive")
                wait = exponential(source) / bound if bound > 0 else INFINITY
                if stepping:
                    wait = tick
                elif tick and bound > 0:
                    # What remains of the tick of this proposal may hold more of them.
                    left = floor(wait / tick) * tick + tick - wait
                    wait = floor(wait / tick) * tick
                # The bound holds only until the baselines next change.
                crossing = time + wait + tick / 2 > cells.stops[now]
                if crossing:
                    now += 1
                    if now == cells.first[group + 1]:
                        break
                    wait = max(cells.starts[now] - time, 0.0)
                time += wait

                value = time + tick / 2 - cells.starts[now]
                value /= cells.stops[now] - cells.starts[now]
                for j in range(d):
                    rates[j] = cells.low[now, j] + value * (cells.high[now, j] - cells.low[now, j])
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
                    while i >= origin and cell < tables.first[table + 1]:
                        age = time - events.times[i]
                        if age > tables.high[cell]:
                            cell += 1
                            continue
                        power = marks.at(events.rows[i], table_marks[table])
                        value = cell_value(&tables, cell, age) * power
                        add_scaled(&rates[0], &by_table[events.nodes[i], table, 0], value, d)
                        from_tables += exciting[events.nodes[i], table] * ceilings[cell] * power
                        i -= 1
                    spend(&spent, (events.size - i) * (d + 20), checkpoint)
                spend(&spent, (3 * n_states + 5) * (d + 10), checkpoint)
                if crossing or stepping:
                    stepping = False
                    continue

                while events.size - n_recent <= limit:
                    value = uniform(source) * bound
                    for j in range(d):
                        value -= max(rates[j], 0.0)
                        if value < 0:
                            events.append(time, j, run)
                            row = events.rows[events.size - 1] = marks.draw_row(source, j)
                            for m in range(n_states):
                                power = marks.at(row, state_marks[m])
                                add_scaled(&ahead[m, 0], &by_state[j, m, 0], power, d)
                            for table in range(tables.size):
                                power = marks.at(row, table_marks[table]) * exciting[j, table]
                                from_tables += power * ceilings[tables.first[table]]
                            break
                    if not tick:
                        break
                    stepping = True
                    left -= exponential(source) / bound
                    if left <= 0:
                        break
                    spend(&spent, d + 50, checkpoint)
            events.remove(origin, n_recent)
    return events.arrays()
