"""The families of maximum likelihood under the softplus and log links."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from .._data.display import per_unit
from .._data.wording import number
from .._design.links import Link
from .._estimation.fit import Fit
from .._estimation.links import LinkData
from .._estimation.options import Options
from .._estimation.problem import Problem
from .._estimation.samples import Samples
from .._inference.covariance import Debiaser
from .._inference.links import LinkCovariance
from .._selection.criteria import N_FOLDS
from .._selection.panel import choose_panel
from .._solvers.interface import Loss
from .._support.checks import counted
from .._support.runner import Runner
from .likelihood import MaximumLikelihood
from .link_samples import LinkSamples
from .link_scales import choose_link_scale, revise_by_link


class LinkFamily(MaximumLikelihood):
    """Minus the log-likelihood, over T, of an intensity that is a link of the linear predictor."""

    solvers = LinkSamples.solvers
    revise_scales = staticmethod(revise_by_link)
    positive, starts_at_pilot = False, True
    margin = 1e-3  # The error of the first quadrature rule.

    def __init__(self, link: type[Link]) -> None:
        self.title = f"Hawkes maximum likelihood, {link.name} link"
        self._has_scale = link.has_scale
        self.saved = {"likelihood": True, "link": link.name}

    def debiaser(self, fit: Fit, runner: Runner) -> Debiaser:
        return LinkCovariance(fit, runner)

    def settle(self, problem: Problem, runner: Runner) -> Problem:
        design = problem.design
        if design.link.scale is not None:
            return problem
        runner.stage("choosing the scale of the link")
        panel = choose_panel(problem, design.kernel.terms, runner)
        scales, pilot = choose_link_scale(panel, runner)
        design = replace(design, link=replace(design.link, scale=scales))
        return replace(problem, design=design, pilot=pilot)

    def samples(
        self, problem: Problem, parts: Sequence[Any], options: Options, runner: Runner
    ) -> Samples:
        """The data are always held in folds, so that a fit does not depend on how it was chosen."""
        design, statistics = problem.design, problem.statistics
        data = LinkData(statistics, statistics.split(N_FOLDS), design.intercept, runner)
        return LinkSamples(
            design.intercept or statistics.terms is not None,
            design.allowed(options.mask),
            options.positive,
            data,
            design.link,
            statistics.total(runner),
            options.baseline_floor,
            in_folds=len(parts) > 1,
            near=problem.pilot,
        )

    def bare_loss(self, problem: Problem, options: Options, runner: Runner) -> Loss:
        design, statistics = problem.design, problem.statistics
        data = LinkData(statistics, statistics.split(1), design.intercept, runner)
        return data.loss(design.link, statistics.total(runner), [0], options.baseline_floor)

    def searches_by_default(self, cross_validates: bool) -> bool:
        return False

    def remark_on_convergence(self, options: Options) -> str:
        return ". A link_scale far below the rates also causes this" * self._has_scale

    def notes(self, fit: Fit) -> Iterator[str]:
        link, events, targets = fit.design.link, fit.design.events, fit.design.spec.targets
        note = f"The {link.name} link turns the baseline plus the kernels' effects into a rate."
        if link.has_scale:
            scales = link.scales(len(targets))[targets]
            low, high = number(scales.min(), 3), number(scales.max(), 3)
            rates = low if low == high else f"from {low} to {high}"
            note += f" Its scale is {rates} events {per_unit(events.clock)}; see res.link_scale."
        if not fit.parameters.is_stable:
            note += " Its excitation alone could explode, so a simulation may run away, and stop."
        yield note
        if n_silent := int((events.counts[targets] == 0).sum()):
            silent = counted(n_silent, "node")
            yield f"For {silent} without events, the rate is that of half an event."
