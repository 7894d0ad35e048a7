"""The fitted objective as a function of the kernels' parameters: its minimum, and its errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._design.coefficients import Coefficients
from .._estimation.factored import RANK
from .._estimation.fit import KernelErrors, parameters_of
from .._estimation.options import Options
from .._estimation.problem import Problem
from .._families.family import Family
from .._inference.equations import invert_gram
from .._penalties import L1
from .._process.sampled import intensity_along
from .._selection.kernel_parameters import Coordinates, minimize_profile
from .._solvers.interface import Control, Regularizer, Solution
from .._solvers.newton import UnboundedError
from .._support.arrays import Floats
from .._support.checks import ConvergenceWarning, warn
from .._support.runner import Runner
from .fitting import Driver, Given

# Central differences take this step in each coordinate, and second differences a longer one.
_STEP, _LONG_STEP = 1e-3, 1e-2
# With so many events for each coefficient, an automatic `l1` is 0 during the search; else it is 1.
_EVENTS_PER_COEFFICIENT = 100


@dataclass(frozen=True)
class _Point:
    """The best coefficients for one problem, and their objective in units of log-likelihood."""

    problem: Problem
    solution: Solution
    value: float


class Profile:
    """Fits a problem at any parameters of its kernels, with no factors and no automatic penalty."""

    def __init__(
        self, family: Family, problem: Problem, options: Options, given: Given, runner: Runner
    ) -> None:
        design, self._family, self._runner = problem.design, family, runner
        options, given = replace(options, solver="auto", tol=None, max_iter=None), given | {RANK: 0}
        n_targets, counts = (
            int(design.spec.targets.sum()),
            design.events.counts[design.spec.targets],
        )
        n_coefs = n_targets * int(design.spec.sources.sum()) * design.kernel.size
        if L1.name not in given:
            ample = counts.sum() >= _EVENTS_PER_COEFFICIENT * n_coefs
            ample &= options.positive or not design.link.is_linear
            options, given = (
                replace(options, scheme="adaptive", weights=None),
                given | {L1.name: 1.0 - ample},
            )
        self._options, self._given, self._penalized = options, given, any(given.values())
        # Least squares becomes about a log-likelihood when it is divided by twice the rate.
        self._unit = design.events.duration
        if not family.efficient:
            self._unit *= design.events.duration * n_targets / (2 * counts.sum())
        self.space = Coordinates(problem)
        self._latest: tuple[bytes, _Point | None] = b"", None
        self._best: _Point | None = None

    def _from_best(self, problem: Problem) -> _Point | None:
        """Without a penalty, a fit needs no weights, and can start from the best so far."""
        if self._penalized or self._best is None:
            return None
        loss = self._family.bare_loss(problem, self._options, self._runner)
        allowed, mask = (
            np.ones(loss.shape, dtype=bool) & loss.live,
            problem.design.allowed(self._options.mask),
        )
        if mask is not None:
            allowed[:, : mask.shape[1]] &= mask
        old, solver = self._best.solution, self._family.solvers[0]
        start = Solution(old.baseline, old.coef * allowed, False, 0)
        if not np.isfinite(loss.row_losses(start.baseline, start.coef)).all():
            return None
        regularizer = Regularizer((), allowed, self._options.positive, np.zeros(old.n_terms))
        found = solver.solve(
            loss, regularizer, start, Control(solver.tol, solver.max_iter, self._runner)
        )
        value = self._unit * loss.row_losses(found.baseline, found.coef).sum()
        return (
            _Point(problem, replace(found, n_terms=old.n_terms), float(value))
            if found.converged
            else None
        )

    def _afresh(self, problem: Problem) -> _Point:
        estimator = Driver(self._family, problem, self._options, self._runner).whole
        found = estimator.solve(self._given, None, self._runner, final=True)
        return _Point(problem, found, self._unit * estimator.objective(found, self._given))

    def _at(self, point: Floats) -> _Point | None:
        """Return the fit at a point, or None if there is none."""
        if self._latest[0] != point.tobytes():
            problem, found = self.space.problem(point), None
            try:
                found = (
                    None if problem is None else self._from_best(problem) or self._afresh(problem)
                )
            except UnboundedError:
                if self._best is None:
                    raise
            if found is not None and (self._best is None or found.value < self._best.value):
                self._best = found
            self._latest = point.tobytes(), found
            self._runner.step()
        return self._latest[1]

    def _value(self, point: Floats) -> float:
        return np.inf if (found := self._at(point)) is None else found.value

    def _differences(
        self, function: Callable[[Floats], Floats | float], point: Floats, step: float
    ) -> Floats:
        """Return the derivative of `function` in each coordinate, from within the bounds."""
        found = []
        for shift in step * np.eye(len(point)):
            low, high = (
                np.clip(point + k * shift, self.space.low, self.space.high) for k in (-1, 1)
            )
            with np.errstate(invalid="ignore"):
                found.append((function(high) - function(low)) / ((high - low).sum() or 1.0))
        return np.nan_to_num(found, posinf=0.0, neginf=0.0)

    def _loss_gradient(self, point: Floats) -> Floats:
        """At the best coefficients, their own change has no effect on the objective."""
        here = self._at(point)

        def held(other: Floats) -> float:
            if here is None or (problem := self.space.problem(other)) is None:
                return np.nan
            loss, fit = self._family.bare_loss(problem, self._options, self._runner), here.solution
            return float(self._unit * loss.row_losses(fit.baseline, fit.coef).sum())

        return self._differences(held, point, _STEP)

    def _gradient(self, point: Floats) -> Floats:
        """A penalty's weights change with the kernels, so a penalized objective is fitted anew."""
        return (
            self._differences(self._value, point, _STEP)
            if self._penalized
            else self._loss_gradient(point)
        )

    def _outputs(self, point: Floats) -> Floats:
        """Return each event's term in the loss, and then the reported coefficients."""
        if (found := self._at(point)) is None:
            return np.array(np.nan)
        design, terms = found.problem.design, found.problem.terms_of(found.solution)
        intensity = intensity_along(
            parameters_of(design, terms, found.solution.edges), design.events
        )
        scale = 2 * self._unit / design.events.duration
        by_event = (
            intensity.logs_at_events if self._family.efficient else scale * intensity.at_events
        )
        table = Coefficients(design)
        return np.r_[
            by_event, table.reported(np.c_[found.solution.edges, terms][:, : table.size]).ravel()
        ]

    def _errors(self, point: Floats, problem: Problem) -> KernelErrors:
        """Each event's term, along the best coefficients, is its share of the efficient score."""
        design, table = problem.design, Coefficients(problem.design)
        shape = len(point), len(table.targets), len(table.names)
        slopes = self._differences(self._outputs, point, _LONG_STEP)
        scores, slopes = np.split(slopes, [slopes.shape[1] - shape[1] * shape[2]], axis=1)
        meat = scores @ scores.T
        bread = (
            meat
            if self._family.efficient
            else self._differences(self._loss_gradient, point, _LONG_STEP)
        )
        # A parameter of a kernel that has no edges changes nothing, up to rounding.
        free = ~self.space.on_bounds(point) & (meat.diagonal() > 1e-6)
        inverse, known = invert_gram((bread + bread.T) / 2, free)
        covariance = np.where(np.outer(known, known), inverse @ meat @ inverse, np.nan)
        units = self.space.slopes(design)
        covariance *= design.events.batch_size * np.outer(units, units)
        return KernelErrors(covariance, (slopes / units[:, None]).reshape(shape))

    def minimize(self) -> tuple[Problem, KernelErrors]:
        """Return the problem with the best parameters, and their errors."""
        self._runner.stage("estimating the kernel")
        found = minimize_profile(self.space, self._value, self._gradient)
        problem = self.space.problem(found.point)
        assert problem is not None
        if not found.converged:
            kernel = problem.design.kernel
            warn(f"estimate_kernel did not converge; it stopped at {kernel!r}", ConvergenceWarning)
        design = replace(
            problem.design,
            scales="estimated",
            n_estimated=len(found.point),
            kernel_converged=found.converged,
            kernel_at_bound=bool(self.space.on_bounds(found.point).any()),
        )
        return replace(problem, design=design), self._errors(found.point, problem)
