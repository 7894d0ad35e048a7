"""A counting sort of the events by target, and then by part of the observed time."""

from hawkesreg._support.bounds cimport expect, indices, ranges

import numpy as np


def file_events(timeline, targets, first, stop, part, Py_ssize_t n_parts):
    """File the events of `targets` in the ranges ``first:stop``, each of which lies in a `part`.

    Returns the place of every event, or -1; and where each target's events in each part begin.
    """
    cdef const int[::1] nodes = timeline.nodes
    cdef const unsigned char[::1] is_target = targets.view(np.uint8)
    cdef const Py_ssize_t[::1] low, high, parts = indices(part, len(first), n_parts, "parts")
    low, high = ranges(first, stop, nodes.shape[0])
    expect(is_target.shape[0] == timeline.n_nodes, "nodes")
    found = np.full(nodes.shape[0], -1, np.intp), np.zeros(len(targets) * n_parts + 2, np.intp)
    cdef Py_ssize_t[::1] places = found[0], edges = found[1]
    cdef Py_ssize_t i, piece
    with nogil:
        for piece in range(low.shape[0]):
            for i in range(low[piece], high[piece]):
                edges[nodes[i] * n_parts + parts[piece] + 2] += is_target[nodes[i]]
        for i in range(2, edges.shape[0]):
            edges[i] += edges[i - 1]
        # Each drawer's entry moves from its beginning to its end, which is where the next begins.
        for piece in range(low.shape[0]):
            for i in range(low[piece], high[piece]):
                if is_target[nodes[i]]:
                    places[i] = edges[nodes[i] * n_parts + parts[piece] + 1]
                    edges[nodes[i] * n_parts + parts[piece] + 1] += 1
    return found[0], found[1][:edges.shape[0] - 1]
