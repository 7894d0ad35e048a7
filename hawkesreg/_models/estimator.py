"""The estimate on one sample, at given multipliers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._solvers.admm import solve_admm
from .._solvers.descent import solve_descent
from .._solvers.first_order import solve_fista, solve_gfb, solve_ista
from .._solvers.newton import solve_newton
from .._solvers.problem import Control, Penalty, Solution
from .._support.arrays import Bools, Floats, to_stacked
from .._support.runner import Runner
from .._theory.weights import Weights, adapt_weights
from .families import Sample, allowed_by

_SOLVERS: dict[str, Callable[[Any, Penalty, Solution | None, Control], Solution]] = {
    "cd": solve_descent,
    "admm": solve_admm,
    "newton": solve_newton,
    "ista": solve_ista,
    "fista": solve_fista,
    "gfb": solve_gfb,
}
FIRST_ORDER = ("ista", "fista", "gfb")
_TOL = {"cd": 1e-8, "admm": 1e-6, "newton": 1e-11, "ista": 1e-6, "fista": 1e-6, "gfb": 1e-5}
_MAX_ITER = 25_000
_NEWTON_MAX_ITER = 200
# For a fit that is only scored.
_SEARCH_TOL = {"cd": 1e-4, "admm": 1e-4, "newton": 1e-4}
# For ADMM's first stage there. Much looser, a warm start would pass unchanged, and skew the score.
_SEARCH_PILOT_TOL = 5e-4
_SEARCH_MAX_ITER = 2_000
_SEARCH_GAIN = 0.05


@dataclass(frozen=True)
class Settings:
    """The choices of a fit other than its weights and the multipliers `l1` and `trace`.

    `mask` is on hstack(A), or None. The last four apply to a fit that is returned, not to a
    search.
    """

    likelihood: bool = False
    baseline_l1: float = 0.0
    adaptive: bool = False
    positive: bool = True
    mask: Bools | None = None
    solver: str = "auto"
    line_search: bool = False
    tol: float | None = None
    max_iter: int | None = None


@dataclass(frozen=True)
class Estimate:
    """The solutions at one pair of multipliers: the pilot if there is one, then the estimate."""

    stages: tuple[Solution, ...]
    solver: str
    n_features: int

    @property
    def baseline(self) -> Floats:
        """The baseline."""
        return self.stages[-1].baseline

    @property
    def coef(self) -> Floats:
        """hstack(A), then any terms of the baseline."""
        return self.stages[-1].coef

    @property
    def edges(self) -> Floats:
        """hstack(A)."""
        return self.coef[:, : self.n_features]

    @property
    def converged(self) -> bool:
        """Whether every stage met its tolerance."""
        return all(stage.converged for stage in self.stages)


class Estimator:
    """Fits one sample with one set of weights, at any multipliers."""

    def __init__(
        self, sample: Sample, weights: Weights, settings: Settings, intercept: bool
    ) -> None:
        self.loss, self.weights, self.settings = sample.loss, weights, settings
        self._variances, self._start, self._intercept = sample.variances, sample.start, intercept
        self.allowed = allowed_by(self.loss, settings.mask)
        self._n_features = sample.moments.n_features
        self._term_means = np.atleast_2d(sample.moments.mean)[0, self._n_features :]

    def penalty(self, weights: Weights, l1: float, trace: float) -> Penalty:
        """Return the penalty for these weights and multipliers."""
        baseline_cost = self.settings.baseline_l1 * weights.baseline
        l1_cost = to_stacked(weights.l1)
        # Reweighted ones are made anew for each use, and at 10,000 nodes a copy takes 0.8 GB.
        l1_cost = np.multiply(l1_cost, l1, out=None if weights is self.weights else l1_cost)
        if len(self._term_means):  # The penalty is on the mean of the baseline.
            l1_cost = np.hstack([l1_cost, np.outer(baseline_cost, self._term_means)])
        trace_cost, positive = trace * weights.trace, self.settings.positive
        return Penalty(
            baseline_cost, l1_cost, trace_cost, self.allowed, positive, len(self._term_means)
        )

    def idle(self, runner: Runner) -> Solution:
        """Return the fit of a network without edges."""
        penalty, zeros = self.penalty(self.weights, 0.0, 0.0), np.zeros(self.loss.shape)
        constant = Solution(self.loss.idle_baseline(penalty.baseline_cost), zeros, True, 0)
        if not penalty.n_terms or not self._intercept:
            return constant
        solver = "newton" if self.settings.likelihood else "cd"
        control = Control(_TOL[solver] / 100, _NEWTON_MAX_ITER, runner)
        return _SOLVERS[solver](self.loss, penalty.without_edges(), constant, control)

    def stage_weights(self, earlier: tuple[Solution, ...]) -> Weights:
        """Return the weights of the stage that follows the `earlier` ones."""
        if not earlier:
            return self.weights
        return adapt_weights(self.weights, earlier[-1].coef[:, : self._n_features], self._variances)

    def _method(self, with_trace: bool, final: bool, runner: Runner) -> tuple[str, Control]:
        settings = self.settings
        solver = settings.solver if final else "auto"
        if solver == "auto":
            solver = "newton" if settings.likelihood else "admm" if with_trace else "cd"
        most = _NEWTON_MAX_ITER if solver == "newton" else _MAX_ITER
        if not final:
            most = min(most, _SEARCH_MAX_ITER)
            return solver, Control(_SEARCH_TOL[solver], most, runner, negligible=_SEARCH_GAIN)
        # With the trace norm, Newton's tolerance is that of the ADMM inside it.
        tol = settings.tol or _TOL["admm" if solver == "newton" and with_trace else solver]
        return solver, Control(tol, settings.max_iter or most, runner, settings.line_search)

    def solve(
        self,
        l1: float,
        trace: float,
        start: Estimate | None,
        runner: Runner,
        *,
        final: bool,
    ) -> Estimate:
        """Return the estimate; a rough one, good enough to be scored, unless `final`."""
        solver, control = self._method(bool(trace * self.weights.trace), final, runner)
        # From an empty network, the paper's solvers give histories that compare across losses.
        cold = None if solver in FIRST_ORDER and self._intercept else self._start
        stages: tuple[Solution, ...] = ()
        n_stages = 2 if self.settings.adaptive and l1 else 1
        for stage in range(n_stages):
            penalty = self.penalty(self.stage_weights(stages), l1, trace)
            known = start.stages[: stage + 1] if start else stages
            loose = solver == "admm" and not final and stage < n_stages - 1
            own = replace(control, tol=_SEARCH_PILOT_TOL) if loose else control
            stages += (_SOLVERS[solver](self.loss, penalty, known[-1] if known else cold, own),)
            del penalty
        return Estimate(stages, solver, self._n_features)

    def objective(self, estimate: Estimate, l1: float, trace: float) -> float:
        """Return the objective that the last stage of `estimate` minimized."""
        penalty = self.penalty(self.stage_weights(estimate.stages[:-1]), l1, trace)
        return penalty.objective(self.loss, estimate.baseline, estimate.coef)

    def emptying_l1(self, runner: Runner) -> float:
        """Return the least `l1` at which every penalized coefficient is zero without the trace."""
        weights = to_stacked(self.weights.l1)
        pull = self.penalty(self.weights, 0.0, 0.0).pull(self.loss, self.idle(runner))
        pull = pull[:, : self._n_features]
        return float(np.divide(pull, weights, out=np.zeros_like(pull), where=weights > 0).max())
