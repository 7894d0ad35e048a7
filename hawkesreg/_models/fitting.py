"""From a problem and options to chosen multipliers and a fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._design.design import Design
from .._estimation.factored import RANK, FactoredEstimator
from .._estimation.fit import Fit, Selection
from .._estimation.floor import raise_baselines
from .._estimation.options import Options
from .._estimation.problem import Problem
from .._estimation.samples import Sample, Samples
from .._families.family import Family
from .._penalties import L1, PENALTIES, TUNABLE, Grid, PenaltyWeights, Strength
from .._selection.criteria import N_FOLDS, Criterion, CrossValidation, ExtendedBic
from .._selection.search import Search
from .._selection.slow_effects import SlowKernels
from .._solvers.interface import Solution
from .._support.arrays import Floats
from .._support.checks import ConvergenceWarning, counted, warn
from .._support.runner import Runner
from .._theory.bernstein import bernstein_weights, concentration_bounds

# The multipliers that a call gives, and the rank. Those that it leaves out are automatic.
Given = Strength

# Up to this many nodes, every kind of fit is cross-validated within seconds.
_SMALL_NETWORK = 50
# With more features than this, the folds start from the factors of all the data. That flatters
# those a little, but finding them five more times would take most of the search.
_MOST_REDISCOVERED = 1000


class Driver:
    """Runs one call of `fit` or `fit_path`, with one dictionary."""

    def __init__(self, family: Family, problem: Problem, options: Options, runner: Runner) -> None:
        self._family, self._problem, self._options, self._runner = family, problem, options, runner
        # Cross-validation splits the observed time before anything else is computed.
        self._parts: Sequence[Any] = problem.statistics.split(1)

    @cached_property
    def _samples(self) -> Samples:
        return self._family.samples(self._problem, self._parts, self._options, self._runner)

    @cached_property
    def whole(self) -> FactoredEstimator:
        """The estimator on all the data."""
        total = self._problem.statistics.total(self._runner)
        return self._estimator(
            self._samples, self._samples.training(total, range(len(self._parts)))
        )

    def _weights(self, sample: Sample) -> PenaltyWeights:
        options, statistics = self._options, self._problem.statistics
        if options.scheme == "uniform":
            return {field: np.ones_like(own)[()] for field, own in sample.centered.items()}
        if options.scheme != "bernstein":
            return sample.centered | (options.weights or {})
        # A fold borrows the extremes of the whole data, which spares it their passes.
        extremes = statistics.extremes(self._runner)
        share = sample.moments.duration / statistics.total(self._runner).duration
        extremes = replace(extremes, matrix_variance=share * extremes.matrix_variance)
        bounds = concentration_bounds(sample.moments.without_terms(), extremes, options.x)
        return sample.centered | vars(bernstein_weights(bounds))

    def _estimator(self, samples: Samples, sample: Sample) -> FactoredEstimator:
        return FactoredEstimator(samples, sample, self._options, self._weights(sample))

    def _criterion(
        self, select: str, fixed: Strength, factored: bool
    ) -> tuple[str, Criterion, Samples]:
        """Return the criterion, its name and its samples; EBIC stands in for a single fold."""
        statistics, runner = self._problem.statistics, self._runner
        if select == "ebic" or len(self._parts) == 1:
            return "ebic", ExtendedBic(self.whole, fixed, runner), self._samples
        folds = statistics.moments(self._parts, runner)
        samples = self._samples.for_search(folds, lambda: self.whole.sample)

        def estimator(sample: Sample) -> FactoredEstimator:
            found = self._estimator(samples, sample)
            if factored and sample.moments.n_features > _MOST_REDISCOVERED:
                found.start_from(self.whole, runner)
            return found

        return "cv", CrossValidation(samples, folds, estimator, fixed, runner), samples

    def _too_costly(self, given: Given) -> tuple[str, ...]:
        """Return the automatic multipliers to leave at 0, if some other penalty remains."""
        design = self._problem.design
        own_grams = not self._family.from_moments or design.kernel.mean_delay.ndim > 1
        size = len(design.events.nodes), design.kernel.size, own_grams
        automatic = [kind for kind in TUNABLE if kind.name not in given]
        costly = tuple(kind.name for kind in automatic if not kind.search_is_affordable(*size))
        remains = any(given.get(kind.name, 1) for kind in TUNABLE if kind.name not in costly)
        return costly if remains else ()

    def select(self, given: Given, unasked: set[str], select: str) -> tuple[Strength, Selection]:
        """Choose each multiplier, and the rank, unless `given`; one `unasked` only if quick."""
        statistics, runner = self._problem.statistics, self._runner
        skipped = self._too_costly(given)
        given = given | dict.fromkeys(skipped, 0.0)
        if len(given) == len(PENALTIES) + 1:
            return given, Selection(skipped=skipped)
        runner.stage("summing over events")
        self._parts = statistics.split(N_FOLDS if select == "cv" else 1)
        if RANK not in given and len(statistics.targets) > _SMALL_NETWORK:
            # Folds would take most of the time and memory, only to confirm what is plain.
            runner.stage("looking for factors")
            if self.whole.factors_dominate(runner):
                coupled = [k.name for k in TUNABLE if not k.separable and k.name not in given]
                without = given | dict.fromkeys(coupled, 0.0)
                found = self._search(without, (*skipped, *coupled), unasked, "ebic")
                if found[0][RANK]:
                    return found
        return self._search(given, skipped, unasked, select)

    def _search(
        self, given: Given, skipped: tuple[str, ...], unasked: set[str], select: str
    ) -> tuple[Strength, Selection]:
        design, family, runner = self._problem.design, self._family, self._runner
        fixed = {kind.name: given[kind.name] for kind in PENALTIES if not kind.tunable}
        name, criterion, samples = self._criterion(select, fixed, given.get(RANK) != 0)
        slow = SlowKernels.of(design)
        if not samples.affords_coupling(self.whole.sample.moments, slow is not None):
            skipped = tuple(sorted({*skipped, *(unasked - set(given))}))
            given = given | dict.fromkeys(skipped, 0.0)
        ranks = (
            [int(given[RANK])]
            if RANK in given
            else sorted({0, len(self.whole.discovered(runner)[0])})
        )
        runner.stage("choosing the penalty")
        grids = {
            kind.name: Grid.fixed(given[kind.name])
            if kind.name in given
            else kind.grid(self.whole.grid_inputs(kind, fixed, family.grid_stride, runner))
            for kind in PENALTIES
        }
        best, candidates = Search(
            criterion, grids, ranks, family.patience, slow, family.starts_at_pilot, runner
        ).run()
        table = pd.DataFrame([{**c.strength, **vars(c), "selected": c is best} for c in candidates])
        table = table.drop(columns=["strength", *fixed]).astype({RANK: np.int64})
        searched = tuple(name for name in (*(k.name for k in TUNABLE), RANK) if name not in given)
        return best.strength, Selection(name, searched, table, skipped)

    def lambda_max(self, fixed: Strength) -> float:
        """Return the least `l1` that empties the network."""
        inputs = self.whole.grid_inputs(L1, fixed, 1, self._runner)
        return L1.lambda_max(inputs) * (1 + self._family.margin)

    def solve(self, strength: Strength, near: Solution | None = None) -> Solution:
        """Fit all the data, and warn if the solver runs out of iterations."""
        self._runner.stage("fitting")
        found = self.whole.solve(strength, near, self._runner, final=True)
        self._runner.step()
        if not found.converged:
            where = ", ".join(f"{kind.name}={strength[kind.name]:.4g}" for kind in TUNABLE)
            where += f", rank={len(found.factors.loadings)}" if found.factors else ""
            warn(
                f"solver {found.solver!r} did not converge in {counted(found.n_iter, 'iteration')} "
                f"at {where}; raise max_iter, or loosen tol"
                + self._family.remark_on_convergence(self._options),
                ConvergenceWarning,
            )
        return found

    def _mean_baselines(self, found: Solution) -> Floats:
        return (
            found.baseline
            + found.coef[:, found.edges.shape[1] :] @ self.whole.sample.moments.term_means
        )

    def _masses(self) -> Floats | None:
        """Return the mean area that each source's events give each kernel, where it is not 1."""
        kernel, moments = self._problem.design.kernel, self.whole.sample.moments
        if kernel.is_convolution:
            return None
        counts = np.maximum(self._problem.design.events.counts, 1)
        areas = moments.without_terms().integral.reshape(kernel.size, -1).T / counts[:, None]
        return np.where((kernel.latest | (kernel.regimes > 0)) & (areas > 0), areas, 1.0)

    def record(
        self,
        initial: Design,
        strength: Strength,
        selection: Selection,
        found: Solution,
        prior: float,
    ) -> Fit:
        """Return the fit, with its baselines raised to the floor of so many `prior` events."""
        problem, whole = self._problem, self.whole
        floor, n_raised = None, 0
        if not initial.link.is_linear:  # The prior is part of the loss.
            floor = 0 * found.baseline if prior and initial.spec.baseline is not None else None
        elif prior and initial.intercept:
            means = whole.sample.moments.term_means
            found, least, n_raised = raise_baselines(found, problem, means, prior)
            # New covariates may yet take a baseline that varies below its floor.
            floor = least if n_raised or initial.spec.baseline is not None else None
        return Fit(
            problem,
            initial,
            replace(self._options, baseline_floor=prior),
            {kind.name: strength[kind.name] for kind in PENALTIES},
            selection,
            self._mean_baselines(found),
            problem.terms_of(found),
            coef=np.ascontiguousarray(found.edges),
            weights=whole.weights_after(found.pilot),
            objective=whole.objective(found, strength),
            known_rank=found.rank,
            solver=found.solver,
            solver_converged=found.converged,
            n_iter=found.n_iter,
            history=found.history,
            floor=floor,
            n_raised=n_raised,
            factors=found.factors,
            masses=self._masses(),
        )
