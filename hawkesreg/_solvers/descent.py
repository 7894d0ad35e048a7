"""Coordinate descent, for least squares without the trace norm."""

import numpy as np

from . import _descent
from .problem import Control, Penalty, Solution
from .quadratic import Quadratic, Reduced


def solve_descent(
    loss: Quadratic, penalty: Penalty, start: Solution | None, control: Control
) -> Solution:
    """Solve each row until its optimality conditions hold to `tol`.

    A violation is measured in standard deviations of its feature, and relative to the row's
    steepest slope at zero, so the rule does not depend on the time unit.
    """
    problem, max_iter = Reduced(loss, penalty), control.max_iter
    coef = np.zeros(loss.shape) if start is None else start.coef.copy()
    sweeps = _descent.solve_rows(problem, coef, control.tol, max_iter, control.checkpoint)
    return Solution(problem.baseline(coef), coef, sweeps <= max_iter, min(sweeps, max_iter))


def solve_idle(loss: Quadratic, penalty: Penalty, control: Control) -> Solution:
    """Return the best baseline for a network without edges."""
    if penalty.n_terms:
        return solve_descent(loss, penalty.without_edges(), None, control)
    return Solution(loss.idle_baseline(penalty.baseline_cost), np.zeros(loss.shape), True, 0)
