"""Walks along the states of exponential kernels, for suprema, integrals and products.

U is as in _main_pass.pyx, and `starts` has its value at the start of each piece.
"""

cimport cython
from libc.math cimport exp, expm1, fabs
from libc.string cimport memcpy

from hawkesreg._support.bounds cimport expect, expect_shape, ranges
from hawkesreg._support.loops cimport (
    LEAST_FACTOR, add_scaled, fade_each, scale_and_flush, spend,
)

import numpy as np

# The operations that one call of exp is worth.
cdef double EXP_WORK = 40
# Gaps are turned into decay factors this many at a time.
cdef enum:
    BLOCK = 128


@cython.final
cdef class Walk:
    """U along the pieces of a timeline.

    U[k] is factors[k] * values[k], so the passage of time costs one product a kernel.
    """

    cdef const double[::1] gaps, decays, lead, tail, duration
    cdef const int[::1] nodes
    cdef const Py_ssize_t[::1] origin, first, stop
    cdef Py_ssize_t n_pieces, n_nodes, n_kernels, size
    cdef double[::1] values, factors
    # fades[k * BLOCK + i] is the decay of kernel k over the gap before event `loaded` + i.
    cdef double[::1] fades
    cdef Py_ssize_t loaded
    cdef double spent
    cdef object checkpoint

    def __init__(self, timeline, pieces, decays, checkpoint):
        self.gaps, self.nodes, self.decays = timeline.gaps, timeline.nodes, decays
        self.origin, self.first = ranges(pieces.origin, pieces.first, self.gaps.shape[0])
        self.first, self.stop = ranges(pieces.first, pieces.stop, self.gaps.shape[0])
        for lengths in pieces.lead, pieces.tail, pieces.duration:
            expect_shape(lengths, (len(pieces),), "windows")
        self.lead, self.tail = pieces.lead, pieces.tail
        self.duration = pieces.duration
        self.n_pieces, self.n_nodes, self.n_kernels = len(pieces), timeline.n_nodes, len(decays)
        self.size = self.n_nodes * self.n_kernels
        self.values = np.zeros(self.size)
        self.factors = np.ones(self.n_kernels)
        self.fades, self.loaded = np.zeros(self.n_kernels * BLOCK), -BLOCK
        self.spent = 0
        self.checkpoint = checkpoint

    cdef inline int count(self, double work) except -1 nogil:
        return spend(&self.spent, work, self.checkpoint)

    cdef void begin(self, const double *start) noexcept nogil:
        """Set U to its value at the start of a piece."""
        cdef Py_ssize_t k
        memcpy(&self.values[0], start, self.size * sizeof(double))
        for k in range(self.n_kernels):
            self.factors[k] = 1
            self.settle(k)

    cdef void settle(self, Py_ssize_t k) noexcept nogil:
        """Move the factor of kernel k into its values."""
        scale_and_flush(&self.values[k * self.n_nodes], self.factors[k], self.n_nodes)
        self.factors[k] = 1

    cdef inline const double *fades_before(self, Py_ssize_t event) noexcept nogil:
        """Return the decay of each kernel over the gap before an event, BLOCK apart."""
        cdef Py_ssize_t k, size
        if not self.loaded <= event < self.loaded + BLOCK:
            self.loaded = event - event % BLOCK
            size = min(BLOCK, self.gaps.shape[0] - self.loaded)
            for k in range(self.n_kernels):
                fade_each(&self.fades[k * BLOCK], &self.gaps[self.loaded], self.decays[k], size)
        return &self.fades[event - self.loaded]

    cdef inline void fade(self, Py_ssize_t k, double factor) noexcept nogil:
        self.factors[k] *= factor
        if self.factors[k] < LEAST_FACTOR:
            self.settle(k)

    cdef inline void wait(self, double time) noexcept nogil:
        cdef Py_ssize_t k
        cdef double factor
        for k in range(self.n_kernels):
            fade_each(&factor, &time, self.decays[k], 1)
            self.fade(k, factor)

    cdef inline void wait_for(self, Py_ssize_t event) noexcept nogil:
        """Let the gap before an event pass."""
        cdef const double *fades = self.fades_before(event)
        cdef Py_ssize_t k
        for k in range(self.n_kernels):
            self.fade(k, fades[k * BLOCK])

    cdef inline void carry(self, double *level, double *tied, Py_ssize_t event) noexcept nogil:
        """Take one scalar recursion a kernel across the gap before an event, either way."""
        cdef const double *fades
        cdef Py_ssize_t k
        if self.gaps[event] > 0:
            fades = self.fades_before(event)
            for k in range(self.n_kernels):
                level[k] = (level[k] + tied[k]) * fades[k * BLOCK]
                if fabs(level[k]) < 1e-200:
                    level[k] = 0
                tied[k] = 0

    cdef inline void jump(self, Py_ssize_t source, double times) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n_kernels):
            self.values[k * self.n_nodes + source] += times / self.factors[k]


def find_peaks(
    timeline, pieces, const double[:, ::1] starts, decays, const double[::1] jumps, checkpoint
):
    """Return the suprema of U (p,) and of the Euclidean norm of `jumps` times U, in O(n K) time.

    Both fall between events, so they are reached at the start of a window or just after a jump.
    """
    cdef Walk walk = Walk(timeline, pieces, decays, checkpoint)
    expect_shape(starts.base, (walk.n_pieces, walk.size), "states")
    expect(jumps.shape[0] == walk.n_kernels, "kernels")
    cdef Py_ssize_t d = walk.n_nodes, piece, i, stop, k, a
    out = np.zeros(walk.size)
    cdef double[::1] peaks = out
    # The squared norm of U[k].
    cdef double[::1] norms = np.zeros(walk.n_kernels)
    cdef const double *fades
    cdef double value, total, greatest = 0

    with nogil:
        for piece in range(walk.n_pieces):
            walk.begin(&starts[piece, 0])
            norms[:] = 0
            for a in range(walk.size):
                peaks[a] = max(peaks[a], walk.values[a])
                norms[a // d] += walk.values[a] ** 2
            total = 0
            for k in range(walk.n_kernels):
                total += jumps[k] ** 2 * norms[k]
                norms[k] *= exp(-2 * walk.decays[k] * walk.lead[piece])
            greatest = max(greatest, total)
            walk.wait(walk.lead[piece])

            # U is continuous from the left, so it never reaches a jump at the very end.
            stop = walk.stop[piece]
            if walk.tail[piece] == 0 and stop > walk.first[piece]:
                stop -= 1
                while stop > walk.first[piece] and walk.gaps[stop] == 0:
                    stop -= 1
            for i in range(walk.first[piece], stop):
                if i > walk.first[piece]:
                    walk.wait_for(i)
                    fades = walk.fades_before(i)
                    for k in range(walk.n_kernels):
                        norms[k] *= fades[k * BLOCK] ** 2
                walk.jump(walk.nodes[i], 1)
                total = 0
                for k in range(walk.n_kernels):
                    a = k * d + walk.nodes[i]
                    value = walk.factors[k] * walk.values[a]
                    peaks[a] = max(peaks[a], value)
                    norms[k] += 2 * value - 1
                    total += jumps[k] ** 2 * norms[k]
                greatest = max(greatest, total)
                walk.count(EXP_WORK * walk.n_kernels)
    return out, greatest ** 0.5


def integrate_jumps(timeline, pieces, const double[:, ::1] starts, decays, checkpoint):
    """Integrate U and U U' with no subtraction, in O(n K^2 d) time.

    Between events a product of two elements decays at the sum r of their rates, so each of its
    jumps adds (1 - exp(-r * time left)) / r to the integral. Returns `single` (p,), which is
    decay times the integral of U, and `half` (p, p), where half + half' is r times that of U U'.
    """
    cdef Walk walk = Walk(timeline, pieces, decays, checkpoint)
    expect_shape(starts.base, (walk.n_pieces, walk.size), "states")
    cdef Py_ssize_t d = walk.n_nodes, n_kernels = walk.n_kernels
    out = np.zeros(walk.size), np.zeros((walk.size, walk.size))
    cdef double[::1] single = out[0]
    cdef double[:, ::1] half = out[1]
    cdef double[::1] left = np.zeros(int(pieces.sizes.max()) + 1)
    cdef Py_ssize_t piece, first, stop, i, node, a, k, m
    cdef double share, span

    with nogil:
        for piece in range(walk.n_pieces):
            first, stop, span = walk.first[piece], walk.stop[piece], walk.duration[piece]
            walk.begin(&starts[piece, 0])
            for a in range(walk.size):
                if walk.values[a] == 0:
                    continue
                k = a // d
                single[a] -= walk.values[a] * expm1(-walk.decays[k] * span)
                for m in range(n_kernels):
                    share = -expm1(-(walk.decays[k] + walk.decays[m]) * span)
                    add_scaled(&half[a, m * d], &walk.values[m * d], share * walk.values[a] / 2, d)
                walk.count(walk.size)

            span = walk.tail[piece]
            for i in range(stop - 1, first - 1, -1):
                left[i - first] = span
                span += walk.gaps[i]
            for i in range(first, stop):
                walk.wait(walk.gaps[i] if i > first else walk.lead[piece])
                node, span = walk.nodes[i], left[i - first]
                for k in range(n_kernels):
                    a = k * d + node
                    single[a] -= expm1(-walk.decays[k] * span)
                    for m in range(n_kernels):
                        share = -expm1(-(walk.decays[k] + walk.decays[m]) * span)
                        add_scaled(&half[a, m * d], &walk.values[m * d], share * walk.factors[m], d)
                        half[a, m * d + node] += share / 2
                walk.jump(node, 1)
                walk.count(n_kernels * (walk.size + EXP_WORK * n_kernels))
    return out


def multiply_outer_sum(
    timeline, decays, const double[:, :, ::1] carried, const double[::1] vector, checkpoint
):
    """Multiply `vector` by the sum of U(t-) U(t-)' over the fitted events, in O(n K) time.

    Going forward, the convolution U(t)' vector is one scalar recursion a kernel. Going backward,
    the same recursion hands those values to the earlier events that made up U. Unless it is None,
    `carried` adds to U at the first event of each window.
    """
    cdef Walk walk = Walk(timeline, timeline.windows, decays, checkpoint)
    cdef Py_ssize_t d = walk.n_nodes, piece, i, k, s, begin
    cdef bint carrying = carried is not None
    expect(vector.shape[0] == walk.size, "coefficients")
    if carrying:
        expect_shape(carried.base, (walk.n_pieces, walk.n_kernels, d), "states")
    out = np.zeros(walk.size)
    cdef double[::1] product = out
    cdef double[::1] convolved = np.zeros(walk.gaps.shape[0])
    # `level` holds the events at other times, and `tied` those at the current time.
    cdef double[::1] level = np.zeros(walk.n_kernels), tied = np.zeros(walk.n_kernels)

    with nogil:
        for piece in range(walk.n_pieces):
            # A window goes on from the one before it, unless it begins a realization.
            begin = walk.stop[piece - 1] if piece else 0
            if begin == walk.origin[piece]:
                level[:] = 0
                tied[:] = 0
            for i in range(begin, walk.stop[piece]):
                walk.carry(&level[0], &tied[0], i)
                for k in range(walk.n_kernels):
                    tied[k] += vector[k * d + walk.nodes[i]]
                    for s in range(d if carrying and i == walk.first[piece] else 0):
                        level[k] += vector[k * d + s] * carried[piece, k, s]
                    if i >= walk.first[piece]:
                        convolved[i] += level[k]
                walk.count(EXP_WORK * walk.n_kernels)
        for piece in range(walk.n_pieces - 1, -1, -1):
            begin = walk.stop[piece - 1] if piece else 0
            if piece + 1 == walk.n_pieces or walk.origin[piece + 1] == walk.stop[piece]:
                level[:] = 0
                tied[:] = 0
            for i in range(walk.stop[piece] - 1, begin - 1, -1):
                for k in range(walk.n_kernels):
                    tied[k] += convolved[i]
                    product[k * d + walk.nodes[i]] += level[k]
                    if carrying and i == walk.first[piece]:
                        add_scaled(&product[k * d], &carried[piece, k, 0], level[k] + tied[k], d)
                walk.carry(&level[0], &tied[0], i)
                walk.count(EXP_WORK * walk.n_kernels)
    return out
