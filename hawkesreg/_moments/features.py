"""The features H(t) of any dictionary, a block of times at once."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._data.queries import Locator, Queries
from .._data.timeline import Timeline
from .._design.discrete import on_ticks
from .._design.kernels import Basis
from .._design.piecewise import pack
from .._design.shapes import Expansion
from .._support.arrays import Floats, Ints, blocks
from .._support.runner import Runner
from ._convolve import Convolver

# Numbers in one block: small enough to stay in cache.
_BLOCK = 2**18


def make_convolver(
    timeline: Timeline,
    expansion: Expansion,
    checkpoint: Callable[[], None],
    just_after: bool = False,
) -> Convolver:
    """Return a new convolver of the shapes. It holds state, so threads do not share one."""
    states, tables = expansion.states, expansion.tables
    packed = pack(list(tables.values()), just_after=just_after)
    rows, marks = list(tables), expansion.table_marks
    return Convolver(timeline, states, states.mix, packed, rows, marks, checkpoint)


def convolve(
    timeline: Timeline,
    expansion: Expansion,
    queries: Queries,
    checkpoint: Callable[[], None],
    just_after: bool = False,
) -> Iterator[tuple[slice, Floats]]:
    """Yield blocks of queries, and the convolved shapes there, of shape (queries, C d)."""
    width = len(expansion.shapes) * timeline.n_nodes
    convolver = make_convolver(timeline, expansion, checkpoint, just_after)
    length = max(_BLOCK // width, 16)
    for first in range(0, len(queries), length):
        block = slice(first, min(first + length, len(queries)))
        values = np.zeros((block.stop - first, width))
        convolver.add(queries[block], np.arange(len(values)), values)
        checkpoint()
        yield block, values


class Features:
    """Evaluates the convolutions of one timeline with one dictionary."""

    def __init__(self, timeline: Timeline, kernel: Basis) -> None:
        self.timeline, self.kernel, self.locator = timeline, kernel, Locator(timeline)

    @property
    def size(self) -> int:
        """p."""
        return self.timeline.n_nodes * self.kernel.size

    @cached_property
    def expansion(self) -> Expansion:
        """The dictionary in shapes, good for every lag in the timeline."""
        return on_ticks(self.kernel.expand(self.timeline.longest_lag()), self.timeline.tick)

    def convolver(self, checkpoint: Callable[[], None]) -> Convolver:
        """Return a new convolver of the dictionary's shapes."""
        return make_convolver(self.timeline, self.expansion, checkpoint)

    def for_targets(self, values: Floats) -> Floats:
        """Turn convolved shapes into features: (queries, targets, p), with one target if shared."""
        if self.expansion.blend is None:
            return values[:, None]
        blend, n_nodes = self.expansion.blend, self.timeline.n_nodes
        by_source = np.ascontiguousarray(values.reshape(len(values), -1, n_nodes).T)
        blended = blend.swapaxes(0, 1).reshape(n_nodes, -1, blend.shape[3]) @ by_source
        return np.maximum(blended.T, 0.0, order="C").reshape(len(values), len(blend), -1)

    def at_events(
        self, events: Ints, checkpoint: Callable[[], None]
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield blocks of `events`, and H(t-) of each one's own node, of shape (events, p)."""
        return self.at(self.locator.before(events), self.timeline.nodes[events], checkpoint)

    def at(
        self, queries: Queries, targets: Ints, checkpoint: Callable[[], None]
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield blocks of `queries`, and H of the target that goes with each."""
        for block, values in convolve(self.timeline, self.expansion, queries, checkpoint):
            if self.expansion.blend is None:
                yield block, values
                continue
            blend = self.expansion.blend[targets[block]]
            by_shape = values.reshape(len(values), -1, self.timeline.n_nodes)
            own = np.einsum("iskc,isc->iks", blend, np.ascontiguousarray(by_shape.swapaxes(1, 2)))
            yield block, np.maximum(own, 0.0).reshape(len(values), -1)

    def gather(self, places: Ints, span: slice, runner: Runner, unit: float | None) -> Floats:
        """Return H(t-) at the events whose place is in `span`, in the order of their places.

        With a `unit`, for kernels that all pairs share, it is in that unit and in single precision.
        """
        rows = np.zeros((span.stop - span.start, self.size), np.float32 if unit else float)

        def fill(stretch: tuple[int, int]) -> None:
            convolver, own = self.convolver(runner.checkpoint), places[slice(*stretch)]
            for block in blocks(len(own), 8):
                inside = (own[block] >= span.start) & (own[block] < span.stop)
                events = np.flatnonzero(inside) + (stretch[0] + block.start)
                where = own[block][inside] - span.start
                if unit:
                    convolver.write(self.locator.before(events), where, rows, unit)
                else:
                    convolver.add(self.locator.before(events), where, rows)

        if self.expansion.blend is None:
            cuts = np.linspace(0, len(places), runner.threads + 1).astype(int).tolist()
            runner.map(fill, pairwise(cuts), rows.size / runner.threads)
            return rows
        events = np.flatnonzero((places >= span.start) & (places < span.stop))
        for block, values in self.at_events(events, runner.checkpoint):
            rows[places[events[block]] - span.start] = values
        return rows
