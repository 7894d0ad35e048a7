"""Expected counts in the future, from a linear differential equation.

Where the kernels have recursions and nothing is cut at zero, the intensity is linear in a few
states, and an event adds to those at the rate of the intensity. So their expectations follow
x' = F x, to which the baselines, their slopes and the counts are added as further states. In
discrete time, F takes them from one tick to the next instead.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

from .._design.discrete import on_ticks
from .._design.profile import Profile
from .._design.shapes import poisson_term
from .._support.arrays import Floats
from .parameters import Parameters
from .past import Past
from .simulation import whole_ticks

# The exponential of F, whose cost hardly depends on stiffness, is formed for each length of a
# stretch, while that takes no more than this many times (states)^3 operations.
_MOST_DENSE = 4 * 1500.0**3
# Otherwise it is applied by a series, of at most about this many operations.
_MOST_WORK = 2e9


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
        self._expansion = on_ticks(parameters.kernel._expand(longest_lag), tick)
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

    def _advance(self, state: Floats, length: float, dense: bool) -> Floats:
        if not dense and self._tick:
            for _ in range(int(length)):
                state = self._generator @ state
            return state
        if not dense:
            return expm_multiply(self._generator * length, state)
        if length not in self._flows:
            matrix = self._generator.toarray()
            self._flows[length] = (
                np.linalg.matrix_power(matrix, int(length))
                if self._tick
                else linalg.expm(matrix * length)
            )
        return self._flows[length] @ state

    def counts(self, past: Past, baselines: Profile, unseen: float) -> Floats | None:
        """Return the expected counts, (steps, d); None if the equation fails, or costs too much.

        The intervals begin `unseen` after the past.
        """
        if self._parameters.inhibits or self._expansion.tables:
            return None
        generator, unit, d, half = self._generator, self._unit, baselines.size, bool(self._tick) / 2
        bounds = unseen / unit + np.arange(self._n_steps + 1) * (self._step / unit)
        if self._tick:
            ends = np.r_[
                np.floor(bounds), whole_ticks(bounds, 1.0), np.round(baselines.starts / unit)
            ]
        else:
            ends = np.r_[bounds, np.round(baselines.starts / unit, 13)]
        edges = np.unique(ends)
        lengths, middles = np.round(np.diff(edges), 13), (edges[1:] + edges[:-1]) / 2
        # Small matrices cost as much in overhead as those of 150 rows.
        dense = len(set(lengths)) * max(generator.shape[0], 150.0) ** 3 <= _MOST_DENSE
        terms = (1 if self._tick else abs(generator).sum(axis=0).max()) * edges[-1] + 20 * len(
            lengths
        )
        if not dense and terms * (generator.nnz + 1e4) > _MOST_WORK:
            return None
        if len(self._flows) * generator.shape[0] ** 2 > 1e7:
            self._flows.clear()

        cells = baselines.locate(np.zeros(len(middles), dtype=np.intp), middles * unit)
        low, high = (
            baselines.at(cells, at * unit) * unit for at in (edges[:-1] + half, edges[1:] - half)
        )
        owed = past.older(self._tick).owed(self._expansion.states, self._by_state).ravel() * unit
        found = np.zeros((len(edges), d))
        with np.errstate(over="ignore", invalid="ignore"):
            for i in np.flatnonzero(lengths):
                slope = (high[i] - low[i]) / (lengths[i] - 2 * half or 1)
                state = self._advance(np.r_[owed, low[i], slope, np.zeros(d)], lengths[i], dense)
                owed, found[i + 1] = state[: len(owed)], state[-d:]
        if not np.isfinite(found).all():
            raise ValueError("the expected counts explode within the horizon; choose a shorter one")
        # An interval that holds part of a tick gets that share of its events.
        totals = np.array([np.interp(bounds, edges, each) for each in found.cumsum(axis=0).T])
        return np.maximum(np.diff(totals).T, 0.0)
