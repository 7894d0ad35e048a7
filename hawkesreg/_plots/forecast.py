"""Recent counts of events, and their forecast."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._data.log import EventLog
from .._data.view import View, in_group, length_name, one_group, recorded
from .._data.windows import Bound
from .._estimation.fit import Fit
from .._process.forecast import check_n_sims, check_steps, draw_futures, forecast_counts
from .._process.present import Present
from .._process.simulation import Futures
from .._support.arrays import Floats, Ints
from .._support.checks import check_level, is_number
from .._support.drawing import axes, describe, legend
from .common import node_names

# Simulated futures are counted in batches of about this many events.
_BATCH = 2**20
_MOST_PAST_STEPS = 10_000
_OBSERVED: dict[str, Any] = {"marker": "o", "markersize": 3.5, "linewidth": 0.8}
_BAND = 0.22


@dataclass(frozen=True)
class ForecastRequest:
    """The user's arguments, still unchecked; see `HawkesResults.plot_forecast`."""

    horizon: Any
    history: Any
    steps: Any
    alpha: Any
    n_sims: Any
    seed: Any
    max_events: Any


def _simulated_totals(
    present: Present,
    futures: Futures,
    horizon: float,
    means: Floats,
    n_sims: int,
    rng: np.random.Generator,
) -> Ints:
    """Return the counts of all nodes together, by (run, step). Nodes' bounds do not add up."""
    n_steps, size, parts = len(means), max(int(_BATCH / (1 + means.sum())), 1), []
    for done in range(0, n_sims, size):
        n_runs = min(size, n_sims - done)
        draws = draw_futures(present, futures, horizon, n_runs, rng)[0]
        # An interval that holds part of a tick gets that share of its events.
        times = draws.times - present.unseen[0] - present.tick * rng.random(len(draws.times))
        steps = np.clip(times / horizon * n_steps, 0, n_steps - 1).astype(np.intp)
        parts.append(np.bincount(draws.runs * n_steps + steps, minlength=n_runs * n_steps))
    return np.concatenate(parts).reshape(n_sims, n_steps)


def _observed(view: View, nodes: Ints, edges: Floats) -> Floats:
    """Count events between `edges`; NaN where the log was not recording throughout."""
    times = view.times[np.isin(view.events.source.stamped.nodes, nodes)]
    # An event on an edge belongs to the interval that ends there, however the edge is rounded.
    counts = np.diff(view.count_until(times, edges + 1e-9 * (edges[1] - edges[0])))
    whole = np.diff(view.observed_until(edges)) > (1 - 1e-6) * np.diff(edges)
    return np.where(whole, counts.round(6), np.nan)


def plot_forecast(
    fit: Fit, events: EventLog, present: Present, ax: Axes | None, nodes: Any, ask: ForecastRequest
) -> Axes:
    """Draw the forecast of the one group of `present`."""
    clock, parameters, names = present.clock, fit.parameters, node_names(fit)
    horizon, n_steps = clock.length("horizon", ask.horizon), check_steps(ask.steps)
    history = 2 * horizon if ask.history is None else clock.length("history", ask.history)
    alpha, chosen = check_level("alpha", ask.alpha), fit.design.choose_targets(nodes)
    n_sims = 0 if is_number(ask.n_sims) and ask.n_sims == 0 else check_n_sims(ask.n_sims)
    rng = np.random.default_rng(ask.seed)
    table = forecast_counts(
        parameters, events.nodes, present, horizon, n_steps, alpha, n_sims, ask.max_events, rng
    )
    # By (mean, lower or upper; step; curve).
    curves = table[["mean", "lower", "upper"]].to_numpy().T.reshape(3, n_steps, -1)[..., chosen]
    members, is_total = list(chosen[:, None]), nodes is None and len(chosen) > 1
    if is_total:
        members, curves = [chosen], curves.sum(axis=2, keepdims=True)
    if is_total and n_sims:
        futures = present.futures(parameters, horizon, ask.max_events)
        totals = _simulated_totals(present, futures, horizon, curves[0, :, 0], n_sims, rng)
        levels = [alpha / 2, 1 - alpha / 2]
        curves[1:, :, 0] = np.quantile(totals, levels, axis=0, method="inverted_cdf")

    group = None if present.groups is None else present.groups[0]
    view, step = View(recorded(one_group(events, group))), horizon / n_steps
    begins = Bound(*clock.place("start", table["start"].iloc[:1]))
    now = view.place(begins)[0] + view.tick / 2
    n_past = min(np.ceil(history / step - 1e-9), (now - view.windows[0][0]) / step + 1e-9)
    edges = now + step * np.arange(-int(np.clip(n_past, 0, _MOST_PAST_STEPS)), n_steps + 1)
    middles, future = view.shown(edges[1:] - step / 2), view.shown(edges[-n_steps - 1 :])

    ax = axes(ax, (9, 4))
    xlabel = view.set_axis(ax, edges[0], edges[-1])
    for number, own in enumerate(members):
        colour, (mean, *bounds) = f"C{number}", curves[..., number]
        past = colour if len(members) > 1 else "0.2"
        ax.plot(middles, _observed(view, own, edges), color=past, zorder=3, **_OBSERVED)
        ax.plot(middles[-n_steps:], mean, color=colour, linewidth=2, marker="_" * (n_steps == 1))
        if n_sims:
            lower, upper = (np.r_[bound, bound[-1]] for bound in bounds)
            ax.fill_between(future, lower, upper, step="post", color=colour, alpha=_BAND, lw=0)
    ax.axvline(future[0], color="grey", linewidth=0.8, linestyle=":")
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if view.shade_unobserved(ax, edges[0], now, np.zeros(1, dtype=np.intp)):
        xlabel += "; grey: not observed"

    _explain(ax, [names[own[0]] for own in members], alpha if n_sims else None)
    what = f" of all {len(chosen):,} nodes together" * is_total
    what += f" of node {names[chosen[0]]}" * (len(chosen) == 1 < len(names))
    ylabel = f"events in {length_name(step, clock)}"
    describe(ax, f"Forecast{what}{in_group(view.events)}", xlabel, ylabel)
    return ax


def _explain(ax: Axes, names: list[str], alpha: float | None) -> None:
    """Add the legend: the styles, and the colours if there are several curves."""
    colour = "C0" if len(names) == 1 else "grey"
    keys: list[tuple[Artist, str]] = [
        (Line2D([], [], color="0.2", **_OBSERVED), "observed"),
        (Line2D([], [], color=colour, linewidth=2), "forecast mean"),
    ]
    if alpha is not None:
        band = Patch(color=colour, alpha=_BAND, linewidth=0)
        keys.append((band, f"{100 * (1 - alpha):g}% prediction\ninterval"))
    if len(names) > 1:
        keys += [(Patch(color=f"C{number}"), name) for number, name in enumerate(names)]
    legend(ax, [handle for handle, _ in keys], [label for _, label in keys], "")
