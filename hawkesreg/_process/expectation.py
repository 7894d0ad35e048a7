"""Expected counts in the future, from a linear differential equation.

Where the kernels have recursions and nothing is cut at zero, the intensity is linear in a few
states, and an event adds to those at the rate of the intensity. So their expectations follow
x' = F x, to which the baselines and the counts are added as further states.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

from .._support.arrays import Floats
from .parameters import Parameters
from .past import Past

# Up to this many states, the exponential of F is formed; its cost hardly depends on stiffness.
_MOST_DENSE = 1500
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
        expansion = parameters.kernel._expand(longest_past + step * n_steps)
        self._states, self._flow = expansion.states, None
        if parameters.inhibits or expansion.tables:
            return
        self._by_state = expansion.loadings(expansion.by_shape(parameters.tensor))[0]
        generator = self._generator()
        if generator.shape[0] <= _MOST_DENSE:
            with np.errstate(over="ignore", invalid="ignore"):
                self._flow = linalg.expm(generator.toarray()).__matmul__
        elif abs(generator).sum(axis=0).max() * n_steps * generator.nnz <= _MOST_WORK:
            self._flow = lambda state: expm_multiply(generator, state)

    @property
    def is_exact(self) -> bool:
        """Whether the equation holds for this process, and can be solved at a fair cost."""
        return self._flow is not None

    def _generator(self) -> sparse.csr_array:
        """Return F, with time in steps, for (what `Past.owed` gives, baselines, counts)."""
        states, n_nodes = self._states, len(self._by_state)
        same = sparse.eye_array(n_nodes)
        fading = np.diag(-states.decays) + np.diag(states.decays[1:] * (states.orders[1:] > 0), 1)
        own = sparse.block_diag([sparse.kron(fading, same), sparse.csr_array((2 * n_nodes,) * 2)])
        rates = sparse.kron(np.r_[states.orders == 0, 1.0, 0.0][None], same)
        jumps = sparse.csr_array(self._by_state.reshape(n_nodes, -1).T * self._step)
        return sparse.csr_array(own * self._step + sparse.vstack([jumps, 0 * same, same]) @ rates)

    def counts(self, past: Past) -> Floats:
        """Return the expected counts, of shape (steps, d)."""
        assert self._flow is not None
        baseline = self._parameters.baseline
        owed = past.owed(self._states, self._by_state)
        state = np.r_[owed.ravel(), baseline, 0 * baseline] * self._step
        found = np.empty((self._n_steps, len(baseline)))
        with np.errstate(over="ignore", invalid="ignore"):
            for row in found:
                state = self._flow(state)
                row[:], state[-len(baseline) :] = state[-len(baseline) :], 0.0
        if not np.isfinite(found).all():
            raise ValueError("the expected counts explode within the horizon; choose a shorter one")
        return np.maximum(found, 0.0)
