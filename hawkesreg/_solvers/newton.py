"""Proximal Newton for the likelihood: each step minimizes the penalty plus a quadratic model."""

from dataclasses import replace

import numpy as np

from .._moments.rows import Batch
from .._support.arrays import Floats
from . import _newton
from .admm import solve_admm
from .interface import Control, Regularizer, Solution
from .likelihood import LEAST_CURVATURE, Likelihood, centered_on, curvature

# A row's solve reads its events about this many times.
_PASSES = 10
# The first steps solve their models to this tolerance, and a model gets this many steps of ADMM.
_ROUGH_TOL, _ADMM_STEPS = 1e-4, 10_000
# The Hessians serve while each step promises at most this share of the one before, and while no
# intensity has changed by this factor, so that they understate no promise more than fourfold.
_CONTRACTION, _MOST_DRIFT = 0.1, 2.0
# Among the `curvatures` of a solution, the key of the model of all targets.
_TOGETHER = -1


class UnboundedError(ValueError):
    """The penalized likelihood has no maximum."""

    def __init__(self) -> None:
        super().__init__(
            "with positive=False the likelihood has no maximum here: some target never fires soon "
            "after some source, so that weight falls without end. Use link='softplus', under which "
            "the intensity stays positive; or raise l1"
        )


def solve_newton(
    loss: Likelihood, regularizer: Regularizer, start: Solution | None, control: Control
) -> Solution:
    """Iterate until a step promises less than `tol` in log-likelihood for each event.

    The intensity of `start` must be positive at every event.
    """
    assert start is not None
    if regularizer.trace_cost:
        return _solve_together(loss, regularizer, start, control)
    baseline, coef = start.baseline.copy(), start.coef.copy()
    curvatures = dict(start.curvatures or {})

    def solve(batch: Batch) -> int:
        return _newton.solve_targets(batch, loss, regularizer, baseline, coef, curvatures, control)

    _ = regularizer.l1_cost  # Threads share it.
    steps = loss.map(solve, _PASSES)
    if min(steps) < 0:
        raise UnboundedError
    most = max(steps)
    converged, n_iter = most <= control.max_iter, min(most, control.max_iter)
    return Solution(baseline, coef, converged, n_iter, curvatures=curvatures)


def _is_near(intensity: Floats, modelled: Floats) -> bool:
    drift = intensity / modelled
    return drift.min(initial=1) > 1 / _MOST_DRIFT and drift.max(initial=1) < _MOST_DRIFT


def _solve_together(
    loss: Likelihood, regularizer: Regularizer, start: Solution, control: Control
) -> Solution:
    """The trace norm ties the rows, so ADMM minimizes the model of all of them at once."""
    duration, here = loss.duration, start
    least_curvature = LEAST_CURVATURE * max(duration * regularizer.trace_cost, 1)
    # The last model, and the intensities for which its Hessians were computed.
    model, modelled = (start.curvatures or {}).get(_TOGETHER, (None, None))
    if model is not None:
        intensity, gradient, _ = loss.differentiate(here.baseline, here.coef, 1)
    converged, rough, promised, n_iter = False, True, np.inf, 0
    negligible = control.negligible * len(here.coef)
    while n_iter < control.max_iter:
        n_iter += 1
        if model is None or not _is_near(intensity, modelled):
            modelled, gradient, hessians = loss.differentiate(here.baseline, here.coef, 2)
            intensity, model = (
                modelled,
                curvature(hessians, duration, loss.intercept, least_curvature),
            )
        model = centered_on(model, here.baseline, here.coef, gradient / duration, loss.intercept)
        tol = max(control.tol, _ROUGH_TOL) if rough else control.tol
        inner = Control(tol, _ADMM_STEPS, control.runner)
        there = solve_admm(model, regularizer, here, inner, negligible / duration / 2)

        lift, step = there.baseline - here.baseline, there.coef - here.coef
        growth = regularizer.value(there.baseline, there.coef)
        growth = duration * (growth - regularizer.value(here.baseline, here.coef))
        decrease = -growth - float(np.vdot(gradient, np.c_[step, lift]))
        reached, gradient, _ = loss.differentiate(there.baseline, there.coef, 1)
        # ADMM leaves a gap of this size, so no smaller decrease can be told from none.
        gain = model.row_losses(model.null_baseline(0 * lift), 0 * step).sum()
        gain = duration * (gain - regularizer.objective(model, there.baseline, there.coef))
        done = bool(
            decrease <= max(2 * tol * max(gain, 1), negligible) and (2 * reached > intensity).all()
        )
        rise = growth + duration * lift.sum() + float((loss.integral * step).sum())
        length = 1.0 if done else _newton.step_length(intensity, reached, decrease, rise)
        if length < 1:
            there = replace(
                there, baseline=here.baseline + length * lift, coef=here.coef + length * step
            )
        here, intensity = there, reached
        if not regularizer.positive and np.abs(here.coef).max() > _newton.LARGEST_COEF:
            raise UnboundedError
        if (done or length == 0) and tol == control.tol:
            converged = done and here.converged
            break
        rough = rough and not done and length > 0
        if length < 1 or (not done and decrease > _CONTRACTION * promised):
            model = None
        promised = np.inf if done else decrease
    curvatures = {_TOGETHER: (model, modelled)}
    return replace(here, converged=converged, n_iter=n_iter, curvatures=curvatures)
