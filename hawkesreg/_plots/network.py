"""The network as arrows between nodes on a ring."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from .._data.wording import number
from .._estimation.fit import Fit
from .._inference.edges import Passing
from .._support.drawing import PLAIN, axes, say
from .common import community_order, node_names, strongest, weights_of

# In a larger network, nodes without a drawn edge are left out.
_MOST_NODES = 40
_EXCITES, _INHIBITS = "#b2182b", "#2166ac"


def plot_network(
    fit: Fit, passing: Passing | None, ax: Axes | None, max_edges: int, layout: str
) -> Axes:
    """Draw the strongest edges between different nodes; a rim shows self-excitation."""
    ax, weights, names = axes(ax, (7.5, 7.8)), weights_of(fit, passing), node_names(fit)
    own = weights.diagonal()
    between = weights - np.diag(own)
    targets, sources = strongest(between, max_edges)
    shown = community_order(fit)
    if len(shown) > _MOST_NODES:
        shown = shown[np.isin(shown, np.r_[targets, sources])]
    communities = fit.communities[shown]
    # An empty place sets each community apart.
    places = np.arange(len(shown)) + np.cumsum(np.diff(communities, prepend=communities[:1]) != 0)
    angles = np.zeros(len(weights))
    angles[shown] = np.pi / 2 - 2 * np.pi * places / (
        places.max(initial=0) + 1 + np.any(np.diff(communities))
    )
    points = np.column_stack([np.cos(angles), np.sin(angles)])

    counts, top = fit.design.events.counts, np.abs(weights).max() or 1.0
    areas = min(400, 6000 / max(len(shown), 1)) * (0.25 + 0.75 * np.sqrt(counts / counts.max()))
    ax.scatter(
        points[shown, 0],
        points[shown, 1],
        s=areas[shown],
        c=[colormaps["tab10"](c % 10) if c >= 0 else (0.85, 0.85, 0.85, 1) for c in communities],
        linewidths=np.sqrt(areas[shown]) / 7 * np.abs(own[shown]) / top,
        edgecolors=np.where(own[shown] < 0, _INHIBITS, _EXCITES).tolist(),
        zorder=3,
    )
    crowded = len(shown) * max((len(names[node]) for node in shown), default=0) > 80
    for node in shown:
        flipped = points[node, 0] < -1e-9
        ax.text(
            1.09 * points[node, 0],
            1.09 * points[node, 1],
            names[node],
            rotation=np.degrees(angles[node]) + 180 * flipped if crowded else 0,
            rotation_mode="anchor",
            ha="right" if flipped else "left",
            va="center",
            fontsize="medium" if len(shown) <= 20 else "x-small",
            **PLAIN,
        )
    widest = np.abs(between).max()
    for target, source in zip(targets[::-1], sources[::-1], strict=True):
        share = abs(between[target, source]) / widest
        ax.add_patch(
            FancyArrowPatch(
                tuple(points[source]),
                tuple(points[target]),
                arrowstyle="-|>",
                connectionstyle=f"arc3,rad={_bend(angles[source] - angles[target]):.3f}",
                mutation_scale=8 + 8 * share,
                linewidth=0.3 + 2.7 * share,
                alpha=0.3 + 0.55 * share,
                color=_EXCITES if between[target, source] > 0 else _INHIBITS,
                shrinkA=np.sqrt(areas[source]) / 2 + 1,
                shrinkB=np.sqrt(areas[target]) / 2 + 1,
            )
        )
    n_edges = np.count_nonzero(between)
    title = (
        "Weights"
        if len(targets) == n_edges
        else f"The {len(targets)} largest of {n_edges:,} weights"
    )
    title += "" if passing is None else f" {passing.words}"
    reach = 1.2 + 0.028 * max((len(names[node]) for node in shown), default=0)
    ax.set(title=title + ", from source to target", xlim=(-reach, reach), ylim=(-reach, reach))
    ax.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    key = "colour: community; size: events; rim: self-excitation"
    ax.set_xlabel(key + (f"; widest arrow: {number(widest, 2)}" if widest else ""), size="small")
    if not n_edges:
        say(ax, "no edges between nodes")
    return ax


def _bend(turn: float) -> float:
    """Curve an arrow into the ring, more if it is short, and apart from the one that returns."""
    clockwise = (turn + np.pi) % (2 * np.pi) - np.pi
    return float(np.sign(clockwise) * 0.6 * (1 - abs(clockwise) / np.pi) ** 2 + 0.1)
