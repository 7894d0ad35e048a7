from collections.abc import Callable

from .._data.queries import Queries
from .._data.timeline import Pieces, Timeline
from .._support.arrays import Floats, Ints

TILE_WIDTH: int
INSTRUCTIONS: str

def states_at(
    timeline: Timeline, queries: Queries, decays: Floats, checkpoint: Callable[[], None]
) -> Floats: ...

class Summer:
    def __init__(
        self,
        timeline: Timeline,
        decays: Floats,
        out: dict[str, Floats],
        tiles: range,
        checkpoint: Callable[[], None],
    ) -> None: ...
    def add(self, pieces: Pieces, starts: Floats, which: Ints) -> None: ...
