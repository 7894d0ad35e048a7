"""The paper's tuning: for each metric, the multipliers that do best on average over the runs."""

import pandas as pd
from scipy import stats

from .studies import METRICS


def tuned(table, by):
    """Return one row for each run, metric and combination of `by`, at its best multipliers."""
    parts = []
    for _, runs in table.groupby(by, sort=False):
        for metric in METRICS:
            means = runs.groupby(["l1", "trace"])[metric].mean()
            l1, trace = means.idxmin() if metric == "error" else means.idxmax()
            best = runs[(runs.l1 == l1) & (runs.trace == trace)]
            parts.append(best.assign(metric=metric, value=best[metric]))
    return pd.concat(parts)


def margin(values):
    """Return the half-width of the 95% interval for the mean."""
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
