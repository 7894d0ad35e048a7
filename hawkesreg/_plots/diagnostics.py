"""Four views of the rescaled inter-event times, which a right model makes unit exponentials."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from .._data.log import FEW_EVENTS
from .._estimation.fit import Fit
from .._process.goodness import autocorrelations, by_node
from .._support.arrays import Floats
from .._support.drawing import PLAIN, describe, say
from .common import node_names

_BAND: dict[str, Any] = {"color": "grey", "alpha": 0.25, "linewidth": 0}
# The 95% point of the Kolmogorov-Smirnov statistic, times the root of the sample's size.
_KOLMOGOROV = 1.358
_POINTS, _LAGS, _MOST_BARS = 500, 20, 15


def _distance(waits: Floats) -> tuple[Floats, Floats]:
    """Return the model's probabilities, and by how much the observed ones exceed them."""
    levels = -np.expm1(-np.sort(waits))
    return levels, (np.arange(len(waits)) + 0.5) / len(waits) - levels


def _quantiles(ax: Axes, waits: Floats) -> None:
    n = len(waits)
    # Even steps in the body, and every point of the far tail.
    ranks = np.unique(
        np.r_[np.linspace(0, n - 1, _POINTS), n - np.geomspace(1, n, _POINTS)].astype(int)
    )
    ax.plot(-np.log1p(-(ranks + 0.5) / n), np.sort(waits)[ranks], ".", markersize=4)
    ax.axline((0, 0), slope=1, color="grey", linewidth=1)
    describe(ax, "Q-Q plot", "quantile of the unit exponential", "rescaled inter-event time")


def _distribution(ax: Axes, waits: Floats) -> None:
    levels, excess = _distance(waits)
    step, limit = 1 + len(waits) // _POINTS, _KOLMOGOROV / len(waits) ** 0.5
    ax.axhspan(-limit, limit, **_BAND)
    ax.plot(levels[::step], excess[::step])
    title = "Kolmogorov-Smirnov plot, with a 95% band"
    describe(ax, title, "model's distribution function", "empirical minus model's")


def _correlations(ax: Axes, series: list[Floats]) -> None:
    """Correlate each node's waits with its own later ones, pooled over the nodes."""
    centered = [u - u.mean() for u in (-np.expm1(-waits) for waits in series if len(waits))]
    joined = np.concatenate([np.r_[values, np.zeros(_LAGS)] for values in centered])
    lags, limit = np.arange(1, _LAGS + 1), 1.96 / sum(map(len, centered)) ** 0.5
    ax.axhspan(-limit, limit, **_BAND)
    ax.bar(lags, autocorrelations(joined, lags), 0.5)
    ax.set_xticks([1, 5, 10, 15, 20])
    describe(ax, "Independence, with a 95% band", "lag, in events", "autocorrelation")


def _nodes(ax: Axes, series: list[Floats], names: list[str]) -> None:
    tested = np.flatnonzero([len(waits) >= FEW_EVENTS for waits in series])
    sizes = np.array(
        [np.abs(_distance(series[j])[1]).max() * len(series[j]) ** 0.5 for j in tested]
    )
    worst = np.argsort(sizes)[-_MOST_BARS:]
    ax.axvspan(0, _KOLMOGOROV, **_BAND)
    ax.barh(np.arange(len(worst)), sizes[worst], 0.6)
    ax.set_yticks(np.arange(len(worst)), [names[j] for j in tested[worst]], size="small", **PLAIN)
    which = (
        "Nodes" if len(worst) == len(tested) else f"The {len(worst)} worst of {len(tested):,} nodes"
    )
    ax.set_ylim(-0.7 - (len(worst) < 3), len(worst) - 0.3 + (len(worst) < 3))
    describe(ax, which, "KS statistic times √events, with a 95% band", "")
    if not len(worst):
        say(ax, f"no node has {FEW_EVENTS} events")


def plot_diagnostics(fit: Fit, fig: Figure | None, nodes: Any) -> Figure:
    """Draw the four views."""
    chosen = fit.design.choose_targets(nodes)
    intensity, names = fit.intensity(), node_names(fit)
    every = by_node(intensity.residuals(), intensity)
    series = [every[node] for node in chosen]
    waits = np.concatenate(series)
    if not len(waits):
        raise ValueError("those nodes have no events, so they have no residuals")
    if fig is None:
        from matplotlib import pyplot

        fig = pyplot.figure(figsize=(9.5, 7), layout="constrained")
    elif not isinstance(fig, Figure | SubFigure):
        raise TypeError(f"fig must be a matplotlib Figure, not a {type(fig).__name__}")
    panels = fig.subplots(2, 2).ravel()
    _quantiles(panels[0], waits)
    _distribution(panels[1], waits)
    _correlations(panels[2], series)
    _nodes(panels[3], series, [names[node] for node in chosen])
    return fig
