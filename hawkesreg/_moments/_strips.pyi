from collections.abc import Callable

from .._data.queries import Queries
from .._data.timeline import Timeline
from .._design.shapes import States
from .._support.arrays import Floats, Ints

LIMIT: int
WIDTH: int

def sum_strips(
    timeline: Timeline,
    queries: Queries,
    query_targets: Ints,
    weights: Floats,
    states: States,
    by_state: Floats,
    constant: Floats,
    checkpoint: Callable[[], None],
) -> Floats: ...
