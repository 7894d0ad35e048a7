"""What a fit hands to its results."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from .._data.log import EventLog
from .._design.kernels import Basis
from .._design.recipe import Recipe
from .._moments.statistics import Statistics
from .._support.arrays import Bools, Floats, to_stacked
from .._theory.weights import Weights


@dataclass(frozen=True)
class Design:
    """The model that was fitted.

    `scales` says where the kernel's time scales came from: the user, the search, the search with
    neighbours merged to meet its cap, a guess because no scale improved the loss, or
    `estimate_kernel`, which the last three describe.
    `intercept` says whether a baseline can be a constant, and `cone` turns the coefficients of
    the terms in `statistics` into those of the baseline's columns.
    """

    events: EventLog
    kernel: Basis
    scales: Literal["given", "chosen", "capped", "guessed", "estimated"]
    intercept: bool
    formula: str | None
    statistics: Statistics
    likelihood: bool
    recipe: Recipe
    cone: Floats | None
    n_estimated: int = 0
    kernel_converged: bool = True
    kernel_at_bound: bool = False

    def allowed(self, mask: Bools | None) -> Bools | None:
        """Return which of hstack(A) the formula and a d x d mask leave free; None if all."""
        recipe, by_kernel = self.recipe, self.kernel.sources(len(self.events.nodes))
        if mask is None and recipe.is_plain and by_kernel.all():
            return None
        pairs = np.outer(recipe.targets, recipe.sources) & (True if mask is None else mask)
        return None if pairs.all() and by_kernel.all() else to_stacked(pairs[..., None] & by_kernel)


@dataclass(frozen=True)
class Tuning:
    """The choices of a fit: its constraints, its multipliers, and how those were found.

    Attributes
    ----------
    scheme
        The name of the weights, or "given".
    searched
        The multipliers that `criterion` chose.
    trace_skipped
        Whether ``trace="auto"`` was set to 0 because the search would cost too much.
    baseline_floor
        The prior events that keep baselines from zero.
    """

    baseline_l1: float
    l1: float
    trace: float
    scheme: str
    x: float
    positive: bool
    mask: Bools | None
    cov_type: str = "sandwich"
    criterion: str | None = None
    searched: tuple[str, ...] = ()
    candidates: pd.DataFrame | None = None
    trace_skipped: bool = False
    baseline_floor: float = 0.0

    @property
    def is_theory(self) -> bool:
        """Whether this is the tuning of the oracle inequality."""
        return self.scheme == "bernstein" and self.baseline_l1 == self.l1 == self.trace == 1


@dataclass(frozen=True)
class Outcome:
    """The estimate; `coef` is hstack(A), and `rank` is None unless the solver knows it.

    `baseline` has the mean rates, and `terms` the coefficients of the baseline's columns.
    `floor` has the least value that each baseline may take, if any, and `n_raised` counts those
    that were moved to reach it.
    """

    baseline: Floats
    terms: Floats
    coef: Floats
    weights: Weights
    objective: float
    rank: int | None
    solver: str
    converged: bool
    n_iter: int
    history: Floats | None
    floor: Floats | None = None
    n_raised: int = 0
