"""The cluster method, without the GIL. simulators.py lays out the inputs."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, ceil, expm1, floor, log, log1p

from hawkesreg._design.tables cimport Tables, cell_value, unpack
from hawkesreg._process._draws cimport (
    Cells, Log, Marks, append, bitgen_t, draw_row, exponential, mark_at, uniform,
)
from hawkesreg._support.bounds cimport expect, expect_finite, indices, offsets_of
from hawkesreg._support.loops cimport spend


cdef enum:
    GAMMA, POWER, TABLE, CUT_POWER

# A polynomial of our degree that has any mass accepts one lag in a few hundred at worst.
cdef Py_ssize_t MOST_REJECTIONS = 1_000_000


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


cdef inline double draw_cut_power(bitgen_t *source, double exponent, double end) noexcept nogil:
    """Invert the integral of ``(1 + lag) ** -exponent`` up to `end`."""
    cdef double rise = 1 - exponent, span = log1p(end), u = uniform(source)
    return expm1(log1p(u * expm1(rise * span)) / rise if rise else u * span)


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
    cdef const double[::1] ceilings = offspring.ceilings, ends = offspring.ends
    cdef const Py_ssize_t[::1] first, targets, kernels, laws
    cdef Py_ssize_t n_marks = marks.values.shape[1] + 1, n_coefs = scales.shape[0]
    cdef Py_ssize_t run, group, node, parent = 0, cell, kernel, mark, stretch, _
    cdef double time, place, delay, rate, rise, spent = 0, tick = schedule.tick
    first = offsets_of(offspring.first, d * n_marks, n_coefs, "coefficients")
    targets = indices(offspring.targets, n_coefs, d, "nodes")
    kernels = indices(offspring.kernels, n_coefs, shapes.shape[0], "kernels")
    laws = indices(offspring.laws, shapes.shape[0], CUT_POWER + 1, "kernels")
    expect(ends.shape[0] == shapes.shape[0], "kernels")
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
                            append(events, place, node, run, -1)
        while parent < events.size <= limit:
            node, run = events.nodes[parent], events.runs[parent]
            events.rows[parent] = draw_row(marks, source, node)
            for mark in range(n_marks):
                rate = mark_at(marks, events.rows[parent], mark)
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
                    elif laws[kernel] == CUT_POWER:
                        delay = draw_cut_power(source, shapes[kernel], ends[kernel])
                    else:
                        delay = draw_from_table(
                            source, &tables, <Py_ssize_t> shapes[kernel], &masses[0], &ceilings[0]
                        )
                    delay *= scales[cell]
                    if tick:
                        delay = max(ceil(delay / tick), 1.0) * tick
                    time = events.times[parent] + delay
                    if time <= cells.ends[run // n_runs]:
                        append(events, time, targets[cell], run, parent)
                    spend(&spent, 200, checkpoint)
            parent += 1
    return events.arrays()
