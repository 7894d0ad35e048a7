"""The scores of the search for the strength of the penalty."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from .._data.wording import number
from .._estimation.factored import RANK
from .._estimation.fit import Fit
from .._support.drawing import axes, describe, legend, plain_log_ticks


def plot_selection(fit: Fit, ax: Axes | None) -> Axes:
    """Draw the criterion along the multiplier that was searched most."""
    table = fit.selection.table()
    if fit.design.kernel.is_empty:
        raise ValueError("the formula has no kernels, so there was no penalty to select")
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
        plain_log_ticks(ax.xaxis, positive.min(), positive.max())
    elif len(positive):
        ax.set_xscale("symlog", linthresh=positive.min())
    if excess.max() > 30:
        ax.set_yscale("symlog", linthresh=10)
        ax.set_ylim(-1, 1.5 * excess.max())
        ax.yaxis.set_major_formatter("{x:,.0f}")
    criterion = "held-out deviance" if fit.selection.criterion == "cv" else "EBIC"
    xlabel = f"strength of the penalty, {along}"
    describe(ax, "Choice of the penalty", xlabel, f"{criterion} above its minimum")
    legend(ax, handles, [*labels, "selected"], "")
    return ax
