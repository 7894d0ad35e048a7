"""Forecasts and simulated futures, given the events so far, on the user's clock."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.events import Events
from .._design.profile import Profile
from .._support.arrays import Ints
from .._support.checks import counted, show, warn
from .._support.memory import require_memory
from .._support.quoting import unalias
from .expectation import Expectation
from .parameters import Parameters
from .past import Draws
from .present import Present
from .simulation import BYTES_PER_EVENT, Futures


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
    return Futures(parameters, present.tick, max_events), baselines


def check_closed(parameters: Parameters, nodes: pd.Index) -> None:
    """Refuse to look ahead where the model does not say when a source will fire."""
    outside = parameters.recipe.sources & ~parameters.recipe.targets
    if outside.any():
        raise ValueError(
            f"node {show(nodes[outside.argmax()])} is a source but not a target, so its future "
            "events are unknown; add it to the left side of the formula"
        )


def _count(
    batches: Iterator[tuple[slice, Draws]],
    shape: tuple[int, int, int],
    step: float,
    unseen: float,
    tick: float,
    rng: np.random.Generator,
) -> Ints:
    """Return simulated counts, of `shape` (runs, steps, d), from `unseen` on."""
    counts = np.zeros(shape, dtype=np.int64)
    for runs, draws in batches:
        times = draws.times - unseen
        if tick:  # An interval may hold part of a tick.
            times += tick * (rng.random(len(times)) - 0.5)
            times[times > step * shape[1]] = -1
        draws, times = draws.take(times >= 0), times[times >= 0]
        steps = np.minimum(times // step, shape[1] - 1).astype(np.intp)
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
    longest = max(past.length for past in present.pasts) + present.unseen.max() + step * n_steps
    expectation = Expectation(parameters, step, n_steps, longest + present.tick, present.tick)
    mean, error = np.zeros(shape), np.zeros(shape)
    bounds = np.full((2, *shape), np.nan)
    for group, past in enumerate(present.pasts):
        own, unseen = baselines.window(group), present.unseen[group]
        exact = expectation.counts(past, own, unseen)
        if exact is None and n_sims < 2:
            raise ValueError(
                "this process has no exact forecast, because of its kernels, its size or "
                "inhibition, so n_sims must be at least 2"
            )
        if n_sims:
            batches = futures.batches(past, own, unseen + horizon, n_sims, rng)
            counts = _count(batches, (n_sims, *shape[1:]), step, unseen, present.tick, rng)
            levels = [alpha / 2, 1 - alpha / 2]
            bounds[:, group] = np.quantile(counts, levels, axis=0, method="inverted_cdf")
        mean[group] = counts.mean(axis=0) if exact is None else exact
        if exact is None:
            error[group] = counts.std(axis=0, ddof=1) / n_sims**0.5

    groups, steps, codes = np.indices(shape).reshape(3, -1)
    columns = {
        "start": present.times(groups, present.unseen[groups] + steps * step),
        "end": present.times(groups, present.unseen[groups] + (steps + 1) * step),
        "node": nodes[codes],
        "mean": mean.ravel(),
        "lower": bounds[0].ravel(),
        "upper": bounds[1].ravel(),
        "mean_se": error.ravel(),
    }
    first = {} if present.groups is None else {"group": present.groups[groups]}
    return pd.DataFrame({**first, **columns})


def draw_futures(
    present: Present,
    futures: Futures,
    baselines: Profile,
    horizon: float,
    n_runs: int,
    rng: np.random.Generator,
) -> tuple[Draws, Ints]:
    """Return future events and their groups, in order."""
    parts, owners, n_events = [], [], 0
    for group, (past, unseen) in enumerate(zip(present.pasts, present.unseen, strict=True)):
        end, own = unseen + horizon, baselines.window(group)
        for runs, draws in futures.batches(past, own, end, n_runs, rng):
            if unseen or present.tick:
                draws = replace(draws, times=draws.times + present.tick / 2)
                slack = 1e-6 * present.tick
                draws = draws.take((draws.times > unseen + slack) & (draws.times <= end + slack))
            parts.append(replace(draws, runs=draws.runs + runs.start) if runs.start else draws)
            owners.append(group)
            n_events += len(draws.times)
            require_memory(n_events * BYTES_PER_EVENT, "keeping these futures", "Lower n_sims.")
    draws, groups = Draws.join(parts), np.repeat(owners, [len(part.times) for part in parts])
    if n_runs == len(present.pasts) == 1:
        order = np.argsort(draws.times)
        draws = Draws(draws.times[order], draws.nodes[order], draws.runs, draws.rows[order])
    else:
        order = np.lexsort((draws.times, groups, draws.runs))
        draws, groups = draws.take(order), groups[order]
    if present.tick:
        draws = replace(draws, times=np.round(draws.times / present.tick) * present.tick)
    return draws, groups


def simulate_futures(
    parameters: Parameters,
    events: Events,
    present: Present,
    futures: Futures,
    baselines: Profile,
    horizon: float,
    n_sims: int | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return future events in the columns of the table behind `events`."""
    layout = events._layout
    if n_sims is not None and "run" in (layout.time, layout.node, layout.groups):
        raise ValueError("n_sims adds a column 'run', but the table has one; rename that column")
    draws, groups = draw_futures(present, futures, baselines, horizon, n_sims or 1, rng)
    table = {layout.time: present.times(groups, draws.times)}
    if layout.node is not None:
        table[layout.node] = pd.Categorical.from_codes(draws.nodes, events.nodes)
    if present.groups is not None:
        table[layout.groups] = present.groups[groups]
    if layout.counts is not None:
        table[layout.counts] = np.ones(len(groups), dtype=np.int64)
    if present.covariates is not None:
        for name, values in present.covariates.constants.items():
            table[unalias(name, "")] = values.array.take(present.numbers[groups])
    if parameters.recipe.marks and (fitted := parameters.fitted) is not None:
        rows = fitted._in_table(parameters.pool.events[draws.rows])
        for name, values in fitted._source.columns.items():
            table.setdefault(unalias(name, ""), values.array.take(rows))
    if n_sims is not None:
        table["run"] = pd.Categorical.from_codes(draws.runs, range(n_sims))
    return pd.DataFrame(table)
