"""Heat maps by target and source."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from .._estimation.fit import Fit
from .._inference.inference import Inference
from .._support.arrays import Floats
from .common import PLAIN, axes, community_order, node_names, say, weights_at

_MOST_TICKS = 40
# In a large network, this share of the non-zero weights is drawn at full colour.
_SATURATED = 0.02


def _heat_map(fit: Fit, ax: Axes | None, values: Floats, **style: Any) -> tuple[Axes, Any]:
    """Draw `values`, which are by (target, source), in the order of the communities."""
    ax, order, names = axes(ax, (7.5, 6.5)), community_order(fit), node_names(fit)
    spec = fit.design.spec
    rows, columns = (order[role[order]] for role in (spec.targets, spec.sources))
    places = np.ix_(np.cumsum(spec.targets)[rows] - 1, np.cumsum(spec.sources)[columns] - 1)
    image = ax.imshow(values[places], **style)
    for axis, nodes, rule in ((ax.xaxis, columns, ax.axvline), (ax.yaxis, rows, ax.axhline)):
        ticks = np.arange(0, len(nodes), -(-len(nodes) // _MOST_TICKS))
        labels = [names[node] for node in nodes[ticks]]
        upright = axis is ax.xaxis and len(ticks) * max(map(len, labels)) > 45
        size = "medium" if len(ticks) <= 15 else "x-small"
        axis.set_ticks(ticks, labels, rotation=90 * upright, fontsize=size, **PLAIN)
        for border in np.flatnonzero(np.diff(fit.communities[nodes])) + 0.5:
            rule(border, color="grey", linewidth=0.5)
    ax.set(xlabel="source", ylabel="target")
    ax.grid(False)
    return ax, image


def plot_adjacency(fit: Fit, inference: Inference, ax: Axes | None, fdr: float | None) -> Axes:
    """Draw the fitted weights."""
    weights = weights_at(fit, inference, fdr)
    sizes = np.abs(weights[weights != 0])
    top = sizes.max() if len(sizes) else 1.0
    if len(sizes) > 1 / _SATURATED:
        # Strong self-excitation would otherwise wash out all the rest.
        between = np.abs(weights - np.diag(weights.diagonal()))
        top = np.quantile(between[between > 0] if between.any() else sizes, 1 - _SATURATED)
    signed = bool((weights < 0).any())
    norm, colours = Normalize(-top * signed, top), "RdBu_r" if signed else "Reds"
    ax, image = _heat_map(
        fit, ax, np.ma.masked_equal(weights[fit.design.spec.pairs], 0), cmap=colours, norm=norm
    )
    extend: Literal["neither", "both", "max"] = "both" if signed else "max"
    ax.figure.colorbar(
        image,
        ax=ax,
        label="target events for each source event",
        shrink=0.8,
        extend=extend if sizes.max(initial=0) > top else "neither",
    )
    ax.set_title("Fitted weights" + ("" if fdr is None else f" of the edges at FDR {fdr:g}"))
    if not len(sizes):
        say(ax, "no edges")
    return ax


def plot_weights(fit: Fit, ax: Axes | None) -> Axes:
    """Draw the weights of the L1 penalty."""
    weights = fit.reported_weights["l1"].mean(axis=2)
    norm = LogNorm() if weights.max() > 20 * weights.min() > 0 else Normalize()
    ax, image = _heat_map(fit, ax, weights, cmap="viridis", norm=norm)
    ax.figure.colorbar(image, ax=ax, label="weight W, averaged over kernels", shrink=0.8)
    ax.set_title(f"Weights of the L1 penalty ({fit.options.scheme})")
    return ax
