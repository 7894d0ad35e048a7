"""Choose the time scales of ``Exp(node)`` from the data.

The clock and the gaps between events give a range of scales, a factor of 2 apart. One pass finds
the moments of them all; scales then join the dictionary while they lower the held-out loss.
Every step moves with the time unit and ignores the origin, the labels and the order of rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._data.census import kept_gaps
from .._data.events import Events
from .._design.kernels import Dictionary
from .._moments.moments import Moments
from .._moments.statistics import Statistics
from .._support.arrays import Floats, Ints
from .._support.runner import Runner
from .._theory.weights import gradient_noise
from .criteria import N_FOLDS, CrossValidation, first_least, is_clear_gain
from .estimator import Estimator, Settings
from .families import LeastSquares, Sample, build_quadratic

# A larger network is represented by this many of its most strongly linked nodes.
_PANEL_NODES = 40
_MOST_CANDIDATES = 32
# A scale must lower the held-out deviance by one standard error, and by this much, which the
# best of a few dozen candidates seldom does by chance.
_LEAST_GAIN = 10.0
_L1_VALUES = (4.0, 1.0)

Chosen = tuple[int, ...]


@dataclass(frozen=True)
class ScaleChoice:
    """The chosen scales, and whether any of them improved on a network without edges."""

    scales: Floats
    informed: bool


def most_scales(n_nodes: int) -> int:
    """Return the largest dictionary to choose; time and memory grow with its square."""
    return 5 if n_nodes <= 100 else 3


def candidate_scales(events: Events) -> Floats:
    """Return rising scales, from the shortest lags seen to the longest that can be measured."""
    duration, n_events, census = events.duration, events.nobs, events._census
    mean_gap = duration / n_events
    # A slower kernel is hard to tell from the baseline, or from a drift in it.
    typical = np.average(events._durations, weights=events._sizes) or duration
    longest = min(typical / 2, duration / min(50, np.sqrt(n_events)))
    # The shortest gaps are never below the clock's resolution.
    rank = min(kept_gaps(census.n_gaps) - 1, census.n_gaps // 10)
    shortest = census.shortest_gaps[rank] if census.n_gaps else longest
    # The offsets keep rounding from deciding when a ratio is a power of 2, as on a regular grid.
    low = np.ceil(np.log2(shortest / mean_gap) - 0.0137)
    high = max(np.floor(np.log2(longest / mean_gap) + 0.0137), low)
    return mean_gap * 2 ** np.linspace(low, high, int(min(high - low + 1, _MOST_CANDIDATES)))


def _panel(
    statistics: Statistics, term: Dictionary, scales: Floats, intercept: bool, runner: Runner
) -> Ints:
    """Return the nodes of the pairs that cluster most clearly, at any of the scales."""
    strongest = np.zeros((1, 1))
    for scale in scales[len(scales) // 2 % 3 :: 3]:
        moments = (
            statistics.with_kernel(term._with_scales(np.array([scale])))
            .total(runner)
            .without_terms()
        )
        scores = build_quadratic(moments, intercept).linear / gradient_noise(moments, intercept)
        strongest = np.maximum(strongest, scores)
        runner.step()
    # Both ends of a node's strongest pair share its score, so they enter together or nearly.
    best = np.maximum(strongest.max(axis=0), strongest.max(axis=1))
    tie_break = moments.counts + moments.integral / (1 + moments.integral.max())
    return np.lexsort((-tie_break, -best))[:_PANEL_NODES]


class _Judge:
    """Scores subsets of the candidate scales by cross-validation."""

    def __init__(
        self,
        folds: Sequence[Moments],
        n_nodes: int,
        intercept: bool,
        positive: bool,
        runner: Runner,
    ) -> None:
        self._folds, self._n_nodes, self._intercept = folds, n_nodes, intercept
        self._settings = Settings(adaptive=True, positive=positive)
        self._runner = runner
        self._scored: dict[Chosen, Floats] = {(): np.zeros(len(folds))}

    def _estimator(self, sample: Sample) -> Estimator:
        return Estimator(sample, sample.noise, self._settings, self._intercept)

    def terms(self, chosen: Chosen) -> Floats:
        """Return each fold's held-out deviance, relative to a network without edges."""
        if chosen not in self._scored:
            folds = [fold.restrict(self._n_nodes, chosen) for fold in self._folds]
            criterion = CrossValidation(
                LeastSquares(self._intercept), folds, self._estimator, self._runner
            )
            trials = [criterion(_L1_VALUES[0], 0.0, None)]
            trials += [criterion(l1, 0.0, trials[0]) for l1 in _L1_VALUES[1:]]
            self._scored[chosen] = min(trials, key=lambda trial: trial.score).terms
            self._runner.step()
        return self._scored[chosen]

    def best(self, options: Sequence[Chosen]) -> Chosen:
        """Return the option with the least score."""
        return options[first_least([self.terms(option).sum() for option in options])]


def _with(chosen: Chosen, add: int, drop: int | None = None) -> Chosen:
    return tuple(sorted({*chosen, add} - {drop}))


def _select(judge: _Judge, n_candidates: int, most: int) -> Chosen:
    """Add the best scale, slide each scale to its best place, and repeat while that pays."""
    chosen: Chosen = ()
    while len(chosen) < min(most, n_candidates):
        free = [k for k in range(n_candidates) if k not in chosen]
        grown, before = judge.best([_with(chosen, k) for k in free[::2]]), None
        while grown != before:
            before = grown
            vacant = set(range(n_candidates)) - set(grown)
            slid = [_with(grown, to, k) for k in grown for to in (k - 1, k + 1) if to in vacant]
            grown = judge.best([grown, *slid])
        if not is_clear_gain(judge.terms(chosen) - judge.terms(grown), _LEAST_GAIN):
            break
        chosen = grown
    return chosen


def choose_scales(
    events: Events, statistics: Statistics, intercept: bool, runner: Runner
) -> ScaleChoice:
    """Return rising scales for the dictionary of `statistics`, which is one automatic term."""
    runner.stage("choosing time scales")
    scales, parts, term = candidate_scales(events), statistics.split(N_FOLDS), statistics.kernel
    n_nodes, most = len(events.nodes), most_scales(len(events.nodes))
    guess = ScaleChoice(scales[[len(scales) // 2]], informed=False)
    if len(parts) == 1:
        return guess
    chosen_from = statistics.with_kernel(term._with_scales(scales))
    if n_nodes > _PANEL_NODES:
        # The others become one extra node, which is then ignored; the gaps stay as they are.
        codes = np.full(n_nodes, _PANEL_NODES)
        codes[_panel(statistics, term, scales, intercept, runner)] = np.arange(_PANEL_NODES)
        chosen_from, n_nodes = chosen_from.merged(codes), _PANEL_NODES
    folds = chosen_from.moments(parts, runner)
    judge, signed = (_Judge(folds, n_nodes, intercept, sign, runner) for sign in (True, False))
    chosen = _select(judge, len(scales), most)
    # Where inhibition is the main effect, its scales are the ones that matter.
    if signed.terms(_select(signed, len(scales), 1)).sum() < 2 * judge.terms(chosen).sum():
        chosen = _select(signed, len(scales), most)
    return ScaleChoice(scales[list(chosen)], informed=True) if chosen else guess
