"""Forecasts and simulated futures, given the events so far, on the user's clock."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.clock import Clock
from .._data.covariates import Covariates
from .._data.events import Events
from .._data.spans import Spans
from .._data.windows import Bound
from .._design.profile import Profile
from .._support.arrays import Floats, Ints
from .._support.checks import counted, show, warn
from .._support.memory import require_memory
from .._support.quoting import unalias
from .expectation import Expectation
from .parameters import Parameters
from .past import Draws, Past
from .simulation import BYTES_PER_EVENT, Futures


@dataclass(frozen=True)
class Present:
    """Where forecasts begin: a time in each of the groups `numbers`, and the past there."""

    clock: Clock
    ends: Bound
    pasts: list[Past]
    numbers: Ints
    groups: pd.Index | None = None
    covariates: Covariates | None = None

    @classmethod
    def after(cls, events: Events, group: Any) -> "Present":
        """Return the end of one group's window, or of each."""
        chosen, end = events._source.stamped.pick(group), events._end
        return cls(
            events._clock,
            end.take(chosen),
            [Past.at_end(events._timeline, window) for window in chosen],
            chosen,
            None if events.groups is None else events.groups[chosen],
            events._covariates,
        )

    @classmethod
    def before(cls, events: Events) -> "Present":
        """Return the start of each window, with no events before it."""
        numbers, past = events._spans.groups, Past.empty(events._timeline.marks.shape[1])
        return cls(
            events._clock,
            events._start,
            [past] * len(numbers),
            numbers,
            events.groups,
            events._covariates,
        )

    @classmethod
    def at_zero(cls, unit: str) -> "Present":
        """Return time 0, with no events before it."""
        zero, clock = np.zeros(1), Clock("number", unit, whole=False)
        return cls(clock, Bound(zero, zero), [Past.empty(0)], np.zeros(1, dtype=np.intp))

    def baselines(self, parameters: Parameters, horizon: float) -> Profile:
        """Return the baselines from the present on, with a window for each group."""
        self.times(np.arange(len(self.pasts)), np.array([horizon]))  # The clock must reach it.
        spans = Spans.between(self.clock, self.ends, self.ends, self.numbers)
        spans = replace(spans, high=spans.low + horizon / self.clock.units_per_stamp)
        return parameters.baselines(spans, self.covariates)

    def times(self, groups: Ints, later: Floats) -> pd.Index:
        """Return the user's times, `later` than the present of those groups."""
        beyond = later + self.ends.fractions[groups] * self.clock.units_per_stamp
        return self.clock.times(self.ends.stamps[groups], beyond)


def prepare_futures(
    parameters: Parameters,
    nodes: pd.Index,
    present: Present,
    horizon: float,
    max_events: int | None,
) -> tuple[Futures, Profile]:
    """Return a simulator and the baselines, or refuse what cannot be simulated."""
    check_closed(parameters, nodes)
    baselines = present.baselines(parameters, horizon)
    if not parameters.inhibits and parameters.radius >= 1:
        warn(
            f"the process is explosive (spectral radius {parameters.radius:.4g}), so its counts "
            "grow without bound; trust only short horizons",
            RuntimeWarning,
        )
    elif max_events is None:
        least = baselines.integral().sum() / len(present.pasts)
        task = f"a future of about {least:.3g} events or more"
        require_memory(least * BYTES_PER_EVENT, task, "Choose a shorter horizon.")
    return Futures(parameters, horizon, max_events), baselines


def check_closed(parameters: Parameters, nodes: pd.Index) -> None:
    """Refuse to look ahead where the model does not say when a source will fire."""
    outside = parameters.recipe.sources & ~parameters.recipe.targets
    if outside.any():
        raise ValueError(
            f"node {show(nodes[outside.argmax()])} is a source but not a target, so its future "
            "events are unknown; add it to the left side of the formula"
        )


def _count(
    batches: Iterator[tuple[slice, Draws]], shape: tuple[int, int, int], step: float
) -> Ints:
    """Return simulated counts, of `shape` (runs, steps, d)."""
    counts = np.zeros(shape, dtype=np.int64)
    for runs, draws in batches:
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
    futures, baselines = prepare_futures(parameters, nodes, present, horizon, max_events)
    expectation = Expectation(parameters, step, n_steps, max(p.length for p in present.pasts))
    mean, error = np.zeros(shape), np.zeros(shape)
    bounds = np.full((2, *shape), np.nan)
    for group, past in enumerate(present.pasts):
        own = baselines.window(group)
        exact = expectation.counts(past, own)
        if exact is None and n_sims < 2:
            raise ValueError(
                "this process has no exact forecast, because of its kernels, its size or "
                "inhibition, so n_sims must be at least 2"
            )
        if n_sims:
            counts = _count(futures.batches(past, own, n_sims, rng), (n_sims, *shape[1:]), step)
            levels = [alpha / 2, 1 - alpha / 2]
            bounds[:, group] = np.quantile(counts, levels, axis=0, method="inverted_cdf")
        mean[group] = counts.mean(axis=0) if exact is None else exact
        if exact is None:
            error[group] = counts.std(axis=0, ddof=1) / n_sims**0.5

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
    futures: Futures,
    baselines: Profile,
    n_sims: int | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return future events in the columns of the table behind `events`."""
    layout = events._layout
    if n_sims is not None and "run" in (layout.time, layout.node, layout.groups):
        raise ValueError("n_sims adds a column 'run', but the table has one; rename that column")
    parts, owners, n_events = [], [], 0
    for group, past in enumerate(present.pasts):
        for runs, draws in futures.batches(past, baselines.window(group), n_sims or 1, rng):
            parts.append(replace(draws, runs=draws.runs + runs.start))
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
    if present.covariates is not None:
        for name, values in present.covariates.constants.items():
            table[unalias(name, "")] = values.array.take(present.numbers[groups[order]])
    if parameters.recipe.marks and (fitted := parameters.fitted) is not None:
        rows = fitted._in_table(parameters.pool.events[draws.rows[order]])
        for name, values in fitted._source.columns.items():
            table.setdefault(unalias(name, ""), values.array.take(rows))
    if n_sims is not None:
        table["run"] = pd.Categorical.from_codes(draws.runs[order], range(n_sims))
    return pd.DataFrame(table)
