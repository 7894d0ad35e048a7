"""The fitted intensity beside the events: as it is, or as its mean over intervals."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._data.display import per_unit
from .._data.view import View, in_group, one_group, recorded
from .._estimation.fit import Fit
from .._process.sampled import intensity_along
from .._process.trajectory import intensity_table
from .._support.arrays import Floats, Ints
from .._support.drawing import axes, describe, is_bursty, legend, plain_log_ticks
from .common import busiest, node_names

_MOST_CURVES, _MOST_MARKS, _MOST_JUMPS = 4, 300, 2000
# Intervals span about this share of the period, and more where they would have fewer events.
_INTERVAL, _LEAST_EVENTS = 1 / 60, 10
# The height of a row of marks, as a share of the axes.
_ROW = 0.035


def plot_intensity(fit: Fit, ax: Axes | None, nodes: Any, start: Any, end: Any, group: Any) -> Axes:
    """Draw the intensities of one group."""
    stamped = fit.design.events.source.stamped
    if group is None and nodes is not None and stamped.groups is not None:
        own = np.isin(stamped.nodes, fit.design.choose_targets(nodes))
        group = stamped.groups[np.bincount(stamped.members()[own], minlength=1).argmax()]
    events, names = one_group(fit.design.events, group), node_names(fit)
    view, codes = View(events), events.source.stamped.nodes
    low, high = view.period(start, end)
    inside = (low <= view.times) & (view.times <= high)
    counts = np.bincount(codes[inside], minlength=len(names))
    chosen, which = busiest(fit, nodes, counts, _MOST_CURVES)
    ax = axes(ax, (9, 4.5))
    xlabel, labels = view.set_axis(ax, low, high), [names[node] for node in chosen]
    if counts[chosen].sum() <= _MOST_MARKS:
        title, handles = "Fitted intensity and events", _curves(fit, ax, view, chosen, low, high)
    else:
        title, handles = (
            "Fitted intensity and observed rate",
            _means(fit, ax, view, chosen, low, high),
        )
        handles += [Line2D([], [], color="0.3"), Line2D([], [], color="0.3", marker=".", ls="")]
        labels += ["mean intensity", "observed rate"]
    if view.shade_unobserved(ax, low, high, np.zeros(1, dtype=np.intp)):
        xlabel += "; grey: outside the windows"
    first = int(len(names) == 1)
    if labels[first:]:
        legend(ax, handles[first:], labels[first:], "" if first else which)
    describe(ax, title + in_group(events), xlabel, f"events {per_unit(events.clock)}")
    return ax


def _set_scale(ax: Axes, values: Floats, reserved: float, *, logarithmic: bool) -> None:
    """Choose the vertical scale, and keep a share of the height free below the values."""
    top, below = float(values.max()) or 1.0, reserved / (1 - reserved)
    if logarithmic:
        # Inhibition can take an intensity to zero, which this scale must leave out.
        positive = values[values > 0]
        least = float(max(positive.min(), np.median(positive) / 1e3)) / 1.3
        ax.set(yscale="log", ylim=(least * (least / top) ** below, 1.3 * top))
        plain_log_ticks(ax.yaxis, least, top)
    else:
        ax.set_ylim(-below * 1.05 * top, 1.05 * top)
        ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= 1.05 * top])


def _curves(fit: Fit, ax: Axes, view: View, chosen: Ints, low: float, high: float) -> list[Artist]:
    """Draw the intensities, with a row of marks for each node's events below them."""
    events, inside = view.events, (low <= view.times) & (view.times <= high)
    times, codes = view.times[inside], events.source.stamped.nodes[inside]
    jumps = times if len(times) <= _MOST_JUMPS else times[np.isin(codes, chosen)]
    # Points on both sides of each event keep the jumps upright.
    near = np.add.outer(jumps, np.array([-1e-6, 1e-6, 1e-4]) * (high - low)).ravel()
    # The very end of a window can lie in a level of the baseline that the fit never saw.
    margin = view.tick / 2 or 1e-7 * (high - low)
    first, last = low + view.tick / 2, high - margin
    at = np.r_[np.linspace(first, last, 1500), near, jumps + view.tick]
    at = np.unique(np.clip(at, first, last))
    if view.tick:
        origin = view.windows[0][0] + view.tick / 2
        at = origin + view.tick * np.unique(np.round((at - origin) / view.tick))
    # The intensity is left blank between two windows, where the baseline may be undefined.
    starts, ends = view.windows[0], view.windows[1] - margin / 2
    known = np.searchsorted(starts[1:], at, "right") == np.searchsorted(ends[:-1], at, "right")
    group = None if events.groups is None else events.groups[0]
    values = np.full((len(at), len(chosen)), np.nan)
    values[known] = intensity_table(
        fit.parameters, fit.design.events, view.user_times(at[known]), group, excited=True
    ).to_numpy()[:, np.searchsorted(fit.table.targets, chosen)]
    style = "steps-mid" if view.tick and len(at) * view.tick >= last - first else "default"
    lines = ax.plot(view.shown(at), values, linewidth=0.9, drawstyle=style)
    height = min(_ROW, 0.3 / len(chosen))
    values = np.nan_to_num(values)
    # The points crowd at the events, so the typical level is judged at even times.
    typical = values[np.searchsorted(at, np.linspace(at[0], at[-1], 200))]
    bursty = is_bursty(np.r_[typical.ravel(), values.max()])
    _set_scale(ax, values, height * (len(chosen) + 0.5), logarithmic=bursty)
    for row, (node, line) in enumerate(zip(chosen, lines, strict=True)):
        own = view.coordinates(times[codes == node])
        level = np.full(len(own), height * (len(chosen) - row - 0.25))
        ax.plot(own, level, "|", color=line.get_color(), transform=ax.get_xaxis_transform())
    return list(lines)


def _means(fit: Fit, ax: Axes, view: View, chosen: Ints, low: float, high: float) -> list[Artist]:
    """Draw the mean intensity and the observed rate, over intervals that end at a node's events.

    The residuals add up to the integral of the intensity at those events, under any link.
    """
    whole = View(recorded(view.events))
    shift = whole.times[0] - view.times[0]
    first, last = whole.period(None, None)
    view = View(whole.between(max(low + shift, first), min(high + shift, last)))
    intensity, (low, high) = intensity_along(fit.parameters, view.events), view.period(None, None)
    residuals, expected, places = intensity.residuals(), intensity.expected(), intensity.by_node()
    times = view.times[view.events.in_source(intensity.events)] + view.tick / 2
    lines, values = [], []
    for node in chosen:
        own = times[places[node]]
        counts = _interval_ends(own, low, high)
        edges = np.r_[low, own[counts - 1], high]
        integrals = np.r_[0, np.cumsum(residuals[places[node]])[counts - 1], expected[node]]
        exposure = np.diff(view.observed_until(edges))
        exposure[exposure <= 0] = np.nan
        means, rates = np.diff(integrals) / exposure, np.diff(np.r_[0, counts, len(own)]) / exposure
        lines += ax.plot(view.shown(edges), np.r_[means, means[-1]], drawstyle="steps-post", lw=1.2)
        middles = view.shown((edges[1:] + edges[:-1]) / 2)
        ax.plot(middles, rates, ".", color=lines[-1].get_color(), markersize=5)
        values += [means, rates]
    drawn = np.nan_to_num(np.concatenate(values))
    _set_scale(ax, drawn, 0.0, logarithmic=drawn.max() > 30 * drawn[drawn > 0].min())
    return list(lines)


def _interval_ends(times: Floats, low: float, high: float) -> Ints:
    """Return how many of the sorted `times` lie up to the end of each interval but the last."""
    ends = [0]
    for count in np.searchsorted(times, np.arange(low, high, (high - low) * _INTERVAL), "right"):
        if ends[-1] + _LEAST_EVENTS <= count <= len(times) - _LEAST_EVENTS:
            ends.append(count)
    return np.array(ends[1:], dtype=np.intp)
