"""All that differs from one loss to another."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from .._estimation.fit import Fit
from .._estimation.options import Options
from .._estimation.problem import Problem
from .._estimation.samples import Samples
from .._inference.covariance import CovarianceEstimator, Debiaser
from .._process.parameters import Parameters
from .._selection.panel import Panel
from .._selection.scales_least_squares import Chosen
from .._solvers.interface import Loss, Solver
from .._support.arrays import Floats
from .._support.runner import Runner


class Family(ABC):
    """A loss, and how it is fitted, tuned, reported and saved.

    Attributes
    ----------
    title
        That of a summary.
    saved
        The entries by which a saved file names it.
    solvers
        Those that suit it.
    from_moments
        Whether the moments describe the loss in full, so that a Dask DataFrame can be fitted.
        Otherwise each target has a curvature of its own, which costs memory and time.
    lipschitz
        Whether its gradient has a Lipschitz constant, so that a fixed step converges.
    grid_stride, patience
        A search takes every so many points of a fine grid, and ends a scan after so many without
        progress.
    starts_at_pilot
        Whether fits start from a mildly penalized one, so that a search should begin near it too.
    positive
        Whether coefficients are non-negative by default.
    margin
        How far above lambda_max, as a share, the solver is sure to return an empty network.
    efficient
        Whether the loss is a log-likelihood, so that its curvature equals its gradient's variance.
    """

    title: str
    saved: dict[str, Any]
    solvers: ClassVar[tuple[Solver, ...]]
    from_moments: ClassVar[bool]
    lipschitz: ClassVar[bool]
    grid_stride: ClassVar[int] = 1
    patience: ClassVar[int] = 3
    starts_at_pilot: ClassVar[bool] = False
    positive: ClassVar[bool] = True
    margin: ClassVar[float] = 0.0
    efficient: ClassVar[bool] = False

    def debiaser(self, fit: Fit, runner: Runner) -> Debiaser:
        """Return what takes the penalty off a fit, and finds the covariance of that estimate."""
        return CovarianceEstimator(fit, None, runner)

    def settle(self, problem: Problem, runner: Runner) -> Problem:
        """Return `problem` after any choices of this family's own, which follow the time scales."""
        return problem

    @abstractmethod
    def bare_loss(self, problem: Problem, options: Options, runner: Runner) -> Loss:
        """Return the loss of all the data, as cheaply as can be: without weights or a start."""

    @abstractmethod
    def samples(
        self, problem: Problem, parts: Sequence[Any], options: Options, runner: Runner
    ) -> Samples:
        """Return the maker of its losses on `parts` of the observed time."""

    @abstractmethod
    def loss(self, problem: Problem, parameters: Parameters, runner: Runner) -> float:
        """Return the loss at any parameters."""

    def searches_by_default(self, cross_validates: bool) -> bool:
        """Whether ``trace=None`` means a search, or else 0, if `l1` is cross-validated or not."""
        return True

    def revise_scales(
        self,
        panel: Panel,
        grid: Floats,
        start: list[Chosen],
        found: Sequence[Chosen],
        runner: Runner,
    ) -> list[Chosen]:
        """Return the time scales of each automatic term, as places in `grid`.

        `start` are those of least squares, and `found` those of them that its loss supports.
        """
        return start

    def summary_rows(self, fit: Fit) -> list[tuple[str, str, str, str]]:
        """Return further rows for the head of a summary, each with two names and two values."""
        return []

    def warnings(self, fit: Fit) -> Iterator[str]:
        """Yield what a reader should do about this loss on these data."""
        yield from ()

    def notes(self, fit: Fit) -> Iterator[str]:
        """Yield what a reader should know about this loss on these data."""
        yield from ()

    def remark_on_convergence(self, options: Options) -> str:
        """Return what to add to the warning that a solver did not converge."""
        return ""

    def remark_on_oracle(self, fit: Fit) -> str:
        """Return what to add to the note on the oracle inequality."""
        return ""
