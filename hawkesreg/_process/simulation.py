"""Lay out a process's parameters for the compiled simulators.

Both return times and nodes in time order, and stop once they have more than `limit` events.
"""

import numpy as np

from .._design.kernels import Dictionary
from .._design.piecewise import pack
from .._support.arrays import Floats, Ints
from .._support.memory import require_memory
from .._support.runner import Runner
from . import _simulate

_LAWS = ("gamma", "power", "table")


def simulate_clusters(
    baseline: Floats,
    tensor: Floats,
    kernel: Dictionary,
    end: float,
    limit: int,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Draw the spontaneous events, then the children of every event in turn."""
    n_nodes, delays = len(baseline), kernel._delays()
    sources, targets, kernels = np.nonzero(tensor.transpose(1, 0, 2))
    scales = np.stack([np.broadcast_to(d.scale, (n_nodes, n_nodes)) for d in delays], axis=2)
    tables = [delay.table for delay in delays if delay.table is not None]
    is_table = np.array([delay.law == "table" for delay in delays])
    with rng.bit_generator.lock:
        times, nodes = _simulate.clusters(
            baseline,
            first=np.searchsorted(sources, np.arange(n_nodes + 1)),
            reach=np.r_[0.0, np.cumsum(tensor[targets, sources, kernels])],
            targets=targets.copy(),
            kernels=kernels.copy(),
            scales=scales[targets, sources, kernels].astype(float),
            laws=np.array([_LAWS.index(delay.law) for delay in delays], dtype=np.intp),
            shapes=np.where(is_table, np.cumsum(is_table) - 1.0, [d.shape for d in delays]),
            packed=pack(tables),
            masses=np.concatenate([[], *(np.cumsum(np.maximum(t.masses(), 0)) for t in tables)]),
            ceilings=np.concatenate([[], *(table.ceilings() for table in tables)]),
            end=end,
            limit=limit,
            generator=rng.bit_generator,
            checkpoint=Runner().checkpoint,
        )
    order = np.argsort(times)
    return times[order], nodes[order]


def simulate_thinning(
    baseline: Floats,
    tensor: Floats,
    kernel: Dictionary,
    end: float,
    limit: int,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Propose events at a rate that the intensity cannot pass, and keep the right share."""
    expansion, n_nodes = kernel._expand(end), len(baseline)
    states, tables = expansion.states, list(expansion.tables.values())
    require_memory(
        16.0 * n_nodes**2 * (len(states) + len(expansion.shapes)),
        f"thinning with {n_nodes:,} nodes",
        "The cluster method needs less.",
    )
    by_shape = (
        tensor if expansion.blend is None else np.einsum("jsk,jskc->jsc", tensor, expansion.blend)
    )
    by_table = np.ascontiguousarray(by_shape[:, :, list(expansion.tables)].transpose(1, 2, 0))
    # From each cell on, a table stays below the greatest of the ceilings that remain.
    remaining = [np.maximum.accumulate(table.ceilings()[::-1])[::-1] for table in tables]
    with rng.bit_generator.lock:
        return _simulate.thinning(
            baseline,
            states,
            by_state=np.ascontiguousarray((by_shape @ states.mix).transpose(1, 2, 0)),
            by_table=by_table,
            exciting=np.maximum(by_table, 0).sum(axis=2),
            packed=pack(tables),
            ceilings=np.concatenate([[], *remaining]),
            end=end,
            limit=limit,
            generator=rng.bit_generator,
            checkpoint=Runner().checkpoint,
        )
