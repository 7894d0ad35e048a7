"""The experiments. Each takes one case, and returns a table."""

import itertools
import time
import warnings

import numpy as np
import pandas as pd

import hawkesreg as hr
from hawkesreg._data.events import log_of
from hawkesreg._estimation.least_squares import build_quadratic
from hawkesreg._families.likelihood_samples import LikelihoodSamples
from hawkesreg._moments.rows import EventRows
from hawkesreg._moments.statistics import Statistics
from hawkesreg._support.arrays import to_stacked
from hawkesreg._support.runner import Runner

from ..networks import make_process
from ..timing import timed

METRICS = {
    "error": hr.metrics.estimation_error,
    "AUC": hr.metrics.auc,
    "Kendall": hr.metrics.kendall_tau,
}
LOSSES = {"least squares": hr.HawkesLS, "likelihood": hr.HawkesMLE}
MOST_STEPS = 400  # Of ISTA and FISTA.
# The weights of each procedure, and its multipliers as multiples of (l1, trace) in UNITS.
ALONE, TOGETHER = 1.5 ** np.arange(7, -8, -1), 1.75 ** np.arange(4, -4, -1)
PROCEDURES = {
    "L1": ("uniform", ALONE, [0]),
    "wL1": ("bernstein", ALONE, [0]),
    "Nuclear": ("uniform", [0], ALONE),
    "L1Nuclear": ("uniform", TOGETHER, TOGETHER[1:]),
    "wL1Nuclear": ("bernstein", TOGETHER, TOGETHER[1:]),
}


def units(weights, end):
    """Bernstein weights shrink with the noise; for uniform ones the multiplier has to."""
    if weights == "bernstein":
        return 0.01, 0.004
    return 0.012 * np.sqrt(5000 / end), 0.08 * np.sqrt(5000 / end)


def make_model(shape, end, seed, kind=hr.HawkesLS):
    process = make_process(shape)
    events = hr.Events.from_frame(process.simulate(end, seed=[seed, end]), start=0, end=end)
    return kind(events, process.kernel, n_jobs=1), process.tensor


def score(res, truth):
    return {name: metric(res.tensor, truth) for name, metric in METRICS.items()}


def procedures(shape, end, seed):
    """Every procedure over its grid, and the default fit."""
    model, truth = make_model(shape, end, seed)
    rows = [
        {"procedure": "default", "l1": 0, "trace": 0, **score(model.fit(progress=False), truth)}
    ]
    for name, (weights, l1_steps, trace_steps) in PROCEDURES.items():
        l1_unit, trace_unit = units(weights, end)
        path = model.fit_path(
            l1_unit * np.array(l1_steps),
            trace_unit * np.array(trace_steps),
            weights=weights,
            x=np.log(end),
            tol=1e-4 if any(trace_steps) else None,
            progress=False,
        )
        for res, l1, trace in zip(path, path.l1, path.trace, strict=True):
            rows.append({"procedure": name, "l1": l1, "trace": trace, **score(res, truth)})
    return pd.DataFrame(rows).assign(shape=shape, end=end, seed=seed)


def losses(end, seed):
    """Both losses, with plain and weighted L1, on the first example."""
    rows = []
    for (loss, kind), name in itertools.product(LOSSES.items(), ("L1", "wL1")):
        model, truth = make_model("block", end, seed, kind)
        weights = PROCEDURES[name][0]
        grid = units(weights, end)[0] * 1.9 ** np.arange(3, -3, -1)
        began = time.process_time()
        path = model.fit_path(grid, weights=weights, x=np.log(end), tol=1e-5, progress=False)
        seconds = time.process_time() - began
        for res, l1 in zip(path, grid, strict=True):
            case = {"loss": loss, "procedure": name, "l1": l1, "trace": 0, "seconds": seconds}
            rows.append({**case, **score(res, truth)})
    return pd.DataFrame(rows).assign(seed=seed)


def cost(end, seed):
    """The time of each loss's precomputation, and of one value after it."""
    model, truth = make_model("block", end, seed)
    timeline, runner = log_of(model.events).timeline, Runner()
    baseline, coef = make_process("block").baseline.to_numpy(), to_stacked(truth)
    before, (moments, rows) = timed(
        lambda: Statistics(timeline, model._design.kernel).total(runner),
        lambda: EventRows(Statistics(timeline, model._design.kernel), [timeline.windows], runner),
        repeats=1,
    )
    quadratic = build_quadratic(moments, intercept=True)
    likelihood = LikelihoodSamples(True, None, True, rows, runner)._loss(moments, [0])
    value, _ = timed(
        lambda: quadratic.row_losses(baseline, coef),
        lambda: likelihood.row_losses(baseline, coef),
        repeats=5,
    )
    return pd.DataFrame(
        {"loss": list(LOSSES), "precomputation": before, "value": value, "end": end}
    )


def convergence(end):
    """ISTA and FISTA with line search, on both losses, from an empty network."""
    tables = []
    for loss, kind in LOSSES.items():
        model, _ = make_model("block", end, 0, kind)
        problem = {
            "l1": units("uniform", end)[0],
            "trace": 0,
            "weights": "uniform",
            "progress": False,
        }
        best = model.fit(**problem, tol=1e-12).objective
        for solver in ("ista", "fista"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", hr.ConvergenceWarning)
                history = model.fit(
                    **problem, solver=solver, line_search=True, max_iter=MOST_STEPS
                ).history
            gap = (history.objective - best) / (history.objective[0] - best)
            tables.append(history.assign(gap=gap, loss=loss, solver=solver, end=end).reset_index())
    return pd.concat(tables)
