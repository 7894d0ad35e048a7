"""The estimate on one sample, at any multipliers."""

from dataclasses import replace

import numpy as np

from .._penalties import PENALTIES, GridInputs, Penalty, PenaltyWeights, Strength
from .._solvers.interface import Control, Regularizer, Solution, Solver
from .._support.arrays import Floats
from .._support.runner import Runner
from .options import Options
from .samples import Sample, Samples

# A fit that is only scored stops at this tolerance, or at so many iterations.
_SEARCH_TOL, _SEARCH_MAX_ITER = 1e-4, 2_000
_NULL_MAX_ITER = 200


class Estimator:
    """Fits one `sample` with one set of `weights`; by default the centered ones.

    A penalty that a strength does not name is off.
    """

    def __init__(
        self,
        samples: Samples,
        sample: Sample,
        options: Options,
        weights: PenaltyWeights | None = None,
    ) -> None:
        self.samples, self.sample, self.weights = samples, sample, weights or sample.centered
        self._options, self._allowed = options, samples.allowed(sample.loss)

    def _regularizer(self, strength: Strength, weights: PenaltyWeights) -> Regularizer:
        named = [kind for kind in PENALTIES if kind.name in strength]
        penalties = tuple(kind.scaled(strength[kind.name], weights[kind.field]) for kind in named)
        term_means = self.sample.moments.term_means
        return Regularizer(penalties, self._allowed, self.samples.positive, term_means)

    def null_model(self, strength: Strength, runner: Runner) -> Solution:
        """Return the fit of a network without edges."""
        loss, regularizer = self.sample.loss, self._regularizer(strength, self.weights)
        baseline = loss.null_baseline(regularizer.baseline_cost)
        constant = Solution(baseline, np.zeros(loss.shape), True, 0)
        if not regularizer.n_terms or not self.samples.intercept:
            return constant
        solver = self.samples.solvers[0]
        control = Control(solver.tol / 100, _NULL_MAX_ITER, runner)
        return solver.solve(loss, regularizer.without_edges(), constant, control)

    def grid_inputs(
        self, kind: type[Penalty], fixed: Strength, stride: int, runner: Runner
    ) -> GridInputs:
        """Return what the grid of one penalty is scaled to, beside `fixed` multipliers."""
        edges = slice(self.sample.moments.n_features)

        def negative_gradient() -> Floats:
            null, free = self.null_model(fixed, runner), self._regularizer({}, self.weights)
            return free.negative_gradient(self.sample.loss, null)[:, edges]

        weights = self.weights[kind.field], self.sample.centered[kind.field]
        return GridInputs(*weights, self._allowed[:, edges], negative_gradient, stride)

    def weights_after(self, pilot: Solution | None) -> PenaltyWeights:
        """Return the weights of the stage that follows `pilot`, or of the first."""
        if pilot is None:
            return self.weights
        return {
            kind.field: kind.reweight(self.weights[kind.field], pilot.edges, self.sample.variances)
            for kind in PENALTIES
        }

    def _method(self, strength: Strength, final: bool, runner: Runner) -> tuple[Solver, Control]:
        options = self._options
        coupled = [
            kind
            for kind in PENALTIES
            if not kind.separable and np.any(strength.get(kind.name, 0) * self.weights[kind.field])
        ]
        able = (s for s in self.samples.solvers if all(issubclass(k, s.couplings) for k in coupled))
        named = (s for s in self.samples.solvers if s.name == options.solver)
        solver = next(named if final and options.solver != "auto" else able)
        if not final:
            most = min(solver.max_iter, _SEARCH_MAX_ITER)
            return solver, Control(
                _SEARCH_TOL, most, runner, options.line_search, solver.search_gain
            )
        tol = options.tol or (solver.coupled_tol if coupled else None) or solver.tol
        return solver, Control(
            tol, options.max_iter or solver.max_iter, runner, options.line_search
        )

    def solve(
        self, strength: Strength, near: Solution | None, runner: Runner, *, final: bool
    ) -> Solution:
        """Return the estimate, from one `near` it; a rough one, to be scored, unless `final`."""
        sample, (solver, control) = self.sample, self._method(strength, final, runner)

        def stage(pilot: Solution | None, start: Solution | None, control: Control) -> Solution:
            regularizer = self._regularizer(strength, self.weights_after(pilot))
            found = solver.solve(sample.loss, regularizer, start, control)
            return replace(found, pilot=pilot, solver=solver.name, n_terms=regularizer.n_terms)

        cold = None if solver.first_order and self.samples.intercept else sample.start
        start = (near.pilot or near) if near else cold
        adapts = any(kind.adaptive and strength.get(kind.name) for kind in PENALTIES)
        if self._options.scheme != "adaptive" or not adapts:
            return stage(None, start, control)
        loose = (
            replace(control, tol=solver.pilot_tol) if solver.pilot_tol and not final else control
        )
        pilot = stage(
            None, start, replace(loose, negligible=max(loose.negligible, solver.pilot_gain))
        )
        found = stage(pilot, near or pilot, control)
        converged, n_iter = found.converged and pilot.converged, max(found.n_iter, pilot.n_iter)
        return replace(found, converged=converged, n_iter=n_iter)

    def objective(self, solution: Solution, strength: Strength) -> float:
        """Return the objective that the last stage of `solution` minimized."""
        regularizer = self._regularizer(strength, self.weights_after(solution.pilot))
        return regularizer.objective(self.sample.loss, solution.baseline, solution.coef)
