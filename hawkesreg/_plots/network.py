"""The network as arrows between nodes, which lie in layers or on a ring."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text

from .._data.display import columns
from .._data.wording import number
from .._estimation.fit import Fit
from .._inference.edges import Passing
from .._support.arrays import Floats, Ints
from .._support.checks import check_choice
from .._support.drawing import CHARACTER, PLAIN, axes, describe, room, say, wrapped
from .common import EXCITES, INHIBITS, community_order, node_names, strongest, weights_of
from .layers import arrangements, find_layers, forward_edges

# In a larger network, nodes without a drawn edge are left out.
_MOST_NODES = 40
# Layers are chosen if the arrows that point backwards have at most this share of the weight.
_MOST_BACKWARD = 0.08
_LARGEST_FONT, _SMALL_FONT = 10.0, 7.0
_SIZE = 8.0, 7.5
_BENDS = np.array([0, 0.08, -0.08, 0.16, -0.16, 0.25, -0.25, 0.35, -0.35, 0.5, -0.5])


@dataclass(frozen=True)
class _Nodes:
    """The drawn nodes. `rims` are their weights on themselves, as shares of the largest one."""

    names: list[str]
    communities: Ints
    counts: Ints
    rims: Floats

    @property
    def colours(self) -> Floats:
        colours = colormaps["tab20"](2 * (self.communities % 10) + 1)
        return np.where(self.communities[:, None] < 0, [0.92, 0.92, 0.92, 1], colours)

    @property
    def rim_colours(self) -> list[str]:
        return [EXCITES if rim > 0 else INHIBITS if rim < 0 else "0.6" for rim in self.rims]

    @property
    def longest(self) -> int:
        return max(map(columns, self.names))


class _Arrow(FancyArrowPatch):
    """An arrow that passes below labels, and may end at the boxes of two."""

    def __init__(self, *points: Any, labels: tuple[Text, ...] = (), **style: Any) -> None:
        for end, label in zip(("patchA", "patchB"), labels, strict=False):
            style[end] = label.get_bbox_patch()
        super().__init__(*points, **style)
        self._labels = labels

    def draw(self, renderer: RendererBase) -> None:
        # A label places its box only when it is drawn, which is after this.
        for label in self._labels:
            label.update_bbox_position_size(renderer)
        super().draw(renderer)


def plot_network(
    fit: Fit, passing: Passing | None, ax: Axes | None, max_edges: int, layout: str
) -> Axes:
    """Draw the strongest edges between different nodes; a rim shows self-excitation."""
    check_choice("layout", layout, ["auto", "layers", "ring"])
    weights, names = weights_of(fit, passing), node_names(fit)
    own = weights.diagonal()
    between = weights - np.diag(own)
    pairs, shown = strongest(between, max_edges), community_order(fit)
    if len(shown) > _MOST_NODES:
        shown = shown[np.isin(shown, np.r_[pairs])]
    drawn = np.zeros(weights.shape)
    drawn[pairs] = between[pairs]
    drawn, n_arrows = drawn[np.ix_(shown, shown)], len(pairs[0])
    nodes = _Nodes(
        [names[node] for node in shown],
        fit.communities[shown],
        fit.design.events.counts[shown],
        own[shown] / (np.abs(own).max() or 1.0),
    )
    forward = forward_edges(np.abs(drawn))
    is_acyclic = np.abs(drawn[~forward]).sum() <= _MOST_BACKWARD * np.abs(drawn).sum()
    keys = ["colour: community"] * bool(nodes.communities.max(initial=0))
    if not len(shown):
        ax = axes(ax, _SIZE)
        say(ax, "no edges between nodes")
    elif layout == "layers" or (layout == "auto" and is_acyclic):
        ax = _in_layers(ax, nodes, drawn, find_layers(forward))
    else:
        ax = _on_ring(ax, nodes, drawn)
        keys.append("size: events")

    n_edges, top = np.count_nonzero(between), own[np.abs(own).argmax()]
    title = "Edges" if n_edges else "No edges between nodes"
    title = f"The {n_arrows} strongest of {n_edges:,} edges" if n_arrows < n_edges else title
    title += "" if passing is None else f" {passing.words}"
    describe(ax, title + ", from source to target" * bool(n_edges), "", "")
    keys += ["red: excites; blue: inhibits"] * bool((drawn < 0).any() or (nodes.rims < 0).any())
    keys += [f"widest arrow: weight {number(np.abs(between).max(), 2)}"] * bool(n_edges)
    keys += [f"rim: weight on itself, up to {number(abs(top), 2)}"] * bool(nodes.rims.any())
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_xlabel(wrapped("; ".join(keys), room(ax)[0], 8.5), size="small")
    return ax


def _arrows(ax: Axes, points: Floats | Ints, weights: Floats, bend: Any, ends: Any) -> None:
    """Draw the weakest first. `bend` and `ends` give an arrow's curvature and how it is cut."""
    targets, sources = strongest(weights, weights.size)
    for target, source in zip(targets[::-1], sources[::-1], strict=True):
        share = abs(weights[target, source]) / np.abs(weights).max()
        arrow = _Arrow(
            tuple(points[source]),
            tuple(points[target]),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend(source, target):.3f}",
            mutation_scale=8 + 6 * share,
            linewidth=0.4 + 2.2 * share,
            alpha=0.4 + 0.5 * share,
            color=EXCITES if weights[target, source] > 0 else INHIBITS,
            clip_on=False,
            zorder=2,
            **ends(source, target),
        )
        ax.add_artist(arrow).set_in_layout(False)


def _on_ring(ax: Axes | None, nodes: _Nodes, weights: Floats) -> Axes:
    n_nodes = len(weights)
    ax = axes(ax, tuple(np.multiply(_SIZE, np.interp(n_nodes, [3, 20], [0.7, 1]))))
    # An empty place sets each community apart.
    borders = np.diff(nodes.communities, prepend=nodes.communities[:1]) != 0
    places = np.arange(n_nodes) + np.cumsum(borders)
    n_places = places.max() + 1 + borders.any()
    angles = np.pi / 2 - 2 * np.pi * places / n_places
    points = np.column_stack([np.cos(angles), np.sin(angles)])

    # Lengths are in points. Labels that would touch run outwards, like spokes.
    half = room(ax).min() / 2
    font = min(_LARGEST_FONT, 3.5 * half / n_places, half / 2.5 / (CHARACTER * nodes.longest))
    length = font * CHARACTER * nodes.longest
    spokes = length + font > 2 * np.pi * (half - length) / n_places
    widest = min(24.0, 0.8 * 2 * np.pi * (half - length) / n_places)
    radius = max(half - widest / 2 - 6 - (length if spokes else font), half / 3)
    sizes = widest * np.sqrt(0.25 + 0.75 * np.sqrt(nodes.counts / max(nodes.counts.max(), 1)))
    rims = 0.4 + widest / 8 * np.abs(nodes.rims)
    style: dict[str, Any] = {"c": nodes.colours, "linewidths": rims, "zorder": 3}
    ax.scatter(points[:, 0], points[:, 1], s=sizes**2, edgecolors=nodes.rim_colours, **style)
    for name, (x, y), angle in zip(nodes.names, points, angles, strict=True):
        sideways, flipped = spokes or abs(x) > 0.2, x < -1e-9
        ax.annotate(
            name,
            (x, y),
            ((widest / 2 + 5) * x, (widest / 2 + 5) * y),
            textcoords="offset points",
            rotation=np.degrees(angle) + 180 * flipped if spokes else 0,
            rotation_mode="anchor",
            ha=("right" if flipped else "left") if sideways else "center",
            va="center" if spokes or abs(y) < 0.5 else "bottom" if y > 0 else "top",
            fontsize=font,
            **PLAIN,
        )
    reach = half / radius
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")

    def bend(source: int, target: int) -> float:
        """Curve an arrow into the ring, more if it is short, and apart from one that returns."""
        clockwise = (angles[source] - angles[target] + np.pi) % (2 * np.pi) - np.pi
        return float(np.sign(clockwise) * 0.6 * (1 - abs(clockwise) / np.pi) ** 2 + 0.1)

    gaps = (sizes + rims) / 2 + 1
    _arrows(ax, points, weights, bend, lambda s, t: {"shrinkA": gaps[s], "shrinkB": gaps[t]})
    return ax


def _grid(sizes: Floats, layers: Ints, longest: int, space: Floats) -> tuple[Ints, int, float]:
    """Return the cells of the nodes, the columns that a label takes up, and the size of its font.

    Labels overlap in their columns only if they would otherwise be too small to read.
    """
    best: tuple[Ints, int, float] = np.zeros((0, 2), dtype=np.intp), 1, 0.0
    for span in range(1, min(layers.max(), 7) + 2):
        for cells in arrangements(sizes, layers, span):
            width, height = space / (cells.max(axis=0) + np.array([span, 1]))
            # A box has its padding, and leaves room for an arrow.
            font = min(_LARGEST_FONT, height / 2.1, (span * width - 22) / (CHARACTER * longest + 1))
            if max(font, 2.0) > 1.05 * best[2]:
                best = cells, span, max(font, 2.0)
        if best[2] >= _SMALL_FONT:
            break
    return best


def _in_layers(ax: Axes | None, nodes: _Nodes, weights: Floats, layers: Ints) -> Axes:
    space = 72 * 0.9 * np.array(_SIZE) if ax is None else room(axes(ax, _SIZE))
    cells, span, font = _grid(np.abs(weights), layers, nodes.longest, space)
    n_columns, n_rows = cells.max(axis=0) + 1
    if ax is None:
        space = np.minimum(space, [max(130 * n_columns, 330), 60 * n_rows + 30])
    ax = axes(ax, tuple(space / 72 / 0.9 + [0, 0.5]))
    ax.set(xlim=(-span / 2, n_columns - 1 + span / 2), ylim=(n_rows - 0.5, -0.5))
    labels = []
    for name, (x, y), colour, rim, rim_colour in zip(
        nodes.names, cells, nodes.colours, nodes.rims, nodes.rim_colours, strict=True
    ):
        box = {"boxstyle": "round,pad=0.35", "fc": colour, "ec": rim_colour}
        box["lw"] = 0.4 + font / 5 * abs(rim)
        labels.append(ax.text(x, y, name, ha="center", va="center", size=font, bbox=box, **PLAIN))

    # In points, with the first row at the top.
    places = cells * space / [n_columns - 1 + span, -n_rows]
    halves = font * np.array([[CHARACTER * columns(name) / 2 + 0.6, 1.1] for name in nodes.names])
    along = np.linspace(0, 1, 60)[:, None]

    def bend(source: int, target: int) -> float:
        """Return the slightest curve that meets the fewest other boxes, and stays in the axes."""
        start, (dx, dy) = places[source], places[target] - places[source]
        curves = (
            start
            + along * [dx, dy]
            + np.multiply.outer(_BENDS, 2 * along * (1 - along) * [dy, -dx])
        )
        inside = (np.abs(curves[:, :, None] - places) < halves).all(axis=3)
        inside[..., [source, target]] = False
        heights = -curves[..., 1] / space[1] * n_rows
        costs = inside.any(axis=1).sum(axis=1) + 9.0 * (
            np.abs(heights - (n_rows - 1) / 2) > n_rows / 2
        ).any(axis=1)
        # Two arrows between the same nodes curve apart.
        return float(_BENDS[np.argmin(costs + 3 * (weights[source, target] != 0) * (_BENDS < 0.1))])

    _arrows(ax, cells, weights, bend, lambda s, t: {"labels": (labels[s], labels[t])})
    return ax
