"""Lay out a process for the two compiled simulators."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._design.discrete import on_ticks
from .._design.piecewise import Packed, pack
from .._design.profile import Profile
from .._design.shapes import States
from .._support.arrays import Floats, Ints
from .._support.memory import require_memory
from .._support.runner import Runner
from . import _simulate, _thinning
from .parameters import Parameters
from .past import Draws, Past, count_children, find_broods

# Takes the number of runs of each group and a limit on all their events. It gives None past that.
Simulator = Callable[[int, int, np.random.Generator], Draws | None]


def surely_passes(mean: float, limit: float) -> bool:
    """Whether a Poisson count with this mean stays within `limit` with a chance under 1e-40."""
    return not mean <= 2 * limit + 100


@dataclass(frozen=True)
class Schedule:
    """The baselines of some groups, from time 0 to their `ends`.

    Group g has the cells ``first[g]:first[g + 1]``. From the start of a cell to its stop, the
    baselines run from a row of `low` to one of `high`, and a row of `regimes` holds. With a
    `tick`, time is discrete.
    """

    tick: float
    ends: Floats
    first: Ints
    starts: Floats
    stops: Floats
    low: Floats
    high: Floats
    regimes: Floats

    @classmethod
    def of(
        cls, baselines: Profile, regimes: Profile, groups: slice, ends: Floats, tick: float
    ) -> "Schedule":
        """Return the schedule of some windows of `baselines`, which have those `ends`."""
        first = baselines.first[groups.start : groups.stop + 1]
        cells, sizes = np.arange(first[0], first[-1]), np.diff(first)
        starts = baselines.starts[cells]
        stops = np.roll(starts, -1)
        stops[first[1:] - first[0] - 1] = np.inf
        stops = np.minimum(stops, np.repeat(ends, sizes))
        kept = stops > starts
        cells, starts, stops = cells[kept], starts[kept], stops[kept]
        low, high = baselines.at(cells, starts), baselines.at(cells, stops)
        held = regimes.low[regimes.rows[cells]]
        return cls(tick, ends, np.searchsorted(cells, first), starts, stops, low, high, held)


@dataclass(frozen=True)
class Offspring:
    """The laws of an event's children, for the cluster method.

    The non-zero coefficients lie end to end along `reach`, in stretches that `first` begins: one
    for each source and mark. Each has a target, a kernel and a scale. A kernel has a law, an end
    and a shape, which for a table is its number; and each cell of a table has a ceiling, and the
    mass up to its end.
    """

    first: Ints
    reach: Floats
    targets: Ints
    kernels: Ints
    scales: Floats
    laws: Ints
    ends: Floats
    shapes: Floats
    packed: Packed
    masses: Floats
    ceilings: Floats

    @classmethod
    def of(cls, parameters: Parameters) -> "Offspring":
        """Return those of a process without inhibition."""
        tensor, delays = parameters.tensor, parameters.kernel.delays()
        sources, targets, kernels = np.nonzero(tensor.transpose(1, 0, 2))
        n_marks = parameters.pool.marks.shape[1] + 1
        stretches = sources * n_marks + parameters.kernel.marks[kernels]
        order = np.argsort(stretches, kind="stable")
        sources, targets, kernels = sources[order], targets[order], kernels[order]
        scales = np.stack([np.broadcast_to(d.scale, tensor.shape[:2]) for d in delays], axis=2)
        tables = [delay.table for delay in delays if delay.table is not None]
        is_table = np.array([delay.table is not None for delay in delays])
        return cls(
            first=np.searchsorted(stretches[order], np.arange(len(tensor) * n_marks + 1)),
            reach=np.r_[0.0, np.cumsum(tensor[targets, sources, kernels])],
            targets=targets,
            kernels=kernels,
            scales=scales[targets, sources, kernels].astype(float),
            laws=np.array([delay.code for delay in delays]),
            ends=np.array([delay.end for delay in delays]),
            shapes=np.where(is_table, np.cumsum(is_table) - 1.0, [d.shape for d in delays]),
            packed=pack(tables),
            masses=np.concatenate([[], *(np.cumsum(np.maximum(t.masses(), 0)) for t in tables)]),
            ceilings=np.concatenate([[], *(table.ceilings() for table in tables)]),
        )


class Clusters:
    """Draws the past's children and the spontaneous events, then every event's children."""

    def __init__(self, parameters: Parameters, traces: bool) -> None:
        self._parameters, self._offspring = parameters, Offspring.of(parameters)
        self._traces = traces

    def after(self, past: Past, schedule: Schedule) -> Simulator:
        """Return a simulator of the futures of some groups."""
        broods, tick = list(find_broods(self._parameters, past, schedule.ends)), schedule.tick
        n_children = count_children(broods, past.n_groups).sum()

        def simulate(n_runs: int, limit: int, rng: np.random.Generator) -> Draws | None:
            if surely_passes(n_runs * n_children, limit):
                return None
            founders = Draws.join([brood.draw(n_runs, rng) for brood in broods])
            if tick:
                last = schedule.ends[founders.runs // n_runs] - tick / 2
                middles = np.minimum(founders.times, last) // tick + 0.5
                founders = replace(founders, times=middles * tick)
            process = schedule, self._offspring, self._parameters.pool
            with rng.bit_generator.lock:
                times, nodes, runs, rows, parents = _simulate.clusters(
                    *process, founders, n_runs, limit, rng.bit_generator, Runner().checkpoint
                )
            if len(times) > limit:
                return None
            if self._traces and founders.lineage is not None:
                parents[: len(founders.lineage)] = founders.lineage
            return Draws(times, nodes, runs, rows, parents if self._traces else None)

        return simulate


@dataclass(frozen=True)
class Responses:
    """What an event of source s adds to the intensity of each target j, for thinning.

    It adds ``by_state[s, m, j]`` to what multiplies state m. ``by_table[s, t, j]`` multiplies table
    t, and `exciting` sums its positive part over j. `ceilings` bound a table from each cell on, and
    `tops` within each cell. The intensity is the `link` of those sums, with its `scales`.
    """

    states: States
    by_state: Floats
    packed: Packed
    by_table: Floats
    exciting: Floats
    ceilings: Floats
    tops: Floats
    table_marks: Ints
    table_regimes: Ints
    link: int
    scales: Floats
    is_linear: bool

    @classmethod
    def of(cls, parameters: Parameters, longest_lag: float, tick: float) -> "Responses":
        """Return those of a process, for lags up to the longest."""
        expansion = on_ticks(parameters.kernel.expand(longest_lag), tick)
        states, tables = expansion.states, list(expansion.tables.values())
        require_memory(
            16.0 * len(parameters.tensor) ** 2 * (len(states) + len(expansion.shapes)),
            f"thinning with {len(parameters.tensor):,} nodes",
            "The cluster method needs less.",
        )
        by_state, by_table = expansion.loadings(expansion.by_shape(parameters.tensor))
        exciting = np.maximum(by_table, 0).sum(axis=2)
        ceilings = np.concatenate([[], *(table.remaining_ceilings() for table in tables)])
        tops = np.concatenate([[], *(table.ceilings() for table in tables)])
        roles = expansion.table_marks, expansion.regimes[list(expansion.tables)]
        link, scales = parameters.link.code, parameters.link.scales(len(by_state))
        arrays = by_table, exciting, ceilings, tops, *roles
        return cls(states, by_state, pack(tables), *arrays, link, scales, parameters.is_linear)


class Thinning:
    """Proposes events at a rate that the intensity cannot pass, and keeps the right share."""

    def __init__(self, parameters: Parameters, longest_lag: float, tick: float) -> None:
        self._pool, self._responses = parameters.pool, Responses.of(parameters, longest_lag, tick)

    def after(self, past: Past, schedule: Schedule) -> Simulator:
        """Return a simulator of the futures of some groups."""
        responses, pool = self._responses, self._pool
        past = past.older(schedule.tick)  # Time 0 is then the start of the first tick.
        owed = past.owed(responses.states, responses.by_state)
        recent, marks = past.within(responses.packed.high.max(initial=-1.0))
        recent = replace(recent, rows=recent.rows + len(pool.marks))
        pool = replace(pool, marks=np.vstack([pool.marks, marks[:, : pool.marks.shape[1]]]))

        def simulate(n_runs: int, limit: int, rng: np.random.Generator) -> Draws | None:
            process = schedule, responses, pool, recent, owed
            with rng.bit_generator.lock:
                times, nodes, runs, rows, _ = _thinning.thinning(
                    *process, n_runs, limit, rng.bit_generator, Runner().checkpoint
                )
            return (
                Draws(times + schedule.tick / 2, nodes, runs, rows) if len(times) <= limit else None
            )

        return simulate
