"""The raw log as a picture: a row for each node or group, below the total count."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.ticker import MaxNLocator

from .._support.arrays import Floats, Ints
from .._support.checks import check_choice, counted
from .._support.drawing import (
    MOST_TICKS,
    axes,
    describe,
    is_bursty,
    name_ticks,
    plain_log_ticks,
    room,
    wrapped,
)
from .labels import choose
from .log import EventLog
from .view import View, in_group, length_name, one_group, short_names

# With more events than these, in all or in one row, marks would run together.
_MOST_MARKS, _MOST_MARKS_IN_ROW = 5000, 600
_MOST_BINS, _MOST_IMAGE_ROWS = 250, 250
_INK = "#1f4e79"


def plot_events(
    events: EventLog, ax: Axes | None, nodes: Any, start: Any, end: Any, group: Any, by: str
) -> Axes:
    """Draw the rows, and their total in an inset along the top."""
    check_choice("by", by, ["node", "group"])
    events = events if group is None else one_group(events, group)
    view, stamped = View(events), events.source.stamped
    chosen, every_group = choose(nodes, events.nodes, "node"), np.arange(len(stamped.edges) - 1)
    low, high = view.period(start, end, all_rows=True)
    kept = np.isin(stamped.nodes, chosen) & (low <= view.times) & (view.times <= high)
    if by == "node":
        labels, order, owners = events.nodes, chosen, stamped.nodes[kept]
    elif events.groups is None:
        raise ValueError("by='group' needs groups, but these events have none")
    else:
        labels, order, owners = events.groups, every_group, stamped.members()[kept]
    ylabel: str = by
    if len(order) > MOST_TICKS:
        order = order[np.argsort(-np.bincount(owners, None, len(labels))[order], kind="stable")]
        ylabel = f"{counted(len(order), by)}, from the most events to the fewest"
    places, n_rows = np.zeros(len(labels), dtype=np.intp), len(order)
    places[order] = np.arange(n_rows)
    times, rows = view.times[kept], places[owners]

    ax = axes(ax, (9, float(np.clip(3.2 + 0.16 * n_rows, 3.6, 7))))
    xlabel = view.set_axis(ax, low, high)
    # The rows take this share of the height, and the total the rest.
    share = float(np.interp(n_rows, [1, 4, 20], [0.2, 0.55, 0.76]))
    width = view.round_width((high - low) / np.clip(len(times) / 2, 20, _MOST_BINS))
    edges = low + width * np.arange(np.ceil((high - low) / width - 1e-9) + 1)
    bins = np.minimum((times - low) / width + 1e-9, len(edges) - 2).astype(np.intp)
    interval = length_name(width, events.clock)
    if len(times) <= _MOST_MARKS and np.bincount(rows).max(initial=0) <= _MOST_MARKS_IN_ROW:
        height = np.clip(0.7 * share * room(ax)[1] / n_rows, 1.5, 16)
        style: dict[str, Any] = {"markersize": height, "markeredgewidth": 0.7, "alpha": 0.7}
        ax.plot(view.shown(times), rows, "|", color=_INK, **style)
    else:
        _heat_map(ax, view.coordinates(edges), bins, rows, n_rows, by, interval)
    ax.set_ylim(n_rows - 0.5, n_rows - 0.5 - n_rows / (share - 0.01))
    name_ticks(ax.yaxis, short_names(labels[order]), share * room(ax)[1])
    ax.grid(False)

    top = ax.inset_axes((0, share, 1, 1 - share), sharex=ax)
    _total(top, view.coordinates(edges), np.bincount(bins, None, len(edges) - 1), interval)
    grey = view.shade_unobserved(top, low, high, every_group)
    if by == "group":
        _shade_rows(ax, view, low, high, places)
    else:
        view.shade_unobserved(ax, low, high, every_group)
    if grey:
        pooled = by == "node" and len(every_group) > 1
        xlabel += "; grey: " + "share of the groups " * pooled + "outside the windows"
    where = f" in {len(every_group):,} groups" if len(every_group) > 1 else in_group(events)
    describe(ax, counted(len(times), "event") + where, xlabel, "")
    ax.set_ylabel(wrapped(ylabel, 1.2 * share * room(ax)[1], 10), y=share / 2)
    return ax


def _heat_map(
    ax: Axes, edges: Floats, bins: Ints, rows: Ints, n_rows: int, noun: str, interval: str
) -> None:
    """Colour the count of each row in each bin. Rows too thin to see are added up."""
    merged, n_bins = -(-n_rows // _MOST_IMAGE_ROWS), len(edges) - 1
    height = -(-n_rows // merged)
    counts = np.bincount(rows // merged * n_bins + bins, None, height * n_bins)
    least = counts[counts > 0].min()
    most = max(counts.max(), 2 * least)
    image = ax.imshow(
        np.ma.masked_equal(counts.reshape(height, n_bins), 0),
        ListedColormap(colormaps["YlGnBu"](np.linspace(0.25, 1, 256))),
        LogNorm(least, most),
        aspect="auto",
        interpolation="nearest",
        extent=(edges[0], edges[-1], height * merged - 0.5, -0.5),
    )
    label = "events" + f" of {merged} {noun}s" * (merged > 1) + f" in {interval}"
    bar = ax.figure.colorbar(image, ax=ax, label=label, pad=0.015, aspect=30)
    plain_log_ticks(bar.ax.yaxis, least, most)


def _total(ax: Axes, edges: Floats, counts: Ints, interval: str) -> None:
    ax.stairs(counts, edges, fill=True, color=_INK)
    if is_bursty(counts.astype(float)):
        ax.set(yscale="log", ylim=(0.5, 1.5 * counts.max()))
        plain_log_ticks(ax.yaxis, 0.5, max(counts.max(), 100))
    else:
        ax.set_ylim(0, 1.1 * max(counts.max(), 1))
        ax.yaxis.set_major_locator(MaxNLocator(3, integer=True, prune="lower"))
    ax.tick_params(bottom=False, labelbottom=False, labelsize="small")
    ax.set_ylabel(wrapped(f"events in\n{interval}", room(ax)[1], 8), size="small")


def _shade_rows(ax: Axes, view: View, low: float, high: float, places: Ints) -> None:
    """Grey out, in each group's row, the time before each of its windows and after the last."""
    windows, (starts, ends) = view.events.windows, view.windows
    first = np.r_[np.where(windows.opens, low, np.roll(ends, 1)), ends[windows.closes]]
    last = np.r_[starts, np.full(windows.closes.sum(), high)]
    rows = places[np.r_[windows.groups, windows.groups[windows.closes]]][last > first]
    boxes = first[last > first], last[last > first], rows - 0.5, rows + 0.5
    view.shade(ax, *boxes, np.ones(len(rows)), ax.transData)
