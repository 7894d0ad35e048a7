"""The main pass for exponential kernels, without the GIL.

U[k, s](t) is the sum of exp(-decay[k] * age) over the events of source s before t, and the paper's
H is decay[k] * U.

The pass needs U(t-), and its square, summed over the events of each target. Done directly, every
event would fade all K d states, and add them to a row of two d x K d arrays that do not fit in
cache. Three rearrangements avoid that.

1. U[k] is kept as one factor times a state. Time passes by fading the factor, and an event adds
   1 / factor to the state of its own source alone.
2. So the state of a tile of 16 sources changes only at the events of those sources. Over a chunk of
   events it takes few distinct values, its versions, and these are written out once.
3. The events of the chunk are then visited target by target. Each is a version and a factor, and
   the 16 sums of a target stay in registers until it is done.

For example, take one kernel that halves in a unit of time, a tile with the sources a and b, and a
node c outside it:

    time  node  factor  version seen  U(t-) of (a, b)  version made
    0     a     1       0: (0, 0)     (0, 0)           1: (1, 0)
    1     c     1/2     1: (1, 0)     (1/2, 0)
    2     b     1/4     1: (1, 0)     (1/4, 0)         2: (1, 4)
    3     c     1/8     2: (1, 4)     (1/8, 1/2)

The sum of target c is 1/2 times version 1 plus 1/8 times version 2, or (5/8, 1/2). `fade` finds the
factors, `sort` orders the events by target, `list_steps` finds the versions that they see, and
`add_tile`, in loop_bodies.h, makes the versions and the sums. When a factor falls below
LEAST_FACTOR it is moved into the state, which makes a version too.
"""

cimport cython
from libc.stdint cimport int32_t
from libc.string cimport memset

from hawkesreg._support.bounds cimport checked_queries, expect, expect_shape, indices, ranges
from hawkesreg._support.loops cimport (
    LEAST_FACTOR, LEAST_VALUE, TILE, Chunk, add_tile, fade_each, hr_level, spend,
)

import numpy as np

# An event's trace below this share of its first value is lost in rounding.
cdef double FAINTEST = 3e-20
cdef enum:
    BLOCK = 256
    # What an event begins: an instant later than the last, and a rescaling of the state.
    LATER = 1
    RESCALED = 2

TILE_WIDTH = TILE
INSTRUCTIONS = ("baseline", "avx2", "avx512")[hr_level]


def states_at(timeline, queries, const double[::1] decays, checkpoint):
    """Return U at `queries`, of shape (queries, K d), by walking back while events still count.

    A query that follows another in its realization walks back only as far as that one.
    """
    cdef const double[::1] gaps = timeline.gaps, offsets
    cdef const int[::1] nodes = timeline.nodes
    cdef const Py_ssize_t[::1] origins, stops
    origins, stops, offsets = checked_queries(queries, gaps.shape[0])
    cdef Py_ssize_t d = timeline.n_nodes, q, k, i, low, high, size, known, s
    cdef bint follows
    out = np.zeros((len(queries), decays.shape[0] * d))
    cdef double[:, ::1] states = out
    cdef double fades[BLOCK]
    cdef double trace, spent = 0
    with nogil:
        for q in range(stops.shape[0]):
            follows = q > 0 and origins[q - 1] == origins[q] < stops[q - 1] < stops[q]
            known = stops[q - 1] if follows else origins[q]
            for k in range(decays.shape[0]):
                # The states stand as of their last events until all are known.
                trace = 1
                high, size = stops[q], 32
                while high > known and trace > FAINTEST:
                    low = max(high - size, known)
                    fade_each(fades, &gaps[low], decays[k], high - low)
                    for i in range(high - 1, low - 1, -1):
                        states[q, k * d + nodes[i]] += trace
                        trace *= fades[i - low]
                        if trace <= FAINTEST:
                            break
                    spend(&spent, 10 * size, checkpoint)
                    high, size = low, min(2 * size, BLOCK)
                for s in range(k * d, (k + 1) * d if follows and trace > FAINTEST else 0):
                    states[q, s] += trace * states[q - 1, s]
        for q in range(stops.shape[0]):
            for k in range(decays.shape[0]):
                fade_each(&trace, &offsets[q], decays[k], 1)
                for s in range(k * d, (k + 1) * d):
                    states[q, s] *= trace if trace > FAINTEST else 0
    return out


@cython.final
cdef class Summer:
    """Sums U(t-) and its square over each target's events, for the sources of some tiles.

    Events gather in a chunk, which is then added one tile of sources at a time. Within a chunk,
    U[k] is factors[k] * state[k], so that the passage of time costs one product a kernel.
    """

    cdef const double[::1] gaps, decays
    cdef const int[::1] all_nodes
    cdef double[:, ::1] sums, squares, together, state
    cdef double[::1] counts, factors_now
    cdef Py_ssize_t d, first_tile, stop_tile, size, wanted
    cdef Chunk chunk
    cdef int32_t[::1] nodes, steps, first, seen, places, firing, times_fired
    cdef unsigned char[::1] begins
    cdef double[:, ::1] factors, rescales, seen_with
    cdef double[::1] versions, waits
    cdef double spent
    cdef object checkpoint

    def __init__(self, timeline, decays, out, tiles, checkpoint):
        """`out` has sums and squares; with the first tile it also gets counts and together."""
        self.gaps, self.all_nodes, self.d = timeline.gaps, timeline.nodes, timeline.n_nodes
        self.decays, self.checkpoint, self.spent, self.size = decays, checkpoint, 0, 0
        cdef Py_ssize_t d = self.d, size = d * len(decays)
        shapes = {"sums": (d, size), "squares": (d, size), "counts": (d,), "together": (d, d)}
        for name, shape in shapes.items():
            expect_shape(out[name], shape, "sums and nodes")
        expect(size > 0 and tiles.start >= 0 and (tiles.stop - 1) * TILE < d, "sums and nodes")
        self.sums, self.squares = out["sums"], out["squares"]
        self.counts, self.together = out["counts"], out["together"]
        self.first_tile, self.stop_tile = tiles.start, tiles.stop
        self.state = np.zeros((len(decays), self.d + TILE))
        self.factors_now = np.ones(len(decays))
        self.first = np.zeros(self.d + 2, np.int32)
        self.firing, self.times_fired = np.zeros((2, self.d + 1), np.int32)
        # Enough events for each target to repay a visit to its sums, few enough to stay in cache.
        self.wanted = min(max(32 * self.d, 1024), 65_536)
        self.allocate(self.wanted + 64)

    cdef int allocate(self, Py_ssize_t capacity) except -1:
        if capacity >= 2**26:
            raise ValueError("over 67 million events share one time; the clock is too coarse")
        self.nodes, self.seen, self.places = np.zeros((3, capacity), np.int32)
        self.steps, self.begins = np.zeros(2 * capacity + 2, np.int32), np.zeros(capacity, np.uint8)
        self.factors, self.rescales, self.seen_with = np.ones((3, self.decays.shape[0], capacity))
        self.versions, self.waits = np.empty((2 * capacity + 2) * TILE), np.zeros(capacity)
        cdef size_t misaligned = <size_t> &self.versions[0] % 64 // sizeof(double)
        self.chunk = Chunk(
            self.d, self.sums.shape[1], capacity, &self.nodes[0], &self.factors[0, 0],
            &self.rescales[0, 0], &self.steps[0], &self.versions[8 - misaligned], &self.first[0],
            &self.seen[0], &self.seen_with[0, 0],
        )
        return 0

    cdef void fade(self) noexcept nogil:
        """Give each event of the chunk its factors. If one kernel is rescaled, all are."""
        cdef Py_ssize_t i, k, turn, n_kernels = self.decays.shape[0], fastest = 0
        cdef double factor
        cdef double *row
        for k in range(n_kernels):
            if self.decays[k] > self.decays[fastest]:
                fastest = k
        # The fastest kernel goes first: its factor is the least, so no other needs more.
        for turn in range(n_kernels):
            k = (fastest + turn) % n_kernels
            row, factor = &self.factors[k, 0], self.factors_now[k]
            fade_each(row, &self.waits[0], self.decays[k], self.size)
            for i in range(self.size):
                factor *= row[i]
                if factor < LEAST_FACTOR or self.begins[i] & RESCALED:
                    self.begins[i] |= RESCALED
                    self.rescales[k, i], factor = factor, 1
                row[i] = factor
            self.factors_now[k] = factor

    cdef void sort(self) noexcept nogil:
        """Find each event's place among those of its target."""
        cdef Py_ssize_t i, k
        memset(&self.first[0], 0, (self.d + 2) * sizeof(int32_t))
        for i in range(self.size):
            self.first[self.nodes[i] + 2] += 1
        for i in range(self.d):
            if self.first_tile == 0:
                self.counts[i] += self.first[i + 2]
                self.together[i, i] += self.first[i + 2]
            self.first[i + 2] += self.first[i + 1]
        for i in range(self.size):
            self.places[i] = self.first[self.nodes[i] + 1]
            self.first[self.nodes[i] + 1] += 1
        for k in range(self.decays.shape[0]):
            for i in range(self.size):
                self.seen_with[k, self.places[i]] = self.factors[k, i]

    cdef int add_ties(self) except -1 nogil:
        """Add to `together` the pairs of different events at one time."""
        cdef Py_ssize_t i = 1, a, b, n_firing, node
        while i < self.size:
            if self.begins[i] & LATER:
                i += 1
                continue
            self.firing[0], n_firing = self.nodes[i - 1], 1
            self.times_fired[self.nodes[i - 1]] = 1
            while i < self.size and not self.begins[i] & LATER:
                self.firing[n_firing] = self.nodes[i]
                n_firing += self.times_fired[self.nodes[i]] == 0
                self.times_fired[self.nodes[i]] += 1
                i += 1
            for a in range(n_firing):
                node = self.firing[a]
                for b in range(n_firing):
                    self.together[node, self.firing[b]] += (
                        <double> self.times_fired[node] * self.times_fired[self.firing[b]]
                    )
                self.together[node, node] -= self.times_fired[node]
            for a in range(n_firing):
                self.times_fired[self.firing[a]] = 0
            spend(&self.spent, n_firing * n_firing, self.checkpoint)
        return 0

    cdef Py_ssize_t list_steps(self, Py_ssize_t tile) noexcept nogil:
        """List what changes a tile, and the version that each event sees. It has no branches."""
        cdef int32_t i, n_steps = 0, visible = 0
        cdef int32_t *steps = &self.steps[0]
        cdef int32_t *seen = &self.seen[0]
        cdef const int32_t *nodes = &self.nodes[0]
        cdef const int32_t *places = &self.places[0]
        cdef const unsigned char *begins = &self.begins[0]
        for i in range(self.size):
            steps[n_steps] = 2 * i
            n_steps += begins[i] >> 1
            # Tied events all see the state from before any of them.
            visible = n_steps if begins[i] else visible
            seen[places[i]] = visible
            steps[n_steps] = 2 * i + 1
            n_steps += <unsigned int> nodes[i] // TILE == tile
        return n_steps

    cdef int flush(self) except -1 nogil:
        cdef Py_ssize_t tile, k, n_steps, column
        if self.size == 0:
            return 0
        self.fade()
        self.sort()
        if self.first_tile == 0:
            self.add_ties()
        for tile in range(self.first_tile, self.stop_tile):
            n_steps = self.list_steps(tile)
            for k in range(self.decays.shape[0]):
                column = k * self.d + tile * TILE
                add_tile(
                    &self.chunk, n_steps, k, &self.state[k, tile * TILE], &self.sums[0, column],
                    &self.squares[0, column], min(TILE, self.d - tile * TILE),
                )
                spend(&self.spent, self.size * TILE, self.checkpoint)
        self.size = 0
        return 0

    cdef int take(self, Py_ssize_t first, Py_ssize_t stop, double lead) except -1 nogil:
        """Take in events; the first comes `lead` after the state, or infinitely long after."""
        cdef Py_ssize_t i, end, begin = first, shift
        while begin < stop:
            end = min(begin + self.wanted - self.size, stop)
            while end < stop and self.gaps[end] == 0:  # Ties stay in one chunk.
                end += 1
            if self.size + end - begin > self.chunk.capacity:
                self.flush()
                if end - begin > self.chunk.capacity:
                    with gil:
                        self.allocate(end - begin)
            shift = self.size - begin
            for i in range(begin, end):
                self.nodes[i + shift], self.waits[i + shift] = self.all_nodes[i], self.gaps[i]
                self.begins[i + shift] = self.gaps[i] > 0
            if begin == first:
                self.waits[self.size], self.begins[self.size] = lead, LATER
            self.size, begin = end + shift, end
            if self.size >= self.wanted:
                self.flush()
        return 0

    def add(self, pieces, const double[:, ::1] starts, which):
        """Add the events of `pieces`. Piece i starts at U = ``starts[which[i]]``; at 0 for -1."""
        cdef const Py_ssize_t[::1] first, stop, rows
        cdef const double[::1] lead = pieces.lead
        first, stop = ranges(pieces.first, pieces.stop, self.gaps.shape[0])
        rows = indices(which, first.shape[0], starts.shape[0], "states", -1)
        expect(lead.shape[0] == first.shape[0] and starts.shape[1] == self.sums.shape[1], "states")
        cdef Py_ssize_t piece, k, s
        cdef double value
        with nogil:
            for piece in range(first.shape[0]):
                if rows[piece] < 0:
                    self.take(first[piece], stop[piece], 1e200)
                    continue
                self.flush()
                for k in range(self.decays.shape[0]):
                    self.factors_now[k] = 1
                    for s in range(self.d):
                        value = starts[rows[piece], k * self.d + s]
                        self.state[k, s] = value if value >= LEAST_VALUE else 0
                self.take(first[piece], stop[piece], lead[piece])
            self.flush()
