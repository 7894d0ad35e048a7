from .._moments.rows import Batch
from .._support.arrays import Floats
from .interface import Control, Regularizer
from .likelihood import Likelihood

LARGEST_COEF: float

def step_length(before: Floats, after: Floats, decrease: float, rise: float) -> float: ...
def solve_targets(
    batch: Batch,
    loss: Likelihood,
    regularizer: Regularizer,
    baseline: Floats,
    coef: Floats,
    curvatures: dict[int, object],
    control: Control,
) -> int: ...
