from collections.abc import Callable

from .._support.arrays import Floats
from .problem import Problem

def solve_rows(
    problem: Problem, coef: Floats, tol: float, max_iter: int, checkpoint: Callable[[], None]
) -> int: ...
