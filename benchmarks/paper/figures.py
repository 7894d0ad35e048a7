"""The figures. Matrices have targets in rows, and the three kernels side by side."""

import numpy as np
from matplotlib.figure import Figure

from hawkesreg._support.arrays import to_stacked

from ..networks import DECAYS, N_NODES, make_process
from .studies import METRICS, PROCEDURES, make_model
from .tuning import margin, tuned

LABELS = {"error": "estimation error", "AUC": "AUC", "Kendall": "Kendall's tau-b"}


def _grid(rows, columns, width, height, **shared):
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def _matrix(axes, tensor, title, top=None):
    image = axes.imshow(to_stacked(tensor), cmap="Blues", vmin=0, vmax=top)
    for k in range(1, len(DECAYS)):
        axes.axvline(k * N_NODES - 0.5, color="black", linewidth=0.8)
    axes.set_xticks(
        N_NODES * (np.arange(len(DECAYS)) + 0.5), [f"sources, decay {d:g}" for d in DECAYS]
    )
    axes.set(title=title, ylabel="target")
    return image


def _band(axes, runs, x, y, label):
    groups = runs.groupby(x)[y]
    mean, width = groups.mean(), groups.agg(margin)
    (line,) = axes.plot(mean, marker="o", markersize=3, label=label)
    axes.fill_between(mean.index, mean - width, mean + width, color=line.get_color(), alpha=0.2)


def tensors(shapes):
    figure, grid = _grid(len(shapes), 2, 10, 2.7 * len(shapes), width_ratios=[1, 6])
    for (left, right), shape in zip(grid, shapes, strict=True):
        process = make_process(shape)
        left.barh(range(N_NODES), process.baseline)
        left.set(title="baseline", ylabel="node", ylim=(N_NODES - 0.5, -0.5))
        figure.colorbar(_matrix(right, process.tensor, shape))
    return figure


def estimates(procedures):
    """One run of the first example, each procedure at its best multipliers for the error."""
    shape, end = procedures["shape"].iloc[0], int(procedures.end.max())
    runs = procedures[(procedures["shape"] == shape) & (procedures.end == end)]
    best = tuned(runs, "procedure").query("metric == 'error'").groupby("procedure").first()
    model, truth = make_model(shape, end, 0)
    fits = {"truth": truth, "hawkesreg's default": model.fit(progress=False).tensor}
    for name in PROCEDURES:
        weights = PROCEDURES[best.fitted_as[name]][0]
        multipliers = best.loc[name, ["l1", "trace"]]
        fits[name] = model.fit(**multipliers, weights=weights, x=np.log(end)).tensor
    figure, grid = _grid(4, 2, 12, 9)
    for axes, (name, tensor) in zip(grid.flat, fits.items(), strict=False):
        image = _matrix(axes, tensor, name, top=truth.max())
    grid[-1, -1].set_axis_off()
    figure.colorbar(image, ax=grid, shrink=0.5, extend="max")
    return figure


def metrics(procedures):
    best = tuned(procedures, ["shape", "end", "procedure"])
    figure, grid = _grid(best["shape"].nunique(), 3, 12, 3.2 * best["shape"].nunique(), sharex=True)
    for row, (shape, runs) in zip(grid, best.groupby("shape", sort=False), strict=True):
        for axes, metric in zip(row, METRICS, strict=True):
            for name in (*PROCEDURES, "default"):
                _band(
                    axes,
                    runs[(runs.procedure == name) & (runs.metric == metric)],
                    "end",
                    "value",
                    name,
                )
            axes.set(title=f"{shape}: {LABELS[metric]}", xlabel="T")
        row[0].set_yscale("log")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def cost(costs):
    figure, (row,) = _grid(1, 2, 10, 3.2)
    for axes, task in zip(row, ("precomputation", "value"), strict=True):
        for loss, runs in costs.groupby("loss"):
            _band(axes, runs, "end", task, loss)
        axes.set(title=task, xlabel="T", ylabel="seconds")
    row[1].set_yscale("log")
    row[0].legend()
    return figure


def convergence(table):
    figure, grid = _grid(table.end.nunique(), 2, 10, 3.2 * table.end.nunique(), sharey=True)
    for row, (end, runs) in zip(grid, table.groupby("end"), strict=True):
        for axes, x in zip(row, ("iteration", "seconds"), strict=True):
            for (loss, solver), run in runs[runs.iteration > 0].groupby(["loss", "solver"]):
                axes.semilogy(run[x], run.gap, label=f"{loss}, {solver.upper()}")
            axes.set(title=f"T = {end:,}", xlabel=x, ylim=(1e-10, 1))
        row[0].set_ylabel("share of the first gap that is left")
        row[1].set_xscale("log")
    grid[0, 0].legend()
    return figure


def losses(table):
    best = tuned(table, ["loss", "procedure"])
    figure, (row,) = _grid(1, 3, 12, 3.6)
    for axes, metric in zip(row, METRICS, strict=True):
        for (loss, name), runs in best[best.metric == metric].groupby(["loss", "procedure"]):
            point = runs.seconds.median(), runs.value.mean()
            axes.errorbar(
                *point, margin(runs.value), marker="o", capsize=4, label=f"{loss}, {name}"
            )
        axes.set(title=LABELS[metric], xlabel="CPU seconds for six strengths", xscale="log")
        axes.ticklabel_format(axis="y", useOffset=False)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def sensitivity(procedures):
    first = procedures[procedures["shape"] == procedures["shape"].iloc[0]]
    figure, grid = _grid(3, 2, 10, 8, sharex="col", sharey="row")
    for row, metric in zip(grid, METRICS, strict=True):
        for axes, name in zip(row, ("L1", "wL1"), strict=True):
            for end, runs in first[first.procedure == name].groupby("end"):
                _band(axes, runs, "l1", metric, f"T = {end:,}")
            axes.set(title=f"{name}: {LABELS[metric]}", xlabel="multiplier", xscale="log")
    grid[0, 0].legend()
    return figure


def weights(end):
    res = make_model("block", end, 0)[0].fit_theory(x=np.log(end))
    figure, (row,) = _grid(1, 3, 12, 3.4)
    for k, axes in enumerate(row):
        figure.colorbar(axes.imshow(res.weights.l1[:, :, k], cmap="Blues"))
        axes.set(title=f"Bernstein weights, decay {DECAYS[k]:g}", xlabel="source", ylabel="target")
    return figure
