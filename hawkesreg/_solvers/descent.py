"""Coordinate descent, for least squares without the trace norm."""

import numpy as np

from . import _descent
from .interface import Control, Regularizer, Solution
from .quadratic import Quadratic, Reduced

# The operations that each coefficient costs, even in a sparse fit.
_LEAST_WORK = 30


def solve_descent(
    loss: Quadratic, regularizer: Regularizer, start: Solution | None, control: Control
) -> Solution:
    """Solve each row until its optimality conditions hold to `tol`.

    A violation is measured in standard deviations of its feature, and relative to the row's
    steepest slope at zero, so the rule does not depend on the time unit.
    """
    problem, max_iter, runner = Reduced(loss, regularizer), control.max_iter, control.runner
    coef = np.zeros(loss.shape) if start is None else start.coef.copy()
    n_shares = min(runner.threads, len(coef))

    def solve_share(first: int) -> int:
        rows = range(first, len(coef), n_shares)
        return _descent.solve_rows(problem, coef, rows, control.tol, max_iter, runner.checkpoint)

    _ = problem.linear  # Threads share it.
    sweeps = max(runner.map(solve_share, range(n_shares), _LEAST_WORK * coef.size / n_shares))
    return Solution(problem.baseline(coef), coef, sweeps <= max_iter, min(sweeps, max_iter))


def solve_null(loss: Quadratic, regularizer: Regularizer, control: Control) -> Solution:
    """Return the best baseline for a network without edges."""
    if regularizer.n_terms:
        return solve_descent(loss, regularizer.without_edges(), None, control)
    return Solution(loss.null_baseline(regularizer.baseline_cost), np.zeros(loss.shape), True, 0)
