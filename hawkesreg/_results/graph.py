"""A fit as a networkx graph."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._inference.inference import Inference
from .._support.extras import import_extra

if TYPE_CHECKING:
    import networkx


def to_graph(
    fit: Fit, inference: Inference, fdr: float | None, hidden: int | str
) -> "networkx.DiGraph":
    """Return the pairs that pass at `fdr`, or those with a non-zero weight."""
    graph, events = import_extra("networkx", "graph").DiGraph(), fit.design.events
    baseline = np.where(fit.design.spec.targets, fit.baseline, np.nan)
    facts = pd.DataFrame(
        {"baseline": baseline, "events": events.counts, "community": fit.communities}
    )
    graph.add_nodes_from(zip(events.nodes, facts.to_dict("records"), strict=True))
    linked, edges = fit.parameters.tensor.any(axis=2), inference.edges(hidden)
    pairs = np.flatnonzero(linked) if fdr is None else edges.discoveries(fdr)
    for row in edges.table(pairs).to_dict("records"):
        graph.add_edge(row.pop("source"), row.pop("target"), **row)
    graph.graph["hidden"] = edges.n_hidden
    return graph
