"""Expected counts in the future, from a linear differential equation.

Where the kernels have recursions and nothing is cut at zero, the intensity is linear in a few
states, and an event adds to those at the rate of the intensity. So their expectations follow
x' = F x, to which the baselines, their slopes and the counts are added as further states.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

from .._design.profile import Profile
from .._support.arrays import Floats
from .parameters import Parameters
from .past import Past

# The exponential of F, whose cost hardly depends on stiffness, is formed for each length of a
# stretch, while that takes no more than this many times (states)^3 operations.
_MOST_DENSE = 4 * 1500.0**3
# Otherwise it is applied by a series, of at most about this many operations.
_MOST_WORK = 2e9


class Expectation:
    """The expected counts of one process in `n_steps` intervals of length `step`.

    `longest_past` is the greatest age of an event that they will be conditioned on.
    """

    def __init__(
        self, parameters: Parameters, step: float, n_steps: int, longest_past: float
    ) -> None:
        self._parameters, self._step, self._n_steps = parameters, step, n_steps
        self._expansion = parameters.kernel._expand(longest_past + step * n_steps)
        self._flows: dict[float, Floats] = {}

    @cached_property
    def _by_state(self) -> Floats:
        return self._expansion.loadings(self._expansion.by_shape(self._parameters.tensor))[0]

    @cached_property
    def _generator(self) -> sparse.csr_array:
        """F, with time in steps, for (what `Past.owed` gives, baselines, slopes, counts)."""
        states, n_nodes = self._expansion.states, len(self._by_state)
        same = sparse.eye_array(n_nodes)
        fading = np.diag(-states.decays) + np.diag(states.decays[1:] * (states.orders[1:] > 0), 1)
        own = sparse.kron(linalg.block_diag(fading * self._step, np.diag([1.0, 0.0], 1)), same)
        rates = sparse.kron(np.r_[states.orders == 0, 1.0, 0.0, 0.0][None], same)
        jumps = sparse.csr_array(self._by_state.reshape(n_nodes, -1).T * self._step)
        return sparse.csr_array(own + sparse.vstack([jumps, 0 * same, 0 * same, same]) @ rates)

    def _advance(self, state: Floats, length: float, dense: bool) -> Floats:
        if not dense:
            return expm_multiply(self._generator * length, state)
        if length not in self._flows:
            self._flows[length] = linalg.expm(self._generator.toarray() * length)
        return self._flows[length] @ state

    def counts(self, past: Past, baselines: Profile) -> Floats | None:
        """Return the expected counts, (steps, d); None if the equation fails, or costs too much."""
        if self._parameters.inhibits or self._expansion.tables:
            return None
        generator, step, d = self._generator, self._step, baselines.size
        edges = np.union1d(np.arange(self._n_steps + 1), np.round(baselines.starts / step, 13))
        lengths, middles = np.round(np.diff(edges), 13), (edges[1:] + edges[:-1]) / 2
        # Small matrices cost as much in overhead as those of 150 rows.
        dense = len(set(lengths)) * max(generator.shape[0], 150.0) ** 3 <= _MOST_DENSE
        terms = abs(generator).sum(axis=0).max() * self._n_steps + 20 * len(lengths)
        if not dense and terms * (generator.nnz + 1e4) > _MOST_WORK:
            return None
        if len(self._flows) * generator.shape[0] ** 2 > 1e7:
            self._flows.clear()

        cells = baselines.locate(np.zeros(len(middles), dtype=np.intp), middles * step)
        low, high = (baselines.at(cells, ends * step) * step for ends in (edges[:-1], edges[1:]))
        owed = past.owed(self._expansion.states, self._by_state).ravel() * step
        found = np.zeros((self._n_steps, d))
        with np.errstate(over="ignore", invalid="ignore"):
            for i in np.flatnonzero(lengths):
                state = np.r_[owed, low[i], (high[i] - low[i]) / lengths[i], np.zeros(d)]
                state = self._advance(state, lengths[i], dense)
                owed = state[: len(owed)]
                found[min(int(middles[i]), self._n_steps - 1)] += state[-d:]
        if not np.isfinite(found).all():
            raise ValueError("the expected counts explode within the horizon; choose a shorter one")
        return np.maximum(found, 0.0)
