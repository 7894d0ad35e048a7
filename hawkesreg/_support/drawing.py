"""What all plots share: axes, scales, and labels that stay text. This imports matplotlib."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from .arrays import Floats

# Without these, matplotlib would typeset a label such as "$x$", or fail on one such as "$\x$".
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# The width of an average character, in units of the font's size.
CHARACTER = 0.6
MOST_TICKS = 40


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return `ax`, or new axes in a figure of that size."""
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise TypeError(f"ax must be matplotlib Axes, not a {type(ax).__name__}")
    from matplotlib import pyplot  # Whoever brings axes may not want pyplot's global state.

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def room(ax: Axes) -> Floats:
    """Return the width and the height of `ax`, in points."""
    return np.array(ax.bbox.size) * 72 / ax.figure.dpi


def wrapped(text: str, length: float, size: float) -> str:
    """Break a text into lines of about `length` points, in a font of this `size`."""
    return textwrap.fill(text, max(int(length / (0.5 * size)), 20))


def describe(ax: Axes, title: str, xlabel: str, ylabel: str) -> None:
    """Set the title and the labels of the axes, in lines that fit."""
    width, height = room(ax)
    for setter, text, length in (
        (ax.set_title, title, width),
        (ax.set_xlabel, xlabel, width),
        (ax.set_ylabel, ylabel, 1.1 * height),
    ):
        artist = setter("", **PLAIN)
        artist.set_text(wrapped(text, length, float(artist.get_fontsize())))


def name_ticks(axis: Axis, names: Sequence[str], length: float) -> None:
    """Label the places 0, 1, ..., which take up `length` points; only some, if they are many."""
    most = int(np.clip(length / 7.5, 2, MOST_TICKS))
    ticks = np.arange(0, len(names), -(-len(names) // most))
    labels, pitch = [names[tick] for tick in ticks.tolist()], length / len(ticks)
    size = min(10.0, pitch / 1.25)
    upright = isinstance(axis, XAxis) and (max(map(len, labels)) + 1) * CHARACTER * size > pitch
    axis.set_ticks(ticks, labels, rotation=90 * upright, fontsize=size, **PLAIN)


def is_bursty(values: Floats) -> bool:
    """Whether the largest value is so far above the median that it would flatten a linear scale."""
    positive = values[values > 0]
    return bool(len(positive) and positive.max() > 20 * np.median(positive))


def plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    """Label a logarithmic axis from `low` to `high` with round numbers, such as 0.1 and 20."""
    if low < 5e-5 or high > 5e5:
        return  # Powers of ten read better there.
    steps = (1, 2, 5) if high < 100 * low else (1,)
    axis.set_major_locator(MaxNLocator(5) if high < 6 * low else LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_formatter(NullFormatter())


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
        title_fontsize="small",
        alignment="left",
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)


def say(ax: Axes, message: str) -> None:
    """Explain empty axes."""
    ax.text(0.5, 0.5, message, ha="center", va="center", color="grey", transform=ax.transAxes)
