from collections.abc import Callable

from .._moments.rows import Batch
from .._support.arrays import Floats

def differentiate(
    batch: Batch,
    baseline: Floats,
    coef: Floats,
    sums: Floats | None,
    hessians: Floats | None,
    checkpoint: Callable[[], None],
) -> Floats: ...
def refine(
    batch: Batch,
    baseline: Floats,
    coef: Floats,
    duration: float,
    integral: Floats,
    n_steps: int,
    information: Floats,
    checkpoint: Callable[[], None],
) -> bool: ...
