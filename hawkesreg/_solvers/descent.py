"""Coordinate descent, for problems without the trace norm."""

from collections.abc import Callable

import numpy as np

from . import _descent
from .problem import Problem, Solution


def solve_descent(
    problem: Problem,
    start: Solution | None,
    tol: float,
    max_iter: int,
    checkpoint: Callable[[], None],
) -> Solution:
    """Solve each row until its optimality conditions hold to `tol`.

    A violation is measured in standard deviations of its feature, and relative to the row's
    steepest slope at zero, so the rule does not depend on the time unit.
    """
    coef = np.zeros(problem.linear.shape) if start is None else start.coef.copy()
    sweeps = _descent.solve_rows(problem, coef, tol, max_iter, checkpoint)
    return Solution(coef, converged=sweeps <= max_iter, n_iter=min(sweeps, max_iter))
