from collections.abc import Callable

from numpy.random import BitGenerator

from .._support.arrays import Floats, Ints
from .parameters import Pool
from .past import Draws
from .simulators import Responses, Schedule

def thinning(
    schedule: Schedule,
    responses: Responses,
    pool: Pool,
    recent: Draws,
    owed: Floats,
    n_runs: int,
    limit: int,
    generator: BitGenerator,
    checkpoint: Callable[[], None],
) -> tuple[Floats, Ints, Ints, Ints, Ints]: ...
