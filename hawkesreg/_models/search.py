"""The search for the multipliers `l1` and `trace`."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._support.arrays import Floats, to_stacked
from .._support.runner import Runner
from .._theory.weights import Weights
from .criteria import Criterion, Trial, first_least, is_clear_gain
from .estimator import Estimator
from .slow_effects import SlowEffects, SlowKernels

# Candidates are counted in standard deviations of the noise, whatever the weights.
_L1_RATIO = 2**0.5
_LEAST_L1, _MOST_L1 = 1 / 16, 32
# What survives this `l1` is hardly chance, so no stronger penalty may lose its slow effects.
_REFERENCE_L1 = 4
_TRACE_LADDER = np.r_[0, 1 / 16, 1 / 8, 2 ** np.arange(-2, 6.1, 0.5)]
# A scan ends after this many candidates in a row that lower its best deviance by less than this.
_PATIENCE, _LEAST_PROGRESS = 3, 1.0
_MOVES = ((0, 1), (1, 0), (1, 1), (-1, 0), (0, -1), (-1, -1))

Point = tuple[int, int]


@dataclass(frozen=True)
class Candidate:
    """One row of the selection table. A candidate that loses slow effects is not `eligible`."""

    l1: float
    trace: float
    score: float
    nonzero: float
    converged: bool
    eligible: bool


@dataclass(frozen=True)
class Ladders:
    """The values to try: `l1` falling, `trace` rising.

    `noise` indexes the values nearest to the level of the noise, and `reference` the `l1` nearest
    to `_REFERENCE_L1`. A scan gives up after `patience` values without progress.
    """

    l1: Floats
    trace: Floats
    noise: Point
    reference: int
    patience: int


def build_ladders(
    estimator: Estimator, centered: Weights, l1: float | None, trace: float | None, runner: Runner
) -> Ladders:
    """Return the candidates for each multiplier that is None, from an empty network downward."""
    weights = to_stacked(estimator.weights.l1)
    penalized = estimator.allowed[:, : weights.shape[1]] & (weights > 0)
    l1_values, l1_noise, reference = np.array([l1 or 0.0]), 0, 0
    if l1 is None and penalized.any():
        ratios = to_stacked(centered.l1)[penalized] / weights[penalized]
        low, unit, high = np.quantile(ratios, [0.1, 0.5, 0.9])
        ends = [
            max(estimator.emptying_l1(runner), 1.1 * unit),
            _MOST_L1 * high,
            _LEAST_L1 * low,
        ]
        empty, most, least = np.log(np.array(ends) / unit) / np.log(_L1_RATIO)
        rungs = np.arange(min(np.ceil(empty) - 1, np.round(most)), np.round(least) - 1, -1)
        # The likelihood's candidates cost passes over the events, and its score varies slowly.
        if estimator.settings.likelihood:
            rungs = rungs[rungs % 2 == 0]
        rungs = np.r_[np.ceil(empty), rungs]
        l1_values, l1_noise = unit * _L1_RATIO**rungs, int(np.argmax(rungs == 0))
        reference = int(np.argmin(np.abs(_L1_RATIO**rungs - _REFERENCE_L1)))
    trace_values, trace_noise = np.array([trace or 0.0]), 0
    if trace is None and estimator.weights.trace and centered.trace:
        trace_values = _TRACE_LADDER * (centered.trace / estimator.weights.trace)
        trace_noise = int(np.searchsorted(_TRACE_LADDER, 0.5))
    patience = _PATIENCE - estimator.settings.likelihood
    return Ladders(l1_values, trace_values, (l1_noise, trace_noise), reference, patience)


class Search:
    """Walks the grid of two ladders, scoring only the part that can matter.

    If the dictionary has `slow` kernels, the reference candidate is scored first, and a stronger
    penalty is eligible only if it keeps the slow effects of that fit.
    """

    def __init__(
        self, criterion: Criterion, ladders: Ladders, slow: SlowKernels | None, runner: Runner
    ) -> None:
        self._criterion, self._ladders, self._runner = criterion, ladders, runner
        self._slow = slow
        self._effects: SlowEffects | None = None
        self._scored: dict[Point, Candidate] = {}
        self._terms: dict[Point, Floats] = {}
        self._best: tuple[Point, Trial] | None = None

    def run(self) -> tuple[Candidate, list[Candidate]]:
        """Return the best candidate, and all that were scored."""
        n_l1, n_trace = len(self._ladders.l1), len(self._ladders.trace)
        l1_noise, trace_noise = self._ladders.noise
        if n_l1 == 1:
            self._scan(((0, j) for j in range(n_trace)), at_least=trace_noise + 3)
        else:
            first = self._ladders.reference if self._slow else 0
            self._scan(((i, 0) for i in range(first, n_l1)), at_least=l1_noise - first - 1)
            self._scan(((i, 0) for i in reversed(range(first))), at_least=0)
        if n_l1 > 1 and n_trace > 1:
            # A dense, weak block is invisible to L1 alone, whose best fit is then on a plateau.
            self._try((l1_noise + 1, trace_noise), self._leader()[1])
            self._climb()
        return self._scored[self._winner()], [self._scored[at] for at in sorted(self._scored)]

    def _winner(self) -> Point:
        """Return the leader, unless it beats the best without the trace norm only by chance.

        Fast kernels dominate the score, and the trace norm shrinks slow ones far more. So a
        gain that is noise in the former could cost most of the latter.
        """
        leader = self._leader()[0]
        plain = [at for at in sorted(self._scored) if at[1] == 0 and self._scored[at].eligible]
        rival = plain[first_least([self._scored[point].score for point in plain])]
        if rival == leader:
            return leader
        return leader if is_clear_gain(self._terms[rival] - self._terms[leader]) else rival

    def _leader(self) -> tuple[Point, Trial]:
        assert self._best is not None
        return self._best

    def _is_eligible(self, point: Point, trial: Trial) -> bool:
        """The first trial that has estimates becomes the reference."""
        if self._slow is None or not trial.estimates:
            return True
        if self._effects is None:
            self._effects = SlowEffects(self._slow, trial.estimates)
        # Under a weaker penalty, a slow effect can only yield to a better explanation.
        weaker = point[0] >= self._ladders.reference and point[1] == 0
        return weaker or self._effects.are_kept(trial.estimates)

    def _try(self, point: Point, near: Trial | None) -> Trial:
        l1, trace = float(self._ladders.l1[point[0]]), float(self._ladders.trace[point[1]])
        trial = self._criterion(l1, trace, near)
        eligible = self._is_eligible(point, trial)
        self._scored[point] = Candidate(
            l1,
            trace,
            trial.score,
            nonzero=float(np.mean([np.count_nonzero(e.edges) for e in trial.estimates] or np.nan)),
            converged=all(each.converged for each in trial.estimates),
            eligible=eligible,
        )
        self._terms[point] = trial.terms
        if self._best is None or (eligible and first_least([self._best[1].score, trial.score])):
            self._best = point, trial
        self._runner.step()
        return trial

    def _scan(self, points: Iterable[Point], at_least: int) -> None:
        """Score `points` in turn, until they stop improving after the first `at_least`."""
        trial = self._best[1] if self._best else None
        misses, record = 0, trial.score if trial else np.inf
        for number, point in enumerate(points, start=1):
            trial = self._try(point, trial)
            score = trial.score if self._scored[point].eligible else np.inf
            misses = 0 if score < record - _LEAST_PROGRESS else misses + 1
            record = min(record, score)
            if misses >= self._ladders.patience and number >= at_least:
                return

    def _climb(self) -> None:
        """Move to a better neighbour until there is none, trying the last good move first."""
        moves = list(_MOVES)
        while True:
            (i, j), trial = self._leader()
            for move in moves:
                point = (i + move[0], j + move[1])
                inside = 0 <= point[0] < len(self._ladders.l1)
                inside &= 0 <= point[1] < len(self._ladders.trace)
                if inside and point not in self._scored:
                    self._try(point, trial)
                    if self._leader()[0] == point:
                        moves.insert(0, moves.pop(moves.index(move)))
                        break
            else:
                return
