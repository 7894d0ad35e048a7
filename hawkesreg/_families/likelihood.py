"""The family of maximum likelihood."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from .._estimation.fit import Fit
from .._estimation.options import Options
from .._estimation.problem import Problem
from .._estimation.samples import Samples
from .._inference.refit import Refitter, refit_target
from .._moments.rows import EventRows
from .._process.intensity import Intensity
from .._process.parameters import Parameters
from .._solvers import NEWTON
from .._support.runner import Runner
from .family import Family
from .likelihood_samples import LikelihoodSamples
from .likelihood_scales import revise_by_likelihood


class MaximumLikelihood(Family):
    """Minus the log-likelihood, over T."""

    title = "Hawkes maximum likelihood"
    saved: ClassVar[dict[str, Any]] = {"likelihood": True}
    solvers = LikelihoodSamples.solvers
    from_moments = lipschitz = False
    # Its candidates cost more than those of least squares, and its score varies more slowly.
    grid_stride, patience = 2, 2
    revise_scales = staticmethod(revise_by_likelihood)

    @property
    def refit(self) -> Refitter:
        return refit_target

    def samples(
        self, problem: Problem, parts: Sequence[Any], options: Options, runner: Runner
    ) -> Samples:
        design = problem.design
        # Without a baseline, or with negative weights, an intensity can be far smaller than its
        # terms.
        narrow = design.intercept and options.positive and (options.tol or 1) >= NEWTON.tol
        rows = EventRows(problem.statistics, parts, runner, narrow=narrow)
        mask = design.allowed(options.mask)
        return LikelihoodSamples(design.intercept, mask, options.positive, rows, runner)

    def loss(self, problem: Problem, parameters: Parameters, runner: Runner) -> float:
        events = problem.design.events
        logs = Intensity(parameters, events).log_likelihoods(clipped=False)
        return -float(logs.sum()) / events.duration

    def searches_by_default(self, cross_validates: bool) -> bool:
        return cross_validates

    def summary_rows(self, fit: Fit) -> list[tuple[str, str, str, str]]:
        return [
            ("Log-likelihood:", f"{fit.llf:,.1f}", "AIC:", f"{fit.aic:,.1f}"),
            ("Parameters:", f"{fit.df_model:,}", "BIC:", f"{fit.bic:,.1f}"),
        ]

    def notes(self, fit: Fit) -> Iterator[str]:
        if fit.parameters.inhibits:
            yield (
                "Some weights are negative. The fitted loss does not cut the intensity at zero, so "
                "strong inhibition is overstated; the log-likelihood above does cut it."
            )
