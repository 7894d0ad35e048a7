from collections.abc import Callable

from .._support.arrays import Floats
from .quadratic import Reduced

def solve_rows(
    problem: Reduced,
    coef: Floats,
    rows: range,
    tol: float,
    max_iter: int,
    checkpoint: Callable[[], None],
) -> int: ...
