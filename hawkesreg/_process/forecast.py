"""Forecasts and simulated futures, given the events so far, on the user's clock."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.clock import Clock
from .._data.events import Events
from .._data.windows import Bound
from .._support.arrays import Floats, Ints
from .._support.checks import counted, warn
from .._support.memory import require_memory
from .expectation import Expectation
from .parameters import Parameters
from .past import Draws, Past
from .simulation import BYTES_PER_EVENT, Futures


@dataclass(frozen=True)
class Present:
    """Where forecasts begin: the end of each realization's window, and its past."""

    clock: Clock
    ends: Bound
    pasts: list[Past]
    groups: pd.Index | None

    @classmethod
    def after(cls, events: Events, group: Any) -> "Present":
        """Return the present of one group, or of all."""
        chosen, end = events._source.stamped.pick(group), events._end
        return cls(
            events._clock,
            Bound(end.stamps[chosen], end.fractions[chosen]),
            [Past.at_end(events._timeline, window) for window in chosen],
            None if events.groups is None else events.groups[chosen],
        )

    @classmethod
    def at_zero(cls, unit: str) -> "Present":
        """Return time 0, with no events before it."""
        zero = np.zeros(1)
        return cls(Clock("number", unit, whole=False), Bound(zero, zero), [Past.empty()], None)

    def times(self, groups: Ints, later: Floats) -> pd.Index:
        """Return the user's times, `later` than the present of those groups."""
        beyond = later + self.ends.fractions[groups] * self.clock.units_per_stamp
        return self.clock.times(self.ends.stamps[groups], beyond)


def _futures(
    parameters: Parameters, present: Present, horizon: float, max_events: int | None
) -> Futures:
    present.times(np.arange(len(present.pasts)), np.array([horizon]))  # The clock must reach it.
    if not parameters.inhibits and parameters.radius >= 1:
        warn(
            f"the process is explosive (spectral radius {parameters.radius:.4g}), so its counts "
            "grow without bound; trust only short horizons",
            RuntimeWarning,
        )
    elif max_events is None:
        least = parameters.baseline.sum() * horizon
        task = f"a future of about {least:.3g} events or more"
        require_memory(least * BYTES_PER_EVENT, task, "Choose a shorter horizon.")
    return Futures(parameters, horizon, max_events)


def _count(
    futures: Futures, past: Past, shape: tuple[int, int, int], step: float, rng: np.random.Generator
) -> Ints:
    """Return simulated counts, of `shape` (runs, steps, d)."""
    counts = np.zeros(shape, dtype=np.int64)
    for runs, draws in futures.batches(past, len(counts), rng):
        steps = np.minimum(draws.times // step, shape[1] - 1).astype(np.intp)
        cells = np.ravel_multi_index((draws.runs, steps, draws.nodes), shape)
        counts[runs] = np.bincount(cells, minlength=counts[runs].size).reshape(-1, *shape[1:])
    return counts


def forecast_counts(
    parameters: Parameters,
    nodes: pd.Index,
    present: Present,
    horizon: float,
    n_steps: int,
    alpha: float,
    n_sims: int,
    max_events: int | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return one row for each group, interval and node."""
    shape, step = (len(present.pasts), n_steps, len(nodes)), horizon / n_steps
    require_memory(
        8.0 * n_steps * len(nodes) * (3 * n_sims + 16 * len(present.pasts)),
        f"a forecast of {counted(n_steps, 'step')} with {counted(n_sims, 'simulation')}",
        "Use fewer steps, or a lower n_sims.",
    )
    futures = _futures(parameters, present, horizon, max_events)
    expectation = Expectation(parameters, step, n_steps, max(p.length for p in present.pasts))
    if not expectation.is_exact and n_sims < 2:
        raise ValueError(
            "this process has no exact forecast, because of its kernels, its size or inhibition, "
            "so n_sims must be at least 2"
        )
    mean, error = np.zeros(shape), np.zeros(shape)
    bounds = np.full((2, *shape), np.nan)
    for group, past in enumerate(present.pasts):
        if expectation.is_exact:
            mean[group] = expectation.counts(past)
        if not n_sims:
            continue
        counts = _count(futures, past, (n_sims, *shape[1:]), step, rng)
        bounds[:, group] = np.quantile(counts, [alpha / 2, 1 - alpha / 2], 0, method="inverted_cdf")
        if not expectation.is_exact:
            mean[group], error[group] = counts.mean(axis=0), counts.std(0, ddof=1) / n_sims**0.5

    groups, steps, codes = np.indices(shape).reshape(3, -1)
    columns = {
        "start": present.times(groups, steps * step),
        "end": present.times(groups, (steps + 1) * step),
        "node": nodes[codes],
        "mean": mean.ravel(),
        "lower": bounds[0].ravel(),
        "upper": bounds[1].ravel(),
        "mean_se": error.ravel(),
    }
    first = {} if present.groups is None else {"group": present.groups[groups]}
    return pd.DataFrame({**first, **columns})


def simulate_futures(
    parameters: Parameters,
    events: Events,
    present: Present,
    horizon: float,
    n_sims: int | None,
    max_events: int | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return future events in the columns of the table behind `events`."""
    layout = events._source.layout
    if n_sims is not None and "run" in (layout.time, layout.node, layout.groups):
        raise ValueError("n_sims adds a column 'run', but the table has one; rename that column")
    futures = _futures(parameters, present, horizon, max_events)
    parts, owners, n_events = [], [], 0
    for group, past in enumerate(present.pasts):
        for runs, draws in futures.batches(past, n_sims or 1, rng):
            parts.append(Draws(draws.times, draws.nodes, draws.runs + runs.start))
            owners.append(np.full(len(draws.times), group))
            n_events += len(draws.times)
            require_memory(n_events * BYTES_PER_EVENT, "keeping these futures", "Lower n_sims.")
    draws, groups = Draws.join(parts), np.concatenate(owners)
    order = np.lexsort((draws.times, groups, draws.runs))
    table = {layout.time: present.times(groups[order], draws.times[order])}
    if layout.node is not None:
        table[layout.node] = pd.Categorical.from_codes(draws.nodes[order], events.nodes)
    if present.groups is not None:
        table[layout.groups] = present.groups[groups[order]]
    if n_sims is not None:
        table["run"] = pd.Categorical.from_codes(draws.runs[order], range(n_sims))
    return pd.DataFrame(table)
