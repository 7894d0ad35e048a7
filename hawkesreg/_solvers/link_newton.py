"""Proximal Newton for the likelihood under a link.

Each step eliminates the baseline from a quadratic model, which has no constraint on it, and leaves
the penalty and the rest to coordinate descent or ADMM. A target's model covers only its non-zero
coefficients and those that would rather not be zero. Between two Hessians, BFGS updates it.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._penalties import L1, TraceNorm
from .._support.arrays import Bools, Floats, Ints
from .admm import solve_admm
from .descent import solve_descent
from .interface import Control, Regularizer, Solution
from .link_likelihood import LinkLoss
from .quadratic import Quadratic

# A model is damped by these shares of each curvature, and of what that is at a constant rate.
_DAMPING, _LEAST_CURVATURE = 1e-9, 1e-13
# A Hessian is renewed if it misses the curvature along a step by this factor, or if a step promises
# this share of the one before.
_MOST_MISS, _CONTRACTION = 1.8, 0.4
# A model also covers the coefficients whose slopes reach this share of their cost. It takes in at
# least so many new ones, and at most doubles.
_NEARLY, _LEAST_GROWTH = 0.8, 30
# A step must gain this share of its promise.
_ARMIJO = 1e-3
_MOST_HALVINGS, _INNER_STEPS = 40, 10_000
# The quadrature is made accurate to this, for each panel, in a fit that is returned. That is
# checked again if it changes the fit by this much log-likelihood.
QUADRATURE_TOL, _NOTABLE_CHANGE = 1e-7, 1e-3


@dataclass(frozen=True)
class _Model:
    """One target's Hessian in some `columns`."""

    columns: Ints
    hessian: Floats

    def updated(self, step: Floats, change: Floats) -> "_Model":
        """Return the nearest Hessian that gives this `change` of the gradient for this `step`."""
        step, change = step[self.columns], change[self.columns]
        modelled = self.hessian @ step
        if not min(step @ modelled, step @ change) > 1e-12:  # Rounding would decide.
            return self
        taken, added = modelled / np.sqrt(step @ modelled), change / np.sqrt(step @ change)
        return _Model(self.columns, self.hessian - np.outer(taken, taken) + np.outer(added, added))


class _Newton:
    """The `points` of the nodes, of which those that have events are `fitted`."""

    def __init__(
        self, loss: LinkLoss, regularizer: Regularizer, start: Solution | None, control: Control
    ) -> None:
        self._loss, self._regularizer, self._control = loss, regularizer, control
        self._edges, self._coupled = slice(regularizer.n_features), bool(regularizer.trace_cost)
        self.fitted = np.flatnonzero(loss.counts > 0)
        self.points = np.c_[np.zeros(loss.shape), loss.null_baseline(regularizer.baseline_cost)]
        if start is not None:
            self.points[self.fitted] = np.c_[start.coef, start.baseline][self.fitted]
            edges = self.points[:, self._edges]
            edges *= regularizer.allowed[:, self._edges] & (
                (edges > 0) | (not regularizer.positive)
            )
        self.models: dict[int, _Model] = dict((start and start.curvatures) or {})
        self.inner: Solution | None = None
        self.gained = 0.0
        events = self._shared(np.maximum(loss.counts, 1))
        self._enough = np.maximum(
            control.negligible, (not control.negligible) * control.tol * events
        )
        if self._coupled:
            self._enough = np.maximum(self._enough / 10, control.negligible * len(self.fitted))

    def _shared(self, values: Floats) -> Floats:
        """The trace norm ties the targets, so they then step and stop together."""
        return np.full(len(values), values.sum()) if self._coupled else values

    def _penalties(self, points: Floats, targets: Ints) -> Floats:
        edges, regularizer = points[:, self._edges], self._regularizer
        values = np.einsum("ja,ja->j", regularizer.l1_cost[targets, self._edges], np.abs(edges))
        coupled = sum(penalty.value(points[:, -1], edges) for penalty in regularizer.couplings)
        return self._loss.duration * (values + coupled / len(targets))

    def _columns(self, target: int, gradient: Floats) -> tuple[Ints, Ints]:
        """Return the columns that a target's model must have, and those that a new one gets."""
        regularizer, edges = self._regularizer, self._edges
        rest = np.arange(edges.stop, len(gradient))
        if self._coupled:
            return np.arange(len(gradient)), np.arange(len(gradient))
        cost, used = (
            self._loss.duration * regularizer.l1_cost[target, edges],
            self.points[target, edges] != 0,
        )
        falls = (
            np.maximum(-gradient[edges], 0.0) if regularizer.positive else np.abs(gradient[edges])
        )
        ratios = np.divide(falls, cost, out=np.full(len(cost), np.inf), where=cost > 0)
        ratios = np.where(regularizer.allowed[target, edges] & ~used, ratios, 0.0)
        count = max(_LEAST_GROWTH, np.count_nonzero(used), np.count_nonzero(np.isinf(ratios)))
        best = np.argsort(-ratios, kind="stable")[:count]
        needed, offered = (
            np.union1d(np.flatnonzero(used), best[ratios[best] > r]) for r in (1, _NEARLY)
        )
        return np.r_[needed, rest], np.r_[offered, rest]

    def _renew(self, targets: Ints, gradients: Floats, stale: Bools) -> Bools:
        """Give new Hessians to the `stale` targets, and any that lack a column. Return which."""
        columns, renewed = [], stale.copy()
        for place, (target, gradient) in enumerate(zip(targets.tolist(), gradients, strict=True)):
            (needed, offered), model = self._columns(target, gradient), self.models.get(target)
            renewed[place] |= model is None or not np.isin(needed, model.columns).all()
            columns += [offered] * int(renewed[place])
        if columns:
            hessians = self._loss.hessians(self.points[targets[renewed]], targets[renewed], columns)
            self.models.update(
                zip(targets[renewed].tolist(), map(_Model, columns, hessians), strict=True)
            )
        return renewed

    def _minimize(self, targets: Ints, gradients: Floats) -> Floats:
        """Return the points that minimize the penalties plus models of the same columns."""
        loss, regularizer, columns = self._loss, self._regularizer, self.models[targets[0]].columns
        hessians, points = np.array([self.models[j].hessian for j in targets]), self.points[targets]
        diagonal = np.einsum("jaa->ja", hessians)
        diagonal *= 1 + _DAMPING
        diagonal += _LEAST_CURVATURE * np.outer(loss.informations[targets], loss.energies[columns])
        diagonal[diagonal <= 0] = 1.0
        free, edges = np.flatnonzero(loss.free[columns]), columns[columns < self._edges.stop]
        own = slice(len(edges))
        roots, cross = np.sqrt(diagonal[:, free, None]), hessians[:, free, own]
        corner = hessians[:, free[:, None], free] / roots / roots.swapaxes(1, 2)
        right = np.concatenate([cross, gradients[:, columns[free], None]], axis=2)
        # The best change of the baseline is minus this, times (the change of the edges, 1).
        follows = np.linalg.solve(corner, right / roots) / roots
        taken, coef = cross.swapaxes(1, 2) @ follows, np.ascontiguousarray(points[:, edges])
        if len(edges):
            gram = (hessians[:, own, own] - taken[..., :-1]) / (2 * loss.duration)
            slopes = (gradients[:, edges] - taken[..., -1]) / (2 * loss.duration)
            linear = np.ascontiguousarray((gram @ coef[..., None])[..., 0] - slopes)
            model, cells = (
                Quadratic(gram, linear, 0 * linear, np.zeros(len(coef))),
                np.ix_(targets, edges),
            )
            penalties = L1(regularizer.l1_cost[cells]), TraceNorm(regularizer.trace_cost)
            allowed = regularizer.allowed[cells] & model.live
            points[:, edges] = self._solve(
                model, Regularizer(penalties, allowed, regularizer.positive), coef
            )
        moves = np.c_[points[:, edges] - coef, np.ones(len(coef))]
        points[:, columns[free]] -= (follows @ moves[..., None])[..., 0]
        return points

    def _solve(self, model: Quadratic, regularizer: Regularizer, coef: Floats) -> Floats:
        start, control = Solution(model.rate, coef, True, 0), self._control
        if not self._coupled:
            tol = 1e-7 if control.negligible else 1e-11
            return solve_descent(
                model, regularizer, start, Control(tol, _INNER_STEPS, control.runner)
            ).coef
        inner = Control(control.tol / 100, _INNER_STEPS, control.runner)
        self.inner = solve_admm(model, regularizer, replace(self.inner or start, coef=coef), inner)
        return self.inner.coef

    def _search(
        self, targets: Ints, goals: Floats, promised: Floats, values: Floats, gradients: Floats
    ) -> Floats:
        """Move toward `goals` as far as pays, update the last two arrays, and return lengths."""
        starts, lengths = self.points[targets], np.ones(len(targets))
        before = self._shared(values + self._penalties(starts, targets))
        rounding, trying = (
            1e-13 * (np.abs(before) + self._loss.counts[targets]),
            np.arange(len(targets)),
        )
        for _ in range(_MOST_HALVINGS):
            own, length = targets[trying], lengths[trying]
            trial = goals[trying] + (1 - length[:, None]) * (starts - goals)[trying]
            losses, slopes = self._loss.values(trial, own, slopes=True)
            gain = before[trying] - self._shared(losses + self._penalties(trial, own))
            expected = length * promised[trying]
            good = gain >= _ARMIJO * expected - rounding[trying]
            self.points[own[good]], self.gained = trial[good], self.gained + gain[good].sum()
            values[trying[good]], gradients[trying[good]] = losses[good], slopes[good]
            with np.errstate(all="ignore"):  # The parabola through what is known has its top here.
                shares = np.nan_to_num(expected / (expected - gain) / 2).clip(0.1, 0.5)
            hopeless = ~good & (expected <= rounding[trying])
            lengths[trying] *= np.where(good, 1.0, shares * ~hopeless)
            if not len(trying := trying[~good & ~hopeless]):
                break
        lengths[trying] = 0
        return lengths

    def _learn(self, targets: Ints, steps: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """Update the models. Return the curvature along each step: as observed, and as modelled."""
        modelled = np.zeros(len(targets))
        for place, target in enumerate(targets.tolist()):
            model = self.models[target]
            modelled[place] = (
                steps[place, model.columns] @ model.hessian @ steps[place, model.columns]
            )
            self.models[target] = model.updated(steps[place], changes[place])
        return self._shared(np.einsum("ja,ja->j", changes, steps)), self._shared(modelled)

    def run(self, max_iter: int) -> tuple[bool, int]:
        """Step until every target has converged. Return whether all have, and the steps taken."""
        targets, converged, self.gained = self.fitted, True, 0.0
        stale, before = np.zeros(len(targets), dtype=bool), np.full(len(targets), np.inf)
        values, gradients = self._loss.values(self.points[targets], targets, slopes=True)
        for n_iter in range(1, max_iter + 1):
            fresh, starts, slopes = (
                self._renew(targets, gradients, stale),
                self.points[targets],
                gradients.copy(),
            )
            parts = (
                [slice(None)] if self._coupled else [slice(k, k + 1) for k in range(len(targets))]
            )
            goals = np.concatenate([self._minimize(targets[part], slopes[part]) for part in parts])
            saved = self._penalties(starts, targets) - self._penalties(goals, targets)
            promised = self._shared(saved - np.einsum("ja,ja->j", slopes, goals - starts))
            lengths = self._search(targets, goals, promised, values, gradients)
            observed, modelled = self._learn(
                targets, self.points[targets] - starts, gradients - slopes
            )

            enough, fresh = self._enough[targets], self._shared(1.0 * ~fresh) == 0
            trusted = fresh | (2 * observed >= modelled) | (promised <= 1e-3 * enough)
            done = (promised <= enough) & trusted
            stuck = fresh & (lengths == 0) & ~done
            converged &= not (stuck & (promised > 1e3 * enough)).any()
            wrong = (observed > _MOST_MISS * modelled) | (modelled > _MOST_MISS * observed)
            stale = (
                wrong | (lengths < 1 / _MOST_MISS) | (~fresh & (promised > _CONTRACTION * before))
            )
            if not (going := ~(done | stuck)).any():
                return converged, n_iter
            targets, values, gradients = targets[going], values[going], gradients[going]
            stale, before = stale[going], promised[going]
        return False, max_iter


def solve_link(
    loss: LinkLoss, regularizer: Regularizer, start: Solution | None, control: Control
) -> Solution:
    """Iterate until a step promises less than `tol` in log-likelihood for each event.

    Unless a gain is `negligible`, the quadrature is then refined at the solution, until it holds.
    """
    newton, converged, n_iter = _Newton(loss, regularizer, start, control), True, 0
    while len(fitted := newton.fitted):
        (converged, more), refined = newton.run(control.max_iter - n_iter), n_iter > 0
        n_iter += more
        if not converged or control.negligible or (refined and newton.gained < _NOTABLE_CHANGE):
            break
        if not loss.refine(newton.points[fitted], fitted, QUADRATURE_TOL):
            break
    baseline, coef = newton.points[:, -1].copy(), newton.points[:, :-1].copy()
    rank = None if newton.inner is None else newton.inner.rank
    return Solution(baseline, coef, converged, n_iter, rank, curvatures=newton.models)
