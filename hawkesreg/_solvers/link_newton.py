"""Proximal Newton for the likelihood under a link.

Each step eliminates the baseline from a quadratic model, which has no constraint on it, and leaves
the penalty and the rest to coordinate descent or ADMM. A Hessian serves until the gradients show it
to be wrong.
"""

from dataclasses import replace

import numpy as np

from .._penalties import L1, TraceNorm
from .._support.arrays import Floats, Ints
from .admm import solve_admm
from .descent import solve_descent
from .interface import Control, Regularizer, Solution
from .link_likelihood import LinkLoss
from .quadratic import Quadratic

# A model is damped by these shares of each curvature, and of what that is at a constant rate.
_DAMPING, _LEAST_CURVATURE = 1e-9, 1e-13
# A Hessian is renewed if it misses the curvature along a step by this share, or if a step promises
# this share of the one before.
_MOST_MISS, _CONTRACTION = 0.25, 0.2
# A step must gain this share of its promise.
_ARMIJO = 1e-3
_MOST_HALVINGS, _INNER_STEPS = 40, 10_000
# Models of separate targets are solved together, up to this many numbers.
_MOST_STACKED = 1e7
# The quadrature is made accurate to this, for each panel, in a fit that is returned.
QUADRATURE_TOL = 1e-7
# Among the `curvatures` of a solution, the key of the Hessians of all the nodes.
HESSIANS = -2


class _Newton:
    """The `points` of the nodes, of which those that have events are fitted."""

    def __init__(
        self, loss: LinkLoss, regularizer: Regularizer, start: Solution | None, control: Control
    ) -> None:
        self._loss, self._regularizer, self._control = loss, regularizer, control
        self._edges, self._coupled = slice(regularizer.n_features), bool(regularizer.trace_cost)
        self.fitted = np.flatnonzero(loss.counts > 0)
        self.points = np.c_[np.zeros(loss.shape), loss.null_baseline(regularizer.baseline_cost)]
        if start is not None:
            self.points[self.fitted] = np.c_[start.coef, start.baseline][self.fitted]
            self.points[:, self._edges] *= regularizer.allowed[:, self._edges]
        self.hessians = None if start is None else (start.curvatures or {}).get(HESSIANS)
        self._owns_hessians = False
        self.inner: Solution | None = None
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

    def _renew(self, targets: Ints) -> None:
        size = self.points.shape[1]
        if self.hessians is None:
            self.hessians = np.zeros((len(self.points), size, size))
        elif not self._owns_hessians:
            self.hessians = self.hessians.copy()
        self._owns_hessians = True
        self.hessians[targets] = self._loss.derivatives(self.points[targets], targets, 2).hessians

    def _minimize(self, targets: Ints, gradients: Floats) -> Floats:
        """Return the points that minimize the models plus the penalties."""
        assert self.hessians is not None
        loss, edges, regularizer = self._loss, self._edges, self._regularizer
        free, hessians, points = (
            np.flatnonzero(loss.free),
            self.hessians[targets],
            self.points[targets],
        )
        diagonal = np.einsum("jaa->ja", hessians)
        diagonal *= 1 + _DAMPING
        diagonal += _LEAST_CURVATURE * np.outer(loss.informations[targets], loss.energies)
        diagonal[diagonal <= 0] = 1.0
        roots, cross = np.sqrt(diagonal[:, free, None]), hessians[:, free, edges]
        corner = hessians[:, free[:, None], free] / roots / roots.swapaxes(1, 2)
        right = np.concatenate([cross, gradients[:, free, None]], axis=2)
        # The best change of the baseline is minus this, times (the change of the edges, 1).
        follows = np.linalg.solve(corner, right / roots) / roots
        taken = cross.swapaxes(1, 2) @ follows
        gram = (hessians[:, edges, edges] - taken[..., :-1]) / (2 * loss.duration)
        slopes = (gradients[:, edges] - taken[..., -1]) / (2 * loss.duration)
        coef = np.ascontiguousarray(points[:, edges])
        linear = (gram @ coef[..., None])[..., 0] - slopes
        model = Quadratic(gram, linear, 0 * linear, np.zeros(len(coef)))

        penalties = L1(regularizer.l1_cost[targets, edges]), TraceNorm(regularizer.trace_cost)
        own = Regularizer(
            penalties, regularizer.allowed[targets, edges] & model.live, regularizer.positive
        )
        start, runner = Solution(points[:, -1], coef, True, 0), self._control.runner
        if self._coupled:
            start = replace(self.inner or start, coef=coef)
            control = Control(self._control.tol / 100, _INNER_STEPS, runner)
            found = self.inner = solve_admm(model, own, start, control)
        else:
            tol = 1e-6 if self._control.negligible else 1e-11
            found = solve_descent(model, own, start, Control(tol, _INNER_STEPS, runner))
        points[:, free] -= (follows[..., :-1] @ (found.coef - coef)[..., None] + follows[..., -1:])[
            ..., 0
        ]
        points[:, edges] = found.coef
        return points

    def _goals(self, targets: Ints, gradients: Floats) -> Floats:
        size = len(targets) if self._coupled else int(_MOST_STACKED // gradients.shape[1] ** 2) + 1
        parts = (slice(first, first + size) for first in range(0, len(targets), size))
        return np.concatenate([self._minimize(targets[part], gradients[part]) for part in parts])

    def _search(
        self, targets: Ints, goals: Floats, promised: Floats, values: Floats, gradients: Floats
    ) -> Floats:
        """Move toward `goals` as far as pays, and update the last two arrays. Return the lengths."""
        starts, lengths = self.points[targets], np.ones(len(targets))
        before = self._shared(values + self._penalties(starts, targets))
        rounding, trying = (
            1e-13 * (np.abs(before) + self._loss.counts[targets]),
            np.arange(len(targets)),
        )
        for _ in range(_MOST_HALVINGS):
            own, length = targets[trying], lengths[trying]
            trial = goals[trying] + (1 - length[:, None]) * (starts - goals)[trying]
            found = self._loss.derivatives(trial, own, 1)
            gain = before[trying] - self._shared(found.values + self._penalties(trial, own))
            expected = length * promised[trying]
            good = gain >= _ARMIJO * expected - rounding[trying]
            self.points[own[good]] = trial[good]
            values[trying[good]], gradients[trying[good]] = (
                found.values[good],
                found.gradients[good],
            )
            with np.errstate(all="ignore"):  # The parabola through what is known has its top here.
                shares = np.nan_to_num(expected / (expected - gain) / 2).clip(0.1, 0.5)
            hopeless = ~good & (expected <= rounding[trying])
            lengths[trying] *= np.where(good, 1.0, shares * ~hopeless)
            if not len(trying := trying[~good & ~hopeless]):
                break
        lengths[trying] = 0
        return lengths

    def run(self, max_iter: int) -> tuple[bool, int]:
        """Step until every target has converged. Return whether all have, and the steps taken."""
        targets, converged = self.fitted, True
        stale = np.full(len(targets), self.hessians is None)
        here = self._loss.derivatives(self.points[targets], targets, 1)
        values, gradients, before = here.values, here.gradients, np.full(len(targets), np.inf)
        for n_iter in range(1, max_iter + 1):
            if stale.any():
                self._renew(targets[stale])
            assert self.hessians is not None
            starts, slopes = self.points[targets], gradients.copy()
            goals = self._goals(targets, slopes)
            promised = self._penalties(starts, targets) - self._penalties(goals, targets)
            promised = self._shared(promised - np.einsum("ja,ja->j", slopes, goals - starts))
            lengths = self._search(targets, goals, promised, values, gradients)

            steps = self.points[targets] - starts
            modelled = self._shared(
                np.array([s @ self.hessians[j] @ s for j, s in zip(targets, steps, strict=True)])
            )
            observed = self._shared(np.einsum("ja,ja->j", gradients - slopes, steps))
            enough = self._enough[targets]
            done = (promised <= enough) & (
                stale | (2 * observed >= modelled) | (promised <= 1e-3 * enough)
            )
            stuck = stale & (lengths == 0) & ~done
            converged &= not (stuck & (promised > 1e3 * enough)).any()
            wrong = (lengths < 1) | (np.abs(observed - modelled) > _MOST_MISS * modelled)
            stale = wrong | (~stale & (promised > _CONTRACTION * before))
            going = ~(done | stuck)
            if not going.any():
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
        converged, more = newton.run(control.max_iter - n_iter)
        n_iter += more
        if not converged or control.negligible:
            break
        if not loss.refine(newton.points[fitted], fitted, QUADRATURE_TOL):
            break
    baseline, coef = newton.points[:, -1].copy(), newton.points[:, :-1].copy()
    rank = None if newton.inner is None else newton.inner.rank
    return Solution(baseline, coef, converged, n_iter, rank, curvatures={HESSIANS: newton.hessians})
