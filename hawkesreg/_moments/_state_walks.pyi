from collections.abc import Callable

from .._data.timeline import Pieces, Timeline
from .._support.arrays import Floats

def find_peaks(
    timeline: Timeline,
    pieces: Pieces,
    starts: Floats,
    decays: Floats,
    jumps: Floats,
    checkpoint: Callable[[], None],
) -> tuple[Floats, float]: ...
def integrate_jumps(
    timeline: Timeline,
    pieces: Pieces,
    starts: Floats,
    decays: Floats,
    checkpoint: Callable[[], None],
) -> tuple[Floats, Floats]: ...
def multiply_outer_sum(
    timeline: Timeline,
    decays: Floats,
    carried: Floats | None,
    vector: Floats,
    checkpoint: Callable[[], None],
) -> Floats: ...
