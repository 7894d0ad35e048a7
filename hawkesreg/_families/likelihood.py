"""The family of maximum likelihood."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._estimation.fit import Fit
from .._estimation.options import Options
from .._estimation.pooled import integrate_features
from .._estimation.problem import Problem
from .._estimation.samples import Samples
from .._inference.covariance import CovarianceEstimator, Debiaser
from .._inference.refit import refit_target
from .._moments.rows import EventRows
from .._process.parameters import Parameters
from .._process.sampled import intensity_along
from .._solvers import NEWTON
from .._solvers.interface import Loss, Solver
from .._solvers.likelihood import Likelihood
from .._support.runner import Runner
from .family import Family
from .likelihood_samples import LikelihoodSamples
from .likelihood_scales import revise_by_likelihood


class MaximumLikelihood(Family):
    """Minus the log-likelihood, over T."""

    title = "Hawkes maximum likelihood"
    solvers: ClassVar[tuple[Solver, ...]] = LikelihoodSamples.solvers
    from_moments = lipschitz = False
    # Its candidates cost more than those of least squares, and its score varies more slowly.
    grid_stride, patience = 2, 2
    revise_scales = staticmethod(revise_by_likelihood)
    efficient = True

    def __init__(self) -> None:
        self.saved = {"likelihood": True, "link": "identity"}

    def debiaser(self, fit: Fit, runner: Runner) -> Debiaser:
        return CovarianceEstimator(fit, refit_target, runner)

    def bare_loss(self, problem: Problem, options: Options, runner: Runner) -> Loss:
        design, statistics = problem.design, problem.statistics
        if design.kernel.is_convolution:  # The likelihood needs no Gram matrix.
            by_kernel = integrate_features(statistics.features, runner)
            areas = np.zeros(0) if statistics.terms is None else statistics.terms.profile.integral()
            integral = np.array([np.r_[own.ravel(), areas] for own in by_kernel])
        else:
            integral = statistics.total(runner).integral[None]
        batches = partial(EventRows(statistics, statistics.split(1), runner).batches, [0])
        counts, duration = 1.0 * design.events.counts * statistics.targets, design.events.duration
        return Likelihood(batches, duration, counts, integral, design.intercept, runner)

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
        logs = intensity_along(parameters, events).log_likelihoods(clipped=False)
        return -float(logs.sum()) / events.duration

    def searches_by_default(self, cross_validates: bool) -> bool:
        return cross_validates

    def summary_rows(self, fit: Fit) -> list[tuple[str, str, str, str]]:
        return [
            ("Log-likelihood:", f"{fit.llf:,.1f}", "AIC:", f"{fit.aic:,.1f}"),
            ("Parameters:", f"{fit.df_model:,}", "BIC:", f"{fit.bic:,.1f}"),
        ]

    def remark_on_convergence(self, options: Options) -> str:
        if options.positive:
            return ""
        return ". With negative weights the likelihood may have no maximum; use link='softplus'"

    def warnings(self, fit: Fit) -> Iterator[str]:
        if fit.parameters.inhibits and fit.design.link.is_linear:
            yield (
                "Some weights are negative. The fitted loss does not cut the intensity at zero, so "
                "strong inhibition is overstated; the reported log-likelihood does cut it. "
                "link='softplus' fits inhibition without that fault."
            )
