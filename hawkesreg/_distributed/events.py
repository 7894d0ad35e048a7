"""Events that stay in a Dask DataFrame, and the tasks that read them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from .._data.log import EventLog
from .._support.arrays import Floats, Ints
from .partitions import Share


def is_distributed(data: Any) -> bool:
    """Whether `data` is a Dask DataFrame."""
    return hasattr(data, "__dask_graph__") and hasattr(data, "columns")


def needs_memory() -> NoReturn:
    """Refuse what reads the events one by one."""
    raise ValueError(
        "this needs the events in memory, but they are in a Dask DataFrame. Fit data.compute() "
        "instead, or give a part of it as data= to a method that takes that"
    )


def run(function: Any, *arguments: Sequence[Any]) -> list[Any]:
    """Return tasks that call `function` with an element of each sequence."""
    import dask

    def literal(value: Any) -> Any:
        return value if dask.is_dask_collection(value) else dask.delayed(value, traverse=False)

    return [dask.delayed(function)(*map(literal, each)) for each in zip(*arguments, strict=True)]


def compute(tasks: Sequence[Any]) -> list[Any]:
    """Run tasks on whatever scheduler is active."""
    import dask

    return list(dask.compute(*tasks))


@dataclass(frozen=True)
class Segments:
    """All segments, by window and then by time; `members` lists each partition's, in that order.

    Attributes
    ----------
    windows
        The window of each.
    pauses
        The time from the end of each to the start of the next; infinite at the end of a group.
    offsets
        The window's fitted events in earlier segments.
    """

    windows: Ints
    durations: Floats
    pauses: Floats
    sizes: Ints
    offsets: Ints
    members: list[Ints]


class DistributedEvents(EventLog):
    """Events of which only counts are here."""

    in_memory = False
    parts: list[Any]
    shares: list[Share]
    segments: Segments
    arrival: Ints

    def __init__(self, **facts: Any) -> None:
        vars(self).update(facts)

    @property
    def source(self) -> NoReturn:
        needs_memory()
