"""Tests of fit by time rescaling.

Measured by the integral of its own intensity, a node's events are a Poisson process of rate 1.
"""

import numpy as np
import pandas as pd

from .._data.log import FEW_EVENTS, EventLog
from .._data.queries import Locator
from .._support.arrays import Floats, Ints
from .._support.checks import DataWarning, counted, warn
from .intensity import Intensity

_MOST_LAGS = 10
_COLUMNS = ["ks_stat", "ks_pvalue", "lb_stat", "lb_pvalue", "pvalue"]
# Ties alone give a Kolmogorov-Smirnov statistic of their share; this is half its 5% level.
_TIES_THAT_MATTER = 0.68


def autocorrelations(centered: Floats, lags: Ints) -> Floats:
    """Return the correlation of a series with itself at a few positive lags."""
    products = np.array([centered[lag:] @ centered[:-lag] for lag in lags])
    return products / (centered @ centered or 1.0)


def _test(waits: Floats) -> list[float]:
    from scipy import stats  # It is slow to import.

    if len(waits) < FEW_EVENTS:
        return [np.nan] * len(_COLUMNS)
    uniform = -np.expm1(-waits)
    law = stats.ks_1samp(uniform, stats.uniform.cdf)
    n, box, box_pvalue = len(waits), np.nan, np.nan
    if np.ptp(uniform) > 1e-9:
        lags = np.arange(1, min(_MOST_LAGS, n // 10) + 1)
        box = (
            n * (n + 2) * np.sum(autocorrelations(uniform - uniform.mean(), lags) ** 2 / (n - lags))
        )
        box_pvalue = stats.chi2.sf(box, len(lags))
    least = np.fmin(law.pvalue, box_pvalue)
    return [law.statistic, law.pvalue, box, box_pvalue, least * (2 - least)]


def by_node(values: np.ndarray, intensity: Intensity) -> list[np.ndarray]:
    """Split values, one for each of the intensity's events, by node."""
    return [values[places] for places in intensity.by_node()]


def _warn_of_missing_ties(intensity: Intensity, tick: float, n_tied: Ints) -> None:
    """In discrete time, an event follows another of its tick with half the tick's mean count."""
    counts = intensity.counts
    expected = np.bincount(intensity.targets, intensity.at_events, len(counts)) * tick / 2
    missing = (n_tied == 0) & (expected > np.maximum(_TIES_THAT_MATTER * np.sqrt(counts), 10))
    if missing.any():
        warn(
            f"on {counted(int(missing.sum()), 'node')}, no tick holds two events, though the "
            f"model expects about {expected[missing].sum():,.0f} such ticks, and that counts "
            "against it in this test. If duplicate rows were dropped from the log, keep them",
            DataWarning,
        )


def check_residuals(intensity: Intensity, events: EventLog) -> pd.DataFrame:
    """Return the tests of each node."""
    waits, counts = by_node(intensity.residuals(), intensity), intensity.counts
    table = pd.DataFrame(list(map(_test, waits)), index=events.nodes, columns=_COLUMNS)
    instants = by_node(Locator(events.timeline).first_tied[intensity.events], intensity)
    n_tied = np.array([np.count_nonzero(np.diff(each) == 0) for each in instants])
    spoiled = (n_tied > _TIES_THAT_MATTER * np.sqrt(counts)) & (counts >= FEW_EVENTS)
    if spoiled.any() and not events.timeline.tick:
        warn(
            f"the clock is too coarse to test {counted(int(spoiled.sum()), 'node')}: tied events "
            "have waits of zero, which count against any model; see the column 'tied'. "
            "ties='discrete' allows for them",
            DataWarning,
        )
    _warn_of_missing_ties(intensity, events.timeline.tick, n_tied)
    table.insert(0, "nobs", counts)
    table["tied"] = n_tied / np.maximum(counts, 1)
    return table
