"""Ogata's thinning, without the GIL. simulators.py lays out the inputs."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, exp, fabs, floor, log1p
from libc.string cimport memcpy

from hawkesreg._design.tables cimport Tables, cell_value, unpack
from hawkesreg._process._draws cimport (
    Cells, Log, Marks, append, bitgen_t, draw_row, exponential, mark_at, uniform,
)
from hawkesreg._support.bounds cimport checked_states, expect, expect_shape, indices
from hawkesreg._support.loops cimport add_scaled, fade_each, spend

import numpy as np

# A bound that holds only for a span is shortened until it makes about this many proposals.
cdef double MOST_PROPOSALS = 2


@cython.final
cdef class Run:
    """The intensities of one future, at `time` in the cell `now`.

    `ahead[m, j]` multiplies state m in the linear predictor of j from now on. The tables feel the
    `events` from `origin` on, and add at most `from_tables` to all the intensities.
    """

    cdef Cells cells
    cdef Marks marks
    cdef Log events
    cdef object packed, checkpoint
    cdef Tables tables
    cdef const double[:, :, ::1] by_state, by_table
    cdef const double[:, ::1] exciting
    cdef const double[::1] ceilings, tops, decays, scales
    cdef const Py_ssize_t[::1] orders, marked, switched, latest, table_marks, table_regimes
    cdef double[:, ::1] ahead
    cdef double[::1] fades, rates, highest
    cdef Py_ssize_t d, n_states, now, origin, n_latest
    cdef int link
    cdef double time, from_tables, spent

    def __init__(self, Cells cells, Marks marks, Log events, responses, checkpoint):
        self.cells, self.marks, self.events, self.checkpoint = cells, marks, events, checkpoint
        states, d, n_marks = responses.states, cells.n_nodes, marks.values.shape[1]
        self.d, self.n_states, self.link = d, len(states), responses.link
        expect(0 <= self.link <= 2, "links")
        self.packed, self.tables = responses.packed, unpack(responses.packed)
        n_tables, n_regimes = self.tables.size, cells.regimes.shape[1]
        self.decays, self.orders, self.marked = checked_states(states, n_marks)
        self.switched = indices(states.regimes, self.n_states, n_regimes, "regimes")
        self.latest = indices(states.latest, self.n_states, 2, "kernels")
        self.table_marks = indices(responses.table_marks, n_tables, n_marks + 1, "marks")
        self.table_regimes = indices(responses.table_regimes, n_tables, n_regimes, "regimes")
        expect_shape(responses.by_state, (d, self.n_states, d), "coefficients")
        expect_shape(responses.by_table, (d, n_tables, d), "coefficients")
        expect_shape(responses.exciting, (d, n_tables), "coefficients")
        expect_shape(responses.scales, (d,), "coefficients")
        expect(len(responses.ceilings) == len(responses.tops) == len(self.packed.low), "kernels")
        self.by_state, self.by_table = responses.by_state, responses.by_table
        self.exciting, self.scales = responses.exciting, responses.scales
        self.ceilings, self.tops = responses.ceilings, responses.tops
        self.ahead, self.fades = np.zeros((self.n_states + 1, d)), np.zeros(self.n_states + 1)
        self.rates, self.highest = np.zeros((2, d))

    cdef inline double rate(self, double predictor, Py_ssize_t j) noexcept nogil:
        cdef double scale = self.scales[j]
        if self.link == 1:
            return max(predictor, 0.0) + scale * log1p(exp(-fabs(predictor) / scale))
        return exp(predictor) if self.link else max(predictor, 0.0)

    cdef void count_in_tables(self, Py_ssize_t node, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t table
        cdef double value
        for table in range(self.tables.size):
            value = mark_at(self.marks, row, self.table_marks[table]) * self.exciting[node, table]
            self.from_tables += value * self.ceilings[self.tables.first[table]]

    cdef void bound_baselines(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.d):
            self.highest[j] = max(self.cells.low[self.now, j], self.cells.high[self.now, j])

    cdef double bound_until_event(self) noexcept nogil:
        """Bound the total intensity of a linear process within this cell. No state passes 1."""
        cdef Py_ssize_t j, m
        cdef double bound = self.from_tables
        self.bound_baselines()
        for m in range(self.n_states):
            for j in range(self.d):
                self.highest[j] += max(self.ahead[m, j], 0.0)
        for j in range(self.d):
            bound += self.highest[j]
        return bound

    cdef int bound_tables(self, double span) except -1 nogil:
        cdef Py_ssize_t table, cell, stop, other, i, j
        cdef double age, top, bottom, weight, coef
        for table in range(self.tables.size):
            i, cell = self.events.size - 1, self.tables.first[table]
            stop = self.tables.first[table + 1]
            while i >= self.origin and cell < stop:
                age = self.time - self.events.times[i]
                if age > self.tables.high[cell]:
                    cell += 1
                    continue
                top, bottom = 0, 0 if age + span > self.tables.high[stop - 1] else INFINITY
                other = cell
                while other < stop and (other == cell or self.tables.low[other] < age + span):
                    top = max(top, self.tops[other])
                    bottom = min(bottom, self.tops[other] if self.tables.n_coefs[other] < 2 else 0)
                    other += 1
                weight = mark_at(self.marks, self.events.rows[i], self.table_marks[table])
                weight *= self.cells.regimes[self.now, self.table_regimes[table]]
                for j in range(self.d):
                    coef = weight * self.by_table[self.events.nodes[i], table, j]
                    self.highest[j] += coef * (top if coef > 0 else bottom)
                i -= 1
            spend(&self.spent, (self.events.size - i) * (self.d + 20), self.checkpoint)
        return 0

    cdef double bound_within(self, double span) except? -1 nogil:
        """Bound the total intensity of any process for a `span`, counting any sure inhibition."""
        cdef Py_ssize_t j, m
        cdef double bound = 0, top = 1, bottom, value, regime
        self.bound_baselines()
        fade_each(&self.fades[0], &self.decays[0], span, self.n_states)
        for m in range(self.n_states):
            if self.orders[m]:
                top, bottom = min(top * self.decays[m] * span / self.orders[m], 1e100), 0
            else:
                top, bottom = 1, self.fades[m]
            regime = self.cells.regimes[self.now, self.switched[m]]
            for j in range(self.d):
                value = regime * self.ahead[m, j]
                self.highest[j] += value * (min(top, 1.0) if value > 0 else bottom)
        self.bound_tables(span)
        for j in range(self.d):
            bound += self.rate(self.highest[j], j)
        return bound

    cdef int advance(self, double wait, double tick) except -1 nogil:
        """Let time pass, and set `rates`. With ticks, to those of the tick that then begins."""
        cdef Py_ssize_t j, m, q, i, table, cell, d = self.d, now = self.now
        cdef double power, value, age, regime
        self.time += wait
        self.n_latest = 0
        value = self.time + tick / 2 - self.cells.starts[now]
        value /= self.cells.stops[now] - self.cells.starts[now]
        for j in range(d):
            self.rates[j] = self.cells.low[now, j]
            self.rates[j] += value * (self.cells.high[now, j] - self.cells.low[now, j])
        fade_each(&self.fades[0], &self.decays[0], wait, self.n_states)
        for m in range(self.n_states):
            q, power = 1, 1
            while self.fades[m] > 0 and m + q < self.n_states and self.orders[m + q] > 0:
                power *= self.decays[m] * wait / q
                add_scaled(&self.ahead[m, 0], &self.ahead[m + q, 0], power, d)
                q += 1
            for j in range(d):
                value = self.ahead[m, j] * self.fades[m]
                self.ahead[m, j] = value if fabs(value) > 1e-150 else 0
            if self.orders[m] == 0:
                regime = self.cells.regimes[now, self.switched[m]]
                add_scaled(&self.rates[0], &self.ahead[m, 0], regime, d)
        self.from_tables = 0
        for table in range(self.tables.size):
            i, cell = self.events.size - 1, self.tables.first[table]
            regime = self.cells.regimes[now, self.table_regimes[table]]
            while i >= self.origin and cell < self.tables.first[table + 1]:
                age, j = self.time - self.events.times[i], self.events.nodes[i]
                if age > self.tables.high[cell]:
                    cell += 1
                    continue
                power = mark_at(self.marks, self.events.rows[i], self.table_marks[table])
                value = cell_value(&self.tables, cell, age) * power * regime
                add_scaled(&self.rates[0], &self.by_table[j, table, 0], value, d)
                self.from_tables += self.exciting[j, table] * self.ceilings[cell] * power
                i -= 1
            spend(&self.spent, (self.events.size - i) * (d + 20), self.checkpoint)
        for j in range(d):
            self.rates[j] = self.rate(self.rates[j], j)
        return spend(&self.spent, (5 * self.n_states + 50) * (d + 10), self.checkpoint)

    cdef int propose(self, bitgen_t *source, double bound, Py_ssize_t run) except -1 nogil:
        """Keep a proposal, for some node, with the probability of the `rates` over `bound`."""
        cdef double value = uniform(source) * bound, weight
        cdef Py_ssize_t node, j, m, row
        for node in range(self.d):
            value -= self.rates[node]
            if value < 0:
                break
        else:
            return 0
        append(self.events, self.time, node, run, -1)
        row = self.events.rows[self.events.size - 1] = draw_row(self.marks, source, node)
        self.n_latest += 1
        for m in range(self.n_states):
            weight = mark_at(self.marks, row, self.marked[m])
            if self.latest[m]:
                weight /= self.n_latest
                for j in range(self.d):
                    self.ahead[m, j] *= 1 - 1.0 / self.n_latest
            add_scaled(&self.ahead[m, 0], &self.by_state[node, m, 0], weight, self.d)
        self.count_in_tables(node, row)
        return 0


cdef int overflow() except -1 nogil:
    with gil:
        raise ValueError(
            "the simulation ran away: the intensity overflows, so the process is explosive. Under "
            "the log link any excitation can do that; the softplus link is far more stable"
        )


def thinning(
    schedule, responses, pool, recent, const double[:, :, ::1] owed, Py_ssize_t n_runs,
    Py_ssize_t limit, generator, checkpoint,
):
    """Return sorted runs: `n_runs` for each group of the `schedule`, numbered through the groups.

    The tables still feel the `recent` events, whose runs are their groups, and the states start at
    the group's `owed`. A link can make a bound far too loose, so the bound of a process that is not
    linear holds only for a short span.

    With ticks, time stands at the start of one. All its proposals meet the same rates, and time
    then moves on by a tick before the bound is taken anew.
    """
    cdef bitgen_t *source = <bitgen_t *> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
    cdef Cells cells = Cells(schedule)
    cdef Marks marks = Marks(pool, cells.n_nodes)
    cdef Log past = Log(recent, cells.n_nodes, cells.n_groups, marks.values.shape[0])
    cdef Log events = Log(recent.take(slice(0)), cells.n_nodes, 0, 0)
    cdef Run state = Run(cells, marks, events, responses, checkpoint)
    expect((np.diff(recent.runs) >= 0).all(), "groups")
    expect_shape(owed.base, (cells.n_groups, state.n_states, state.d), "states")
    cdef const Py_ssize_t[::1] first = np.searchsorted(recent.runs, np.arange(cells.n_groups + 1))
    cdef Py_ssize_t run, group, n_recent, i
    cdef size_t n_bytes = state.n_states * state.d * sizeof(double)
    cdef bint crossing, stepping, passing, linear = responses.is_linear
    cdef double left = 0, wait, bound, span, tick = schedule.tick

    with nogil:
        for run in range(cells.n_groups * n_runs):
            group, state.origin = run // n_runs, events.size
            state.now, n_recent = cells.first[group], first[group + 1] - first[group]
            if state.now == cells.first[group + 1] or events.size > limit:
                continue
            state.time, state.from_tables, stepping = 0, 0, False
            span = INFINITY if linear else cells.ends[group]
            memcpy(&state.ahead[0, 0], &owed[group, 0, 0], n_bytes)
            # The recent events stand before the run's own, until it ends.
            for i in range(first[group], first[group + 1]):
                append(events, past.times[i], past.nodes[i], run, -1)
                events.rows[events.size - 1] = past.rows[i]
                state.count_in_tables(past.nodes[i], past.rows[i])
            spend(&state.spent, (n_recent + 1) * (state.tables.size + 10), checkpoint)

            while events.size - n_recent <= limit:
                if linear:
                    bound = state.bound_until_event()
                elif not stepping:
                    span = min(2 * span, cells.ends[group])
                    bound = state.bound_within(span - tick)
                    while not bound * span <= MOST_PROPOSALS and span > 1.5 * tick:
                        span = max(floor(span / tick / 3), 1.0) * tick if tick else span / 3
                        if state.time + span == state.time:
                            overflow()
                        bound = state.bound_within(span - tick)
                if not bound < INFINITY:
                    overflow()
                wait = exponential(source) / bound if bound > 0 else INFINITY
                passing = stepping or wait >= span
                if passing:
                    wait = tick if stepping else span
                elif tick:
                    # What remains of the tick of this proposal may hold more of them.
                    left = floor(wait / tick) * tick + tick - wait
                    wait = floor(wait / tick) * tick
                # The bound holds only until the baselines next change.
                crossing = state.time + wait + tick / 2 > cells.stops[state.now]
                if crossing:
                    state.now += 1
                    if state.now == cells.first[group + 1]:
                        break
                    wait = max(cells.starts[state.now] - state.time, 0.0)
                state.advance(wait, tick)
                stepping = False
                while not (crossing or passing) and events.size - n_recent <= limit:
                    state.propose(source, bound, run)
                    if not tick:
                        break
                    stepping = True
                    left -= exponential(source) / bound
                    if left <= 0:
                        break
                    spend(&state.spent, state.d + 50, checkpoint)
            events.remove(state.origin, n_recent)
    return events.arrays()
