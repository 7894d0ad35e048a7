"""What the plots share: axes, the order of the nodes, and labels that stay text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .._data.display import printable, shorten
from .._data.labels import as_text
from .._estimation.fit import Fit
from .._inference.edges import Passing
from .._support.arrays import Floats, Ints

# Without these, matplotlib would typeset a label such as "$x$", or fail on one such as "$\x$".
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 20


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return `ax`, or new axes in a figure of that size."""
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise TypeError(f"ax must be matplotlib Axes, not a {type(ax).__name__}")
    from matplotlib import pyplot  # Whoever brings axes may not want pyplot's global state.

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def node_names(fit: Fit) -> list[str]:
    """Return the labels, short enough to draw."""
    return [shorten(printable(text), _LONGEST_LABEL) for text in as_text(fit.design.events.nodes)]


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


def legend(ax: Axes, handles: Sequence[Artist], labels: Sequence[str], title: str) -> None:
    """Add a legend beside the axes. The texts are set afterwards, or "_x" would be left out."""
    box = ax.legend(
        handles,
        ["label"] * len(handles),
        title=title,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)


def say(ax: Axes, message: str) -> None:
    """Explain empty axes."""
    ax.text(0.5, 0.5, message, ha="center", va="center", color="grey", transform=ax.transAxes)
