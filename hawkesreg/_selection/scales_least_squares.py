"""Forward selection of one term's time scales, by the cross-validated least-squares loss.

One pass finds the moments of every candidate, so the search itself reads no events.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._design.kernels import Basis, add_up
from .._estimation.estimator import Estimator
from .._estimation.least_squares import LeastSquaresSamples
from .._estimation.options import Options
from .._moments.moments import Moments
from .._support.arrays import Bools, Floats, to_stacked
from .._support.runner import Runner
from .criteria import CrossValidation, first_least, is_clear_gain
from .panel import Panel

# A scale must lower the held-out deviance by one standard error, and by this much, which the
# best of a few dozen candidates seldom does by chance.
_LEAST_GAIN = 10.0
# Each dictionary is scored at the better of a sparse fit and a dense one.
_L1_VALUES = (4.0, 1.0)
# Kernels this close on the grid, a factor of 4, correlate by 0.8 or more, and dilute each other's
# tests. On bursty logs they still pass the thresholds above. So in a dictionary of more than a few
# scales, each such pair must earn a share of the whole gain.
_CLOSE, _FEW_SCALES, _CLOSE_PAIR_COST = 2, 4, 0.01

# Rising positions in the grid of candidates.
Chosen = tuple[int, ...]


@dataclass(frozen=True)
class _Candidates:
    """The folds' moments of `size` candidates, and then of kernels that every fit has.

    `allowed` is by (target, source, kernel), on the nodes that count.
    """

    folds: Sequence[Moments]
    size: int
    allowed: Bools
    intercept: bool
    least_gain: float


class _Judge:
    """Scores subsets of the candidate scales by cross-validation."""

    def __init__(self, candidates: _Candidates, positive: bool, runner: Runner) -> None:
        self.size, self._candidates = candidates.size, candidates
        self._positive, self._runner = positive, runner
        self._scored: dict[Chosen, Floats] = {}

    def _score(self, kernels: list[int]) -> Floats:
        candidates, intercept = self._candidates, self._candidates.intercept
        if not kernels:
            return np.zeros(len(candidates.folds))
        mask = to_stacked(candidates.allowed[..., kernels])
        samples = LeastSquaresSamples(intercept, mask, self._positive)
        estimator = partial(Estimator, samples, options=Options())
        folds = [fold.restrict(len(mask), kernels) for fold in candidates.folds]
        criterion = CrossValidation(samples, folds, estimator, {}, self._runner)
        trials = [criterion({"l1": _L1_VALUES[0]}, None)]
        trials += [criterion({"l1": l1}, trials[0]) for l1 in _L1_VALUES[1:]]
        self._runner.step()
        return min(trials, key=lambda trial: trial.score).terms

    def _terms(self, chosen: Chosen) -> Floats:
        """Return each fold's held-out deviance, relative to a network without edges."""
        if chosen not in self._scored:
            fixed = range(self.size, self._candidates.allowed.shape[2])
            self._scored[chosen] = self._score([*chosen, *fixed])
        return self._scored[chosen]

    def gain(self, chosen: Chosen) -> float:
        """Return how much these scales lower the held-out deviance."""
        return float(self._terms(()).sum() - self._terms(chosen).sum())

    def improves(self, chosen: Chosen, option: Chosen) -> bool:
        """Whether `option` is clearly better than `chosen`."""
        gains = self._terms(chosen) - self._terms(option)
        return is_clear_gain(gains, self._candidates.least_gain)

    def best(self, options: Sequence[Chosen]) -> Chosen:
        """Return the option with the least score."""
        return options[first_least([self._terms(option).sum() for option in options])]


def _with(chosen: Chosen, add: int, drop: int | None = None) -> Chosen:
    return tuple(sorted({*chosen, add} - {drop}))


def _slide(judge: _Judge, chosen: Chosen, fixed: Chosen = ()) -> Chosen:
    """Move the scales that are not `fixed`, one grid point at a time, while the score falls."""
    while True:
        vacant = set(range(judge.size)) - set(chosen)
        moves = [(k, to) for k in chosen if k not in fixed for to in (k - 1, k + 1) if to in vacant]
        best = judge.best([chosen, *(_with(chosen, to, k) for k, to in moves)])
        if best == chosen:
            return chosen
        chosen = best


def _grow(judge: _Judge, chosen: Chosen, first: int = 0) -> Chosen:
    """Return `chosen` with one more scale, from `first` on; or as it is, if none clearly gains."""
    free = [k for k in range(first, judge.size) if k not in chosen]
    options = [_with(chosen, k) for k in free[::2]]
    if not options:
        return chosen
    grown = _slide(judge, judge.best(options))
    if judge.improves(chosen, grown):
        return grown
    # The score of a fast kernel is so noisy that it can lead by chance, and hide the small but
    # steady gain of a slow one. Moving the scales already chosen would add that noise again.
    clear = [option for option in options if judge.improves(chosen, option)]
    if not clear:
        return chosen
    grown = _slide(judge, judge.best(clear), fixed=chosen)
    return grown if judge.improves(chosen, grown) else judge.best(clear)


def _thin(judge: _Judge, chosen: Chosen) -> Chosen:
    """Replace close pairs of scales by one, while that costs little of the gain."""
    while len(chosen) > _FEW_SCALES:
        options = [
            tuple(sorted({*chosen} - {low, high} | {kept}))
            for low, high in pairwise(chosen)
            if high - low <= _CLOSE
            for kept in range(high - 1 if high == chosen[-1] else low, high + 1)
        ]
        if not options or judge.gain(judge.best(options)) < (1 - _CLOSE_PAIR_COST) * judge.gain(
            chosen
        ):
            break
        chosen = judge.best(options)
    return chosen


def _select(judge: _Judge, most: int) -> Chosen:
    """Add scales while that pays. Once there are more than `most`, look only for slower ones."""
    chosen: Chosen = ()
    while True:
        grown = _grow(judge, chosen, chosen[-1] + 1 if len(chosen) > most else 0)
        if grown == chosen:
            return _thin(judge, chosen)
        chosen = grown


def select_by_least_squares(
    panel: Panel,
    parts: Sequence[Any],
    candidates: Basis,
    beside: Sequence[Basis],
    most: int,
    dispersion: float,
    runner: Runner,
) -> Chosen:
    """Return the `candidates` that clearly improve a fit which has the kernels `beside`.

    `parts` are the folds. More than `most` are returned if the data call for more.
    """
    kernel, n_nodes = add_up([candidates, *beside]), len(panel.nodes)
    problem = _Candidates(
        panel.statistics.with_kernel(kernel).moments(parts, runner),
        candidates.size,
        panel.allowed(kernel)[:n_nodes, :n_nodes],
        panel.design.intercept,
        dispersion * _LEAST_GAIN,
    )
    judge, signed = (_Judge(problem, positive, runner) for positive in (True, False))
    chosen = _select(judge, most)
    # Where inhibition is the main effect, its scales are the ones that matter.
    if signed.gain(_grow(signed, ())) > 2 * judge.gain(chosen):
        return _select(signed, most)
    return chosen
