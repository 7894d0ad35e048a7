"""The pass of _sandwich.pyx for a few exponentials and a constant baseline, without the GIL.

The fades are worked out once for a chunk of events. Narrow strips of y then run through that chunk
in turn, each with its states in registers and its sums in cache.
"""

from libc.stdint cimport int32_t

from hawkesreg._design.tables cimport mark_of
from hawkesreg._support.bounds cimport (
    checked_states, expect, expect_shape, indices, ordered_queries,
)
from hawkesreg._support.loops cimport MOST_KERNELS, STRIP, Steps, add_strip, fade_each, spend

import numpy as np

LIMIT, WIDTH = MOST_KERNELS, STRIP
cdef Py_ssize_t CHUNK = 2**16


def _aligned(shape):
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start:start + size].reshape(shape)


def sum_strips(
    timeline, queries, query_targets, const double[::1] weights, states, by_state,
    const double[:, :, ::1] constant, checkpoint,
):
    """Sum products of the elements of y at `queries`, in time order, by target and with weights.

    y is the `constant`, (strip, K, WIDTH), plus the K states of each source times `by_state`, which
    is (strip, source, state, K, WIDTH). Returns (strip, target, pair of kernels, WIDTH).
    """
    cdef const double[::1] gaps = timeline.gaps, decays, offsets
    cdef const int[::1] nodes = timeline.nodes
    cdef const double[:, ::1] marks = timeline.marks
    cdef const Py_ssize_t[::1] origins, stops, targets, state_marks
    cdef Py_ssize_t d = timeline.n_nodes, n_strips = constant.shape[0], K = len(states)
    cdef Py_ssize_t row, n_rows = weights.shape[0]
    origins, stops, offsets = ordered_queries(queries, gaps.shape[0], n_rows)
    targets = indices(query_targets, n_rows, d, "nodes")
    decays, orders, state_marks = checked_states(states, marks.shape[1])
    expect(0 < K <= MOST_KERNELS and not np.any(orders), "kernels")
    expect_shape(by_state, (n_strips, d, K, K, STRIP), "coefficients")
    expect(constant.shape[1] == K and constant.shape[2] == STRIP, "coefficients")

    # A state that fades between jumps of exactly zero would turn subnormal, and slow.
    cdef const double[:, :, :, :, ::1] jumps = np.add(by_state, 1e-140, _aligned(by_state.shape))
    out = _aligned((n_strips, d, K * (K + 1) // 2, STRIP))
    cdef double[:, :, :, ::1] sums = out
    cdef double[:, ::1] ahead = np.zeros((n_strips, K * K * STRIP))
    cdef double[:, ::1] numbers = np.zeros((CHUNK, 2 * K))
    cdef double[::1] lags = np.zeros(CHUNK), fades = np.zeros(CHUNK)
    cdef int32_t[::1] places = np.zeros(CHUNK, np.int32)
    cdef Steps steps = Steps(size=0, n_kernels=K, places=&places[0], numbers=&numbers[0, 0])
    cdef Py_ssize_t origin = -1, position = -1, n, m, i
    cdef double spent = 0
    row = 0
    with nogil:
        while row < n_rows:
            n = 0
            while row < n_rows and n < CHUNK:
                if origins[row] != origin:  # A negative lag clears the states.
                    origin = position = origins[row]
                    places[n], lags[n] = 0, -1
                    for m in range(K):
                        numbers[n, K + m] = 0
                elif position < stops[row]:
                    places[n], lags[n] = nodes[position], gaps[position] if position > origin else 0
                    for m in range(K):
                        numbers[n, K + m] = mark_of(marks, position, state_marks[m])
                    position += 1
                else:
                    places[n], numbers[n, K] = -1 - targets[row], weights[row]
                    lags[n] = offsets[row] if position > origin else -1
                    row += 1
                n += 1
            for m in range(K):
                fade_each(&fades[0], &lags[0], decays[m], n)
                for i in range(n):
                    numbers[i, m] = fades[i] if lags[i] >= 0 else 0
            steps.size = n
            for i in range(n_strips):
                add_strip(
                    &steps, &jumps[i, 0, 0, 0, 0], &constant[i, 0, 0], &ahead[i, 0],
                    &sums[i, 0, 0, 0],
                )
                spend(&spent, n * K * K * STRIP, checkpoint)
    return out
