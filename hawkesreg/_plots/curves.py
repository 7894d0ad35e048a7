"""Curves: kernels over the lag, intensities over time, and scores over the multipliers."""

from typing import Any

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes

from .._data.display import per_unit, printable, unit_name
from .._data.log import EventLog
from .._data.wording import number
from .._estimation.factored import RANK
from .._estimation.fit import Fit
from .._process.trajectory import intensity_table
from .._support.arrays import Floats, Ints
from .common import PLAIN, axes, legend, node_names, say, strongest

_EVENTS_IN_VIEW = 120
_MOST_MARKED_EVENTS = 20_000


def plot_kernels(fit: Fit, ax: Axes | None, target: Any, source: Any, most: int) -> Axes:
    """Draw the response functions of the strongest among some pairs."""
    tensor, names, clock = fit.parameters.tensor, node_names(fit), fit.design.events.clock
    cells = np.ix_(fit.design.choose_targets(target), fit.design.choose_sources(source))
    sizes = np.zeros(tensor.shape[:2])
    sizes[cells] = np.abs(tensor[cells]).sum(axis=2)
    ax, pairs = axes(ax, (8, 4.5)), list(zip(*strongest(sizes, most), strict=True))
    unit = "" if clock.kind == "number" else f" ({unit_name(clock)})"
    ax.set(xlabel=f"time since the source event{unit}", title="Response to one source event")
    ax.set_ylabel(f"added rate of the target, {per_unit(clock)}")
    if not pairs:
        say(ax, "no edges")
        return ax

    used = [
        [
            (coef, delay, np.broadcast_to(delay.scale, sizes.shape)[pair])
            for coef, delay in zip(tensor[pair], fit.design.kernel.delays(), strict=True)
            if coef
        ]
        for pair in pairs
    ]
    # A heavy tail can put even the median far beyond the data.
    with np.errstate(over="ignore"):
        reach = [s * d.lag_at(np.array([0.5, 0.01])) for terms in used for _, d, s in terms]
    scales = [s * d.shape for terms in used for _, d, s in terms if d.table is None]
    last = min(np.max(reach), fit.design.events.timeline.longest_lag())
    first = min(np.min(reach), last, *scales)
    wide = last > 150 * first
    lags = np.geomspace(first / 10, last, 600) if wide else np.linspace(0, 1.05 * last, 601)[1:]
    curves = np.array([sum(c * d.density(lags / s) / s for c, d, s in terms) for terms in used])
    lines = ax.plot(lags, curves.T)
    if wide:
        ax.set_xscale("log")
    if wide and (curves >= 0).all():
        ax.set_yscale("log")
        ax.set_ylim(curves.max(axis=0)[curves.any(axis=0)].min(), 2 * curves.max())
    labels = [f"{names[s]} → {names[j]} ({number(tensor[j, s].sum(), 2)})" for j, s in pairs]
    legend(ax, lines, labels, "source → target (weight)")
    return ax


def _view(
    events: EventLog, group: int, nodes: Ints, start: Any, end: Any
) -> tuple[Any, Floats, Ints]:
    """Return the stamp at which the view begins, its span from that stamp, and its events."""
    stamped, clock = events.source.stamped, events.clock
    own = np.arange(*stamped.edges[group : group + 2])
    own = own[np.isin(stamped.nodes[own], nodes)]
    windows = events.windows.take(events.windows.groups == group)
    low = windows.start.stamps[0], windows.start.fractions[0]
    high = windows.end.stamps[-1], windows.end.fractions[-1]
    low = low if start is None else clock.stamp("start", start)
    high = high if end is None else clock.stamp("end", end)
    own = own[(stamped.stamps[own] >= low[0]) & (stamped.stamps[own] <= high[0])]
    if (
        start is None
        and len(own) > _EVENTS_IN_VIEW
        and stamped.stamps[own[-_EVENTS_IN_VIEW]] < high[0]
    ):
        own = own[-_EVENTS_IN_VIEW:]
        low = stamped.stamps[own[0]], 0.0
    span = np.array([low[1], float(high[0]) - float(low[0]) + high[1]]) * clock.units_per_stamp
    if span[1] <= span[0]:
        raise ValueError(
            f"end ({clock.describe(*high)}) must be after start ({clock.describe(*low)})"
        )
    return low[0], span, own


def plot_intensity(fit: Fit, ax: Axes | None, nodes: Any, start: Any, end: Any, group: Any) -> Axes:
    """Draw intensities, with a row of marks for each node's events below them."""
    events, names = fit.design.events, node_names(fit)
    stamped, clock = events.source.stamped, events.clock
    place = int(events.sizes.argmax() if group is None else stamped.pick(group)[0])
    chosen = fit.design.choose_targets(nodes)
    if nodes is None:
        counts = np.bincount(
            stamped.nodes[slice(*stamped.edges[place : place + 2])], None, len(names)
        )
        chosen = chosen[np.argsort(-counts[chosen], kind="stable")[:4]]
    origin, (low, high), own = _view(events, place, chosen, start, end)
    own = own[:: 1 + len(own) // _MOST_MARKED_EVENTS]
    marks = -stamped.lags(origin, own)
    # Points on both sides of each event keep the jumps upright.
    near = np.add.outer(marks, np.array([-1e-5, 1e-5]) * (high - low)).ravel()
    offsets = np.unique(np.clip(np.r_[np.linspace(low, high, 1500), near], low, high))
    label = None if events.groups is None else events.groups[place]
    times = clock.times(np.array([origin]), offsets)
    values = intensity_table(fit.parameters, events, times, label, excited=True).to_numpy()
    values = values[:, np.searchsorted(fit.table.targets, chosen)]

    def drawn(later: Floats) -> Any:
        if clock.kind == "timedelta":
            return later + origin * clock.units_per_stamp
        return clock.times(np.array([origin]), later)

    ax = axes(ax, (9, 4.5))
    lines = ax.plot(drawn(offsets), values, linewidth=0.9)
    gap = 0.035 * (values.max() or 1.0)
    for row, (node, line) in enumerate(zip(chosen, lines, strict=True), start=1):
        times = drawn(marks[stamped.nodes[own] == node])
        ax.plot(times, np.full(len(times), -row * gap), "|", color=line.get_color(), markersize=6)
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= ax.get_ylim()[1]])
    if clock.kind == "datetime":
        locator = dates.AutoDateLocator(tz=clock.zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=clock.zone))
    unit = {"timedelta": unit_name(clock), "datetime": clock.zone}.get(clock.kind)
    ax.set(xlabel="time" + (f" ({unit})" if unit else ""), ylabel=f"events {per_unit(clock)}")
    where = "" if events.groups is None else f" in group {printable(str(label))}"
    ax.set_title(f"Fitted intensity and events{where}", **PLAIN)
    legend(ax, lines, [names[node] for node in chosen], "node")
    return ax


def plot_selection(fit: Fit, ax: Axes | None) -> Axes:
    """Draw the criterion along the multiplier that was searched most."""
    table = fit.selection.table()
    if table.empty:
        raise ValueError("nothing was selected: l1 and trace were both given, not 'auto'")
    ax, table = axes(ax, (7.5, 4.5)), table[np.isfinite(table["score"])]
    along, across = ("l1", "trace") if "l1" in fit.selection.searched else ("trace", "l1")
    excess = table["score"] - table["score"].min()
    curves = table.sort_values(along).groupby([RANK, across])
    handles, labels = [], []
    for shade, ((rank, value), rows) in zip(np.linspace(0, 0.85, len(curves)), curves, strict=True):
        style: dict[str, Any] = {"color": colormaps["viridis"](shade), "markersize": 4}
        handles += ax.plot(rows[along], excess[rows.index], "s--" if rank else "o-", **style)
        labels.append(f"rank = {rank}" if rank else f"{across} = {number(value, 3)}")
    best = table["selected"]
    handles += ax.plot(table[along][best], excess[best], "r*", markersize=14)
    positive = table[along][table[along] > 0]
    if len(positive) == len(table):
        ax.set_xscale("log")
    elif len(positive):
        ax.set_xscale("symlog", linthresh=positive.min())
    ax.set_yscale("symlog", linthresh=10)
    ax.set_ylim(-1, 1.5 * excess.max() + 1)
    criterion = "held-out deviance" if fit.selection.criterion == "cv" else "EBIC"
    ax.set(xlabel=along, ylabel=f"{criterion}, above the least", title="Choice of the penalty")
    legend(ax, handles, [*labels, "selected"], "")
    return ax
