from collections.abc import Callable, Sequence

from .._data.queries import Queries
from .._data.timeline import Timeline
from .._design.piecewise import Packed
from .._design.shapes import States
from .._support.arrays import Floats, Ints

class Convolver:
    def __init__(
        self,
        timeline: Timeline,
        states: States,
        mix: Floats,
        packed: Packed,
        table_rows: Sequence[int],
        table_marks: Sequence[int] | Ints,
        checkpoint: Callable[[], None],
    ) -> None: ...
    def add_beyond(self, support: float, older: Convolver, times: Floats) -> None: ...
    def add(
        self,
        queries: Queries,
        rows: Ints,
        sums: Floats,
        squares: Floats | None = None,
        weights: Floats | None = None,
    ) -> None: ...
    def write(self, queries: Queries, rows: Ints, out: Floats, unit: float) -> None: ...
