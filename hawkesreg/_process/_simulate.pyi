from collections.abc import Callable

from numpy.random import BitGenerator

from .._support.arrays import Floats, Ints
from .parameters import Pool
from .past import Draws
from .simulators import Offspring, Schedule

def clusters(
    schedule: Schedule,
    offspring: Offspring,
    pool: Pool,
    founders: Draws,
    n_runs: int,
    limit: int,
    generator: BitGenerator,
    checkpoint: Callable[[], None],
) -> tuple[Floats, Ints, Ints, Ints, Ints]: ...
