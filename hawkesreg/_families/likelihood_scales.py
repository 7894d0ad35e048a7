"""Revise the time scales that least squares chose, by the likelihood.

Least squares weighs an error by the intensity, so on bursty data it sees little but the fastest
scales. Cross-validating the likelihood for every dictionary would take minutes. Instead one pilot
fit says which pairs are linked, a pooled regression takes in every candidate scale at once, and
backward elimination removes the scales that it can do without.
"""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._design.kernels import Basis, add_up
from .._design.scale_grid import slowest_within_group
from .._estimation.estimator import Estimator
from .._estimation.options import Options
from .._estimation.pooled import (
    Columns,
    EventSample,
    PooledFit,
    PooledRegression,
    integrate_features,
)
from .._moments.features import Features
from .._moments.rows import EventRows
from .._moments.statistics import Statistics
from .._selection.panel import Panel
from .._selection.scales_least_squares import Chosen
from .._solvers.interface import Solution
from .._support.arrays import Bools, Floats, Ints, to_stacked
from .._support.runner import Runner
from .likelihood_samples import LikelihoodSamples

# A scale must be worth this deviance: four standard deviations, which the best of some hundred
# columns reaches by chance in well under 1% of samples.
_LEAST_GAIN = 16.0
# The pilot's penalty, in standard deviations: what cross-validation picks for a sparse network.
_PILOT_L1 = 2.0
# The chance that any pair passes its score test, at any scale, if the pilot is right.
_SCORE_LEVEL = 0.01
# Events are thinned to this many, or to fewer if the regression would exceed 160 MB.
_MOST_EVENTS, _MOST_VALUES = 100_000, 20_000_000
# The patterns of a candidate: self-excitation, the pilot's other edges, and significant scores.
_N_PATTERNS = 3
# A scale that least squares found may move by this many grid points, but is never given up.
_MOST_MOVE = 2
# The owner of the columns that belong to no candidate.
_ALWAYS = -1


@dataclass(frozen=True)
class _Pilot:
    """A fit's coefficients as (target, kernel, source), and the parts of its intensity."""

    coef: Floats
    baseline: Columns
    excitations: Columns

    @property
    def intensity(self) -> Floats:
        return self.baseline.values[:, 0] + self.excitations.values.sum(axis=1)


def _fit_pilot(statistics: Statistics, allowed: Bools, runner: Runner) -> Solution:
    """The pilot always has a baseline, or an event that no scale reaches would be impossible."""
    mask, rows = (
        to_stacked(allowed),
        EventRows(statistics, statistics.split(1), runner, narrow=True),
    )
    samples = LikelihoodSamples(True, mask, True, rows, runner)
    estimator = Estimator(samples, samples.training(statistics.total(runner), [0]), Options())
    return estimator.solve({"l1": _PILOT_L1}, None, runner, final=False)


def _pilot(panel: Panel, kernel: Basis, sample: EventSample, runner: Runner) -> _Pilot:
    statistics = panel.statistics.with_kernel(kernel)
    fit, counted = _fit_pilot(statistics, panel.allowed(kernel), runner), sample.rates > 0
    values, integrals = fit.baseline[sample.targets], fit.baseline * sample.duration
    if statistics.terms is not None:
        terms, areas = fit.coef[:, statistics.n_features :], statistics.terms.profile.integral()
        values += np.einsum("iz,iz->i", statistics.terms.at(sample.events), terms[sample.targets])
        integrals += terms @ areas
    coef = fit.edges.reshape(len(counted), -1, len(counted))
    return _Pilot(
        coef,
        sample.column(values, integrals[counted].sum()),
        sample.excitations(statistics.features, [coef], runner),
    )


def _missed_edges(
    features: Features, sample: EventSample, intensity: Floats, critical: float, runner: Runner
) -> Floats:
    """Return a Newton step from 0 for each (target, kernel, source) whose score is significant.

    The target's baseline moves with the step, so the feature is centered.
    """
    d, inverse = len(sample.rates), 1 / intensity
    queries, convolver = (
        features.locator.before(sample.events),
        features.convolver(runner.checkpoint),
    )
    sums, squares, cross = np.zeros((3, d, features.size))
    convolver.add(queries, sample.targets, sums, squares, inverse)
    convolver.add(queries, sample.targets, cross, weights=inverse**2)
    own_score = np.bincount(sample.targets, inverse, d) - sample.share * sample.duration
    own_information = np.bincount(sample.targets, inverse**2, d)
    mean = cross / np.where(own_information > 0, own_information, np.inf)[:, None]
    score = sums - sample.share * integrate_features(features, runner).ravel()
    score -= mean * own_score[:, None]
    # The score counts events, so one is its least noise.
    information = np.maximum(squares - mean * cross, 1.0)
    return (score / information * (score > critical * np.sqrt(information))).reshape(d, -1, d)


def _candidate_columns(
    panel: Panel,
    candidates: Basis,
    pilot: _Pilot,
    sample: EventSample,
    critical: float,
    runner: Runner,
) -> Columns:
    features = panel.statistics.with_kernel(candidates).features
    allowed = (panel.allowed(candidates)[..., 0] & (sample.rates > 0)[:, None])[:, None]
    own = np.eye(len(allowed), dtype=bool)[:, None]
    patterns = [
        allowed & own,
        pilot.coef.sum(axis=1, keepdims=True) * (allowed & ~own),
        _missed_edges(features, sample, pilot.intensity, critical, runner) * allowed,
    ]
    return sample.excitations(features, patterns, runner)


def _eliminate(
    regression: PooledRegression,
    owners: Ints,
    fit: PooledFit,
    kept: set[int],
    suffices: Callable[[set[int]], bool],
    least_gain: float,
) -> set[int]:
    """Drop the candidate that costs the least deviance, while that is under `least_gain`.

    A cost seldom falls when another candidate goes, so only the least is computed again.
    """
    costs = [(0.0, candidate) for candidate in sorted(kept)]
    while costs and costs[0][0] < least_gain:
        _, candidate = heapq.heappop(costs)
        others = kept - {candidate}
        if not suffices(others):
            continue
        without = fit
        if fit.shares[owners == candidate].any():
            without = regression.fit(np.isin(owners, [_ALWAYS, *others]), fit)
        # Costs within the solver's tolerance tie, and then the faster scale goes first.
        cost = round(max(2 * (fit.llf - without.llf), 0.0), 1)
        if cost < least_gain and (not costs or cost <= costs[0][0]):
            kept, fit = others, without
        else:
            heapq.heappush(costs, (cost, candidate))
    return kept


def revise_by_likelihood(
    panel: Panel,
    grid: Floats,
    start: list[Chosen],
    found: Sequence[Chosen],
    runner: Runner,
) -> list[Chosen]:
    """Return the scales of each automatic term; `start`, unless others are clearly better.

    `found` are those of `start` that the held-out loss supports.
    """
    dispersion = panel.design.events.batch_size
    # Slower scales would gain from groups that merely differ in rate, and make the fit unstable.
    # The margin keeps rounding from deciding.
    n_fast = np.count_nonzero(grid <= 1.01 * slowest_within_group(panel.design.events))
    grid = grid[: max(n_fast, *(chosen[-1] + 1 for chosen in start))]
    terms, size = panel.design.kernel.terms, len(grid)
    automatic = [term for term in terms if term.is_automatic]
    # Rates per pair do not carry over to merged nodes.
    given = [t for t in terms if not t.is_automatic and (panel.is_whole or t.mean_delay.ndim == 1)]
    started = [term.with_scales(grid[list(c)]) for term, c in zip(automatic, start, strict=True)]
    kernel = add_up([*started, *given])
    # Scale k of automatic term t is candidate t * size + k.
    candidates = np.arange(len(automatic) * size).reshape(-1, size)
    first = [int(candidates[t, k]) for t, chosen in enumerate(start) for k in chosen]

    targets = np.count_nonzero(panel.allowed(kernel), axis=(1, 2)) > 0
    most = min(_MOST_EVENTS, _MOST_VALUES // (_N_PATTERNS * candidates.size))
    sample = EventSample.draw(panel.statistics, targets, most)
    if not len(sample.events):
        return start
    pilot = _pilot(panel, kernel, sample, runner)
    n_tests = candidates.size * targets.sum() * len(panel.nodes)
    critical = -special.ndtri(_SCORE_LEVEL / n_tests) * np.sqrt(dispersion)
    columns = [sample.constant(), pilot.baseline, pilot.excitations]
    for term in automatic:
        on_grid = term.with_scales(grid)
        columns.append(_candidate_columns(panel, on_grid, pilot, sample, critical, runner))
        runner.step()
    regression = PooledRegression(Columns.join(columns), runner)
    owners = np.r_[
        [_ALWAYS] * 2,
        first,
        np.full(kernel.size - len(first), _ALWAYS),
        np.tile(candidates, _N_PATTERNS).ravel(),
    ]

    base = regression.fit(np.isin(owners, [_ALWAYS, *first]))
    full = regression.fit(np.ones(len(owners), dtype=bool), base)
    if 2 * (full.llf - base.llf) < dispersion * _LEAST_GAIN:
        return start

    def by_term(kept: set[int]) -> list[Chosen]:
        return [tuple(k for k in range(size) if row[k] in kept) for row in candidates]

    def suffices(kept: set[int]) -> bool:
        return all(
            own and all(min(abs(k - near) for near in own) <= _MOST_MOVE for k in needed)
            for own, needed in zip(by_term(kept), found, strict=True)
        )

    kept = {*first, *owners[full.shares > 0].tolist()} - {_ALWAYS}
    kept = _eliminate(regression, owners, full, kept, suffices, dispersion * _LEAST_GAIN)
    revised = regression.fit(np.isin(owners, [_ALWAYS, *kept]), full)
    return by_term(kept) if 2 * (revised.llf - base.llf) >= dispersion * _LEAST_GAIN else start
