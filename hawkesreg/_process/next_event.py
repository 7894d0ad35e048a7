"""When the next event comes, and on which node, given the events so far.

Were no event to come, the intensities would follow a known path. With S the exponential of minus
their integral, the expected wait is the integral of S, and a node's probability is that of S times
its intensity. All the events march along their paths together, one Gauss rule at a time.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from .._data.log import EventLog
from .._data.queries import Locator, Queries
from .._data.spans import Spans
from .._design.discrete import on_ticks
from .._design.profile import Profile
from .._support.arrays import Floats, Ints, blocks, to_stacked
from .._support.checks import counted
from .._support.memory import require_memory
from .._support.quadrature import gauss
from .._support.runner import Runner
from .intensity import Response
from .parameters import Parameters

_POINTS = 8
# A step is halved if the last two coefficients of its polynomial could change a result by this
# much.
_TOLERANCE = 1e-7
# A step integrates at most so many events, and a path ends once survival is this unlikely.
_MOST_HAZARD, _LEAST_SURVIVAL = 4.0, 1e-10
# A path that lasts this many times the observed time is taken to last forever.
_FOREVER = 1e6
# Beyond a window, the baseline is followed for a time that grows by this factor until an event is
# sure, within these limits. Its last value holds from there on.
_EXTENSION, _MOST_EXTENSIONS, _MOST_CELLS = 8, 8, 1_000_000


@dataclass(frozen=True)
class _Steps:
    """Gauss rules on steps, with the matrices that turn values at their points into other things.

    `partial` gives the integral up to each point; in discrete time, up to the tick before it.
    `highest` gives the last two coefficients of the polynomial through them.
    """

    points: Floats
    weights: Floats
    partial: Floats
    highest: Floats

    @classmethod
    def of(cls, widths: Floats, tick: float) -> "_Steps":
        sizes, kinds = np.unique(np.round(widths / tick) if tick else [0.0], return_inverse=True)
        if tick:
            places, shares = gauss(np.outer(sizes, [0, 1]), _POINTS, tick=1.0)
            places, shares, step = (places - 1) / sizes[:, None], shares / sizes[:, None], 1 / sizes
        else:
            (places, shares), step = gauss(np.array([[0.0, 1.0]]), _POINTS), sizes
        # The partial sums are a polynomial without a constant, whose differences are the values.
        powers, lower = np.arange(1, _POINTS + 1), np.arange(_POINTS)[:, None]
        binomials = special.comb(powers, lower) * (lower < powers)
        binomials = binomials * step[:, None, None] ** np.maximum(powers - lower - 1, 0)
        long = (sizes > _POINTS) | (not tick)
        partial = np.tril(np.ones((_POINTS, _POINTS)), -1) * shares[:, None]
        differences = (places[..., None] ** lower.T @ binomials)[long]
        partial[long] = places[long, :, None] ** powers @ np.linalg.inv(differences)
        highest = np.zeros((len(sizes), 2, _POINTS))
        basis = np.polynomial.legendre.legvander(2 * places[long] - 1, _POINTS - 1)
        highest[long] = np.linalg.inv(basis)[:, -2:]
        scaled = widths[:, None]
        points = places[kinds] * scaled + tick
        return cls(
            points, shares[kinds] * scaled, partial[kinds] * scaled[..., None], highest[kinds]
        )


def _lengthened(spans: Spans, more: float) -> Spans:
    if spans.ticks is None:
        return replace(spans, high=spans.high + more / spans.clock.units_per_stamp)
    stop = spans.ticks.stop + int(more / spans.ticks.grid.tick) + 1
    return spans.of_ticks(spans.clock, replace(spans.ticks, stop=stop), spans.groups)


def _hazards(parameters: Parameters, baselines: Profile) -> Floats:
    """Return about how many events the baselines alone give in each window."""
    low, high = (parameters.link.rates(ends) for ends in (baselines.low, baselines.high))
    total = replace(baselines, low=low, high=high).combined(1.0 * parameters.spec.targets[None])
    return np.add.reduceat(total.areas()[:, 0], baselines.first[:-1])


def _typical_gap(parameters: Parameters, events: EventLog) -> float:
    """Return the mean time between events; that of the fitted ones, or 1, if no time has passed."""
    known = events if events.duration else parameters.fitted
    return 1.0 if known is None else known.duration / max(known.nobs, 1)


def _schedule(parameters: Parameters, events: EventLog, more: float) -> tuple[Profile, Profile]:
    """Return the baselines and the regimes from the start of each window to well beyond its end."""
    spans, covariates = events.spans, events.covariates
    found = parameters.schedule(spans, covariates)
    if covariates is None:
        return found
    within = _hazards(parameters, found[0])
    for _ in range(_MOST_EXTENSIONS):
        more *= _EXTENSION
        try:
            found = parameters.schedule(
                _lengthened(spans, more), replace(covariates, known_until=None)
            )
        except ValueError:  # The fit never saw those times of a cycle.
            break
        beyond = _hazards(parameters, found[0]) - within
        if np.exp(-beyond.min()) < _LEAST_SURVIVAL or len(found[0].starts) > _MOST_CELLS:
            break
    return found


class _Paths:
    """The intensities after the last event before each of `later`, or after a window's start."""

    def __init__(self, parameters: Parameters, events: EventLog, later: Ints) -> None:
        timeline, self._parameters = events.timeline, parameters
        locator, self._tick = Locator(timeline), timeline.tick
        self._windows, before = locator.window_of(later), locator.before(later)
        opens = before.stop == timeline.windows.first[self._windows]
        offsets = np.where(opens, timeline.windows.before[self._windows], 0.0)
        self._starts, self._times = Queries(before.origin, before.stop, offsets), locator.times
        self._elapsed = events.in_windows(np.maximum(before.stop - 1, 0), self._windows)
        self._elapsed = np.where(opens, 0.0, self._elapsed + self._tick / 2)
        gap = _typical_gap(parameters, events)
        self._baselines, self._regimes = _schedule(parameters, events, gap)
        self.horizon = _FOREVER * max(timeline.longest_lag(), events.duration, gap)
        expansion = on_ticks(parameters.kernel.expand(self.horizon), self._tick)
        coef = to_stacked(expansion.by_shape(parameters.tensor))
        self._response = Response(timeline, expansion, coef, Runner().checkpoint)
        self._breaks = expansion.breaks
        self.first_step = 1 / max(expansion.uncut().states.decays.max(initial=0), 1 / gap)

    def room(self, paths: Ints, now: Floats, margins: Floats) -> Floats:
        """Return for how long each path stays smooth, leaving out jumps within the `margins`."""
        profile, windows, starts = self._baselines, self._windows[paths], self._starts[paths]
        elapsed = self._elapsed[paths] + now
        following = profile.locate(windows, elapsed + margins) + 1
        room = profile.starts.take(following, mode="clip") - elapsed
        room[following == profile.first[windows + 1]] = np.inf
        present = self._times[starts.stop - 1] + starts.offset + now
        for lag in self._breaks:
            events = np.searchsorted(self._times, present + margins - lag, "right")
            events = np.maximum(events, starts.origin)
            left = self._times.take(events, mode="clip") + lag - present
            room = np.where(events < starts.stop, np.minimum(room, left), room)
        return np.floor(room / self._tick + 1e-4) * self._tick if self._tick else room

    def rates(self, paths: Ints, times: Floats) -> Floats:
        """Return every node's intensity at some `times` along each of `paths`."""
        each, flat = np.repeat(paths, times.shape[1]), times.ravel()
        starts, elapsed = self._starts[each], self._elapsed[each] + flat - self._tick / 2
        cells, switches = (
            self._baselines.locate(self._windows[each], elapsed),
            self._parameters.spec.regimes,
        )
        regimes = self._regimes.at(cells, elapsed) if switches else None
        values = self._response.everywhere(replace(starts, offset=starts.offset + flat), regimes)
        rates = self._parameters.link.rates(values + self._baselines.at(cells, elapsed))
        return np.minimum(rates * self._parameters.spec.targets, 1e150).reshape(*times.shape, -1)


def _march(paths: _Paths, n_paths: int, n_nodes: int, tick: float) -> tuple[Floats, Floats]:
    """Return each path's expected wait, and the probability of each node."""
    now, waits, chances = np.zeros(n_paths), np.zeros(n_paths), np.zeros((n_paths, n_nodes))
    survival, widths = np.ones(n_paths), np.full(n_paths, paths.first_step)
    active = np.arange(n_paths)
    while len(active):
        # A pass over the events serves each block, so blocks are large.
        for some in (active[block] for block in blocks(len(active), (n_nodes + 8) // 4)):
            wanted = (
                np.maximum(np.floor(widths[some] / tick + 1e-4), 1) * tick if tick else widths[some]
            )
            margins = (
                0.75 * tick + 0 * wanted
                if tick
                else 1e-7 * wanted + 1e-15 * paths.horizon / _FOREVER
            )
            width = np.minimum(wanted, paths.room(some, now[some], margins))
            steps = _Steps.of(width, tick)
            rates = paths.rates(some, now[some, None] + steps.points)
            total = rates.sum(axis=2)
            hazard = (steps.weights * total).sum(axis=1)
            error = np.abs(steps.highest @ rates).sum(axis=(1, 2)) * width * survival[some]
            good = (error <= _TOLERANCE) & (hazard <= _MOST_HAZARD)
            good |= width <= max(_POINTS * tick * 1.0001, 0.0) + 1e-13 * now[some]
            alive = np.exp(-np.einsum("iab,ib->ia", steps.partial, total).clip(min=0))
            alive *= steps.weights * (survival[some] * good)[:, None]
            waits[some] += alive.sum(axis=1)
            chances[some] += np.einsum("ia,iaj->ij", alive * special.exprel(-tick * total), rates)
            survival[some] *= np.exp(-hazard * good)
            now[some] += width * good
            ahead = np.minimum(2 * wanted, 0.75 * _MOST_HAZARD * width / np.maximum(hazard, 1e-100))
            widths[some] = np.where(
                good, np.maximum(ahead, _POINTS * tick), np.minimum(width / 2, ahead)
            )
        active = active[(survival[active] > _LEAST_SURVIVAL) & (now[active] < paths.horizon)]
    ended = survival <= _LEAST_SURVIVAL
    chances[ended] /= chances[ended].sum(axis=1, keepdims=True)
    return np.where(ended, waits, np.inf), chances


def predict_next(parameters: Parameters, events: EventLog) -> pd.DataFrame:
    """Return one row for each of the targets' events in the windows."""
    timeline, targets = events.timeline, parameters.spec.targets
    later = np.flatnonzero(timeline.fitted() & targets[timeline.nodes])
    task = f"predicting {counted(len(later), 'event')} on {counted(len(targets), 'node')}"
    require_memory(8.0 * len(later) * (4 * len(targets) + 20), task, "Choose a shorter window.")
    # Events at one time have the same past.
    _, firsts, kinds = np.unique(
        Locator(timeline).first_tied[later], return_index=True, return_inverse=True
    )
    paths = _Paths(parameters, events, later[firsts])
    waits, chances = _march(paths, len(firsts), len(targets), timeline.tick)
    table = events.by_row(later, dict(enumerate(np.c_[waits, chances[:, targets]][kinds].T)))
    labels, name = list(events.nodes[targets]), "wait"
    while name in labels:
        name += "_"
    return table.set_axis(pd.Index([name, *labels], tupleize_cols=False), axis=1)
