"""A quadrature rule over some observed time, with the regressors x at its points.

x has the features, then any terms of the baseline, then 1. Between two events an exponential
feature only fades, and a step stays as it is. So where all features are of those kinds, one row of
x serves a whole stretch, and its points need only the fade of each group of columns. Otherwise each
point has a row of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from .._data.queries import Queries
from .._data.timeline import Pieces
from .._design.profile import Placed
from .._design.shapes import Cut, Shape, Smooth
from .._support.arrays import Floats, Ints, spread_ranges
from .._support.memory import memory_limit
from . import _integrate
from ._convolve import Convolver
from .features import Features, switch
from .panels import Grading, Panels, graded_panels
from .stretches import find_stretches

# A block has about this many numbers in its rows, and a number of rows within these bounds.
_BLOCK, _LEAST_ROWS, _MOST_ROWS = 2**19, 400, 8000
# Second derivatives have a weight for each pair of groups, so more groups are not told apart.
_MOST_GROUPS = 48
# The blocks of all the observed time are kept if they fit in this many bytes, and in a quarter of
# memory. Otherwise they are made anew at each use.
_MOST_KEPT = 4e9
# Halving stops here, which a kink reaches only for a tolerance near rounding.
_MOST_ROUNDS = 40


@dataclass(frozen=True)
class Block:
    """Rows of `x`, of shape (columns, rows), and the points that each serves.

    The rows are in strips of eight, whose points are ``first[s]:first[s + 1]`` rows of eight
    `delays` and `weights`. A row begins in one of the block's `panels`. Padding has no weight.
    """

    x: Floats
    first: Ints
    delays: Floats
    weights: Floats
    panels: Ints

    def take(self, rows: Ints, factors: Floats) -> "Block":
        """Return some rows, which must be in their order, with their weights times `factors`."""
        width = _integrate.WIDTH
        padding = -len(rows) % width
        rows, factors = np.r_[rows, rows[-1:].repeat(padding)], np.r_[factors, np.zeros(padding)]
        starts, sizes = self.first[rows // width], np.diff(self.first)[rows // width]
        strips, layers = spread_ranges(0 * sizes[::width], sizes[::width])
        own = strips[:, None] * width + np.arange(width)
        cells = (starts[own] + np.minimum(layers[:, None], sizes[own] - 1)) * width
        cells += rows[own] % width
        weights = self.weights[cells] * factors[own] * (layers[:, None] < sizes[own])
        first, x = np.r_[0, np.cumsum(sizes[::width])], np.asarray(self.x.take(rows, axis=1))
        return Block(x, first, self.delays[cells].ravel(), weights.ravel(), self.panels[rows])


def _decay(shape: Shape) -> float | None:
    """Return the rate at which a shape fades within a stretch, if it has one."""
    if isinstance(shape, Smooth):
        return shape.decays[0] if shape.orders == (0,) else None
    return 0.0 if shape.coefs.shape[1] == 1 and not isinstance(shape, Cut) else None


class Rule:
    """Integrates functions of x over `pieces`. The columns between two of `edges` have one decay.

    One that is read more than once should `keep` its blocks, as far as memory allows.
    """

    def __init__(
        self,
        features: Features,
        terms: Placed | None,
        pieces: Pieces,
        grading: Grading,
        *,
        keep: bool,
    ) -> None:
        timeline, expansion = features.timeline, features.expansion
        self._features, self._terms, self._tick = features, terms, timeline.tick
        profiles = [placed.profile for placed in (terms, features.regimes) if placed is not None]
        self.stretches = find_stretches(
            timeline, features.locator, pieces, profiles, expansion.breaks
        )
        has_trend = terms is not None and bool(terms.profile.speeds.any())
        self.panels = graded_panels(self.stretches, expansion, grading, has_trend)
        n_rest = 1 + (0 if terms is None else terms.profile.size)
        self.size = features.size + n_rest
        decays = [*map(_decay, expansion.shapes), 0.0]
        runs = [(decay, len(list(run))) for decay, run in groupby(decays)]
        self._fades = not has_trend and None not in decays and len(runs) <= _MOST_GROUPS
        runs = runs if self._fades else [(0.0, len(decays))]
        self.edges = np.r_[
            np.cumsum([0, *(size for _, size in runs[:-1])]) * timeline.n_nodes, self.size
        ]
        self.decays = np.array([decay for decay, _ in runs], dtype=float)
        self._share = keep * (pieces.sizes.sum() + 1) / (timeline.windows.sizes.sum() + 1)
        self._kept: dict[int, Block] = {}

    @property
    def n_rows(self) -> int:
        """About how many rows all the blocks have."""
        return len(self.stretches) if self._fades else int(self.panels.sizes.sum())

    def _cut(self, panels: Panels, by_panel: bool) -> list[slice]:
        """Return the panels of each block."""
        if not self._fades:
            rows = np.cumsum(panels.sizes)
        else:
            rows = np.arange(len(panels)) if by_panel else panels.stretches
        length = int(np.clip(_BLOCK // self.size, _LEAST_ROWS, _MOST_ROWS))
        starts = np.flatnonzero(np.diff(rows // length, prepend=-1)).tolist()
        return [slice(*ends) for ends in zip(starts, [*starts[1:], len(panels)], strict=False)]

    @cached_property
    def _spans(self) -> list[slice]:
        return self._cut(self.panels, by_panel=False)

    @property
    def n_blocks(self) -> int:
        return len(self._spans)

    def _x(
        self, convolver: Convolver, stretches: Ints, times: Floats, places: Ints, n_rows: int
    ) -> Floats:
        """Return x at `times` into some `stretches`, in these `places` among the rows."""
        starts, features = self.stretches.starts[stretches], self._features
        values, x = np.zeros((n_rows, features.size)), np.zeros((self.size, n_rows))
        convolver.add(Queries(starts.origin, starts.stop, starts.offset + times), places, values)
        windows = self.stretches.windows[stretches]
        elapsed = self.stretches.elapsed[stretches]
        middles = elapsed + self.stretches.widths[stretches] / 2
        if (regimes := features.regimes_at(windows, middles)) is not None:
            values[places] = switch(values[places], regimes)
        x[: features.size], x[-1] = values.T, 1.0
        if self._terms is not None:
            profile = self._terms.profile
            terms = profile.at(profile.locate(windows, middles), elapsed + times - self._tick / 2)
            x[features.size : -1, places] = terms.T
        return x

    def _block(self, convolver: Convolver, panels: Panels, by_panel: bool) -> Block:
        """Each row is read at its first point, which lies clear of any jump."""
        width, (times, weights) = _integrate.WIDTH, panels.points(self._tick)
        owners = np.repeat(np.arange(len(panels)), panels.sizes)
        if not self._fades:
            firsts = np.arange(len(times))
        else:
            opens = by_panel | (np.diff(panels.stretches, prepend=-1) != 0)
            firsts = (np.cumsum(panels.sizes) - panels.sizes)[opens]
        sizes = np.diff(firsts, append=len(times))
        # Rows with equally many points share a strip.
        order, places = np.argsort(-sizes, kind="stable"), np.empty(len(sizes), dtype=np.intp)
        places[order] = np.arange(len(sizes))
        first = np.r_[0, np.cumsum(sizes[order[::width]])]
        cells = np.repeat((first[places // width] - firsts) * width + places % width, sizes)
        cells += np.arange(len(times)) * width
        delays, padded = np.zeros((2, first[-1] * width))
        delays[cells], padded[cells] = times - np.repeat(times[firsts], sizes), weights
        n_rows, anchors = (len(first) - 1) * width, owners[firsts]
        x = self._x(convolver, panels.stretches[anchors], times[firsts], places, n_rows)
        return Block(x, first, delays, padded, np.resize(anchors[order], n_rows))

    def blocks(
        self, numbers: range, checkpoint: Callable[[], None]
    ) -> Iterator[tuple[Block, Ints]]:
        """Yield some blocks in turn, with the stretches of their rows."""
        size = 8.0 * self.n_rows * self.size + 16.0 * self.panels.sizes.sum()
        keeps, convolver = size <= self._share * min(_MOST_KEPT, memory_limit() / 4), None
        for number in numbers:
            checkpoint()
            panels = self.panels[self._spans[number]]
            if (block := self._kept.get(number)) is None:
                convolver = convolver or self._features.convolver(checkpoint)
                block = self._block(convolver, panels, by_panel=False)
                if keeps:
                    self._kept[number] = block
            yield block, panels.stretches[block.panels]

    def integrator(self, code: int, coefs: Floats, order: int) -> _integrate.Integrator:
        """Return what integrates a link of ``coefs @ x`` over blocks. Threads do not share one."""
        return _integrate.Integrator(
            code, np.ascontiguousarray(coefs), self.edges, self.decays, order
        )

    def _by_panel(self, code: int, coefs: Floats, convolver: Convolver, panels: Panels) -> Floats:
        found, integrator = np.empty((len(panels), len(coefs))), self.integrator(code, coefs, 0)
        for span in self._cut(panels, by_panel=True):
            block = self._block(convolver, panels[span], by_panel=True)
            for target, values in enumerate(integrator.by_row(block)[0]):
                found[span, target] = np.bincount(block.panels, values, span.stop - span.start)
        return found

    def adapt(
        self, code: int, coefs: Floats, scales: Floats, tol: float, checkpoint: Callable[[], None]
    ) -> Iterator[tuple[Panels, Floats]]:
        """Yield panels that are accurate, and their integrals of `scales` times the link.

        A panel is accurate if a richer rule changes its integrals, in all, by at most `tol` times
        1 plus their sum. The integrals, by (panel, target), are those of the richer rule.
        """
        waiting, convolver = self.panels, self._features.convolver(checkpoint)
        length = max(2**20 // len(coefs), _MOST_ROWS)
        for left in range(_MOST_ROUNDS, -1, -1):
            failed, other = [], self._features.convolver(checkpoint)
            for first in range(0, len(waiting), length):
                panels = waiting[first : first + length]
                rough = self._by_panel(code, coefs, convolver, panels) * scales
                fine = self._by_panel(code, coefs, other, panels.richer(self._tick)) * scales
                bad = np.abs(fine - rough).sum(axis=1) > tol * (1 + fine.sum(axis=1))
                bad &= left > 0
                failed.append(panels[bad])
                yield panels[~bad], fine[~bad]
                checkpoint()
            if not sum(map(len, failed)):
                return
            waiting = Panels.join(failed).refined(self._tick)

    def refine(
        self, code: int, coefs: Floats, scales: Floats, tol: float, checkpoint: Callable[[], None]
    ) -> bool:
        """Take the panels of `adapt` from now on. Return whether any has changed."""
        parts = [panels for panels, _ in self.adapt(code, coefs, scales, tol, checkpoint)]
        if sum(int(part.sizes.sum()) for part in parts) == self.panels.sizes.sum():
            return False
        self.panels, self._kept = Panels.join(parts), {}
        vars(self).pop("_spans", None)
        return True
