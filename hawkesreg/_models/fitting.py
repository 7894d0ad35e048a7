"""From a design and options to tuned multipliers and an outcome."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._design.kernels import Basis
from .._moments.moments import Moments
from .._moments.rows import EventRows
from .._results.record import Design, Outcome, Tuning
from .._support.arrays import Floats
from .._support.checks import ConvergenceWarning, counted, warn
from .._support.runner import Runner
from .._theory.bernstein import bernstein_weights, concentration_bounds
from .._theory.weights import Weights, check_weights, uniform_weights
from .budget import trace_search_is_affordable
from .criteria import N_FOLDS, Criterion, CrossValidation, ExtendedBic
from .estimator import Estimate, Estimator
from .families import Family, LeastSquares, MaximumLikelihood, Sample
from .floor import raise_baselines
from .options import Options
from .profile import profile_kernel
from .search import Search, build_ladders
from .slow_effects import SlowKernels


class Fitting:
    """One call of `fit` or `fit_path`, with one dictionary."""

    def __init__(self, design: Design, options: Options, runner: Runner) -> None:
        options = replace(
            options, settings=replace(options.settings, mask=design.allowed(options.mask))
        )
        self._design, self._options, self._runner = design, options, runner
        self._given: Weights | None = None
        if isinstance(options.weights, Weights):
            self._given = check_weights(
                options.weights,
                design.events.nodes,
                design.recipe.targets,
                design.recipe.sources,
                design.kernel.size,
            )
        # Cross-validation splits the observed time before anything else is computed.
        self._parts: list[Any] = design.statistics.split(1)

    @cached_property
    def _family(self) -> Family:
        design, settings, runner = self._design, self._options.settings, self._runner
        if not settings.likelihood:
            return LeastSquares(design.intercept)
        rows = EventRows(design.statistics, self._parts, runner.checkpoint)
        return MaximumLikelihood(design.intercept, rows, settings.mask, settings.positive, runner)

    @cached_property
    def _sample(self) -> Sample:
        total = self._design.statistics.total(self._runner)
        return self._family.sample(total, range(len(self._parts)))

    @cached_property
    def whole(self) -> Estimator:
        """The estimator on all the data."""
        return self._estimator(self._sample)

    def _weights(self, sample: Sample) -> Weights:
        scheme, statistics = self._options.scheme, self._design.statistics
        if self._given is not None:
            return self._given
        if scheme == "uniform":
            return uniform_weights(sample.moments.without_terms())
        if scheme != "bernstein":
            return sample.noise
        # A fold borrows the extremes of the whole data, which spares it their passes.
        extremes = statistics.extremes(self._runner)
        share = sample.moments.duration / statistics.total(self._runner).duration
        extremes = replace(extremes, matrix_variance=share * extremes.matrix_variance)
        return bernstein_weights(
            concentration_bounds(sample.moments.without_terms(), extremes, self._options.x)
        )

    def _estimator(self, sample: Sample) -> Estimator:
        settings = self._options.settings
        return Estimator(sample, self._weights(sample), settings, self._design.intercept)

    def _criterion(self, select: str) -> tuple[str, Criterion]:
        """Return the criterion and its name; EBIC stands in if the data make only one fold."""
        statistics, runner = self._design.statistics, self._runner
        runner.stage("summing over events")
        parts = statistics.split(N_FOLDS if select == "cv" else 1)
        if len(parts) == 1:
            return "ebic", ExtendedBic(self._family, self._sample, self.whole, runner)
        self._parts = parts
        folds: Sequence[Moments] = statistics.moments(parts, runner)
        return "cv", CrossValidation(self._family, folds, self._estimator, runner)

    def fixed(self, l1: float, trace: float) -> Tuning:
        """Return the tuning with these multipliers."""
        options = self._options
        settings = options.settings
        return Tuning(
            settings.baseline_l1,
            l1,
            trace,
            options.scheme,
            options.x,
            settings.positive,
            options.mask,
        )

    def tune(self, l1: float | None, trace: float | None, select: str) -> Tuning:
        """Choose each multiplier that is None."""
        design, likelihood = self._design, self._options.settings.likelihood
        own_grams = likelihood or design.kernel.mean_delay.ndim > 1
        affordable = trace_search_is_affordable(
            len(design.events.nodes), design.kernel.size, own_grams
        )
        # With l1=0, leaving out the trace norm would leave no penalty at all.
        skipped = trace is None and l1 != 0 and not affordable
        if skipped:
            trace = 0.0
        if l1 is not None and trace is not None:
            return replace(self.fixed(l1, trace), trace_skipped=skipped)

        name, criterion = self._criterion(select)
        self._runner.stage("choosing the penalty")
        ladders = build_ladders(self.whole, self._sample.noise, l1, trace, self._runner)
        slow = SlowKernels.of(design.kernel, design.events.counts)
        best, candidates = Search(criterion, ladders, slow, self._runner).run()
        rows = [{**asdict(candidate), "selected": candidate is best} for candidate in candidates]
        return replace(
            self.fixed(best.l1, best.trace),
            criterion=name,
            searched=tuple(n for n, value in (("l1", l1), ("trace", trace)) if value is None),
            candidates=pd.DataFrame(rows),
            trace_skipped=skipped,
        )

    @property
    def _term_means(self) -> Floats:
        moments = self._sample.moments
        return np.atleast_2d(moments.mean)[0, moments.n_features :]

    def _baselines(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Return the mean baselines, and the coefficients of the baseline's columns."""
        varying, cone = self._design.recipe.baseline, self._design.cone
        constant = np.ones(1) if varying is None else varying.constant
        terms: Any = 0.0 if constant is None else np.outer(estimate.baseline, constant)
        if cone is None:
            return estimate.baseline, terms
        shares = estimate.coef[:, estimate.n_features :]
        return estimate.baseline + shares @ self._term_means, terms + shares @ cone

    def solve(self, tuning: Tuning, start: Estimate | None = None) -> tuple[Outcome, Estimate]:
        """Fit all the data, and warn if the solver runs out of iterations."""
        self._runner.stage("fitting")
        whole, l1, trace = self.whole, tuning.l1, tuning.trace
        estimate = whole.solve(l1, trace, start, self._runner, final=True)
        self._runner.step()
        n_iter = max(stage.n_iter for stage in estimate.stages)
        if not estimate.converged:
            warn(
                f"solver {estimate.solver!r} did not converge in {counted(n_iter, 'iteration')} at "
                f"l1={l1:.4g}, trace={trace:.4g}; raise max_iter, or loosen tol",
                ConvergenceWarning,
            )
        design, floor, n_raised = self._design, None, 0
        if tuning.baseline_floor and design.intercept:
            estimate, least, n_raised = raise_baselines(
                estimate, design, self._term_means, tuning.baseline_floor
            )
            # New covariates may yet take a baseline that varies below its floor.
            floor = least if n_raised or design.recipe.baseline is not None else None
        outcome = Outcome(
            *self._baselines(estimate),
            coef=np.ascontiguousarray(estimate.edges),
            objective=whole.objective(estimate, l1, trace),
            weights=whole.stage_weights(estimate.stages[:-1]),
            rank=estimate.stages[-1].rank,
            solver=estimate.solver,
            converged=estimate.converged,
            n_iter=n_iter,
            history=estimate.stages[-1].history,
            floor=floor,
            n_raised=n_raised,
        )
        return outcome, estimate


def estimate_design(
    design: Design, options: Options, l1: float | None, trace: float | None, runner: Runner
) -> Design:
    """Return `design` with the dictionary that minimizes the fitted objective.

    A multiplier that is still to be chosen stands at a mild value meanwhile.
    """
    runner.stage("estimating the kernel")
    settings = replace(options.settings, solver="auto", tol=None, max_iter=None)
    if l1 is None:
        options, settings = replace(options, weights="adaptive"), replace(settings, adaptive=True)
    options, timeline = replace(options, settings=settings), design.statistics.timeline
    multipliers = 1.0 if l1 is None else l1, trace or 0.0

    def with_kernel(kernel: Basis) -> Design:
        return replace(design, kernel=kernel, statistics=design.statistics.with_kernel(kernel))

    def objective(kernel: Basis) -> float:
        estimator = Fitting(with_kernel(kernel), options, runner).whole
        estimate = estimator.solve(*multipliers, None, runner, final=True)
        runner.step()
        return estimator.objective(estimate, *multipliers)

    found = profile_kernel(design.kernel, timeline, objective)
    if not found.converged:
        warn(
            f"estimate_kernel did not converge; it stopped at {found.kernel!r}", ConvergenceWarning
        )
    return replace(
        with_kernel(found.kernel),
        scales="estimated",
        n_estimated=found.n_parameters,
        kernel_converged=found.converged,
        kernel_at_bound=found.at_bound,
    )
