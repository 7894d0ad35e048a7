"""The features H(t) of any dictionary, a block of times at once."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._data.queries import Locator, Queries
from .._data.timeline import Timeline
from .._design.discrete import on_ticks
from .._design.kernels import Basis
from .._design.piecewise import SNAP, pack
from .._design.profile import Placed
from .._design.shapes import Cut, Expansion
from .._support.arrays import Floats, Ints, blocks
from .._support.runner import Runner
from ._convolve import Convolver

# Numbers in one block: small enough to stay in cache.
_BLOCK = 2**18
# A `Cut` with more events than this in its support, on average, is cheaper as two recursions.
_MOST_IN_TABLE = 50


def make_convolver(
    timeline: Timeline,
    expansion: Expansion,
    checkpoint: Callable[[], None],
    just_after: bool = False,
) -> Convolver:
    """Return a new convolver of the shapes. It holds state, so threads do not share one."""
    cuts = {c: table for c, table in expansion.tables.items() if isinstance(table, Cut)}
    ends = {table.knots[-1] for table in cuts.values()}
    # A rule for a sum over ticks has points between them, where only the recursions are smooth.
    longest = 0 if timeline.tick else _MOST_IN_TABLE * timeline.gaps.sum()
    if cuts and max(ends) * max(len(timeline.gaps), 1) > longest:
        convolver = make_convolver(timeline, expansion.uncut(), checkpoint, just_after)
        for end in ends:
            own = [c for c, table in cuts.items() if table.knots[-1] == end]
            shapes, marks = [cuts[c].smooth for c in own], expansion.marks[own].tolist()
            states = Expansion(shapes, None, marks).states
            mix = np.zeros((len(expansion.shapes), len(states)))
            mix[own] = -states.mix
            older = Convolver(timeline, states, mix, pack([]), [], [], checkpoint)
            convolver.add_beyond(end * (1 + SNAP), older, Locator(timeline).times)
        return convolver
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


def switch(values: Floats, regimes: Floats) -> Floats:
    """Multiply rows of features, in place, by the `regimes` of each row and kernel."""
    values.reshape(*regimes.shape, -1)[...] *= regimes[..., None]
    return values


class Features:
    """Evaluates the convolutions of one timeline with one dictionary.

    `regimes` are the functions of time that multiply some of its kernels. The features hold for
    every lag in the timeline, and up to `span` if that is longer.
    """

    def __init__(
        self, timeline: Timeline, kernel: Basis, regimes: Placed | None = None, span: float = 0.0
    ) -> None:
        self.timeline, self.kernel, self.locator = timeline, kernel, Locator(timeline)
        self.regimes, self._span = regimes, span

    @property
    def size(self) -> int:
        """p."""
        return self.timeline.n_nodes * self.kernel.size

    @cached_property
    def expansion(self) -> Expansion:
        """The dictionary in shapes."""
        span = max(self.timeline.longest_lag(), self._span)
        return on_ticks(self.kernel.expand(span), self.timeline.tick)

    @property
    def needs_quadrature(self) -> bool:
        """Whether sums over pairs of events cannot give the moments, or only slowly."""
        cut = any(isinstance(shape, Cut) for shape in self.expansion.shapes)
        return not self.kernel.is_convolution or (cut and self.expansion.blend is None)

    def typical_marks(self) -> Floats:
        """Return each shape's root mean square mark, by source, where that mark is not 0."""
        nodes, d = self.timeline.nodes, self.timeline.n_nodes
        typical = np.ones((self.timeline.marks.shape[1] + 1, d))
        for mark, values in enumerate(self.timeline.marks.T, start=1):
            counts, squares = np.bincount(nodes, values > 0, d), np.bincount(nodes, values**2, d)
            typical[mark] = np.sqrt(np.where(counts > 0, squares / np.maximum(counts, 1), 1.0))
        return typical[self.expansion.marks]

    def regimes_at(self, windows: Ints, times: Floats) -> Floats | None:
        """Return what multiplies each kernel at `times` into `windows`, if anything."""
        if self.regimes is None:
            return None
        return self._in_cells(self.regimes.profile.locate(windows, times))

    def regimes_of(self, events: Ints) -> Floats | None:
        """Return `regimes_at` some events."""
        return None if self.regimes is None else self._in_cells(self.regimes.cells[events])

    def _in_cells(self, cells: Ints) -> Floats:
        assert self.regimes is not None
        return self.regimes.profile.low[:, self.kernel.regimes][self.regimes.profile.rows[cells]]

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
        queries, targets = self.locator.before(events), self.timeline.nodes[events]
        return self.at(queries, targets, self.regimes_of(events), checkpoint)

    def at(
        self,
        queries: Queries,
        targets: Ints,
        regimes: Floats | None,
        checkpoint: Callable[[], None],
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield blocks of `queries`, and H of the target that goes with each, in its `regimes`."""
        for block, values in convolve(self.timeline, self.expansion, queries, checkpoint):
            if self.expansion.blend is None:
                yield block, values if regimes is None else switch(values, regimes[block])
                continue
            blend = self.expansion.blend[targets[block]]
            by_shape = values.reshape(len(values), -1, self.timeline.n_nodes)
            own = np.einsum("iskc,isc->iks", blend, np.ascontiguousarray(by_shape.swapaxes(1, 2)))
            yield block, np.maximum(own, 0.0).reshape(len(values), -1)

    def gather(self, places: Ints, span: slice, runner: Runner, unit: float | None) -> Floats:
        """Return H(t-) at the events whose place is in `span`, in the order of their places.

        With a `unit`, for shared kernels without regimes, it is in that unit and in single
        precision.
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

        if self.expansion.blend is None and self.regimes is None:
            cuts = np.linspace(0, len(places), runner.threads + 1).astype(int).tolist()
            runner.map(fill, pairwise(cuts), rows.size / runner.threads)
            return rows
        events = np.flatnonzero((places >= span.start) & (places < span.stop))
        for block, values in self.at_events(events, runner.checkpoint):
            rows[places[events[block]] - span.start] = values
        return rows
