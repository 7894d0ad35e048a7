from collections.abc import Callable
from typing import Any

from .._data.timeline import Pieces, Timeline
from .._support.arrays import Floats

def sum_at_events(
    timeline: Timeline, pieces: Pieces, decays: Floats, checkpoint: Callable[[], None]
) -> dict[str, Any]: ...
def find_peaks(
    timeline: Timeline, decays: Floats, checkpoint: Callable[[], None]
) -> tuple[Floats, float]: ...
def integrate_jumps(
    timeline: Timeline, pieces: Pieces, decays: Floats, checkpoint: Callable[[], None]
) -> tuple[Floats, Floats]: ...
def multiply_outer_sum(
    timeline: Timeline, decays: Floats, vector: Floats, checkpoint: Callable[[], None]
) -> Floats: ...
