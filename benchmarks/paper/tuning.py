"""The paper's tuning: for each metric, the multipliers that do best on average over the runs."""

import pandas as pd
from scipy import stats

from .studies import METRICS

# A multiplier may be 0, so a combined procedure is also offered the fits of its special cases.
SPECIAL_CASES = {"L1Nuclear": ["L1", "Nuclear"], "wL1Nuclear": ["wL1", "Nuclear"]}


def tuned(table, by):
    """Return one row for each run, metric and combination of `by`, at its best multipliers."""
    table, parts = table.assign(fitted_as=table.procedure), []
    borrowed = [
        table[table.procedure.isin(cases)].assign(procedure=name)
        for name, cases in SPECIAL_CASES.items()
        if (table.procedure == name).any()
    ]
    table = pd.concat([table, *borrowed])
    for _, runs in table.groupby(by, sort=False):
        for metric in METRICS:
            means = runs.groupby(["fitted_as", "l1", "trace"])[metric].mean()
            name, l1, trace = means.idxmin() if metric == "error" else means.idxmax()
            best = runs[(runs.fitted_as == name) & (runs.l1 == l1) & (runs.trace == trace)]
            parts.append(best.assign(metric=metric, value=best[metric]))
    return pd.concat(parts)


def margin(values):
    """Return the half-width of the 95% interval for the mean."""
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
