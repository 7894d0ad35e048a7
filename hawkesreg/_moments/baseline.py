"""The moments of a baseline's terms Z(t), exactly and with no grid.

Z is linear within a cell. Let G1 be the tail of a shape, G2 the tail of G1, and T1 and T2 their
sums over the past events. Integrating by parts twice, over a stretch within one cell,

    integral of Z H = [Z T1 + Z' T2](start) - [Z T1 + Z' T2](end)
                      + the sum over its events of Z G1(0) + Z' G2(0).

In discrete time the tails are sums over the later ticks, and Z is read half a tick further on.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._data.queries import Queries, at_ends, at_starts
from .._data.timeline import Pieces, Timeline
from .._design.profile import Placed
from .._design.shapes import Expansion
from .._support.arrays import Floats, Ints
from .features import Features, convolve
from .moments import Moments


@dataclass(frozen=True)
class _Stretches:
    """The parts into which cells cut some pieces. `ends` and `queries` alternate start and end."""

    cells: Ints
    ends: Floats
    queries: Queries


def _stretches(timeline: Timeline, terms: Placed, pieces: Pieces) -> _Stretches:
    profile, windows = terms.profile, timeline.windows.take(pieces.window)
    # A piece that does not reach an end of its window was cut at an event.
    times = terms.times + timeline.tick / 2
    opens, closes = pieces.first == windows.first, pieces.stop == windows.stop
    before, last = np.maximum(pieces.first - 1, 0), np.maximum(pieces.stop - 1, 0)
    low = np.where(opens, profile.first[pieces.window], terms.cells[before])
    high = np.where(closes, profile.first[pieces.window + 1] - 1, terms.cells[last])
    sizes = high - low + 1
    firsts, lasts = np.cumsum(sizes) - sizes, np.cumsum(sizes) - 1
    owners = np.repeat(np.arange(len(pieces)), sizes)
    cells = np.arange(sizes.sum()) + (low - firsts)[owners]

    bounds = np.column_stack([cells, cells + 1])
    ends = profile.starts[np.minimum(bounds, len(profile.starts) - 1)]
    ends[firsts, 0] = np.where(opens, 0.0, times[before])
    ends[lasts, 1] = np.where(closes, windows.duration, times[last])
    stop = np.searchsorted(terms.cells, bounds)
    stop = np.clip(stop, pieces.first[owners, None], pieces.stop[owners, None])
    offset = np.maximum(ends - times[np.maximum(stop - 1, 0)], 0.0)
    for rows, side, known in ((firsts, 0, at_starts(pieces)), (lasts, 1, at_ends(pieces))):
        stop[rows, side], offset[rows, side] = known.stop, known.offset
    queries = Queries(np.repeat(pieces.origin[owners], 2), stop.ravel(), offset.ravel())
    return _Stretches(np.repeat(cells, 2), ends.ravel(), queries)


def _cross(
    features: Features,
    terms: Placed,
    stretches: _Stretches,
    events: Ints,
    checkpoint: Callable[[], None],
) -> Floats:
    """Return the integral of Z times each convolved shape, of shape (terms, C, d)."""
    timeline, profile, marks = features.timeline, terms.profile, features.expansion.marks
    cells, shapes, d = terms.cells[events], features.expansion.shapes, timeline.n_nodes
    tick = timeline.tick
    mixes = [
        (
            profile.mix_at(stretches.cells, stretches.ends + tick / 2),
            profile.mix_at(cells, terms.times[events] + tick),
        )
    ]
    if profile.speeds.any():
        mixes.append((profile.mix_slopes(stretches.cells), profile.mix_slopes(cells)))
    signs = np.resize([1.0, -1.0], len(stretches.cells))[:, None]
    found = np.zeros((profile.size, len(shapes), d))
    for at_bounds, at_events in mixes:
        shapes = [shape.tail(tick) for shape in shapes]
        tails, weights = Expansion(shapes, None, marks.tolist()), at_bounds @ profile.table
        for block, values in convolve(timeline, tails, stretches.queries, checkpoint):
            found += (weights[block].T @ (values * signs[block])).reshape(found.shape)
        heights = np.array([shape(np.zeros(1)) for shape in shapes])
        for mark in np.unique(marks):
            sums = _by_node(timeline, events, mark) @ at_events @ profile.table
            found[:, marks == mark] += sums.toarray().T[:, None] * heights[marks == mark]
    return found


def _by_node(timeline: Timeline, events: Ints, mark: int = 0) -> sparse.csc_array:
    """Return the matrix that sums values at `events` by node, times a mark."""
    layout = timeline.mark(mark, events), timeline.nodes[events], np.arange(len(events) + 1)
    return sparse.csc_array(layout, shape=(timeline.n_nodes, len(events)))


def add_terms(
    moments: Moments,
    features: Features,
    terms: Placed,
    pieces: Pieces,
    checkpoint: Callable[[], None],
) -> Moments:
    """Return `moments`, which are those of `pieces`, with the terms after the features."""
    timeline, profile, events = features.timeline, terms.profile, pieces.events()
    stretches = _stretches(timeline, terms, pieces)
    cells, (starts, ends) = stretches.cells[::2], stretches.ends.reshape(-1, 2).T
    widths = np.maximum(ends - starts, 0.0)
    middle, slope = profile.mix_at(cells, (starts + ends) / 2), profile.mix_slopes(cells)
    spreads = widths * (widths**2 - timeline.tick**2) / 12
    products = middle.T @ (middle * widths[:, None]) + slope.T @ (slope * spreads[:, None])
    own = (profile.table.T @ products @ profile.table).toarray()

    cross, blend = _cross(features, terms, stretches, events, checkpoint), features.expansion.blend
    if blend is not None:
        cross = np.einsum("jskc,zcs->jzks", blend, cross)
    cross = cross.reshape(*cross.shape[:-2], -1)
    values = profile.mix_at(terms.cells[events], terms.times[events]) @ profile.table
    by_node = _by_node(timeline, events)

    def beside(left: Floats, right: Floats) -> Floats:
        right = np.broadcast_to(right, (*left.shape[:-1], profile.size))
        return np.ascontiguousarray(np.concatenate([left, right], axis=-1))

    upper = beside(moments.outer_integral, cross.swapaxes(-1, -2))
    return Moments(
        moments.duration,
        moments.counts,
        beside(moments.integral, widths @ middle @ profile.table),
        np.concatenate([upper, beside(cross, own)], axis=-2),
        beside(moments.event_sum, (by_node @ values).toarray()),
        beside(moments.event_square, (by_node @ values.power(2)).toarray()),
        beside(moments.jump, np.zeros(1)),
        beside(moments.support, np.zeros(1)),
        profile.size,
    )
