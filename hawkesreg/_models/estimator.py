"""The estimate on one set of moments, at given multipliers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._solvers.admm import solve_admm
from .._solvers.descent import solve_descent
from .._solvers.problem import Problem, Quadratic, Solution
from .._support.arrays import Bools, Floats, to_stacked
from .._theory.weights import Weights, adapt_weights

_SOLVERS = {"cd": solve_descent, "admm": solve_admm}
# For a fit that is returned, and for one that is only scored.
_FINAL_TOL = {"cd": 1e-8, "admm": 1e-6}
_SEARCH_TOL = {"cd": 1e-4, "admm": 1e-4}
_FINAL_MAX_ITER = 20_000
_SEARCH_MAX_ITER = 2_000


@dataclass(frozen=True)
class Settings:
    """The choices of a fit other than its weights and the multipliers `l1` and `trace`.

    `mask` is d x d, or None.
    """

    baseline_l1: float = 0.0
    adaptive: bool = False
    positive: bool = True
    mask: Bools | None = None
    solver: str = "auto"
    tol: float | None = None
    max_iter: int | None = None


@dataclass(frozen=True)
class Estimate:
    """The solutions at one pair of multipliers: the pilot if there is one, then the estimate."""

    stages: tuple[Solution, ...]
    baseline: Floats
    solver: str

    @property
    def coef(self) -> Floats:
        """hstack(A)."""
        return self.stages[-1].coef

    @property
    def converged(self) -> bool:
        """Whether every stage met its tolerance."""
        return all(stage.converged for stage in self.stages)


class Estimator:
    """Fits one loss with one set of weights, at any multipliers."""

    def __init__(self, loss: Quadratic, weights: Weights, settings: Settings) -> None:
        self.loss, self.weights, self.settings = loss, weights, settings
        self.allowed = np.ones(loss.linear.shape, dtype=bool) & loss.live
        if settings.mask is not None:
            self.allowed &= np.tile(settings.mask, len(loss.gram) // len(settings.mask))

    def problem(self, weights: Weights, l1: float, trace: float) -> Problem:
        """Return the convex problem for these weights and multipliers."""
        return Problem(
            self.loss,
            baseline_cost=self.settings.baseline_l1 * weights.baseline,
            l1_cost=l1 * to_stacked(weights.l1),
            trace_cost=trace * weights.trace,
            allowed=self.allowed,
            positive=self.settings.positive,
        )

    def stage_weights(self, earlier: tuple[Solution, ...]) -> Weights:
        """Return the weights of the stage that follows the `earlier` ones."""
        if not earlier:
            return self.weights
        return adapt_weights(self.weights, earlier[-1].coef, self.loss.gram.diagonal())

    def solve(
        self,
        l1: float,
        trace: float,
        start: Estimate | None,
        checkpoint: Callable[[], None],
        *,
        final: bool,
    ) -> Estimate:
        """Return the estimate; a rough one, good enough to be scored, unless `final`."""
        settings = self.settings
        solver = settings.solver
        if solver == "auto":
            solver = "admm" if trace * self.weights.trace else "cd"
        tol, max_iter = _SEARCH_TOL[solver], _SEARCH_MAX_ITER
        if final:
            tol, max_iter = settings.tol or _FINAL_TOL[solver], settings.max_iter or _FINAL_MAX_ITER

        stages: tuple[Solution, ...] = ()
        for stage in range(2 if settings.adaptive and l1 else 1):
            problem = self.problem(self.stage_weights(stages), l1, trace)
            known = start.stages[: stage + 1] if start else stages
            warm = known[-1] if known else None
            stages += (_SOLVERS[solver](problem, warm, tol, max_iter, checkpoint),)
        return Estimate(stages, problem.baseline(stages[-1].coef), solver)

    def emptying_l1(self) -> float:
        """Return the least `l1` at which every penalized coefficient is zero without the trace."""
        weights = to_stacked(self.weights.l1)
        pull = self.problem(self.weights, 0.0, 0.0).pull()
        return float(np.divide(pull, weights, out=np.zeros_like(pull), where=weights > 0).max())
