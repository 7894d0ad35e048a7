"""Simulate futures of a process: lay out its parameters for the compiled simulators."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._design.discrete import on_ticks
from .._design.piecewise import pack
from .._design.profile import Profile
from .._support.arrays import Floats
from .._support.checks import check_count, counted
from .._support.memory import memory_limit, require_memory
from .._support.runner import Runner
from . import _simulate
from .parameters import Parameters
from .past import Draws, Heirs, Past

BYTES_PER_EVENT = 120
# For a process whose excitation alone would explode.
_DEFAULT_MAX_EVENTS = 1_000_000
# Runs are simulated together, up to about this many events.
_BATCH_EVENTS = 1_000_000

# Takes the number of runs and a limit on their events, past which it stops.
Simulator = Callable[[int, int, np.random.Generator], Draws]


def whole_ticks(length: Any, tick: float) -> Any:
    """Return how many ticks it takes to cover a length of time."""
    return np.ceil(np.round(length / tick, 9) * (1 - 1e-13))


def check_size(parameters: Parameters, rates: Floats, end: float) -> None:
    """Refuse a simulation from an empty past that would explode, or not fit in memory."""
    if parameters.inhibits:
        return
    if parameters.radius >= 1:
        raise ValueError(
            f"the process is explosive: its spectral radius is {parameters.radius:.4g}, "
            "not below 1. To simulate it all the same, give max_events"
        )
    adjacency = parameters.tensor.sum(axis=2)
    expected = np.linalg.solve(np.eye(len(adjacency)) - adjacency, rates).sum() * end
    task = f"simulating about {expected:.3g} events"
    require_memory(expected * BYTES_PER_EVENT, task, "Choose an earlier end.")


class Futures:
    """Independent runs of one process from time 0, each of at most `max_events`.

    With a `tick`, time is discrete, and an event's time is the middle of its tick.
    """

    def __init__(
        self, parameters: Parameters, tick: float, max_events: int | None, thinning: bool = False
    ) -> None:
        self._parameters, self._tick = parameters, tick
        self._thins = thinning or parameters.inhibits
        self._limit = int(memory_limit() // BYTES_PER_EVENT)
        if max_events is not None:
            self._limit = min(check_count("max_events", max_events), self._limit)
        elif parameters.exciting_radius >= 1:
            self._limit = _DEFAULT_MAX_EVENTS

    def batches(
        self, past: Past, baselines: Profile, end: float, n_runs: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Draws]]:
        """Yield some of the runs, and their events; the runs of a batch are numbered from 0."""
        end = whole_ticks(end, self._tick) * self._tick if self._tick else end
        cells = np.flatnonzero(np.diff(np.r_[baselines.starts, end]) > 0)
        knots = np.r_[baselines.starts[cells], end]
        schedule: dict[str, Any] = {
            "tick": self._tick,
            "knots": knots,
            "low": baselines.at(cells, knots[:-1]),
            "high": baselines.at(cells, knots[1:]),
        }
        simulate = (self._thinning if self._thins else self._clusters)(past, schedule)
        done = n_events = 0
        while done < n_runs:
            size = min(n_runs - done, 1 + min(50 * done, _BATCH_EVENTS * done // (n_events + 1)))
            allowed = self._limit + (20 * _BATCH_EVENTS if size > 1 else 0)
            draws = simulate(size, allowed, rng)
            if (
                len(draws.runs) > allowed
                or np.bincount(draws.runs, minlength=1).max() > self._limit
            ):
                raise ValueError(
                    f"the simulation passed its limit of {counted(self._limit, 'event')} before "
                    f"the end; the process may be explosive (spectral radius "
                    f"{self._parameters.radius:.4g}). Raise max_events, or choose an earlier end"
                )
            yield slice(done, done + size), draws
            done, n_events = done + size, n_events + len(draws.runs)

    @cached_property
    def _offspring(self) -> dict[str, Any]:
        """The laws of an event's children."""
        tensor, delays = self._parameters.tensor, self._parameters.kernel._delays()
        sources, targets, kernels = np.nonzero(tensor.transpose(1, 0, 2))
        pool = self._parameters.pool
        n_marks = pool.marks.shape[1] + 1
        stretches = sources * n_marks + self._parameters.kernel._marks[kernels]
        order = np.argsort(stretches, kind="stable")
        sources, targets, kernels = sources[order], targets[order], kernels[order]
        scales = np.stack([np.broadcast_to(d.scale, tensor.shape[:2]) for d in delays], axis=2)
        tables = [delay.table for delay in delays if delay.table is not None]
        is_table = np.array([delay.table is not None for delay in delays])
        return {
            "first": np.searchsorted(stretches[order], np.arange(len(tensor) * n_marks + 1)),
            "reach": np.r_[0.0, np.cumsum(tensor[targets, sources, kernels])],
            "targets": targets,
            "kernels": kernels,
            "scales": scales[targets, sources, kernels].astype(float),
            "laws": np.array([delay.code for delay in delays], dtype=np.intp),
            "shapes": np.where(is_table, np.cumsum(is_table) - 1.0, [d.shape for d in delays]),
            "packed": pack(tables),
            "masses": np.concatenate([[], *(np.cumsum(np.maximum(t.masses(), 0)) for t in tables)]),
            "ceilings": np.concatenate([[], *(table.ceilings() for table in tables)]),
            "pool_first": pool.first,
            "pool": pool.marks,
        }

    def _clusters(self, past: Past, schedule: dict[str, Any]) -> Simulator:
        """Draw the past's children and the spontaneous events, then every event's children."""
        heirs = Heirs(self._parameters, past, schedule["knots"][-1])

        def simulate(n_runs: int, limit: int, rng: np.random.Generator) -> Draws:
            founders, tick = heirs.draw(n_runs, rng), self._tick
            if tick:
                middles = np.minimum(founders.times, schedule["knots"][-1] - tick / 2) // tick + 0.5
                founders = replace(founders, times=middles * tick)
            with rng.bit_generator.lock:
                found = _simulate.clusters(
                    **schedule,
                    **self._offspring,
                    founders=founders,
                    n_runs=n_runs,
                    limit=limit,
                    generator=rng.bit_generator,
                    checkpoint=Runner().checkpoint,
                )
            return Draws(*found)

        return simulate

    def _thinning(self, past: Past, schedule: dict[str, Any]) -> Simulator:
        """Propose events at a rate that the intensity cannot pass, and keep the right share."""
        parameters, tick = self._parameters, self._tick
        past = past.older(tick)  # Time 0 is then the start of the first tick.
        expansion = on_ticks(parameters.kernel._expand(past.length + schedule["knots"][-1]), tick)
        states, tables = expansion.states, list(expansion.tables.values())
        require_memory(
            16.0 * len(parameters.tensor) ** 2 * (len(states) + len(expansion.shapes)),
            f"thinning with {len(parameters.tensor):,} nodes",
            "The cluster method needs less.",
        )
        by_state, by_table = expansion.loadings(expansion.by_shape(parameters.tensor))
        recent, marks = past.within(max((table.knots[-1] for table in tables), default=-1.0))
        pool = parameters.pool
        layout: dict[str, Any] = {
            **schedule,
            "states": states,
            "table_marks": expansion.table_marks,
            "pool_first": pool.first + len(marks),
            "pool": np.vstack([marks[:, : pool.marks.shape[1]], pool.marks]),
            "by_state": by_state,
            "by_table": by_table,
            "exciting": np.maximum(by_table, 0).sum(axis=2),
            "packed": pack(tables),
            "ceilings": np.concatenate([[], *(table.remaining_ceilings() for table in tables)]),
            "recent": recent,
            "owed": past.owed(states, by_state),
            "checkpoint": Runner().checkpoint,
        }

        def simulate(n_runs: int, limit: int, rng: np.random.Generator) -> Draws:
            runs: list[Draws] = []
            new = slice(len(recent.times), None)
            while len(runs) < n_runs and limit >= 0:
                with rng.bit_generator.lock:
                    found: Any = _simulate.thinning(
                        **layout, limit=limit, generator=rng.bit_generator
                    )
                times, nodes, zeros, rows = (np.array(values[new]) for values in found)
                runs.append(Draws(times + tick / 2, nodes, zeros + len(runs), rows - len(marks)))
                limit -= len(runs[-1].times)
            return Draws.join(runs)

        return simulate
