"""The baselines: curves over time, or bars by node."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .._data.view import View, in_group, length_name, one_group
from .._design.calendar import Periodic
from .._estimation.fit import Fit
from .._support.arrays import Floats
from .._support.drawing import (
    axes,
    describe,
    is_bursty,
    legend,
    name_ticks,
    plain_log_ticks,
    room,
    say,
)
from .common import busiest, node_names, predictor_name

_MOST_CURVES, _MOST_BARS = 6, 30
# A baseline with more pieces than this is summarized over about so many intervals.
_MOST_CELLS, _INTERVALS = 600, 150


def plot_baseline(fit: Fit, ax: Axes | None, nodes: Any, start: Any, end: Any, group: Any) -> Axes:
    """Draw the baselines of one group."""
    events, spec = fit.design.events, fit.design.spec
    if spec.baseline is None and all(given is None for given in (start, end, group)):
        return _bars(fit, ax, nodes, fit.baseline, events.counts / events.duration, "")
    events, calendar = one_group(events, group), spec.calendar
    whole, title = View(events), "Baseline"
    low, high = whole.period(start, end)
    lengths = {events.clock.length("period", c.period): c for c in calendar.cycles.values()}
    period = max(lengths, default=0.0)
    repeats = lengths and calendar.trend is None and not spec.exog_names
    if repeats and start is None and end is None and high - low > period:
        low = _cycle_start(whole, lengths[period], period, calendar.zone)
        high, title = (
            low + period,
            f"Baseline over one cycle of {length_name(period, events.clock)}",
        )

    view = View(whole.between(low, high))
    if not view.events.spans.durations.any():
        raise ValueError("the period from start to end lies between two observation windows")
    low, high = view.period(None, None)
    profile = fit.parameters.baselines(view.events.spans, events.covariates)
    cells, owners = np.arange(len(profile.starts)), np.diff(profile.first)
    # By (cell, place in it). A line bends on a logarithmic scale, so a trend gets more places.
    n_places = 2 if calendar.trend is None or len(cells) > _MOST_CELLS else 25
    shares = (1 - np.cos(np.linspace(0, np.pi, n_places))) / 2
    within = profile.starts[:, None] + np.outer(profile.widths, shares)
    times = np.repeat(view.windows[0], owners)[:, None] + within
    chosen, which = busiest(fit, nodes, events.counts, _MOST_CURVES)
    if calendar.trend is None and len(profile.low) == 1:
        rates = events.counts / events.duration
        return _bars(fit, ax, nodes, profile.low[0], rates, in_group(events))
    values = np.stack(
        [
            profile.own(cells.repeat(n_places), within.ravel(), np.full(within.size, node))
            for node in chosen
        ],
        axis=1,
    )

    ax = axes(ax, (9, 4))
    xlabel = view.set_axis(ax, low, high)
    if len(cells) > _MOST_CELLS:
        least = (high - low) / _INTERVALS
        width = period * np.ceil(least / period) if period else view.round_width(least)
        width = width if 10 * width < high - low else view.round_width(least)
        lines = _summaries(ax, view, times, values, width)
        title += f": mean and range in intervals of {length_name(width, events.clock)}"
    else:
        # A gap in the line for each outage.
        breaks = n_places * profile.first[1:-1]
        drawn = view.shown(np.insert(times.ravel(), breaks, times.ravel()[breaks - 1]))
        lines = ax.plot(drawn, np.insert(values, breaks, np.nan, axis=0))
    if fit.design.link.is_linear:
        if calendar.trend is not None and is_bursty(values) and values.min() > 0:
            ax.set_yscale("log")
            plain_log_ticks(ax.yaxis, values.min(), values.max())
        elif values.min() >= 0:
            ax.set_ylim(0, 1.05 * values.max() or 1.0)
    if view.shade_unobserved(ax, low, high, np.zeros(1, dtype=np.intp)):
        xlabel += "; grey: outside the windows"
    names = node_names(fit)
    if len(names) > 1:
        legend(ax, lines, [names[node] for node in chosen], which)
    describe(ax, title + in_group(events), xlabel, f"baseline {predictor_name(fit)}")
    return ax


def _cycle_start(view: View, cycle: Periodic, period: float, zone: Any) -> float:
    """Return the start of the cycle that holds the middle event, and so lies in observed time."""
    starts, ends = view.windows
    middle = view.times[len(view.times) // 2] if len(view.times) else starts[0]
    middle = np.clip(middle, starts[0] + period, max(ends[-1] - period, starts[0] + period))
    spans, scale = view.events.spans, view.events.clock.units_per_stamp
    breaks = np.sort(cycle.breaks(spans, zone)[1])
    first = breaks[cycle.levels(spans, zone, breaks + period / cycle.bins / scale / 1e3) == 0]
    first = first[first * scale <= middle] * scale
    start = first[-1] - view.tick / 2 if len(first) else np.inf
    return float(start if start + period <= ends[-1] else starts[0])


def _summaries(ax: Axes, view: View, times: Floats, values: Floats, width: float) -> list[Any]:
    """Draw the mean and the range of the cells that have their middle in each interval."""
    intervals = (times.mean(axis=1) - times[0, 0]) // width
    first = np.flatnonzero(np.diff(intervals, prepend=-1))
    widths = np.diff(times, axis=1)
    areas = np.add.reduceat((values[::2] + values[1::2]) / 2 * widths, first)
    with np.errstate(invalid="ignore"):
        means = areas / np.add.reduceat(widths, first)
    middles = view.shown((times[first, 0] + times[np.r_[first[1:], 0] - 1, 1]) / 2)
    # The last interval may hold only part of a cycle.
    means[-1] *= 1 if times[-1, 1] - times[first[-1], 0] > 0.99 * width else np.nan
    lines = ax.plot(middles, means)
    lowest, highest = (pick.reduceat(values, 2 * first).T for pick in (np.minimum, np.maximum))
    for line, lower, upper in zip(lines, lowest, highest, strict=True):
        ax.fill_between(middles, lower, upper, color=line.get_color(), alpha=0.15, linewidth=0)
    return lines


def _bars(fit: Fit, ax: Axes | None, nodes: Any, values: Floats, rates: Floats, where: str) -> Axes:
    """Draw constant baselines, beside the observed `rates` where those are on the same scale."""
    chosen, which = busiest(fit, nodes, rates, _MOST_BARS)
    ax, names = axes(ax, (7.5, 1.8 + 0.17 * max(len(chosen), 4))), node_names(fit)
    rows, title = np.arange(len(chosen)), "Baseline"
    handles: list[Artist] = [ax.barh(rows, values[chosen], 0.6)[0]]
    if fit.design.link.is_linear:
        handles += ax.plot(rates[chosen], rows, "D", color="0.2", markersize=4)
        legend(ax, handles, ["baseline", "all events"], "")
        title += " and observed rate"
    if not values.any():
        say(ax, "every baseline is zero")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_ylim(len(chosen) - 0.4, -0.6)
    name_ticks(ax.yaxis, [names[node] for node in chosen], 1.2 * room(ax)[1])
    describe(ax, title + where, predictor_name(fit), which)
    return ax
