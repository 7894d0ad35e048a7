from .._data.timeline import Timeline
from .._support.arrays import Bools, Ints

def file_events(
    timeline: Timeline, targets: Bools, first: Ints, stop: Ints, part: Ints, n_parts: int
) -> tuple[Ints, Ints]: ...
