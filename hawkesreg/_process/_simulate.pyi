from collections.abc import Callable

from numpy.random import BitGenerator

from .._design.piecewise import Packed
from .._design.shapes import States
from .._support.arrays import Floats, Ints
from .past import Draws

def clusters(
    baseline: Floats,
    first: Ints,
    reach: Floats,
    targets: Ints,
    kernels: Ints,
    scales: Floats,
    laws: Ints,
    shapes: Floats,
    packed: Packed,
    masses: Floats,
    ceilings: Floats,
    founders: Draws,
    n_runs: int,
    end: float,
    limit: int,
    generator: BitGenerator,
    checkpoint: Callable[[], None],
) -> tuple[Floats, Ints, Ints]: ...
def thinning(
    baseline: Floats,
    states: States,
    by_state: Floats,
    by_table: Floats,
    exciting: Floats,
    packed: Packed,
    ceilings: Floats,
    recent: Draws,
    owed: Floats,
    end: float,
    limit: int,
    generator: BitGenerator,
    checkpoint: Callable[[], None],
) -> tuple[Floats, Ints, Ints]: ...
