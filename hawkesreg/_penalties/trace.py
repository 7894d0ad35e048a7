"""The trace norm, or nuclear norm, of hstack(A)."""

import numpy as np

from .._support.arrays import Floats
from ._singular import cap_singular_values
from .penalty import Grid, GridInputs, Noise, Penalty
from .singular import trace_norm

# The candidates, in units of the centered weight. The noise has an operator norm of about 2.
_GRID = np.r_[0, 1 / 16, 1 / 8, 2 ** np.arange(-2, 6.1, 0.5)]
_PROBE = 0.5
# Operations in one ADMM step, above which a search of some ten thousand steps takes minutes.
_MOST_SEARCHED_STEP = 5e7
# A Gram matrix for each target is read from memory at every step, and not reused from cache, so
# an operation on it takes about this many times as long.
_UNCACHED = 50


class TraceNorm(Penalty):
    """``tau ||hstack(A)||_*``, the sum of the singular values."""

    name, field, label = "trace", "trace", "the trace norm"
    separable = False

    def value(self, baseline: Floats, edges: Floats) -> float:
        return self.cost * trace_norm(edges) if self.cost else 0.0

    def prox(self, values: Floats, step: float) -> tuple[Floats, int]:
        capped, rank, _ = cap_singular_values(values, step * self.cost)
        return values - capped, rank

    @staticmethod
    def centered_weights(noise: Noise) -> float:
        """Half the usual estimate of the operator norm of a matrix with independent entries."""
        rows, columns = (np.einsum(f"ja,ja->{a}", noise.edges, noise.edges).max() for a in "ja")
        return float((np.sqrt(rows) + np.sqrt(columns)) / 2)

    @classmethod
    def grid(cls, inputs: GridInputs) -> Grid:
        """The grid rises from 0."""
        if not (inputs.weights and inputs.centered):
            return Grid.fixed(0.0)
        probe = int(np.searchsorted(_GRID, _PROBE))
        return Grid(_GRID * (inputs.centered / inputs.weights), probe + 3, probe)

    @staticmethod
    def search_is_affordable(n_nodes: int, n_kernels: int, own_grams: bool) -> bool:
        """A step multiplies d x K d by K d x K d, and its eigenvectors take about 4 d^3 more.

        With three kernels, that allows 156 nodes; or 47 if each has its own Gram matrix.
        """
        product = n_kernels**2 * (_UNCACHED if own_grams else 1)
        return n_nodes**3 * (product + 4) <= _MOST_SEARCHED_STEP

    @staticmethod
    def degrees_of_freedom(edges: Floats, rank: int | None) -> int:
        return edges.size if rank is None else rank * (sum(edges.shape) - rank)
