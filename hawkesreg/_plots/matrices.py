"""Heat maps by target and source, and by node and factor."""

from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from .._estimation.fit import Fit
from .._inference.edges import Passing
from .._support.arrays import Floats, Ints
from .._support.checks import counted
from .._support.drawing import (
    MOST_TICKS,
    axes,
    describe,
    name_ticks,
    plain_log_ticks,
    room,
    say,
    wrapped,
)
from .common import community_order, node_names, strongest, weight_name, weights_of

# In a large network, this share of the non-zero weights is drawn at full colour.
_SATURATED = 0.02
# The side of the smallest square that is easy to see, in points, and the most of the map that
# such squares may cover.
_VISIBLE, _MOST_COVERED = 3.2, 0.3
# Pale colours would be lost on the white of the zeros.
_REDS = ListedColormap(colormaps["Reds"](np.linspace(0.1, 1, 256)))


def _name_nodes(fit: Fit, axis: Axis, nodes: Ints, length: float) -> None:
    """Label some of the `nodes`, and draw a line between their communities."""
    names = node_names(fit)
    name_ticks(axis, [names[node] for node in nodes], length)
    draw = axis.axes.axvline if isinstance(axis, XAxis) else axis.axes.axhline
    for border in np.flatnonzero(np.diff(fit.communities[nodes])) + 0.5:
        draw(border, color="0.6" if len(nodes) <= MOST_TICKS else "0.8", linewidth=0.5, zorder=0.5)


def _heat_map(fit: Fit, ax: Axes | None, values: Floats, **style: Any) -> tuple[Axes, Any]:
    """Draw `values`, which are by (target, source), in the order of the communities."""
    spec, order = fit.design.spec, community_order(fit)
    rows, columns = (order[role[order]] for role in (spec.targets, spec.sources))
    side = np.interp(max(values.shape), [3, 30], [3.8, 6.2]) + 0.05 * max(map(len, node_names(fit)))
    # A new figure has the right shape. There, a fixed aspect would push labels over the edge.
    is_square = ax is not None and max(values.shape) <= 2 * min(values.shape)
    ax = axes(ax, (side + 1, side))
    places = np.ix_(np.cumsum(spec.targets)[rows] - 1, np.cumsum(spec.sources)[columns] - 1)
    image = ax.imshow(values[places], aspect="equal" if is_square else "auto", **style)
    # The colour bar and the labels will take some of the room.
    length = min(room(ax) * [0.8, 0.95])
    _name_nodes(fit, ax.xaxis, columns, length)
    _name_nodes(fit, ax.yaxis, rows, length)
    ax.grid(False)
    return ax, image


def _finish(ax: Axes, image: Any, title: str, label: str, **style: Any) -> Any:
    """Add the texts, and a colour bar as high as the map."""
    n_rows, n_columns = image.get_array().shape
    xlabel, ylabel = (
        f"{counted(count, role)}, by community" if count > MOST_TICKS else role
        for role, count in (("source", n_columns), ("target", n_rows))
    )
    describe(ax, title, xlabel, ylabel)
    return ax.figure.colorbar(
        image, ax=ax, label=wrapped(label, room(ax)[1], 10), shrink=0.8, **style
    )


def _enlarge(ax: Axes, image: Any) -> None:
    """Draw a square over each edge whose cell is too small to see; the strongest are on top."""
    values, area = image.get_array(), room(ax).min() ** 2
    rows, columns = strongest(values.filled(0), values.size)
    side = min(_VISIBLE, np.sqrt(_MOST_COVERED * area / max(len(rows), 1)))
    if side**2 * values.size > area:
        rows, columns = rows[::-1], columns[::-1]
        colours = image.to_rgba(values[rows, columns])
        ax.autoscale(False)
        ax.scatter(columns, rows, s=side**2, c=colours, marker="s", linewidths=0)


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
    norm, colours = Normalize(-top * signed, top), "RdBu_r" if signed else _REDS
    values = np.ma.masked_equal(weights[fit.design.spec.pairs], 0)
    ax, image = _heat_map(fit, ax, values, cmap=colours, norm=norm, interpolation="nearest")
    _enlarge(ax, image)
    extend: Literal["neither", "both", "max"] = "both" if signed else "max"
    title = "Edge weights" + ("" if passing is None else f" {passing.words}")
    _finish(
        ax,
        image,
        title,
        weight_name(fit),
        extend=extend if sizes.max(initial=0) > top else "neither",
    )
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
    _name_nodes(fit, ax.yaxis, order, room(ax)[1])
    ax.set_xticks(np.arange(0, count, -(-count // (MOST_TICKS // 2))))
    for border in np.arange(1, count) - 0.5:
        ax.axvline(border, color="0.3", linewidth=0.8)
    title = "Loadings of targets (red) and sources (blue), relative to the largest"
    describe(ax, title, "factor, from the one with the most triggered events", "node")
    ax.grid(False)
    return ax


def plot_weights(fit: Fit, ax: Axes | None) -> Axes:
    """Draw the weights of the L1 penalty."""
    if fit.design.kernel.is_empty:
        raise ValueError("the formula has no kernels, so the L1 penalty has no weights")
    weights = fit.reported_weights["l1"].mean(axis=2)
    norm = LogNorm() if weights.max() > 20 * weights.min() > 0 else Normalize()
    ax, image = _heat_map(fit, ax, weights, cmap="viridis", norm=norm)
    title = f"Weights of the L1 penalty ({fit.options.scheme})"
    bar = _finish(ax, image, title, "penalty weight, averaged over kernels")
    if isinstance(norm, LogNorm):
        plain_log_ticks(bar.ax.yaxis, weights.min(), weights.max())
    return ax
