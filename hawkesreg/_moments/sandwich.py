"""The scatter of the events about a fit: the middle of a sandwich covariance.

It is the sum of x x' with a weight over some instants. Single events have the weight 1, and a batch
of N at one time has N squared. In discrete time it is the sum over all ticks of (N - m)^2 x x', for
a count N with mean m. Visiting them all would cost too much where most are empty. But E[N m] = m^2,
so for a Poisson count, N m exp(-m) makes up on average for the empty ticks' m^2; and where m is
small or large, it does so for any count.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._data.queries import Queries
from .._design.discrete import tick_exponentials
from .._design.piecewise import pack
from .._design.profile import Placed
from .._support.arrays import Bools, Floats, Ints
from .._support.runner import Runner
from . import _sandwich, _strips
from .features import Features

# The sources whose coefficients one pass serves; so many stay in cache.
_TILE = 64
# Exponentials are served in narrower strips, of which so many share the work on the fades.
_STRIPS = 16
# From this many events a tick on, all of a target's ticks are visited.
BUSY = 0.25
# After so many of its time scales, an exponential is below the rounding of a float.
_FADED = 40


@dataclass(frozen=True)
class Means:
    """A fit about which batches scatter: each target's coefficients of x, and who is `busy`."""

    coefs: Floats
    busy: Bools


@dataclass(frozen=True)
class _Instants:
    """Pairs of a time and a target, in time order, with the `counts` of its events there.

    `times` are since the start of the `windows`, and `numbers` tell different times apart. To spare
    memory, the first two end where neither a baseline's terms nor a carried state needs them.
    """

    queries: Queries
    targets: Ints
    counts: Floats
    windows: Ints
    times: Floats
    numbers: Ints


def _with_ones(top: sparse.csr_array, n_rows: int, n_ones: int) -> sparse.csr_array:
    """Extend `top` to `n_rows` by rows that begin with `n_ones` ones, which is 0 or 1.

    SciPy's own stacking takes several times the memory of its result.
    """
    n_top = top.shape[0]
    size = top.nnz + (n_rows - n_top) * n_ones
    values, columns = np.ones(size), np.zeros(size, dtype=np.intp)
    values[: top.nnz], columns[: top.nnz] = top.data, top.indices
    starts = np.arange(-n_top, n_rows + 1 - n_top, dtype=np.intp)
    starts *= n_ones
    starts += top.nnz
    starts[:n_top] = top.indptr[:-1]
    return sparse.csr_array((values, columns, starts), shape=(n_rows, top.shape[1]))


class Scatter:
    """The scatter of one timeline; that of single events if there are no `means`.

    x has the features, then `terms` if there are any, or else 1 if it is of `size` p + 1.
    """

    def __init__(
        self,
        features: Features,
        terms: Placed | None,
        size: int,
        means: Means | None,
        runner: Runner,
    ) -> None:
        self._features, self._timeline, self._terms = features, features.timeline, terms
        self._n_rest, self._means, self._runner = size - features.size, means, runner

    def _ticks(self, events: Ints, busy: Bools) -> _Instants:
        """Return the ticks in which a target has `events`, and all those of the `busy` targets."""
        timeline, locator, d = self._timeline, self._features.locator, self._timeline.n_nodes
        windows, tick = locator.window_of(events), timeline.tick
        sizes = np.round(timeline.windows.duration / tick).astype(np.int64)
        passed = np.cumsum(sizes) - sizes
        ticks = np.round((locator.times[events] - locator.starts[windows]) / tick).astype(np.int64)
        all_ticks = np.arange(sizes.sum() * busy.any(), dtype=np.int64)
        every = np.add.outer(all_ticks * d, np.flatnonzero(busy))
        keys = np.r_[(passed[windows] + ticks - 1) * d + timeline.nodes[events], every.ravel()]
        keys, counts = np.unique(keys, return_counts=True)
        numbers, targets = np.divmod(keys, d)
        windows = np.searchsorted(passed, numbers, "right") - 1
        middles = (numbers - passed[windows] + 0.5) * tick
        queries = locator.at(windows, locator.starts[windows] + middles)
        return _Instants(queries, targets, counts - 1.0 * busy[targets], windows, middles, numbers)

    @cached_property
    def _instants(self) -> _Instants:
        timeline, locator = self._timeline, self._features.locator
        events = np.flatnonzero(timeline.fitted())
        if timeline.tick and self._means is not None:
            return self._ticks(events, self._means.busy)
        if self._means is None:
            counts = np.ones(len(events))
        else:
            instants = locator.first_tied[events].astype(np.int64)
            keys = instants * timeline.n_nodes + timeline.nodes[events]
            _, kept, sizes = np.unique(keys, return_index=True, return_counts=True)
            events, counts = events[kept], sizes.astype(float)
        queries = locator.before(events)
        varying = self._terms or self._features.regimes
        placed = events if varying is not None else events[: self._n_near_start(events)]
        windows = locator.window_of(placed)
        if varying is not None:
            times = varying.times[placed]
        else:
            times = locator.times[placed] - locator.starts[windows] - timeline.tick / 2
        targets = timeline.nodes[events].astype(np.intp)
        return _Instants(queries, targets, counts, windows, times, queries.stop)

    def _n_near_start(self, events: Ints) -> int:
        """Return how many of `events` come before every carried state has faded away."""
        timeline, decays = self._timeline, self._features.kernel.shared_decays
        if timeline.carried is None or decays is None:
            return 0
        locator, continued = self._features.locator, timeline.carried.any(axis=1)
        last = np.max(locator.starts[continued], initial=-np.inf) + _FADED / np.min(decays)
        return int(np.searchsorted(events, np.searchsorted(locator.times, last + timeline.tick)))

    @cached_property
    def _rest(self) -> sparse.csr_array:
        """The end of x at each instant."""
        instants = self._instants
        if self._terms is None:
            return _with_ones(
                sparse.csr_array((0, self._n_rest)), len(instants.targets), self._n_rest
            )
        profile = self._terms.profile
        cells = profile.locate(instants.windows, instants.times)
        return profile.mix_at(cells, instants.times) @ profile.table

    @cached_property
    def _carried(self) -> tuple[sparse.csr_array, sparse.csr_array] | None:
        """Two matrices whose product is what other parts of a distributed table add to H.

        The first has rows only for the instants that have `times`.
        """
        timeline, decays = self._timeline, self._features.kernel.shared_decays
        if timeline.carried is None or decays is None:
            return None
        instants, (rates, heights) = self._instants, tick_exponentials(decays, timeline.tick)
        fades = heights * np.exp(-np.outer(instants.times + timeline.tick / 2, rates))
        columns = np.add.outer(instants.windows * len(rates), np.arange(len(rates)))
        n_rows, d = len(timeline.windows) * len(rates), timeline.n_nodes
        by_instant = fades.ravel(), columns.ravel(), np.arange(len(fades) + 1) * len(rates)
        features = np.arange(timeline.carried.size) % self._features.size
        by_window = timeline.carried.ravel(), features, np.arange(n_rows + 1) * d
        return (
            sparse.csr_array(by_instant, shape=(len(fades), n_rows)),
            sparse.csr_array(by_window, shape=(n_rows, self._features.size)),
        )

    def _x(self, chosen: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yield blocks of the `chosen` instants, and x at them."""
        instants, checkpoint = self._instants, self._runner.checkpoint
        queries, targets = instants.queries[chosen], instants.targets[chosen]
        regimes = None
        if self._features.regimes is not None:
            regimes = self._features.regimes_at(instants.windows[chosen], instants.times[chosen])
        for block, values in self._features.at(queries, targets, regimes, checkpoint):
            some = chosen[block]
            if self._carried is not None:
                near = some < self._carried[0].shape[0]
                values[near] += (self._carried[0][some[near]] @ self._carried[1]).toarray()
            yield some, np.hstack([values, self._rest[some].toarray()])

    @cached_property
    def _weights(self) -> Floats:
        instants, tick = self._instants, self._timeline.tick
        if not tick or self._means is None:
            return instants.counts if self._means is None else instants.counts**2
        means = np.empty(len(instants.counts))
        for some, x in self._x(np.arange(len(means))):
            means[some] = tick * np.einsum("ia,ia->i", x, self._means.coefs[instants.targets[some]])
        sparse_means = np.maximum(means, 0.0) * ~self._means.busy[instants.targets]
        return (instants.counts - means) ** 2 + instants.counts * sparse_means * np.exp(
            -sparse_means
        )

    def totals(self) -> Floats:
        """Return the sum of each target's weights."""
        totals = np.bincount(self._instants.targets, self._weights, self._timeline.n_nodes)
        return totals.astype(float)

    def of_target(self, target: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield blocks of x at one target's instants, with the roots of their weights."""
        for some, x in self._x(np.flatnonzero(self._instants.targets == target)):
            yield x, np.sqrt(self._weights[some])

    def coincidences(self) -> tuple[Floats, Floats]:
        """Sum two products over the times that two nodes share: of counts, and of weights."""
        instants, d = self._instants, self._timeline.n_nodes
        rows = np.cumsum(np.diff(instants.numbers, prepend=-1) != 0)
        tables = (
            sparse.csr_array((values, (rows, instants.targets)), (len(rows) + 1, d))
            for values in (instants.counts, self._weights * (instants.counts > 0))
        )
        counts, weights = ((table.T @ table).toarray() for table in tables)
        return counts, weights

    def _by_strips(self, inverse: Floats) -> tuple[Floats, Floats]:
        """Return the `influences` of exponentials. The constant passes for one more source."""
        expansion, size, instants = self._features.expansion, self._features.size, self._instants
        d, n_kernels, width = self._timeline.n_nodes, self._features.kernel.size, _strips.WIDTH
        rows = np.c_[
            np.arange(size).reshape(n_kernels, d), np.full((n_kernels, self._n_rest), size)
        ]
        live = np.flatnonzero(inverse.diagonal()[rows].any(axis=0))
        upper, found = (
            np.triu_indices(n_kernels),
            np.zeros((d, rows.shape[1], n_kernels, n_kernels)),
        )
        weights = self._weights

        def some_strips(first: int) -> None:
            sources = live[first : first + _STRIPS * width]
            padded = np.resize(sources, (-(-len(sources) // width), width))
            part = inverse[rows[:, padded].swapaxes(0, 1)]
            by_shape = part[..., :size].reshape(-1, n_kernels, d).swapaxes(1, 2)
            by_state = expansion.loadings(by_shape)[0].reshape(d, n_kernels, *part.shape[:3])
            sums = _strips.sum_strips(
                self._timeline,
                instants.queries,
                instants.targets,
                weights,
                expansion.states,
                np.moveaxis(by_state, 2, 0),
                np.ascontiguousarray(part[..., size:].sum(axis=3)),
                self._runner.checkpoint,
            )
            products = sums.transpose(1, 0, 3, 2).reshape(d, padded.size, -1)[:, : len(sources)]
            for left, right in (upper, upper[::-1]):
                found[:, sources[:, None], left, right] = products

        work = float(len(weights)) * _STRIPS * width * n_kernels**2
        self._runner.map(some_strips, range(0, len(live), _STRIPS * width), work)
        return found[:, :d], found[:, d:, 0, 0].copy()

    def _by_rows(self, inverse: Floats) -> tuple[Floats, Floats]:
        """Return the `influences` of any features, from x at each instant."""
        d, n_kernels, size = self._timeline.n_nodes, self._features.kernel.size, self._features.size
        blocks, rest = np.zeros((d, d, n_kernels, n_kernels)), np.zeros((d, self._n_rest))

        def one_target(target: int) -> None:
            for x, sizes in self.of_target(target):
                found = (x * sizes[:, None]) @ inverse
                by_source = np.ascontiguousarray(found[:, :size].reshape(-1, n_kernels, d).T)
                blocks[target] += by_source @ by_source.swapaxes(1, 2)
                rest[target] += np.square(found[:, size:]).sum(axis=0)

        _ = self._rest  # Threads share it.
        self._runner.map(one_target, range(d), len(self._weights) * float(inverse.size) / d)
        return blocks, rest

    def influences(self, inverse: Floats) -> tuple[Floats, Floats]:
        """Sum the weighted products of the elements of ``inverse @ x``, by target.

        Returns the products within each pair, (target, source, K, K), and the squares for the
        columns of the baseline.
        """
        if self._features.needs_quadrature:
            return self._by_rows(inverse)
        timeline, expansion, size = self._timeline, self._features.expansion, self._features.size
        d, n_kernels, n_rest = timeline.n_nodes, self._features.kernel.size, self._n_rest
        instants, weights, carried = self._instants, self._weights, self._carried
        states, is_plain = expansion.states, self._terms is None and carried is None
        is_plain &= not expansion.tables and not states.orders.any()
        if is_plain and len(states) == n_kernels <= _strips.LIMIT:
            return self._by_strips(inverse)
        if carried is None:
            terms = self._rest
        else:  # A distributed table has no terms but the constant.
            ones = sparse.csr_array(np.ones((carried[0].shape[0], n_rest)))
            terms = _with_ones(
                sparse.hstack([ones, carried[0]], format="csr"), len(weights), n_rest
            )
        packed, upper = pack(list(expansion.tables.values())), np.triu_indices(n_kernels)
        blocks, rest = np.empty((d, d, n_kernels, n_kernels)), np.empty((d, n_rest))

        def one_tile(first: int) -> None:
            sources = np.arange(first, min(first + _TILE, d))
            columns = np.add.outer(d * np.arange(n_kernels), sources).ravel()
            part = inverse[np.r_[columns, size + np.arange(0 if first else n_rest)]]
            by_state, by_table = expansion.loadings(
                part[:, :size].reshape(-1, n_kernels, d).swapaxes(1, 2)
            )
            by_term = part[:, size:].T
            if carried is not None:
                by_term = np.vstack([by_term, carried[1] @ part[:, :size].T])
            products, squares = _sandwich.sum_products(
                timeline,
                instants.queries,
                instants.targets,
                weights,
                expansion.states,
                by_state,
                packed,
                by_table,
                expansion.table_marks,
                terms,
                np.ascontiguousarray(by_term),
                (n_kernels, len(sources)),
                self._runner.checkpoint,
            )
            tile = blocks[:, first : first + _TILE]
            tile[..., upper[0], upper[1]] = tile[..., upper[1], upper[0]] = products.swapaxes(1, 2)
            if not first:
                rest[:] = squares

        self._runner.map(one_tile, range(0, d, _TILE), float(len(weights)) * _TILE * n_kernels**2)
        return blocks, rest
