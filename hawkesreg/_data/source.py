"""What is kept of the table behind some events, and of how it was read."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._support.checks import check_choice, check_flag
from .windows import Stamped


@dataclass(frozen=True)
class Layout:
    """How a table was read, so that others can be read alike.

    `own_start` and `own_end` say that each group's window ended at its own events. `jitter` is
    the time over which events are spread, or None until that is known.
    """

    time: Hashable = "time"
    node: Hashable | None = "node"
    groups: Hashable | None = None
    unit: str = "s"
    own_start: bool = False
    own_end: bool = False
    dayfirst: bool | None = None
    jitter: float | None = 0.0

    @classmethod
    def read(
        cls,
        time: Any,
        node: Any,
        groups: Any,
        start: Any,
        end: Any,
        unit: Any,
        ties: Any,
        dayfirst: Any,
    ) -> "Layout":
        """Return the layout that a user's arguments ask for."""
        strict = check_choice("ties", ties, ["strict", "jitter"]) == "strict"
        own_start, own_end = (isinstance(b, str) and b in ("first", "last") for b in (start, end))
        dayfirst = None if dayfirst is None else check_flag("dayfirst", dayfirst)
        return cls(time, node, groups, unit, own_start, own_end, dayfirst, 0.0 if strict else None)


@dataclass(frozen=True)
class Source:
    """The complete rows of a table, sorted.

    `index` has their labels, and `columns` what marks are made from, both in the table's order.
    """

    layout: Layout
    stamped: Stamped
    index: pd.Index
    columns: pd.DataFrame
    n_missing: int
