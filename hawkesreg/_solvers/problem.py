"""What every solver takes, and what it returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from .._support.arrays import Bools, Floats, blocks
from .._support.runner import Runner
from .singular import Capper, trace_norm


class Loss(Protocol):
    """A sum over targets, each with a baseline and a row of `coef`, which is hstack(A)."""

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `coef`: (d, p)."""

    @property
    def live(self) -> Bools:
        """Which coefficients the data say anything about; it broadcasts to (d, p)."""

    def row_losses(self, baseline: Floats, coef: Floats) -> Floats:
        """Return the loss of each target; infinite outside the domain."""

    def gradient(self, baseline: Floats, coef: Floats) -> tuple[Floats, Floats]:
        """Return the gradients in the baseline and in the coefficients."""

    def idle_baseline(self, cost: Floats) -> Floats:
        """Return the baseline of a network without edges, at this cost a unit."""

    def slope_units(self) -> tuple[Floats, Floats]:
        """Return natural sizes for the two gradients, which make tolerances free of units."""

    def first_step(self) -> tuple[float, float]:
        """Return a unit for the baseline, and a gradient step with the baseline in that unit."""


@dataclass(frozen=True)
class Penalty:
    """``<baseline_cost, baseline> + <l1_cost, |coef|> + trace_cost ||coef||_*``, and constraints.

    The baseline is never negative, and neither is `coef` if `positive`. Coefficients outside
    `allowed`, of shape (d, p), are zero; `allowed` must exclude those that are not live. The last
    `n_terms` columns belong to a baseline that varies: they are never negative either, and lie
    outside the trace norm.
    """

    baseline_cost: Floats
    l1_cost: Floats
    trace_cost: float
    allowed: Bools
    positive: bool
    n_terms: int = 0

    @property
    def n_features(self) -> int:
        """The columns of hstack(A)."""
        return self.allowed.shape[1] - self.n_terms

    @cached_property
    def signed(self) -> Bools:
        """Which columns may be negative."""
        return np.arange(self.allowed.shape[1]) < (0 if self.positive else self.n_features)

    def without_edges(self) -> "Penalty":
        """Return the penalty that allows only the baseline's terms."""
        is_term = np.arange(self.allowed.shape[1]) >= self.n_features
        return replace(self, allowed=self.allowed & is_term, trace_cost=0.0)

    def linear_part(self, baseline: Floats, coef: Floats) -> float:
        """Return the two L1 terms."""
        each = (np.vdot(self.l1_cost[rows], np.abs(coef[rows])) for rows in blocks(*coef.shape))
        return float(self.baseline_cost @ baseline + sum(each))

    def trace_part(self, coef: Floats, *, rough: bool = False) -> float:
        """Return the trace-norm term; see `trace_norm`."""
        if not self.trace_cost:
            return 0.0
        return self.trace_cost * trace_norm(coef[:, : self.n_features], rough=rough)

    def objective(self, loss: Loss, baseline: Floats, coef: Floats) -> float:
        """Return the loss plus the penalty."""
        total = float(loss.row_losses(baseline, coef).sum())
        return total + self.linear_part(baseline, coef) + self.trace_part(coef)

    def pull(self, loss: Loss, idle: "Solution") -> Floats:
        """Return how steeply the loss falls from `idle`, an empty network, along each edge."""
        _, slope = loss.gradient(idle.baseline, idle.coef)
        pull = (np.maximum(-slope, 0.0) if self.positive else np.abs(slope)) * self.allowed
        pull[:, self.n_features :] = 0
        return pull

    def cap_singular_values(
        self, coef: Floats, step: float, capper: Capper, *, exact: bool = True
    ) -> tuple[Floats, int]:
        """Return `coef` less the trace norm's proximal map, and the rank that this map leaves."""
        cut, rank = capper(coef[:, : self.n_features], step * self.trace_cost, exact=exact)
        return (np.pad(cut, [(0, 0), (0, self.n_terms)]) if self.n_terms else cut), rank

    def possible_rank(self, rank: int, coef: Floats) -> int:
        """Keep the rank of a low-rank copy within what the zeros of `coef` allow."""
        used = coef[:, : self.n_features] != 0
        return int(np.clip(rank, used.any(), min(used.any(axis=0).sum(), used.any(axis=1).sum())))

    @cached_property
    def subgradients(self) -> tuple[Floats, Floats]:
        """The least and the greatest subgradient, at zero, of the L1 term and the constraints."""
        bound = np.where(self.allowed, self.l1_cost, np.inf)
        return (
            np.array(-np.inf) if self.positive else np.where(self.signed, -bound, -np.inf)
        ), bound

    def subgradient_near(self, values: Floats) -> Floats:
        """Project `values` on `subgradients`."""
        return np.clip(values, *self.subgradients)

    def shrink(self, coef: Floats, step: float) -> Floats:
        """Return the proximal map of the L1 term and the constraints."""
        scaled = coef / step
        return step * (scaled - self.subgradient_near(scaled))


@dataclass(frozen=True)
class Control:
    """When a solver stops, and the `runner` that lends it threads and can interrupt it."""

    tol: float
    max_iter: int
    runner: Runner
    line_search: bool = False
    # A gain of a row's log-likelihood that is small enough to stop at, whatever `tol` says.
    negligible: float = 0.0


@dataclass(frozen=True)
class Solution:
    """A solver's answer, which can also start the next solve.

    Attributes
    ----------
    rank
        Known only where singular values were thresholded.
    subgradient : (d, p)
        ADMM's subgradient of the trace norm.
    history : (n_iter + 1, 2)
        The objective and the seconds spent, from the first-order solvers.
    multiples : (2,)
        ADMM's step sizes, relative to the natural ones.
    """

    baseline: Floats
    coef: Floats
    converged: bool
    n_iter: int
    rank: int | None = None
    subgradient: Floats | None = None
    history: Floats | None = None
    multiples: Floats | None = None
