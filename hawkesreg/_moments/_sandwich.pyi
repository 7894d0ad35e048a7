from collections.abc import Callable

from scipy.sparse import csr_array

from .._data.queries import Queries
from .._data.timeline import Timeline
from .._design.piecewise import Packed
from .._design.shapes import States
from .._support.arrays import Floats, Ints

def sum_products(
    timeline: Timeline,
    queries: Queries,
    query_targets: Ints,
    weights: Floats,
    states: States,
    by_state: Floats,
    packed: Packed,
    by_table: Floats,
    marks_of_tables: Ints,
    terms: csr_array,
    by_term: Floats,
    layout: tuple[int, int],
    checkpoint: Callable[[], None],
) -> tuple[Floats, Floats]: ...
