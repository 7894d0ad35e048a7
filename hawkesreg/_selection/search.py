"""The search over the grids of the multipliers."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._penalties import Grid, Penalty, Strength
from .._support.arrays import Floats
from .._support.runner import Runner
from .criteria import Criterion, Trial, first_least, is_clear_gain
from .slow_effects import SlowEffects, SlowKernels

# A candidate makes progress if it lowers the best deviance of its scan by this much.
_LEAST_PROGRESS = 1.0

# A place in each grid.
Point = tuple[int, ...]


@dataclass(frozen=True)
class Candidate:
    """One row of the selection table. A candidate that loses slow effects is not `eligible`."""

    strength: Strength
    score: float
    nonzero: float
    converged: bool
    eligible: bool


class Search:
    """Walks the product of some `grids`, scoring only the part that can matter.

    It scans the first grid that has a choice, until `patience` candidates in a row make no
    progress. If other grids have a choice too, it then climbs in all of them.

    If the dictionary has `slow` kernels, the reference candidate is scored first, and a stronger
    penalty is eligible only if it keeps the slow effects of that fit.
    """

    def __init__(
        self,
        criterion: Criterion,
        grids: dict[type[Penalty], Grid],
        patience: int,
        slow: SlowKernels | None,
        runner: Runner,
    ) -> None:
        self._criterion, self._kinds, self._grids = criterion, list(grids), list(grids.values())
        self._patience, self._slow, self._runner = patience, slow, runner
        self._effects: SlowEffects | None = None
        self._scored: dict[Point, Candidate] = {}
        self._terms: dict[Point, Floats] = {}
        self._best: tuple[Point, Trial] | None = None

    def run(self) -> tuple[Candidate, list[Candidate]]:
        """Return the best candidate, and all that were scored."""
        axes = [axis for axis, grid in enumerate(self._grids) if len(grid.values) > 1] or [0]
        grid = self._grids[axes[0]]
        line = [self._point({axes[0]: place}) for place in range(len(grid.values))]
        first = grid.reference if self._slow else 0
        self._scan(line[first:], at_least=grid.least - first)
        self._scan(reversed(line[:first]), at_least=0)
        if len(axes) > 1:
            # A dense, weak block is invisible to L1 alone, whose best fit is then on a plateau.
            self._try(tuple(grid.probe for grid in self._grids), self._leader()[1])
            self._climb(axes)
        return self._scored[self._winner()], [self._scored[at] for at in sorted(self._scored)]

    def _point(self, places: dict[int, int]) -> Point:
        return tuple(places.get(axis, 0) for axis in range(len(self._grids)))

    def _winner(self) -> Point:
        """Return the leader, unless it beats the best with separable penalties only by chance.

        Fast kernels dominate the score, and the trace norm shrinks slow ones far more. So a
        gain that is noise in the former could cost most of the latter.
        """
        leader = self._leader()[0]
        coupled = [axis for axis, kind in enumerate(self._kinds) if not kind.separable]
        eligible = [at for at in sorted(self._scored) if self._scored[at].eligible]
        plain = [at for at in eligible if not any(at[axis] for axis in coupled)]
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
        weaker = all(place in grid.mild for place, grid in zip(point, self._grids, strict=True))
        return weaker or self._effects.are_kept(trial.estimates)

    def _try(self, point: Point, near: Trial | None) -> Trial:
        places = zip(self._kinds, self._grids, point, strict=True)
        strength = {kind.name: float(grid.values[place]) for kind, grid, place in places}
        trial = self._criterion(strength, near)
        eligible = self._is_eligible(point, trial)
        self._scored[point] = Candidate(
            strength,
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
            if misses >= self._patience and number >= at_least:
                return

    def _climb(self, axes: list[int]) -> None:
        """Move to a better neighbour until there is none, trying the last good move first."""
        ahead = [np.array(steps) for steps in itertools.product((0, 1), repeat=len(axes))][1:]
        steps = [*ahead, *(-move[::-1] for move in ahead)]
        moves = [self._point(dict(zip(axes, move.tolist(), strict=True))) for move in steps]
        while True:
            here, trial = self._leader()
            for move in moves:
                point = tuple(place + step for place, step in zip(here, move, strict=True))
                inside = all(
                    0 <= i < len(g.values) for i, g in zip(point, self._grids, strict=True)
                )
                if inside and point not in self._scored:
                    self._try(point, trial)
                    if self._leader()[0] == point:
                        moves.insert(0, moves.pop(moves.index(move)))
                        break
            else:
                return
