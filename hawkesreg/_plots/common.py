"""What the plots of a fit share: the names and the order of the nodes, and what weights mean."""

from typing import Any

import numpy as np

from .._data.display import per_unit
from .._data.view import short_names, units_name
from .._estimation.fit import Fit
from .._inference.edges import Passing
from .._support.arrays import Floats, Ints

EXCITES, INHIBITS = "#b2182b", "#2166ac"
# For each link: what baselines and kernels add up to, and what an edge weight is.
_WORDS = {
    "identity": ("rate ({rate})", "target events per source event"),
    "softplus": ("linear predictor ({per})", "area added to the target's linear predictor"),
    "log": ("log intensity", "area added to the target's log intensity ({unit})"),
}


def _in_units(fit: Fit, text: str) -> str:
    clock = fit.design.events.clock
    per = per_unit(clock)
    return text.format(rate=f"events {per}", per=per, unit=units_name(clock) or "units of time")


def predictor_name(fit: Fit) -> str:
    """Name the scale of the baselines and the kernels, with its unit."""
    return _in_units(fit, _WORDS[fit.design.link.name][0])


def weight_name(fit: Fit) -> str:
    """Say what an edge weight measures."""
    return _in_units(fit, _WORDS[fit.design.link.name][1])


def node_names(fit: Fit) -> list[str]:
    """Return the labels, short enough to draw."""
    return short_names(fit.design.events.nodes)


def busiest(fit: Fit, nodes: Any, counts: Floats | Ints, most: int) -> tuple[Ints, str]:
    """Return the user's `nodes`, or the targets with the `most` events; and a title for them."""
    chosen = fit.design.choose_targets(nodes)
    if nodes is not None or len(chosen) <= most:
        return chosen, "node"
    top = chosen[np.argsort(-counts[chosen], kind="stable")[:most]]
    return top, f"the {most} busiest of {len(chosen):,} nodes"


def community_order(fit: Fit) -> Ints:
    """Return the nodes by community, with the unlinked ones last."""
    return np.lexsort((fit.communities, fit.communities < 0))


def weights_of(fit: Fit, passing: Passing | None) -> Floats:
    """Return the adjacency, with zeros for any pairs that are not among those `passing`."""
    weights = fit.parameters.adjacency
    if passing is None:
        return weights
    return weights * np.isin(np.arange(weights.size), passing.pairs).reshape(weights.shape)


def strongest(weights: Floats, most: int) -> tuple[Ints, Ints]:
    """Return the targets and sources of the largest non-zero weights, the largest first."""
    pairs = np.flatnonzero(weights)
    pairs = pairs[np.argsort(-np.abs(weights.flat[pairs]), kind="stable")[:most]]
    return np.divmod(pairs, weights.shape[1])
