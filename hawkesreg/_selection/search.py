"""The search over the grids of the multipliers."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._estimation.factored import RANK
from .._penalties import PENALTIES, Grid, Strength
from .._support.arrays import Floats
from .._support.runner import Runner
from .criteria import Criterion, Trial, first_least, is_clear_gain
from .slow_effects import SlowEffects, SlowKernels

# A candidate makes progress if it lowers the best deviance of its scan by this much.
_LEAST_PROGRESS = 1.0
# A second miss in a row ends a scan if it is this far behind in every fold. Weaker penalties cost
# the most time.
_HOPELESS = 1000.0
# With factors, the score depends little on `l1`, so a scan ends at this many misses.
_FACTORED_PATIENCE = 1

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
    """Walks the product of some `grids`, by the name of each multiplier, and of the `ranks`.

    It scores only the part that can matter. For each rank it scans the first grid that has a
    choice, until `patience` candidates in a row make no progress. If other grids have a choice too,
    it then climbs in all of them without factors, unless factors are clearly better.

    With `from_middle`, a scan starts at the grid's probe instead, and goes the way that gains.

    If the dictionary has `slow` kernels, the reference candidate is scored first, and a stronger
    penalty is eligible only if it keeps the slow effects of that fit.
    """

    def __init__(
        self,
        criterion: Criterion,
        grids: dict[str, Grid],
        ranks: Sequence[int],
        patience: int,
        slow: SlowKernels | None,
        from_middle: bool,
        runner: Runner,
    ) -> None:
        grids = grids | {RANK: Grid(np.array(ranks))}
        self._criterion, self._names, self._grids = criterion, list(grids), list(grids.values())
        self._patience, self._slow, self._runner = patience, slow, runner
        self._from_middle = from_middle
        self._effects: SlowEffects | None = None
        self._scored: dict[Point, Candidate] = {}
        self._terms: dict[Point, Floats] = {}
        # The best candidate so far, for each place among the ranks.
        self._leaders: dict[int, tuple[Point, Trial]] = {}

    def run(self) -> tuple[Candidate, list[Candidate]]:
        """Return the best candidate, and all that were scored."""
        *grids, ranks = self._grids
        axes = [axis for axis, grid in enumerate(grids) if len(grid.values) > 1] or [0]
        grid = grids[axes[0]]
        for place, rank in enumerate(ranks.values):
            line = [self._point({axes[0]: i, len(grids): place}) for i in range(len(grid.values))]
            if self._from_middle:
                self._descend(line, min(grid.probe, len(line) - 1))
                continue
            first = grid.reference if self._slow or rank else 0
            patience = _FACTORED_PATIENCE if rank else self._patience
            self._scan(line[first:], patience, at_least=0 if rank else grid.least - first)
            self._scan(line[:first][::-1], patience, at_least=0)
        if len(axes) > 1:
            # A dense, weak block is invisible to L1 alone, whose best fit is then on a plateau.
            self._try(tuple(grid.probe for grid in self._grids), self._leaders[0][1])
            convex, best = self._leaders[0][0], self._best(self._scored)
            if not is_clear_gain(self._terms[convex] - self._terms[best]):
                self._climb(axes)
        return self._scored[self._winner()], [self._scored[at] for at in sorted(self._scored)]

    def _point(self, places: dict[int, int]) -> Point:
        return tuple(places.get(axis, 0) for axis in range(len(self._grids)))

    def _best(self, points: Iterable[Point]) -> Point:
        eligible = [at for at in sorted(points) if self._scored[at].eligible]
        return eligible[first_least([self._scored[at].score for at in eligible])]

    def _winner(self) -> Point:
        """Return the best, unless it beats the best with separable penalties only by chance.

        Fast kernels dominate the score, and the trace norm shrinks slow ones far more. So a
        gain that is noise in the former could cost most of the latter.
        """
        separable = {kind.name for kind in PENALTIES if kind.separable}
        coupled = [axis for axis, name in enumerate(self._names) if name not in separable]
        rival = self._best(at for at in self._scored if not any(at[axis] for axis in coupled))
        best = self._best(point for point, _ in self._leaders.values())
        return best if is_clear_gain(self._terms[rival] - self._terms[best]) else rival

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
        places = zip(self._names, self._grids, point, strict=True)
        strength = {name: float(grid.values[place]) for name, grid, place in places}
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
        leader = self._leaders.get(point[-1])
        if leader is None or (eligible and first_least([leader[1].score, trial.score])):
            self._leaders[point[-1]] = point, trial
        self._runner.step()
        return trial

    def _scan(self, points: Sequence[Point], patience: int, at_least: int) -> None:
        """Score `points` in turn, until they stop improving after the first `at_least`."""
        leader = self._leaders.get(points[0][-1]) if points else None
        trial = leader[1] if leader else None
        misses, record = 0, trial.score if trial else np.inf
        for number, point in enumerate(points, start=1):
            trial = self._try(point, trial)
            score = trial.score if self._scored[point].eligible else np.inf
            hopeless = misses and self._is_hopeless(point)
            misses = 0 if score < record - _LEAST_PROGRESS else misses + 1
            record = min(record, score)
            if (misses >= patience or hopeless) and number >= at_least:
                return

    def _descend(self, line: Sequence[Point], first: int) -> None:
        """Try a stronger penalty, and go on with those if it gains, or else with weaker ones."""
        self._scan(line[max(first - 1, 0) : first + 1][::-1], 1, at_least=2)
        if self._leaders[0][0] == line[first]:
            self._scan(line[first + 1 :], 1, at_least=0)
        else:
            self._scan(line[: max(first - 1, 0)][::-1], self._patience, at_least=0)
        if line[0] not in self._scored and self._leaders[0][1].score > -_HOPELESS:
            self._try(line[0], self._leaders[0][1])

    def _is_hopeless(self, point: Point) -> bool:
        """One burst can move a score by any amount, so all the folds must agree."""
        terms, best = self._terms[point], self._leaders[point[-1]][1].terms
        return len(terms) == len(best) > 1 and bool((terms > best + _HOPELESS).all())

    def _climb(self, axes: list[int]) -> None:
        """Move to a better neighbour until there is none, trying the last good move first."""
        ahead = [np.array(steps) for steps in itertools.product((0, 1), repeat=len(axes))][1:]
        steps = [*ahead, *(-move[::-1] for move in ahead)]
        moves = [self._point(dict(zip(axes, move.tolist(), strict=True))) for move in steps]
        while True:
            here, trial = self._leaders[0]
            for move in moves:
                point = tuple(place + step for place, step in zip(here, move, strict=True))
                inside = all(
                    0 <= i < len(g.values) for i, g in zip(point, self._grids, strict=True)
                )
                if inside and point not in self._scored:
                    self._try(point, trial)
                    if self._leaders[0][0] == point:
                        moves.insert(0, moves.pop(moves.index(move)))
                        break
            else:
                return
