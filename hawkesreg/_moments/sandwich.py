"""The sums over events that a sandwich covariance needs, when all targets share its bread."""

import numpy as np
from scipy import sparse

from .._design.piecewise import pack
from .._design.profile import Placed
from .._support.arrays import Floats
from .._support.runner import Runner
from . import _sandwich
from .features import Features

# The sources whose coefficients one pass serves; so many stay in cache.
_TILE = 64


def sum_influences(
    features: Features, terms: Placed | None, inverse: Floats, runner: Runner
) -> tuple[Floats, Floats]:
    """Sum the products of the elements of ``inverse @ x`` over each target's events.

    x has the features, then `terms` if there are any, or else perhaps 1. Returns the products
    within each pair, (target, source, K, K), and the squares for the columns of the baseline.
    """
    timeline, expansion, size = features.timeline, features.expansion, features.size
    d, n_kernels, n_rest = timeline.n_nodes, features.kernel._size, len(inverse) - size
    if terms is None:
        at_events = sparse.csr_array(np.ones((len(timeline.gaps), n_rest)))
    else:
        at_events = terms.profile.mix_at(terms.cells, terms.times) @ terms.profile.table
    packed, upper = pack(list(expansion.tables.values())), np.triu_indices(n_kernels)
    blocks, rest = np.empty((d, d, n_kernels, n_kernels)), np.empty((d, n_rest))

    def one_tile(first: int) -> None:
        sources = np.arange(first, min(first + _TILE, d))
        columns = np.add.outer(d * np.arange(n_kernels), sources).ravel()
        part = inverse[np.r_[columns, size + np.arange(0 if first else n_rest)]]
        by_state, by_table = expansion.loadings(
            part[:, :size].reshape(-1, n_kernels, d).swapaxes(1, 2)
        )
        carried = None
        if timeline.carried is not None:
            # Kernels of one decay share a state.
            kernels = expansion.states.mix.argmax(axis=0)
            states = timeline.carried_to_first_events(np.asarray(features.kernel._shared_decays))
            carried = np.ascontiguousarray(
                np.einsum("wks,skm->wkm", np.take(np.asarray(states), kernels, 1), by_state)
            )
        products, squares = _sandwich.sum_products(
            timeline,
            expansion.states,
            by_state,
            carried,
            packed,
            by_table,
            expansion.table_marks,
            at_events,
            np.ascontiguousarray(part[:, size:].T),
            (n_kernels, len(sources)),
            runner.checkpoint,
        )
        tile = blocks[:, first : first + _TILE]
        tile[..., upper[0], upper[1]] = tile[..., upper[1], upper[0]] = products.swapaxes(1, 2)
        if not first:
            rest[:] = squares

    runner.map(one_tile, range(0, d, _TILE), float(len(timeline.gaps)) * _TILE * n_kernels**2)
    return blocks, rest
