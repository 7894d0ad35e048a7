"""Moments of any dictionary.

Over all of time, the product of two features is a sum over pairs of events of a correlation of
two kernels. A piece of time gains what its history had still to give at its start, and loses
what is still to come at its end:

    integral of H H' = pairs that end in the piece + future(start) - future(end).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._data.queries import Queries, at_ends, at_starts
from .._data.timeline import Pieces
from .._design.piecewise import pack
from .._support.arrays import Floats, Ints
from .._support.quadrature import POINTS, gauss
from .._support.runner import Runner
from ._convolve import Convolver
from .correlations import common_knots, correlate
from .extremes import search_extremes
from .features import Features
from .moments import Extremes, Moments

# If less than this share of a feature's energy and mass falls in the observed time, as for a source
# whose only event is at the very end, rounding is all that is left of it.
_LEAST_REMAINDER = 1e-9
_BLOCK = 2**20


class GeneralPasses:
    """Computes moments in time linear in the number of events."""

    def __init__(self, features: Features) -> None:
        self._features, self._timeline = features, features.timeline
        self._expansion = features.expansion
        self._check_reach()
        self._known = correlate(self._expansion)
        self._n_shapes, self._n_nodes = len(self._expansion.shapes), self._timeline.n_nodes
        self._typical_marks = features.typical_marks()

    def _check_reach(self) -> None:
        """Refuse a kernel that barely acts within the data: the difference above would be noise."""
        span = self._timeline.longest_lag()
        for term in self._features.kernel.terms:
            for shape in term.expand(span).shapes:
                lags, weights = gauss(np.union1d(shape.knots, [span]))
                energy = weights * shape(lags) ** 2
                if energy[lags < span].sum() < 1e-6 * energy.sum():
                    raise ValueError(
                        f"{term!r} acts almost wholly beyond the longest lag in the data, "
                        f"{span:.4g}; check the time unit"
                    )

    def moments(self, pieces: Pieces, runner: Runner) -> Moments:
        """Return the moments of `pieces`."""
        checkpoint = runner.checkpoint
        events, known, d = pieces.events(), self._known, self._n_nodes
        targets = self._timeline.nodes[events].astype(np.intp)
        counts = np.bincount(targets, minlength=d).astype(float)
        outer = self._pairs(events, targets, checkpoint)
        marks = {mark: self._timeline.mark(mark, events) for mark in self._expansion.marks}
        totals = {mark: np.bincount(targets, values, d) for mark, values in marks.items()}
        integral = (known.mass[:, None] * [totals[mark] for mark in self._expansion.marks]).ravel()
        support: np.ndarray = np.ravel(
            [np.bincount(targets, marks[m] > 0, d) for m in self._features.kernel.marks]
        )
        self._add_future(at_starts(pieces), 1, outer, integral, checkpoint)
        energy, mass = outer.diagonal().copy(), integral.copy()
        self._add_future(at_ends(pieces), -1, outer, integral, checkpoint)
        gone = (outer.diagonal() < _LEAST_REMAINDER * energy) & (integral < _LEAST_REMAINDER * mass)
        outer[gone], outer[:, gone], integral[gone] = 0, 0, 0

        sums, squares = np.zeros((2, d, self._features.size))
        jump = (known.height[:, None] * self._typical_marks).ravel()
        if self._expansion.blend is None:
            queries = self._features.locator.before(events)
            self._features.convolver(checkpoint).add(queries, targets, sums, squares)
        else:
            for block, values in self._features.at_events(events, checkpoint):
                np.add.at(sums, targets[block], values)
                np.add.at(squares, targets[block], values**2)
            maps = [self._blending(target) for target in range(d)]
            outer = np.array([blend @ (blend @ outer).T for blend in maps])
            integral, jump = (np.array([blend @ v for blend in maps]) for v in (integral, jump))
        return Moments(
            float(pieces.duration.sum()), counts, integral, outer, sums, squares, jump, support
        )

    def _blending(self, target: int) -> sparse.csr_array:
        """Return the map from the convolved shapes to one target's features."""
        assert self._expansion.blend is not None
        blend, d = self._expansion.blend[target], self._n_nodes
        source, kernel, shape = np.nonzero(blend)
        cells = (kernel * d + source, shape * d + source)
        size = (self._features.size, self._n_shapes * d)
        return sparse.csr_array((blend[source, kernel, shape], cells), shape=size)

    def _convolver(self, with_tables: bool, checkpoint: Callable[[], None]) -> Convolver:
        """Return a convolver of the bare states, perhaps followed by the tabled correlations."""
        states, tables = self._expansion.states, self._known.by_table if with_tables else {}
        n_rows, marks = len(states) + len(tables), [self._expansion.marks[m] for _, m in tables]
        mix, rows = np.eye(n_rows, len(states)), range(len(states), n_rows)
        packed = pack(list(tables.values()))
        return Convolver(self._timeline, states, mix, packed, rows, marks, checkpoint)

    def _pairs(self, events: Ints, targets: Ints, checkpoint: Callable[[], None]) -> Floats:
        """Sum the correlations over the pairs whose later event is one of `events`."""
        known, c, d, marks = self._known, self._n_shapes, self._n_nodes, self._expansion.marks
        n_states, locator = len(self._expansion.states), self._features.locator
        queries, convolver = locator.before(events), self._convolver(True, checkpoint)
        _, instant = np.unique(locator.first_tied[events], return_inverse=True)
        weights = {mark: self._timeline.mark(mark, events) for mark in marks}
        firing = {
            mark: sparse.csr_array((values, (instant, targets)), (len(events), d))
            for mark, values in weights.items()
        }
        half = np.zeros((c, d, c, d))
        for mark, values in weights.items():  # That of the later event.
            sums = np.zeros((d, n_states + len(known.by_table), d))
            convolver.add(queries, targets, sums.reshape(d, -1), weights=values if mark else None)
            products = {other: (firing[mark].T @ firing[other]).toarray() for other in firing}
            together = np.stack([products[other] for other in marks], axis=1)
            for k in np.flatnonzero(marks == mark).tolist():
                half[k] = known.by_state[k] @ sums[:, :n_states]
                half[k] += known.at_zero[k, :, None] / 2 * together
            for row, (k, m) in enumerate(known.by_table, start=n_states):
                if marks[k] == mark:
                    half[k, :, m] += sums[:, row]
        flat = half.reshape(c * d, c * d)
        return flat + flat.T

    def _add_future(
        self,
        queries: Queries,
        sign: int,
        outer: Floats,
        integral: Floats,
        checkpoint: Callable[[], None],
    ) -> None:
        """Add the integrals over all the time after `queries`, had no more events come."""
        queries = queries[queries.stop > queries.origin]
        n_states = len(self._expansion.states)
        if n_states:
            convolver = self._convolver(False, checkpoint)
            length = max(_BLOCK // (n_states * len(integral)), 8)
            for first in range(0, len(queries), length):
                block = queries[first : first + length]
                states = np.zeros((len(block), 1, n_states, self._n_nodes))
                convolver.add(block, np.arange(len(block)), states.reshape(len(block), -1))
                roots = (self._known.future @ states).reshape(-1, len(integral))
                outer += sign * (roots.T @ roots)
                integral += sign * (self._known.remaining @ states.sum(axis=(0, 1))).ravel()
                checkpoint()
        if self._expansion.tables:
            convolver = self._features.convolver(checkpoint)
            for number in range(len(queries)):
                self._add_tabled_future(convolver, queries, number, sign, outer, integral)
                checkpoint()

    def _add_tabled_future(
        self,
        convolver: Convolver,
        queries: Queries,
        number: int,
        sign: int,
        outer: Floats,
        integral: Floats,
    ) -> None:
        """Add the products that involve a shape of bounded support, by exact quadrature."""
        tables, d = self._expansion.tables, self._n_nodes
        edges = np.unique(np.concatenate([table.knots for table in tables.values()]))
        origin, stop = queries.origin[number], queries.stop[number]
        ages = (
            queries.offset[number] + np.r_[0, self._timeline.gaps[stop - 1 : origin : -1].cumsum()]
        )
        ages = ages[ages + self._timeline.tick < edges[-1]]
        if not len(ages):
            return
        knots = np.r_[np.subtract.outer(edges, ages).ravel(), common_knots(self._expansion)]
        degree = max(table.coefs.shape[1] for table in tables.values())
        n_points = POINTS if len(self._expansion.states) else degree
        knots = np.unique(np.clip(knots, 0, edges[-1] - ages[0]))
        delays, weights = gauss(knots, n_points, tick=self._timeline.tick)
        delays, weights = delays[weights > 0], weights[weights > 0]

        sources = np.unique(self._timeline.nodes[stop - len(ages) : stop])
        active = np.add.outer(d * np.array(list(tables)), sources).ravel()
        products = np.zeros((len(active), len(integral)))
        length = max(_BLOCK // len(integral), 16)
        for first in range(0, len(delays), length):
            block = queries.later(number, delays[first : first + length])
            values = np.zeros((len(block), len(integral)))
            convolver.add(block, np.arange(len(block)), values)
            weighted = values[:, active] * (sign * weights[first : first + length, None])
            products += weighted.T @ values
            integral[active] += weighted.sum(axis=0)
        products[:, active] /= 2
        outer[active] += products
        outer[:, active] += products.T

    def extremes(self, moments: Moments, runner: Runner) -> Extremes:
        """Return the suprema and lambda_max(V-hat(T)), given the moments of the whole timeline."""
        return search_extremes(self._features, moments, runner.checkpoint)
