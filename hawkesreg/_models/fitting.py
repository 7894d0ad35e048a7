"""From a design and options to tuned multipliers and an outcome."""

from dataclasses import asdict, replace

import pandas as pd

from .._moments.moments import Moments
from .._results.record import Design, Outcome, Tuning
from .._support.checks import ConvergenceWarning, counted, warn
from .._support.runner import Runner
from .._theory.bernstein import bernstein_weights, concentration_bounds
from .._theory.weights import Weights, centered_weights, check_weights, uniform_weights
from .budget import trace_search_is_affordable
from .criteria import N_FOLDS, Criterion, CrossValidation, ExtendedBic
from .estimator import Estimate, Estimator
from .loss import build_loss
from .options import Options
from .search import Search, build_ladders


class Fitting:
    """One call of `fit` or `fit_path`."""

    def __init__(self, design: Design, options: Options, runner: Runner) -> None:
        self._design, self._options, self._runner = design, options, runner
        self._given: Weights | None = None
        if isinstance(options.weights, Weights):
            n_kernels = len(design.kernel.decay)
            self._given = check_weights(options.weights, design.events.nodes, n_kernels)
        self._whole: Estimator | None = None

    @property
    def _total(self) -> Moments:
        return self._design.statistics.total(self._runner)

    @property
    def whole(self) -> Estimator:
        """The estimator on all the data."""
        if self._whole is None:
            self._whole = self._estimator(self._total)
        return self._whole

    def _weights(self, moments: Moments) -> Weights:
        scheme, x = self._options.scheme, self._options.x
        if self._given is not None:
            return self._given
        if scheme == "uniform":
            return uniform_weights(moments)
        if scheme != "bernstein":
            return centered_weights(moments, self._design.intercept)
        # A fold borrows the extremes of the whole data, which spares it their passes.
        extremes = self._design.statistics.extremes(self._runner)
        variance = extremes.matrix_variance * (moments.duration / self._total.duration)
        extremes = replace(extremes, matrix_variance=variance)
        return bernstein_weights(concentration_bounds(moments, extremes, x))

    def _estimator(self, moments: Moments) -> Estimator:
        loss = build_loss(moments, self._design.intercept)
        return Estimator(loss, self._weights(moments), self._options.settings)

    def _criterion(self, select: str) -> tuple[str, Criterion]:
        """Return the criterion and its name; EBIC stands in if the data make only one fold."""
        design, runner = self._design, self._runner
        folds = design.statistics.folds(N_FOLDS, runner) if select == "cv" else []
        if len(folds) > 1:
            return "cv", CrossValidation(folds, self._estimator, design.intercept, runner)
        return "ebic", ExtendedBic(self._total, self.whole, design.intercept, runner)

    def fixed(self, l1: float, trace: float) -> Tuning:
        """Return the tuning with these multipliers."""
        options = self._options
        return Tuning(options.settings.baseline_l1, l1, trace, options.scheme, options.x)

    def tune(self, l1: float | None, trace: float | None, select: str) -> Tuning:
        """Choose each multiplier that is None."""
        shape = len(self._design.events.nodes), len(self._design.kernel.decay)
        # With l1=0, leaving out the trace norm would leave no penalty at all.
        skipped = trace is None and l1 != 0 and not trace_search_is_affordable(*shape)
        if skipped:
            trace = 0.0
        if l1 is not None and trace is not None:
            return replace(self.fixed(l1, trace), trace_skipped=skipped)

        name, criterion = self._criterion(select)
        self._runner.stage("choosing the penalty")
        centered = centered_weights(self._total, self._design.intercept)
        ladders = build_ladders(self.whole, centered, l1, trace)
        best, candidates = Search(criterion, ladders, self._runner).run()
        rows = [{**asdict(candidate), "selected": candidate is best} for candidate in candidates]
        return replace(
            self.fixed(best.l1, best.trace),
            criterion=name,
            searched=tuple(n for n, value in (("l1", l1), ("trace", trace)) if value is None),
            candidates=pd.DataFrame(rows),
            trace_skipped=skipped,
        )

    def solve(self, tuning: Tuning, start: Estimate | None = None) -> tuple[Outcome, Estimate]:
        """Fit all the data, and warn if the solver runs out of iterations."""
        whole, l1, trace = self.whole, tuning.l1, tuning.trace
        self._runner.stage("fitting")
        estimate = whole.solve(l1, trace, start, self._runner.checkpoint, final=True)
        self._runner.step()
        weights = whole.stage_weights(estimate.stages[:-1])
        n_iter = max(stage.n_iter for stage in estimate.stages)
        if not estimate.converged:
            warn(
                f"solver {estimate.solver!r} did not converge in {counted(n_iter, 'iteration')} at "
                f"l1={l1:.4g}, trace={trace:.4g}; raise max_iter, or loosen tol",
                ConvergenceWarning,
            )
        outcome = Outcome(
            baseline=estimate.baseline,
            coef=estimate.coef,
            weights=weights,
            objective=whole.problem(weights, l1, trace).objective(estimate.coef),
            rank=estimate.stages[-1].rank,
            solver=estimate.solver,
            converged=estimate.converged,
            n_iter=n_iter,
        )
        return outcome, estimate
