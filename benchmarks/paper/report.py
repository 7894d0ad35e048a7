"""The numbers behind the figures, as Markdown."""

import numpy as np

from ..networks import make_process
from ..timing import hardware
from .studies import METRICS, make_model
from .tuning import margin, tuned

COMPARISONS = [
    ("wL1", "L1"),
    ("wL1Nuclear", "L1Nuclear"),
    ("wL1Nuclear", "Nuclear"),
    ("wL1Nuclear", "L1"),
    ("wL1Nuclear", "wL1"),
    ("default", "wL1Nuclear"),
]


def _table(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _verdicts(best, winner, loser, metric):
    """Count the settings where a paired 95% interval shows a win, no difference, and a loss."""
    wide = best[best.metric == metric].pivot(
        index=["shape", "end", "seed"], columns="procedure", values="value"
    )
    gains = ((wide[winner] - wide[loser]) * (-1 if metric == "error" else 1)).groupby(
        ["shape", "end"]
    )
    signs = np.sign(gains.mean()) * (gains.mean().abs() > gains.agg(margin))
    return " / ".join(str((signs == sign).sum()) for sign in (1, 0, -1))


def _means(best, by):
    cells = best.groupby([*by, "metric"], sort=False).value.agg(
        lambda v: f"{v.mean():.3f} ± {margin(v):.3f}"
    )
    return _table([*by, *METRICS], cells.unstack()[list(METRICS)].reset_index().to_numpy())


def _sensitivity(procedures):
    """Return by what factor the error grows when the multiplier is off by a factor of 2.25."""
    rows = []
    for name in ("L1", "wL1"):
        curve = procedures[procedures.procedure == name].groupby("l1").error.mean().to_numpy()
        at = int(curve.argmin())
        rows.append(
            [name, *(f"{curve[np.clip(at + step, 0, len(curve) - 1)]:.3f}" for step in (-2, 0, 2))]
        )
    return _table(["procedure", "2.25 times weaker", "best", "2.25 times stronger"], rows)


def _convergence(table):
    rows = []
    for (end, loss, solver), run in table.groupby(["end", "loss", "solver"]):
        near = run[run.gap < 1e-4].head(1)
        reached = (
            (near.iteration.item(), f"{near.seconds.item():.3g}")
            if len(near)
            else (f"over {run.iteration.max()}", "")
        )
        rows.append([end, loss, solver, *reached])
    return _table(["T", "loss", "solver", "iterations", "seconds"], rows)


def _weights(end):
    weights = make_model("block", end, 0)[0].fit_theory(x=np.log(end)).weights.l1
    linked = make_process("block").tensor.any(axis=2)
    ratio = weights[linked].mean() / weights[~linked].mean()
    return (
        f"They range from {weights.min():.3g} to {weights.max():.3g}, and are on average "
        f"{ratio:.2f} times as large inside the blocks as outside."
    )


def write(plan, procedures, losses, costs, convergence):
    best, last = tuned(procedures, ["shape", "end", "procedure"]), plan.ends[-1]
    verdicts = [
        [f"{a} against {b}", *(_verdicts(best, a, b, m) for m in METRICS)] for a, b in COMPARISONS
    ]
    seconds = costs.groupby(["end", "loss"]).median().map("{:.2g}".format).reset_index()
    first = procedures[(procedures["shape"] == plan.shapes[0]) & (procedures.end == last)]
    sections = {
        "Settings with a win / no clear difference / a loss": _table(["", *METRICS], verdicts),
        f"Means at T = {last:,}": _means(best[best.end == last], ["shape", "procedure"]),
        "Both losses": _means(tuned(losses, ["loss", "procedure"]), ["loss", "procedure"]),
        "Seconds": _table(list(seconds.columns), seconds.to_numpy()),
        "To close all but 1e-4 of the gap": _convergence(convergence),
        "Sensitivity of the error": _sensitivity(first),
        "Bernstein weights": _weights(last),
    }
    head = f"{plan.repetitions} repetitions; {hardware()}"
    return (
        "\n\n".join([head, *(f"## {title}\n\n{body}" for title, body in sections.items())]) + "\n"
    )
