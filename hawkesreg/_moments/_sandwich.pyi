from collections.abc import Callable

from .._data.timeline import Timeline
from .._design.piecewise import Packed
from .._design.shapes import States
from .._support.arrays import Floats

def sum_products(
    timeline: Timeline,
    states: States,
    by_state: Floats,
    packed: Packed,
    by_table: Floats,
    constant: Floats,
    n_kernels: int,
    checkpoint: Callable[[], None],
) -> tuple[Floats, Floats]: ...
