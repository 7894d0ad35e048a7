"""Heat maps by target and source, and by node and factor."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.colors import LogNorm, Normalize

from .._estimation.fit import Fit
from .._inference.edges import Passing
from .._support.arrays import Floats, Ints
from .._support.drawing import PLAIN, axes, say
from .common import community_order, node_names, weights_of

_MOST_TICKS = 40
# In a large network, this share of the non-zero weights is drawn at full colour.
_SATURATED = 0.02


def _name_nodes(fit: Fit, axis: Axis, nodes: Ints) -> None:
    """Label some of the `nodes`, and draw a line between their communities."""
    names, is_x = node_names(fit), isinstance(axis, XAxis)
    ticks = np.arange(0, len(nodes), -(-len(nodes) // _MOST_TICKS))
    labels = [names[node] for node in nodes[ticks]]
    upright = is_x and len(ticks) * max(map(len, labels)) > 45
    size = "medium" if len(ticks) <= 15 else "x-small"
    axis.set_ticks(ticks, labels, rotation=90 * upright, fontsize=size, **PLAIN)
    for border in np.flatnonzero(np.diff(fit.communities[nodes])) + 0.5:
        (axis.axes.axvline if is_x else axis.axes.axhline)(border, color="grey", linewidth=0.5)


def _heat_map(fit: Fit, ax: Axes | None, values: Floats, **style: Any) -> tuple[Axes, Any]:
    """Draw `values`, which are by (target, source), in the order of the communities."""
    ax, order = axes(ax, (7.5, 6.5)), community_order(fit)
    spec = fit.design.spec
    rows, columns = (order[role[order]] for role in (spec.targets, spec.sources))
    places = np.ix_(np.cumsum(spec.targets)[rows] - 1, np.cumsum(spec.sources)[columns] - 1)
    image = ax.imshow(values[places], **style)
    _name_nodes(fit, ax.xaxis, columns)
    _name_nodes(fit, ax.yaxis, rows)
    ax.set(xlabel="source", ylabel="target")
    ax.grid(False)
    return ax, image


def plot_adjacency(fit: Fit, passing: Passing | None, ax: Axes | None) -> Axes:
    """Draw the fitted weights."""
    weights = weights_of(fit, passing)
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
    ax.set_title("Fitted weights" + ("" if passing is None else f" of the edges {passing.words}"))
    if not len(sizes):
        say(ax, "no edges")
    return ax


def plot_factors(fit: Fit, ax: Axes | None) -> Axes:
    """Draw two columns for each factor: the loadings of its targets, and those of its sources."""
    if (factors := fit.factor_summary) is None:
        raise ValueError("this fit has no factors; fit(rank=3), say, asks for three")
    ax, order, count = axes(ax, (7.5, 6.5)), community_order(fit), len(factors.triggered)
    for side, (loadings, colours) in enumerate(
        ((factors.targets, "Reds"), (factors.sources, "Blues"))
    ):
        cells = np.zeros((len(order), 2 * count))
        tops = loadings.max(axis=0)
        cells[:, side::2] = loadings[order] / np.where(tops > 0, tops, np.inf)
        extent = -0.5, count - 0.5, len(order) - 0.5, -0.5
        ax.imshow(
            np.ma.masked_equal(cells, 0),
            colours,
            Normalize(0, 1),
            aspect="auto",
            interpolation="nearest",
            extent=extent,
        )
    _name_nodes(fit, ax.yaxis, order)
    ax.set_xticks(np.arange(0, count, -(-count // (_MOST_TICKS // 2))))
    ax.set(xlabel="factor, from the one that triggers the most events", ylabel="node")
    ax.set_title("Loadings of targets (red) and sources (blue), each over its largest")
    ax.grid(False)
    return ax


def plot_weights(fit: Fit, ax: Axes | None) -> Axes:
    """Draw the weights of the L1 penalty."""
    weights = fit.reported_weights["l1"].mean(axis=2)
    norm = LogNorm() if weights.max() > 20 * weights.min() > 0 else Normalize()
    ax, image = _heat_map(fit, ax, weights, cmap="viridis", norm=norm)
    ax.figure.colorbar(image, ax=ax, label="weight W, averaged over kernels", shrink=0.8)
    ax.set_title(f"Weights of the L1 penalty ({fit.options.scheme})")
    return ax
