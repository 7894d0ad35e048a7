"""What every solver takes, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._penalties import L1, BaselineL1, Penalty, TraceNorm, degrees_of_freedom
from .._support.arrays import Bools, Floats, Ints, to_tensor
from .._support.runner import Runner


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

    def null_baseline(self, cost: Floats) -> Floats:
        """Return the baseline of a network without edges, at this cost a unit."""


class LinearLoss(Loss, Protocol):
    """The loss of an intensity without a link, which factors and first-order solvers need."""

    def with_offset(self, offset: Floats) -> "LinearLoss":
        """Return the loss whose value at `coef` is that of this one at ``offset + coef``."""

    def slope_units(self) -> tuple[Floats, Floats]:
        """Return natural sizes for the two gradients, which make tolerances free of units."""

    def first_step(self) -> tuple[float, float]:
        """Return a unit for the baseline, and a gradient step with the baseline in that unit."""


@dataclass(frozen=True)
class Regularizer:
    """The sum of some `penalties`, and the constraints.

    The baseline is never negative, and neither is `coef` if `positive`. Coefficients outside
    `allowed`, of shape (d, p), are zero; `allowed` must exclude those that are not live. The last
    columns belong to a baseline that varies, and have the time averages `term_means`. They are
    never negative either, and are penalized only as a part of the mean baseline.
    """

    penalties: tuple[Penalty, ...]
    allowed: Bools
    positive: bool
    term_means: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def n_terms(self) -> int:
        """The columns of the baseline."""
        return len(self.term_means)

    @property
    def n_features(self) -> int:
        """The columns of hstack(A)."""
        return self.allowed.shape[1] - self.n_terms

    def find(self, kind: type[Penalty], zero: Floats | float) -> Penalty:
        """Return the penalty of this kind; one of cost `zero` if there is none."""
        return next(
            (penalty for penalty in self.penalties if isinstance(penalty, kind)), kind(zero)
        )

    @cached_property
    def baseline_cost(self) -> Floats:
        """What a unit of each baseline costs."""
        return self.find(BaselineL1, np.zeros(len(self.allowed))).cost

    @cached_property
    def l1_cost(self) -> Floats:
        """What a unit of each entry of `coef` costs."""
        cost = self.find(L1, np.zeros((len(self.allowed), self.n_features))).cost
        return np.c_[cost, np.outer(self.baseline_cost, self.term_means)] if self.n_terms else cost

    @property
    def trace_cost(self) -> float:
        """What a unit of the trace norm costs."""
        return self.find(TraceNorm, 0.0).cost

    @property
    def couplings(self) -> list[Penalty]:
        """The penalties that are on, and tie the targets together."""
        return [penalty for penalty in self.penalties if not penalty.separable and penalty.is_on]

    @cached_property
    def signed(self) -> Bools:
        """Which columns may be negative."""
        return np.arange(self.allowed.shape[1]) < (0 if self.positive else self.n_features)

    def without_edges(self) -> "Regularizer":
        """Return the regularizer that allows only the baseline's terms."""
        is_term = np.arange(self.allowed.shape[1]) >= self.n_features
        separable = tuple(penalty for penalty in self.penalties if penalty.separable)
        return replace(self, penalties=separable, allowed=self.allowed & is_term)

    def value(self, baseline: Floats, coef: Floats, *, separable_only: bool = False) -> float:
        """Return the sum of the penalties."""
        edges, terms = coef[:, : self.n_features], coef[:, self.n_features :]
        mean = baseline + terms @ self.term_means
        return sum(
            p.value(mean, edges) for p in self.penalties if p.separable or not separable_only
        )

    def row_values(self, at: "Solution") -> Floats:
        """Return each target's L1 terms."""
        return self.baseline_cost * at.baseline + np.einsum("ja,ja->j", self.l1_cost, abs(at.coef))

    def objective(self, loss: Loss, baseline: Floats, coef: Floats) -> float:
        """Return the loss plus the penalties."""
        return float(loss.row_losses(baseline, coef).sum()) + self.value(baseline, coef)

    def negative_gradient(self, loss: Loss, null: "Solution") -> Floats:
        """Return how steeply the loss falls from the `null` model along each feasible edge."""
        _, slope = loss.gradient(null.baseline, null.coef)
        fall = (np.maximum(-slope, 0.0) if self.positive else np.abs(slope)) * self.allowed
        fall[:, self.n_features :] = 0
        return fall

    def possible_rank(self, rank: int, coef: Floats) -> int:
        """Keep the rank of a low-rank copy within what the zeros of `coef` allow."""
        used = coef[:, : self.n_features] != 0
        return int(np.clip(rank, used.any(), min(used.any(axis=0).sum(), used.any(axis=1).sum())))

    @cached_property
    def subgradients(self) -> tuple[Floats, Floats]:
        """The least and the greatest subgradient, at zero, of the L1 terms and the constraints."""
        bound = np.where(self.allowed, self.l1_cost, np.inf)
        lower = np.array(-np.inf) if self.positive else np.where(self.signed, -bound, -np.inf)
        return lower, bound

    def subgradient_near(self, values: Floats) -> Floats:
        """Project `values` on `subgradients`."""
        return np.clip(values, *self.subgradients)

    def shrink(self, coef: Floats, step: float) -> Floats:
        """Return the proximal map of the L1 terms and the constraints, in `coef`."""
        shrunk = L1(self.l1_cost).prox(coef, step)[0]
        return np.where(self.allowed & (self.signed | (shrunk > 0)), shrunk, 0.0)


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
class Loadings:
    """U', of shape (r, d), and V', of shape (r, p). U V' is the low-rank part of hstack(A)."""

    targets: Floats
    sources: Floats

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, factors: Ints | Bools) -> "Loadings":
        return Loadings(self.targets[factors], self.sources[factors])

    @property
    def live(self) -> Bools:
        """Which factors are not zero."""
        return np.asarray(self.targets.any(axis=1) & self.sources.any(axis=1))


@dataclass(frozen=True)
class Factorization:
    """hstack(A) as the product of some `loadings`, wherever that is allowed, plus a `remainder`."""

    loadings: Loadings
    remainder: Floats

    @property
    def n_stray(self) -> int:
        """The coefficients of the remainder that are not self-excitation."""
        own = to_tensor(self.remainder).diagonal()
        return int(np.count_nonzero(self.remainder) - np.count_nonzero(own))

    @property
    def degrees_of_freedom(self) -> int:
        """The non-zero numbers, less one scale for each factor."""
        live = self.loadings[self.loadings.live]
        parts = live.targets, live.sources, self.remainder
        return int(sum(map(np.count_nonzero, parts))) - len(live)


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
    curvatures
        Newton's Hessians near this point, by target.
    pilot, solver, n_terms
        From an `Estimator`: the first stage of an adaptive fit, the name of the solver, and how
        many of the last columns of `coef` belong to the baseline.
    factors
        Those of a factored fit.
    """

    baseline: Floats
    coef: Floats
    converged: bool
    n_iter: int
    rank: int | None = None
    subgradient: Floats | None = None
    history: Floats | None = None
    multiples: Floats | None = None
    curvatures: dict[int, Any] | None = None
    pilot: "Solution | None" = None
    solver: str = ""
    n_terms: int = 0
    factors: Factorization | None = None

    @property
    def edges(self) -> Floats:
        """hstack(A)."""
        return self.coef[:, : self.coef.shape[1] - self.n_terms]

    @property
    def degrees_of_freedom(self) -> int:
        """The free parameters of hstack(A)."""
        if self.factors is not None:
            return self.factors.degrees_of_freedom
        return degrees_of_freedom(self.edges, self.rank)


@dataclass(frozen=True)
class Solver:
    """An algorithm, and what a fit must know to choose it and to stop it.

    Attributes
    ----------
    purpose
        The losses that it suits, for messages.
    tol, coupled_tol
        The default tolerance, and that with a penalty which is not separable, if it differs.
    couplings
        The penalties that it handles beside the separable ones. If `alone`, it handles one of them,
        and only without an L1 norm or a constraint.
    pilot_tol
        A looser tolerance for the first stage of a fit that is only scored.
    search_gain, pilot_gain
        Gains of a target's log-likelihood at which to stop: a fit that is only scored, and the
        first stage of any fit. They are well below the unit by which scores are told apart.
    first_order
        Whether it is one of the paper's. They start from the null model, so that their histories
        compare across losses.
    backtracks
        Whether `line_search` applies to it.
    """

    name: str
    solve: Callable[[Any, Regularizer, Solution | None, Control], Solution]
    purpose: str
    tol: float
    couplings: tuple[type[Penalty], ...] = ()
    alone: bool = False
    max_iter: int = 25_000
    coupled_tol: float | None = None
    pilot_tol: float | None = None
    search_gain: float = 0.05
    pilot_gain: float = 0.0
    first_order: bool = False
    backtracks: bool = False
