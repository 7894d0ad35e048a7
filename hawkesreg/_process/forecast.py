"""Forecasts and simulated futures, given the events so far, on the user's clock."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.log import EventLog
from .._support.arrays import Floats, Ints
from .._support.checks import counted, show, warn
from .._support.memory import TooLargeError, check_at_most, require_memory
from .._support.quoting import unalias
from .expectation import Expectation
from .parameters import Parameters
from .past import Draws
from .present import Present
from .simulation import Batch, Futures

# Each of these takes about a minute for one node.
_MOST_STEPS, _MOST_SIMS = 10**6, 10**8
# So many simulated counts take one core about half an hour.
_MOST_COUNTS = 1e11
# Whole groups are counted together, up to this many counts, which stay in cache.
_GROUPED_COUNTS = 2**18
# The peak memory of a row of a forecast, and of one simulated count in it.
_BYTES_PER_ROW, _BYTES_PER_COUNT = 200, 24


def check_steps(value: Any) -> int:
    """Return the number of a forecast's intervals."""
    return check_at_most("steps", value, _MOST_STEPS, "use fewer steps")


def check_n_sims(value: Any) -> int:
    """Return the number of futures of each group."""
    return check_at_most("n_sims", value, _MOST_SIMS, "a few thousand serve most purposes")


def prepare_futures(
    parameters: Parameters,
    nodes: pd.Index,
    present: Present,
    horizon: float,
    max_events: int | None,
) -> Futures:
    """Return a simulator, or refuse what cannot be simulated."""
    check_closed(parameters, nodes)
    futures = present.futures(parameters, horizon, max_events)
    if parameters.is_explosive:
        warn(
            f"the process is explosive (spectral radius {parameters.radius:.4g}), so its counts "
            "grow without bound; trust only short horizons",
            RuntimeWarning,
        )
    return futures


def check_closed(parameters: Parameters, nodes: pd.Index) -> None:
    """Refuse to look ahead where the model does not say when a source will fire."""
    outside = parameters.spec.sources & ~parameters.spec.targets
    if outside.any():
        raise ValueError(
            f"node {show(nodes[outside.argmax()])} is a source but not a target, so its future "
            "events are unknown; add it to the left side of the formula"
        )


def _within_horizon(batch: Batch, present: Present, horizon: float, shares: Any) -> Batch:
    """Keep the events from the end of the unseen time to the horizon.

    In discrete time, each is first put some share of the way through its tick.
    """
    draws, tick, unseen = batch.draws, present.tick, present.unseen[batch.groups]
    if not tick and not unseen.any():
        return batch
    if tick:
        draws = replace(draws, times=draws.times + tick * (shares - 0.5))
    # An event at the very end of a tick belongs to that tick, however it is rounded.
    starts = unseen[batch.places()[0]] + 1e-6 * tick
    kept = (starts <= draws.times) & (draws.times <= starts + horizon)
    return replace(batch, draws=draws if kept.all() else draws.take(kept))


def _count(
    present: Present,
    futures: Futures,
    horizon: float,
    shape: tuple[int, int, int],
    rng: np.random.Generator,
) -> Iterator[tuple[slice, Ints]]:
    """Yield some groups and the simulated counts of each, of `shape` (steps, d, runs)."""
    n_steps, n_nodes, n_runs = shape
    parts = []
    for batch in futures.batches(n_runs, rng, _GROUPED_COUNTS // (n_steps * n_nodes * n_runs)):
        # An interval that holds part of a tick gets that share of its events.
        shares = rng.random(len(batch.draws.times)) if present.tick else None
        batch = _within_horizon(batch, present, horizon, shares)
        (groups, runs), unseen = batch.places(), present.unseen[batch.groups]
        steps = (batch.draws.times - unseen[groups]) / (horizon / n_steps)
        rows = groups * n_steps + np.minimum(steps, n_steps - 1).astype(np.intp)
        size = batch.runs.stop - batch.runs.start
        cells = (rows * n_nodes + batch.draws.nodes) * size + runs
        counts = np.bincount(cells, minlength=len(unseen) * n_steps * n_nodes * size)
        parts.append(counts.reshape(-1, n_steps, n_nodes, size))
        if batch.runs.stop == n_runs:
            counts, parts = np.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0], []
            yield batch.groups, counts


def _check_counts(shape: tuple[int, int, int], n_sims: int) -> None:
    """Refuse a forecast of `shape` (groups, steps, d) that has too many rows or counts."""
    n_groups, rows = shape[0], float(shape[1]) * shape[2]
    task = f"a forecast of {counted(shape[1], 'step')} with {counted(n_sims, 'simulation')}"
    task += f" for {counted(n_groups, 'group')}" * (n_groups > 1)
    advice = "Use fewer steps, or a lower n_sims."
    require_memory(rows * (_BYTES_PER_ROW * n_groups + _BYTES_PER_COUNT * n_sims), task, advice)
    if (n_counts := n_groups * rows * n_sims) > _MOST_COUNTS:
        raise TooLargeError(
            f"{task} takes {n_counts:.3g} simulated counts, and the limit is {_MOST_COUNTS:.0e}. "
            + advice
        )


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
    shape, step = (present.past.n_groups, n_steps, len(nodes)), horizon / n_steps
    _check_counts(shape, n_sims)
    if step < np.finfo(float).tiny:
        raise ValueError(f"a horizon of {horizon:g} is too short to be cut into steps")
    futures = prepare_futures(parameters, nodes, present, horizon, max_events)
    futures.check(n_sims)
    longest = present.past.length + present.unseen.max() + step * n_steps
    expectation = Expectation(parameters, step, n_steps, longest + present.tick, present.tick)
    mean: Floats = expectation.counts(present.past, futures.baselines, present.unseen)
    simulated = np.isnan(mean)
    if simulated.any() and n_sims < 2:
        raise ValueError(
            "this process has no exact forecast, because of its kernels, its link, its size or "
            "inhibition, so n_sims must be at least 2"
        )
    error, bounds = np.zeros(shape), np.full((2, *shape), np.nan)
    if n_sims:
        # The least counts that these shares of the runs do not pass.
        ranks = np.ceil(n_sims * np.array([alpha / 2, 1 - alpha / 2]) - 1).astype(np.intp).clip(0)
        for some, counts in _count(present, futures, horizon, (*shape[1:], n_sims), rng):
            if simulated[some].any():
                mean[some] = np.where(simulated[some], counts.mean(axis=-1), mean[some])
                error[some] = simulated[some] * counts.std(axis=-1, ddof=1) / n_sims**0.5
            counts.sort(axis=-1)
            bounds[:, some] = np.moveaxis(counts[..., ranks], -1, 0)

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
    present: Present, futures: Futures, horizon: float, n_runs: int, rng: np.random.Generator
) -> tuple[Draws, Ints]:
    """Return future events and their groups, in order."""
    futures.check(n_runs, kept=not present.unseen.any())
    parts, owners, n_events, n_drawn = [], [], 0, 0
    for batch in futures.batches(n_runs, rng):
        if futures.traces:
            batch = replace(batch, draws=batch.draws.numbered(n_drawn))
            n_drawn += len(batch.draws.times)
        batch = _within_horizon(batch, present, horizon, 1.0)
        groups, runs = batch.places()
        groups += batch.groups.start
        runs += batch.runs.start
        parts.append(replace(batch.draws, runs=runs))
        owners.append(groups)
        n_events += len(runs)
        if n_events > futures.room:
            raise TooLargeError(
                f"keeping these futures takes more memory than this process can use, which holds "
                f"{counted(futures.room, 'event')}. Lower n_sims, or choose a shorter horizon."
            )
    draws, groups = Draws.join(parts), np.concatenate(owners) if len(owners) > 1 else owners[0]
    if n_runs == present.past.n_groups == 1:
        order = np.argsort(draws.times)
        draws = draws.take(order)
    else:
        order = np.lexsort((draws.times, groups, draws.runs))
        draws, groups = draws.take(order), groups[order]
    if present.tick:
        draws = replace(draws, times=np.round(draws.times / present.tick) * present.tick)
    return draws, groups


def simulate_futures(
    parameters: Parameters,
    events: EventLog,
    present: Present,
    futures: Futures,
    horizon: float,
    n_sims: int | None,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, Draws]:
    """Return future events in the columns of the table behind `events`, and as they were drawn."""
    layout = events.layout
    if n_sims is not None and "run" in (layout.time, layout.node, layout.groups):
        raise ValueError("n_sims adds a column 'run', but the table has one; rename that column")
    draws, groups = draw_futures(present, futures, horizon, n_sims or 1, rng)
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
    table |= {
        name: values for name, values in drawn_marks(parameters, draws).items() if name not in table
    }
    if n_sims is not None:
        table["run"] = pd.Categorical.from_codes(draws.runs, range(n_sims))
    return pd.DataFrame(table), draws


def drawn_marks(parameters: Parameters, draws: Draws) -> dict[Any, Any]:
    """Return the columns that the marks read, for simulated events."""
    if not parameters.spec.marks or (fitted := parameters.fitted) is None:
        return {}
    rows = fitted.in_table(parameters.pool.events[draws.rows])
    return {unalias(name, ""): v.array.take(rows) for name, v in fitted.source.columns.items()}
