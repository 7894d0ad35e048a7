"""The family of the paper's least squares."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._data.log import FEW_EVENTS
from .._estimation.fit import Fit
from .._estimation.least_squares import LeastSquaresSamples, build_quadratic
from .._estimation.options import Options
from .._estimation.problem import Problem
from .._estimation.samples import Samples
from .._process.parameters import Parameters
from .._solvers.interface import Loss
from .._support.arrays import to_stacked
from .._support.checks import counted
from .._support.runner import Runner
from .family import Family
from .shortfall import likelihood_gain

_OVERSHOOT = 1.1
# In nats for each event. On simulated logs that the model suits, the gain stays under 0.02.
_NOTABLE_GAIN = 0.05


class LeastSquares(Family):
    """R_T: the mean squared intensity, less twice its sum over the events, over T."""

    title = "Hawkes least squares"
    solvers = LeastSquaresSamples.solvers
    from_moments = lipschitz = True

    def __init__(self) -> None:
        self.saved = {"likelihood": False, "link": "identity"}

    def bare_loss(self, problem: Problem, options: Options, runner: Runner) -> Loss:
        return build_quadratic(problem.statistics.total(runner), problem.design.intercept)

    def samples(
        self, problem: Problem, parts: Sequence[Any], options: Options, runner: Runner
    ) -> Samples:
        design = problem.design
        return LeastSquaresSamples(design.intercept, design.allowed(options.mask), options.positive)

    def loss(self, problem: Problem, parameters: Parameters, runner: Runner) -> float:
        statistics, design = problem.statistics, problem.design
        baseline, coef = parameters.terms[:, 0], to_stacked(parameters.tensor)
        if design.spec.baseline is not None:
            statistics = statistics.with_terms(design.spec.placed(design.events), runner)
            baseline, coef = 0 * baseline, np.hstack([coef, parameters.terms])
        loss = build_quadratic(statistics.total(runner), intercept=True)
        return float(loss.row_losses(baseline, coef).sum())

    def warnings(self, fit: Fit) -> Iterator[str]:
        counts = fit.design.events.counts
        excited = fit.triggered.sum(axis=(1, 2))
        over = (excited > _OVERSHOOT * counts) & (counts >= FEW_EVENTS)
        if fit.design.intercept and over.any():
            yield (
                f"For {counted(int(over.sum()), 'node')} the baseline is held at zero, and the "
                f"edges alone predict {excited[over].sum() / counts[over].sum() - 1:.0%} more "
                "events than occurred. Least squares favours the densest bursts, so those weights "
                "are likely too large; HawkesMLE does not overshoot."
            )
        if fit.design.kernel.is_convolution and (gain := likelihood_gain(fit)) >= _NOTABLE_GAIN:
            yield (
                "Least squares trails the likelihood on these data, as it does when events come in "
                f"bursts: HawkesMLE should raise the log-likelihood by {gain:.2f} an event or more."
            )

    def remark_on_oracle(self, fit: Fit) -> str:
        """At the optimum, minus the objective is the mean squared intensity."""
        if not -fit.objective < fit.complexity.bound < math.inf:
            return ""
        return " Here the bound exceeds the mean squared intensity itself, so it says little."
