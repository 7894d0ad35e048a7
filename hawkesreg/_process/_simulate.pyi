from collections.abc import Callable

from numpy.random import BitGenerator

from .._design.piecewise import Packed
from .._design.shapes import States
from .._support.arrays import Floats, Ints
from .past import Draws

def clusters(
    tick: float,
    knots: Floats,
    low: Floats,
    high: Floats,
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
    pool_first: Ints,
    pool: Floats,
    founders: Draws,
    n_runs: int,
    limit: int,
    generator: BitGenerator,
    checkpoint: Callable[[], None],
) -> tuple[Floats, Ints, Ints, Ints]: ...
def thinning(
    tick: float,
    knots: Floats,
    low: Floats,
    high: Floats,
    states: States,
    by_state: Floats,
    by_table: Floats,
    exciting: Floats,
    packed: Packed,
    ceilings: Floats,
    table_marks: Ints,
    pool_first: Ints,
    pool: Floats,
    recent: Draws,
    owed: Floats,
    limit: int,
    generator: BitGenerator,
    checkpoint: Callable[[], None],
) -> tuple[Floats, Ints, Ints, Ints]: ...
