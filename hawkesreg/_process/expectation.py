"""Expected counts in the future, from a linear differential equation.

Where the kernels have recursions and nothing is cut at zero, the intensity is linear in a few
states, and an event adds to those at the rate of the intensity. So their expectations follow
x' = F x, to which the baselines, their slopes and the counts are added as further states. In
discrete time, F takes them from one tick to the next instead.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

from .._design.discrete import on_ticks
from .._design.profile import Profile
from .._design.shapes import poisson_term
from .._support.arrays import Floats, Ints
from .._support.memory import memory_limit
from .parameters import Parameters
from .past import Past
from .simulation import whole_ticks

# The exponential of F, whose cost hardly depends on stiffness, is formed for each length of a
# stretch, while that takes no more than this many times (states)^3 operations.
_MOST_DENSE = 4 * 1500.0**3
# Otherwise it is applied by a series, of at most about this many operations.
_MOST_WORK = 2e9
# The series takes about so many terms in the shortest stretch.
_TERMS_PER_STRETCH = 20
# The peak memory of forming one entry of F.
_BYTES_PER_ENTRY = 60
# Lengths are rounded to this many decimals, so that stretches which are alike share an exponential.
_DECIMALS = 13
# More distinct lengths than this are put together from their binary digits, which are fewer.
_MOST_LENGTHS = 64
# Groups are taken together, and exponentials are kept, up to about so many numbers.
_BLOCK, _MOST_KEPT = 2**21, 1e7


@dataclass(frozen=True)
class _Stretches:
    """Stretches in which a group's baselines are linear, by group and then by time.

    Each runs from one of the `edges` to the next, in ticks or steps. Group g has the edges
    ``first[g]:first[g + 1]``, and the stretch at the last of them has the length 0.
    """

    first: Ints
    groups: Ints
    edges: Floats
    lengths: Floats

    @classmethod
    def between(cls, groups: Ints, edges: Floats) -> "_Stretches":
        """Return the stretches between some edges of each group, given in any order."""
        # Complex numbers sort by their real part first.
        keys = np.unique(groups + 1j * edges)
        groups, edges = keys.real.astype(np.intp), keys.imag
        first = np.searchsorted(groups, np.arange(groups[-1] + 2))
        lengths = np.round(np.diff(edges, append=0), _DECIMALS)
        lengths[first[1:] - 1] = 0
        return cls(first, groups, edges, lengths)

    def count_lengths(self) -> Ints:
        """Return the number of distinct lengths in each group."""
        distinct = np.unique((self.groups + 1j * self.lengths)[self.lengths > 0])
        return np.bincount(distinct.real.astype(np.intp), minlength=len(self.first) - 1)

    def interpolate(self, values: Floats, times: Floats) -> Floats:
        """Interpolate `values`, a row for each edge, at `times`, a row for each group."""
        keys = np.arange(len(times))[:, None] + 1j * times
        left = np.searchsorted(self.groups + 1j * self.edges, keys, "right") - 1
        right = np.minimum(left + 1, self.first[1:, None] - 1)
        widths = np.where(right > left, self.edges[right] - self.edges[left], 1.0)
        shares = (times - self.edges[left]) / widths
        return values[left] + shares[..., None] * (values[right] - values[left])


class Expectation:
    """The expected counts of one process in `n_steps` intervals of length `step`.

    `longest_lag` is the greatest age that an event reaches by their end. With a `tick`, time is
    discrete.
    """

    def __init__(
        self, parameters: Parameters, step: float, n_steps: int, longest_lag: float, tick: float
    ) -> None:
        self._parameters, self._step, self._n_steps, self._tick = parameters, step, n_steps, tick
        self._unit = tick or step
        self._expansion = on_ticks(parameters.kernel.expand(longest_lag), tick)
        self._flows: dict[float, Floats] = {}

    @cached_property
    def _by_state(self) -> Floats:
        return self._expansion.loadings(self._expansion.by_shape(self._parameters.tensor))[0]

    @cached_property
    def _generator(self) -> sparse.csr_array:
        """F, in ticks or steps, for (what `Past.owed` gives, baselines, slopes, counts)."""
        states, n_nodes = self._expansion.states, len(self._by_state)
        same, rise = sparse.eye_array(n_nodes), np.diag([1.0, 0.0], 1)
        rates = sparse.kron(np.r_[states.orders == 0, 1.0, 0.0, 0.0][None], same)
        jumps = sparse.csr_array(self._by_state.reshape(n_nodes, -1).T * self._unit)
        fed = sparse.vstack([jumps, 0 * same, 0 * same, same]) @ rates
        if not self._tick:
            fading = np.diag(-states.decays) + np.diag(
                states.decays[1:] * (states.orders[1:] > 0), 1
            )
            own = sparse.kron(linalg.block_diag(fading * self._step, rise), same)
            return sparse.csr_array(own + fed)
        lower = np.arange(len(states)) - np.arange(len(states))[:, None]
        fading = poisson_term(np.abs(lower), states.decays * self._tick)
        fading *= (lower >= 0) & (lower <= states.orders)
        own = sparse.kron(linalg.block_diag(fading, np.eye(3) + rise), same)
        return sparse.csr_array(own + own @ fed)

    def _is_too_large(self) -> bool:
        """Whether F is not even worth forming: every state of a source feeds all of a target's."""
        tensor, states = self._parameters.tensor, self._expansion.states
        n_pairs, n_states = np.count_nonzero(tensor.any(axis=2)), len(states)
        n_entries = float(n_pairs) * n_states * (np.count_nonzero(states.orders == 0) + 1)
        size = _BYTES_PER_ENTRY * n_entries + 16.0 * len(tensor) ** 2 * n_states
        return bool(_TERMS_PER_STRETCH * n_entries > _MOST_WORK or size > memory_limit())

    def _flow(self, length: float) -> Floats:
        """Return the matrix that takes a row of states across a stretch."""
        if length not in self._flows:
            matrix = self._generator.toarray()
            if len(self._flows) * matrix.size > _MOST_KEPT:
                self._flows.clear()
            self._flows[length] = (
                np.linalg.matrix_power(matrix, int(length))
                if self._tick
                else linalg.expm(matrix * length)
            ).T
        return self._flows[length]

    def _advance_alike(self, states: Floats, length: float, dense: bool) -> Floats:
        if dense:
            return states @ self._flow(length)
        if not self._tick:
            return expm_multiply(self._generator * length, states.T).T
        for _ in range(int(length)):
            states = (self._generator @ states.T).T
        return states

    def _advance(self, states: Floats, lengths: Floats, dense: bool) -> Floats:
        """Take each row of `states` across its own length. The `lengths` are sorted."""
        if lengths[0] == lengths[-1]:
            return self._advance_alike(states, lengths[0], dense)
        changes = np.flatnonzero(np.diff(lengths)) + 1
        if not dense or len(changes) < _MOST_LENGTHS:
            for first, stop in pairwise([0, *changes, len(lengths)]):
                states[first:stop] = self._advance_alike(states[first:stop], lengths[first], dense)
            return states
        left, digit = lengths.copy(), 2.0 ** np.floor(np.log2(lengths[-1]))
        while digit > 10.0**-_DECIMALS / 8:
            if len(some := np.flatnonzero(left >= digit)):
                states[some] = states[some] @ self._flow(digit)
                left[some] -= digit
            digit /= 2
        return states

    def _totals(self, stretches: _Stretches, owed: Floats, inputs: Floats) -> Floats:
        """Return the expected counts up to each edge; NaN in a group that would cost too much.

        `owed` has the states that each group starts from, and `inputs` the baselines and their
        slopes in each stretch.
        """
        generator, groups, lengths = self._generator, stretches.groups, stretches.lengths
        first, d = stretches.first, inputs.shape[1] // 2
        # Small matrices cost as much in overhead as those of 150 rows.
        dense = stretches.count_lengths() * max(generator.shape[0], 150.0) ** 3 <= _MOST_DENSE
        norm = 1 if self._tick else abs(generator).sum(axis=0).max()
        terms = norm * stretches.edges[first[1:] - 1] + _TERMS_PER_STRETCH * (np.diff(first) - 1)
        affordable = dense | (terms * (generator.nnz + 1e4) <= _MOST_WORK)
        found = np.zeros((len(groups), d))
        # All groups take their first stretch together, then their second, and so on.
        turns = 2 * (np.arange(len(groups)) - first[groups]) + dense[groups]
        order = np.lexsort((lengths, turns))
        order = order[(affordable[groups] & (lengths > 0))[order]]
        starts = np.flatnonzero(np.diff(turns[order], prepend=-1))
        for start, stop in pairwise([*starts, len(order)]):
            some = order[start:stop]
            own = groups[some]
            states = np.concatenate([owed[own], inputs[some], found[some + 1]], axis=1)
            states = self._advance(states, lengths[some], dense[own[0]])
            owed[own], found[some + 1] = states[:, : owed.shape[1]], states[:, -d:]
        if not np.isfinite(found).all():
            raise ValueError("the expected counts explode within the horizon; choose a shorter one")
        for start, stop in pairwise(first.tolist()):
            found[start:stop] = found[start:stop].cumsum(axis=0)
        found[~affordable[groups]] = np.nan
        return found

    def _counts(self, past: Past, baselines: Profile, unseen: Floats, groups: slice) -> Floats:
        """Return the expected counts of some groups."""
        unit, half, past = self._unit, bool(self._tick) / 2, past.take(groups)
        bounds = unseen[groups, None] / unit + np.arange(self._n_steps + 1) * (self._step / unit)
        cuts = np.hstack([np.floor(bounds), whole_ticks(bounds, 1.0)]) if self._tick else bounds
        first, every = baselines.first[groups.start : groups.stop + 1], np.arange(past.n_groups)
        changes = baselines.starts[first[0] : first[-1]] / unit
        stretches = _Stretches.between(
            np.r_[np.repeat(every, cuts.shape[1]), np.repeat(every, np.diff(first))],
            np.r_[cuts.ravel(), np.round(changes, 0 if self._tick else _DECIMALS)],
        )
        starts, lengths = stretches.edges, stretches.lengths
        cells = baselines.locate(stretches.groups + groups.start, (starts + lengths / 2) * unit)
        low, high = (
            baselines.at(cells, at * unit) * unit for at in (starts + half, starts + lengths - half)
        )
        slopes = (high - low) / np.where(lengths > 2 * half, lengths - 2 * half, 1.0)[:, None]
        owed = past.older(self._tick).owed(self._expansion.states, self._by_state) * unit
        with np.errstate(over="ignore", invalid="ignore"):
            totals = self._totals(stretches, owed.reshape(len(owed), -1), np.hstack([low, slopes]))
        # An interval that holds part of a tick gets that share of its events.
        return np.maximum(np.diff(stretches.interpolate(totals, bounds), axis=1), 0.0)

    def counts(self, past: Past, baselines: Profile, unseen: Floats) -> Floats:
        """Return the expected counts, (groups, steps, d), in intervals `unseen` after the past.

        They are NaN if the equation fails, or costs too much.
        """
        counts = np.full((past.n_groups, self._n_steps, baselines.size), np.nan)
        if not self._parameters.is_branching or self._expansion.tables or self._is_too_large():
            return counts
        n_edges = 2 * self._n_steps + np.diff(baselines.first).max()
        size = max(_BLOCK // (int(n_edges) * (baselines.size + 2) + self._generator.shape[0]), 1)
        for first in range(0, past.n_groups, size):
            groups = slice(first, min(first + size, past.n_groups))
            counts[groups] = self._counts(past, baselines, unseen, groups)
        return counts
