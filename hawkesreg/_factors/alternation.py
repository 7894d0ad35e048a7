"""Alternate between the factors and the sparse remainder, for any loss.

The objective is the deviance of `Geometry`, plus weighted L1 norms of the remainder and of the
loadings. A step improves the loadings on a quadratic model, and then solves for the remainder and
the baselines with the loss's own solver. It is taken only if it lowers the objective.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from .._solvers.interface import Control, LinearLoss, Loadings, Loss, Regularizer, Solution, Solver
from .._support.arrays import Floats
from . import _sweeps
from .costs import loading_costs
from .geometry import Geometry

# A step sweeps the factors so many times, which together cost about as much as its remainder.
_SWEEPS = 3
# A step that fails is taken again with the model's curvature so many times as large, up to a limit.
# One that succeeds takes some of that back.
_DAMPING, _MOST_DAMPING, _RELAXING = 3.0, 1e4, 1.3


@dataclass(frozen=True)
class State:
    """Some `loadings`, the `rest` of the parameters, and how they fit.

    `pilot` is the remainder from which the last step's L1 weights were made.
    """

    loadings: Loadings
    rest: Solution
    deviance: float
    residuals: Floats
    pilot: Solution | None = None
    converged: bool = False
    n_iter: int = 0


@dataclass(frozen=True)
class Alternation:
    """`solver` minimizes `loss` under the regularizer that `penalize` makes from a pilot."""

    loss: Loss
    solver: Solver
    penalize: Callable[[Solution], Regularizer]
    geometry: Geometry
    control: Control

    def product(self, loadings: Loadings) -> Floats:
        """Return U V', with zeros for what is not allowed and for the baseline's terms."""
        product = np.zeros(self.loss.shape)
        edges = product[:, : loadings.sources.shape[1]]
        np.matmul(loadings.targets.T, loadings.sources, out=edges)
        edges *= self.geometry.allowed
        return product

    def settle(self, loadings: Loadings, near: Solution, regularizer: Regularizer) -> State:
        """Return the state with the best remainder and baselines for `loadings`."""
        self.control.runner.checkpoint()
        geometry, loss = self.geometry, self.loss
        if len(loadings):  # A fit under a link has no factors.
            loss = cast(LinearLoss, loss).with_offset(self.product(loadings))
        rest = self.solver.solve(loss, regularizer, near, self.control)
        deviance = geometry.deviance(loss.row_losses(rest.baseline, rest.coef))
        residuals = loss.gradient(rest.baseline, rest.coef)[1][:, : regularizer.n_features]
        residuals *= geometry.allowed
        residuals *= geometry.scales[:, None] / -2
        return State(loadings, replace(rest, n_terms=regularizer.n_terms), deviance, residuals)

    def resume(self, loadings: Loadings, near: Solution) -> State:
        """Return a state in which the remainder takes no new entry, so that factors may first."""
        regularizer = self.penalize(near)
        kept = (near.coef != 0) | (np.arange(self.loss.shape[1]) >= regularizer.n_features)
        return self.settle(loadings, near, replace(regularizer, allowed=regularizer.allowed & kept))

    def _sweep(
        self, state: State, costs: Loadings | None, damping: float
    ) -> tuple[Loadings, float]:
        """Return better loadings, and by how much their penalty has risen."""
        loadings = Loadings(state.loadings.targets.copy(), state.loadings.sources.copy())
        residuals, charged = np.divide(state.residuals, damping, order="C"), 0.0
        # A candidate needs sources before its targets can have costs.
        fresh = (loadings.targets.any(axis=1) & ~loadings.live).any()
        for number in range(-int(fresh), _SWEEPS):
            own = loading_costs(self.geometry, loadings, residuals) if costs is None else costs
            charged -= _penalty(own, loadings)
            damped = Loadings(own.targets / damping, own.sources / damping)
            checkpoint = self.control.runner.checkpoint
            _sweeps.sweep(self.geometry, loadings, damped, residuals, number >= 0, checkpoint)
            charged += _penalty(own, loadings)
        return loadings, charged

    def run(self, state: State, enough: float, max_iter: int, *, reweight: bool = True) -> State:
        """Step until the objective falls by less than `enough`.

        The L1 weights follow the estimate if `reweight`, and otherwise stay those of `state`.
        """
        damping, pilot = 1.0, state.rest
        regularizer = self.penalize(pilot)
        costs = None if reweight else loading_costs(self.geometry, state.loadings, state.residuals)
        n_iter, converged = 0, False
        while n_iter < max_iter and not converged and damping <= _MOST_DAMPING:
            if reweight and pilot is not state.rest:
                pilot, regularizer = state.rest, self.penalize(state.rest)
            loadings, charged = self._sweep(state, costs, damping)
            after = self.settle(loadings, state.rest, regularizer)
            rise = regularizer.row_values(after.rest) - regularizer.row_values(state.rest)
            fall = state.deviance - after.deviance - charged - self.geometry.deviance(rise)
            if fall >= -enough:
                state, damping = after, max(damping / _RELAXING, 1.0)
            else:
                damping *= _DAMPING
            del after
            n_iter, converged = n_iter + 1, abs(fall) <= enough
        return replace(state, pilot=pilot, converged=converged, n_iter=n_iter)


def _penalty(costs: Loadings, loadings: Loadings) -> float:
    pairs = (costs.targets, loadings.targets), (costs.sources, loadings.sources)
    return sum(
        float(np.where(np.isfinite(cost), cost, 0.0).ravel() @ x.ravel()) for cost, x in pairs
    )
