"""Proximal Newton for the likelihood.

Each step minimizes the penalty plus a quadratic model of the loss, which is a least-squares
problem, and then searches along the step while keeping the intensity positive at every event.
Losses here are not divided by the duration: they count units of log-likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._penalties import L1, TraceNorm
from .._support.arrays import Bools, Floats, Ints
from .admm import solve_admm
from .descent import solve_descent
from .interface import Control, Regularizer, Solution
from .likelihood import Blocks, Likelihood, combine_columns, combine_rows, with_values
from .products import row_dots, row_products
from .quadratic import Quadratic

# Damping keeps the model bounded where a target has fewer events than features. It shortens steps
# without moving the optimum. These are a share of each curvature, and a constant. ADMM needs more
# than a factorization does, and its constant is in units of the trace norm's cost.
_DAMPING = (1e-9, 1e-7)
_ADMM_DAMPING = (1e-4, 1e-2)
_LEAST_GROWTH = 32
# A Hessian serves until the intensity at some event has changed by this share.
_MOST_DRIFT = 0.2
# A step that promises less than this changes no intensity by more than 15%, and needs no search.
_SAFE_DECREASE = 0.01
_LARGEST_COEF = 1e8


class UnboundedError(ValueError):
    """The penalized likelihood has no maximum."""

    def __init__(self) -> None:
        super().__init__(
            "with positive=False the likelihood has no maximum here: some target never fires soon "
            "after some source, so that weight falls without end. Raise l1, or use HawkesLS"
        )


def expectation_step(
    blocks: Blocks, baseline: float, coef: Floats, baseline_price: float, prices: Floats
) -> tuple[float, Floats]:
    """Give each non-negative coefficient the events that it explains, over its price (EM).

    The objective never rises, and a coefficient reaches its order of magnitude at once, where
    Newton's method could only double it.
    """
    inverse = 1 / (baseline + combine_columns(blocks, coef))
    explained = coef * combine_rows(blocks, inverse, len(coef))
    updated = np.divide(explained, prices, out=np.zeros(len(coef)), where=coef > 0)
    return baseline * inverse.sum() / baseline_price, updated


def _hessian(blocks: Blocks, inverse: Floats, members: Ints) -> Floats:
    """Return the Hessian in the baseline, first, and the coefficients `members`."""
    hessian = np.zeros((len(members) + 1,) * 2)
    hessian[0, 0] = inverse @ inverse
    for block, values in with_values(blocks, inverse):
        length = max(2**16 // (len(members) + 1), 256)  # What fits in cache.
        for first in range(0, len(block), length):
            rows, weights = block[first : first + length], values[first : first + length]
            used = rows if len(members) == rows.shape[1] else rows[:, members]
            scaled = used * weights[:, None]
            hessian[1:, 1:] += scaled.T @ scaled
            hessian[0, 1:] += weights @ scaled
    hessian[1:, 0] = hessian[0, 1:]
    return hessian


def _model(
    hessians: Floats,
    baseline: Floats,
    coef: Floats,
    slopes: tuple[Floats, Floats],
    intercept: bool,
    damping: tuple[float, float],
) -> tuple[Quadratic, Floats]:
    """Return the quadratic model of some rows, and what multiplies their baselines in it."""
    corner, edge, gram = hessians[:, 0, 0], hessians[:, 0, 1:], hessians[:, 1:, 1:].copy()
    diagonal = np.einsum("jaa->ja", gram)
    diagonal += damping[0] * diagonal + damping[1]
    if not intercept:
        linear = row_products(coef, gram) - slopes[1]
        return Quadratic(gram / 2, linear / 2, 0 * coef, 0 * baseline), np.ones(len(coef))
    corner = np.where(corner > 0, corner, 1.0)
    mean, root = edge / corner[:, None], np.sqrt(corner / 2)
    gram -= edge[:, :, None] * mean[:, None, :]
    linear = row_products(coef, gram) - slopes[1] + slopes[0][:, None] * mean
    rate = baseline + row_dots(coef, mean) - slopes[0] / corner
    return Quadratic(gram / 2, linear / 2, root[:, None] * mean, root * rate), root


def _step_length(change: Floats, decrease: float, other_terms: Callable[[float], float]) -> float:
    """Backtrack until the objective falls enough; return 0 if it never does.

    `change` is the relative change of the intensity at each event over the whole step, and
    `other_terms` gives the change in all but the sum of logs.
    """
    fall = -change.min(initial=0)
    if decrease < _SAFE_DECREASE and fall < 0.5:
        return 1.0
    length = min(1.0, 0.9 / fall) if fall else 1.0
    for _ in range(60):
        if other_terms(length) - np.log1p(length * change).sum() <= -1e-4 * length * decrease:
            return length
        length /= 2
    return 0.0


@dataclass(frozen=True)
class _Row:
    """One target's problem without the trace norm."""

    blocks: Blocks
    baseline_price: float
    integral: Floats
    cost: Floats
    allowed: Bools
    positive: bool
    intercept: bool
    n_features: int

    def working_set(self, coef: Floats, slope: Floats) -> tuple[Ints, bool]:
        """Return the support and the worst violators, and whether those are all of them."""
        violation = -slope
        if not self.positive:
            violation[: self.n_features] = np.abs(slope[: self.n_features])
        violation = (violation - self.cost) * self.allowed
        violators = np.flatnonzero((violation > 1e-10 * self.integral) & (coef == 0))
        support = np.flatnonzero(coef != 0)
        room = max(len(support), _LEAST_GROWTH)
        whole = len(violators) <= room
        if not whole:
            worst = violation[violators] / np.maximum(self.cost[violators], 1)
            violators = violators[np.argpartition(-worst, room)[:room]]
        return np.sort(np.concatenate([support, violators])), whole

    def solve(self, baseline: float, coef: Floats, control: Control) -> tuple[float, Floats, int]:
        """Return the baseline, the coefficients and the steps taken; max_iter + 1 on failure."""
        inner = Control(1e-11, 200, control.runner)
        members: Ints = np.zeros(0, np.intp)
        hessian: Floats = np.zeros(0)
        drift, last_change = np.inf, 0.0
        intensity = baseline + combine_columns(self.blocks, coef)
        for n_iter in range(1, control.max_iter + 1):
            control.runner.checkpoint()
            if self.positive and last_change > 0.5:
                baseline, coef = expectation_step(
                    self.blocks, baseline, coef, self.baseline_price, self.integral + self.cost
                )
                intensity = baseline + combine_columns(self.blocks, coef)
            inverse = 1 / intensity
            slope = self.integral - combine_rows(self.blocks, inverse, len(coef))
            rise = self.intercept * (self.baseline_price - inverse.sum())
            wanted, whole = self.working_set(coef, slope)
            if not len(wanted):  # Without edges the best baseline is known.
                if abs(rise) <= 1e-9 * self.baseline_price:
                    return baseline, coef, n_iter
                baseline, drift = len(intensity) / self.baseline_price, np.inf
                intensity = np.full(len(intensity), baseline)
                continue
            if drift > _MOST_DRIFT or not set(wanted.tolist()) <= set(members.tolist()):
                members, hessian, drift = wanted, _hessian(self.blocks, inverse, wanted), 0.0

            here = Solution(np.array([baseline]), coef[None, members], True, 0)
            slopes = np.array([rise]), slope[None, members]
            model, root = _model(
                hessian[None], here.baseline, here.coef, slopes, self.intercept, _DAMPING
            )
            free = np.ones(here.coef.shape, dtype=bool)
            n_terms = np.count_nonzero(members >= self.n_features)
            cost = L1(self.cost[None, members][:, : len(members) - n_terms])
            regularizer = Regularizer((cost,), free, self.positive, np.zeros(n_terms))
            vars(regularizer)["l1_cost"] = self.cost[None, members]
            there = solve_descent(model, regularizer, here, inner)
            new_baseline, new_coef = float(there.baseline[0] / root[0]), np.zeros(len(coef))
            new_coef[members] = there.coef[0]

            lift, step = new_baseline - baseline, new_coef - coef
            growth = np.abs(there.coef[0]) - np.abs(here.coef[0])
            decrease = -(rise * lift + slope @ step + self.cost[members] @ growth)
            change = (lift + combine_columns(self.blocks, step)) * inverse
            length = _step_length(change, decrease, self._other_terms(coef, lift, step))
            if length == 0:
                break
            if length < 1:
                new_baseline, new_coef = baseline + length * lift, coef + length * step
            baseline, coef, intensity = new_baseline, new_coef, intensity * (1 + length * change)
            last_change = length * np.abs(change).max()
            drift += last_change
            if not self.positive and np.abs(coef).max() > _LARGEST_COEF:
                raise UnboundedError
            small = max(control.tol * len(intensity), control.negligible)
            if whole and length == 1 and decrease <= small:
                return baseline, coef, n_iter
        return baseline, coef, control.max_iter + 1

    def _other_terms(self, coef: Floats, lift: float, step: Floats) -> Callable[[float], float]:
        linear = lift * self.baseline_price + self.integral @ step
        return lambda t: t * linear + self.cost @ (np.abs(coef + t * step) - np.abs(coef))


def solve_newton(
    loss: Likelihood, regularizer: Regularizer, start: Solution | None, control: Control
) -> Solution:
    """Iterate until a step promises less than `tol` in log-likelihood for each event.

    The intensity of `start` must be positive at every event.
    """
    assert start is not None
    if regularizer.trace_cost:
        return _solve_together(loss, regularizer, start, control)
    baseline, coef, most = start.baseline.copy(), start.coef * regularizer.allowed, 0
    for j, blocks in enumerate(loss.by_target()):
        if not loss.counts[j]:
            baseline[j] = 0
            continue
        row = _Row(
            blocks,
            loss.duration * (1 + regularizer.baseline_cost[j]),
            loss.integral[j],
            loss.duration * regularizer.l1_cost[j],
            regularizer.allowed[j],
            regularizer.positive,
            loss.intercept,
            regularizer.n_features,
        )
        baseline[j], coef[j], n_iter = row.solve(baseline[j], coef[j], control)
        most = max(most, n_iter)
    return Solution(baseline, coef, most <= control.max_iter, min(most, control.max_iter))


def _solve_together(
    loss: Likelihood, regularizer: Regularizer, start: Solution, control: Control
) -> Solution:
    """The trace norm ties the rows, so ADMM minimizes the model of all of them at once."""
    duration, (n_targets, n_features) = loss.duration, loss.shape
    prices = duration * (1 + regularizer.baseline_cost)
    # The baseline's cost is linear, so it goes into the slopes of the model.
    n_edges, integral = regularizer.n_features, loss.integral.copy()
    integral[:, n_edges:] += duration * regularizer.l1_cost[:, n_edges:]
    l1 = L1(duration * regularizer.l1_cost[:, :n_edges])
    scaled = replace(regularizer, penalties=(l1, TraceNorm(duration * regularizer.trace_cost)))
    damping = _ADMM_DAMPING[0], _ADMM_DAMPING[1] * max(scaled.trace_cost, 1)

    def cost(coef: Floats) -> float:
        return scaled.value(0 * prices, coef)

    def other_terms(coef: Floats, lift: Floats, step: Floats, length: float) -> float:
        linear = float(prices @ lift + np.vdot(integral, step))
        return length * linear + cost(coef + length * step) - cost(coef)

    here, converged, rough, n_iter = start, False, True, 0
    while n_iter < control.max_iter:
        n_iter += 1
        hessians = np.empty((n_targets, n_features + 1, n_features + 1))
        rise, slope, inverses = prices.copy(), integral.copy(), []
        for j, blocks in enumerate(loss.by_target()):
            inverses.append(1 / (here.baseline[j] + combine_columns(blocks, here.coef[j])))
            rise[j] -= inverses[j].sum()
            slope[j] -= combine_rows(blocks, inverses[j], n_features)
            hessians[j] = _hessian(blocks, inverses[j], np.arange(n_features))
        model, root = _model(
            hessians, here.baseline, here.coef, (rise, slope), loss.intercept, damping
        )
        tol = max(control.tol, 1e-4) if rough else control.tol
        there = solve_admm(model, scaled, here, Control(tol, 10_000, control.runner))
        there = replace(there, baseline=there.baseline / root)

        lift, step = there.baseline - here.baseline, there.coef - here.coef
        decrease = cost(here.coef) - cost(there.coef) - float(rise @ lift + np.vdot(slope, step))
        change = np.concatenate(
            [
                (lift[j] + combine_columns(blocks, step[j])) * inverses[j]
                for j, blocks in enumerate(loss.by_target())
            ]
        )
        # ADMM leaves a gap of this size, so no smaller decrease can be told from none.
        gain = model.row_losses(model.null_baseline(0 * rise), 0 * step).sum()
        gain -= scaled.objective(model, there.baseline * root, there.coef)
        done = bool(decrease <= 2 * tol * max(gain, 1) and change.min(initial=0) > -0.5)
        others = partial(other_terms, here.coef, lift, step)
        length = 1.0 if done else _step_length(change, decrease, others)
        if length < 1:
            there = replace(
                there, baseline=here.baseline + length * lift, coef=here.coef + length * step
            )
        here = there
        if not regularizer.positive and np.abs(here.coef).max() > _LARGEST_COEF:
            raise UnboundedError
        if (done or length == 0) and tol == control.tol:
            converged = done and here.converged
            break
        rough = rough and not done and length > 0
    return replace(here, converged=converged, n_iter=n_iter)
