"""The estimate on one sample, at any multipliers and any number of factors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._factors.alternation import Alternation, State
from .._factors.discovery import ENOUGH, STEPS, discover, with_rank
from .._factors.geometry import Geometry, shared_gram
from .._network.factors import FactorSummary
from .._penalties import L1, Strength
from .._solvers.interface import Control, Factorization, Loadings, Regularizer, Solution
from .._solvers.quadratic import Quadratic
from .._support.runner import Runner
from .estimator import Estimator
from .least_squares import LeastSquaresSamples
from .options import Options
from .samples import Sample, Samples

# The name of the number of factors, beside the multipliers in a `Strength`.
RANK = "rank"
# The last stage ends when a step gains this share of what the fit gains over an empty network, or
# this much deviance: that of moving one parameter by a seventh of its standard error.
_TOL, _NEGLIGIBLE, _MAX_ITER = 1e-6, 0.02, 500
# Before it, the weights follow the estimate for at most so many steps.
_REWEIGHTINGS = 6
# The variance of the coefficients, over that for events at random times. Simulated communities stay
# under 3, and logs of messages pass 50.
_MOST_DISPERSION = 8.0


def _without_product(solution: Solution, factors: Factorization) -> Solution:
    """Return the baselines, their terms and the remainder of a factored `solution`."""
    terms = solution.coef[:, solution.edges.shape[1] :]
    return replace(solution, coef=np.c_[factors.remainder, terms], factors=None)


class FactoredEstimator(Estimator):
    """Fits factors if a strength names a rank, and otherwise the convex program.

    Whatever the loss and the strength, the factors start from those that least squares finds. So a
    fit is a function of its strength alone, and not of the search that chose it.
    """

    _discovered: tuple[Loadings, Solution] | None = None

    @cached_property
    def _squares(self) -> tuple[Samples, Sample]:
        """Least squares on the same data."""
        samples = self.samples
        if isinstance(samples, LeastSquaresSamples):
            return samples, self.sample
        samples = LeastSquaresSamples(samples.intercept, samples.mask, samples.positive)
        return samples, samples.training(self.sample.moments, ())

    @cached_property
    def _least_squares(self) -> "FactoredEstimator":
        pilot = FactoredEstimator(*self._squares, Options())
        if pilot.sample is self.sample:  # The geometry does not depend on the options.
            vars(pilot)["_geometry"] = self._geometry
        return pilot

    @cached_property
    def _geometry(self) -> Geometry:
        pilot, sample = self._squares[1], self.sample
        assert isinstance(pilot.loss, Quadratic)
        n_features = sample.moments.n_features
        gram, allowed = shared_gram(pilot.loss, n_features), self._allowed & pilot.loss.live
        noise = sample.noise.edges
        return Geometry.of(gram, pilot.variances, sample.variances, noise, allowed[:, :n_features])

    def alternation(self, strength: Strength, runner: Runner, final: bool) -> Alternation:
        """Return the steps of a factored fit at this `strength`."""
        solver, control = self._method(strength, False, runner)
        if final:
            control = Control(
                solver.tol, solver.max_iter, runner, negligible=control.negligible / 100
            )

        def penalize(pilot: Solution) -> Regularizer:
            return self._regularizer(strength, self.weights_after(self._pilot(pilot)))

        return Alternation(self.sample.loss, solver, penalize, self._geometry, control)

    def _pilot(self, remainder: Solution | None) -> Solution | None:
        return remainder if self._options.scheme == "adaptive" else None

    def discovered(self, runner: Runner) -> tuple[Loadings, Solution]:
        """Return the factors that least squares supports, and the rest of that fit."""
        if self._discovered is None:
            pilot, n_terms = self._least_squares, self.sample.moments.n_terms
            null = replace(pilot.null_model({}, runner), n_terms=n_terms)
            found = discover(self._pilot_alternation(runner), null)
            self._discovered = found.loadings, found.rest
        return self._discovered

    def _pilot_alternation(self, runner: Runner) -> Alternation:
        """Its `l1` is about the most that noise gives in one row."""
        level = float(np.sqrt(2 * np.log(max(self.sample.moments.n_features, 8))))
        return self._least_squares.alternation({L1.name: level}, runner, False)

    def start_from(self, other: "FactoredEstimator", runner: Runner) -> None:
        """Refit the factors that `other` discovers, without looking for any."""
        self._discovered = other.discovered(runner)

    def factors_dominate(self, runner: Runner) -> bool:
        """Whether the discovered factors reach most targets, and carry most edges between nodes.

        Bursts can make a factor too, so the events must not be too overdispersed.
        """
        (loadings, rest), pilot = self.discovered(runner), self._least_squares
        counts, remainder = self.sample.moments.counts, rest.edges
        n_reached = np.count_nonzero(loadings.targets.any(axis=0))
        if 2 * n_reached <= np.count_nonzero(self._geometry.weights):
            return False
        triggered = loadings.targets.T @ loadings.sources + np.abs(remainder)
        triggered *= np.tile(counts, remainder.shape[1] // len(counts))
        dispersion = np.vdot(triggered, pilot.samples.dispersion(pilot.sample)) / triggered.sum()
        summary = FactorSummary.of(loadings.targets, loadings.sources, remainder, counts)
        return bool(dispersion <= _MOST_DISPERSION) and summary.carry_most(counts)

    def _start(self, rank: int, runner: Runner) -> tuple[Loadings, Solution]:
        loadings, rest = self.discovered(runner)
        if len(loadings) != rank:
            found = with_rank(self._pilot_alternation(runner), loadings, rest, rank)
            loadings, rest = found.loadings, found.rest
        if self.sample.start is not None and not self.samples.intercept:
            rest = replace(self.sample.start, n_terms=rest.n_terms)
        lengths = np.sqrt(loadings.targets**2 @ self._geometry.weights)[:, None]
        targets = loadings.targets / np.where(lengths > 0, lengths, np.inf)
        return Loadings(targets, loadings.sources * lengths), rest

    def solve(
        self, strength: Strength, near: Solution | None, runner: Runner, *, final: bool
    ) -> Solution:
        if not (rank := int(strength.get(RANK, 0))):
            return super().solve(strength, near, runner, final=final)
        if near is None or near.factors is None:
            loadings, rest = self._start(rank, runner)
        else:
            loadings, rest = near.factors.loadings, _without_product(near, near.factors)
        alternation = self.alternation(strength, runner, False)
        if self._options.scheme == "adaptive":
            # An entry that a weaker penalty let in would otherwise keep its own weight low.
            plain = self._regularizer(strength, self.weights)
            rest = alternation.settle(loadings, rest, plain).rest
        state = alternation.settle(loadings, rest, alternation.penalize(rest))
        state = alternation.run(state, ENOUGH * rank, _REWEIGHTINGS if final else STEPS)
        if final:
            state = self._converge(self.alternation(strength, runner, True), state, strength)
        coef = alternation.product(state.loadings)
        coef += state.rest.coef
        return replace(
            state.rest,
            coef=coef,
            converged=state.rest.converged and (state.converged or not final),
            n_iter=state.n_iter,
            rank=int(state.loadings.live.sum()),
            pilot=self._pilot(state.pilot),
            solver=alternation.solver.name,
            factors=Factorization(state.loadings, state.rest.edges),
        )

    def _converge(self, alternation: Alternation, state: State, strength: Strength) -> State:
        """Return a local minimum, with the weights that `state` gives."""
        null = self.null_model(strength, alternation.control.runner)
        empty = self._geometry.deviance(self.sample.loss.row_losses(null.baseline, null.coef))
        gain = empty - state.deviance if np.isfinite(empty) else self.sample.moments.counts.sum()
        tol = self._options.tol
        enough = tol * max(gain, 1.0) if tol else max(_TOL * gain, _NEGLIGIBLE)
        return alternation.run(state, enough, self._options.max_iter or _MAX_ITER, reweight=False)

    def objective(self, solution: Solution, strength: Strength) -> float:
        """For a factored fit, this leaves out the penalty on the loadings."""
        if solution.factors is None:
            return super().objective(solution, strength)
        regularizer = self._regularizer(strength, self.weights_after(solution.pilot))
        rest = _without_product(solution, solution.factors)
        loss = self.sample.loss.row_losses(solution.baseline, solution.coef).sum()
        return float(loss) + regularizer.value(rest.baseline, rest.coef)
