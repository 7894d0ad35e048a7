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
