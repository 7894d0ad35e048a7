"""Places for the nodes of a directed graph on a grid, with causes to the left of their effects.

Graphs are square matrices of sizes >= 0, with a target in each row and zeros on the diagonal.
"""

import numpy as np
from scipy import optimize
from scipy.sparse import csgraph

from .._support.arrays import Bools, Floats, Ints

_SWEEPS = 4


def forward_edges(sizes: Floats) -> Bools:
    """Return edges that form no cycle: the largest first, and each that closes none."""
    forward, reaches = np.zeros(sizes.shape, dtype=bool), np.eye(len(sizes), dtype=bool)
    edges = np.argwhere(sizes)
    for target, source in edges[np.argsort(-sizes[sizes > 0], kind="stable")]:
        if not reaches[source, target]:
            forward[target, source] = True
            reaches[reaches[:, target]] |= reaches[source]
    return forward


def find_layers(forward: Bools) -> Ints:
    """Return the longest path to each node; a root goes just before the first of its effects."""
    layers = np.zeros(len(forward), dtype=np.intp)
    while ((later := (forward * (layers + 1)).max(axis=1, initial=0)) != layers).any():
        layers = later
    for root in np.flatnonzero(~forward.any(axis=1) & forward.any(axis=0)):
        layers[root] = layers[forward[:, root]].min() - 1
    return layers


def _rows(linked: Bools, layers: Ints, span: int) -> Ints:
    """Put the nodes of one component near their neighbours, in rows that are free there.

    A label takes up `span` layers, so nodes that are fewer layers apart need different rows.
    """
    n_rows = int(np.convolve(np.bincount(layers), np.ones(span, dtype=np.intp)).max())
    # Spare rows let arrows pass between the nodes.
    n_rows += 2 * (linked.sum() // 2 >= len(layers) > 2)
    rows, each = np.full(len(layers), -1), list(range(layers.max() + 1))
    for layer in (each + each[::-1]) * _SWEEPS:
        own = layers == layer
        near = linked[own] & (rows >= 0)
        wanted = np.where(near.any(axis=1), near @ rows / near.sum(axis=1).clip(1), n_rows // 2)
        free = np.setdiff1d(np.arange(n_rows), rows[~own & (np.abs(layers - layer) < span)])
        costs = np.subtract.outer(wanted, free) ** 2
        # An arrow that skips a layer would run through a node in the row of both its ends.
        skips = near & (np.abs(layers - layer) > 1)
        costs += 2.0 * skips @ (rows[:, None] == free)
        rows[own] = free[optimize.linear_sum_assignment(costs)[1]]
    return rows - rows.min()


def arrangements(sizes: Floats, layers: Ints, span: int) -> list[Ints]:
    """Return the (column, row) of each node, for some ways to stack the connected components."""
    linked = (sizes + sizes.T) > 0
    labels = csgraph.connected_components(linked)[1]
    parts = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    alone = np.flatnonzero(~linked.any(axis=1))
    parts = [part for part in parts if len(part) > 1]
    parts.sort(key=lambda part: (-layers[part].max(), -len(part)))
    rows = [_rows(linked[np.ix_(part, part)], layers[part], span) for part in parts]
    total = sum(own.max() + 1 for own in rows)
    found: list[Ints] = []
    for n_stacks in range(1, int(np.clip(len(parts), 1, 6)) + 1):
        places, left, top, right = np.zeros((len(sizes), 2), dtype=np.intp), 0, 0, 0
        for part, own in zip(parts, rows, strict=True):
            if top >= total / n_stacks:
                left, top = right + span, 0
            places[part] = np.c_[left + layers[part], top + own]
            top, right = top + own.max() + 1, max(right, left + layers[part].max())
        # Nodes without arrows fill rows at the bottom.
        across = max(right // span + 1, int(np.sqrt(len(alone))))
        below, along = np.divmod(np.arange(len(alone)), across)
        places[alone] = np.c_[along * span, places[:, 1].max() + bool(parts) + below]
        found.append(places)
    return found
