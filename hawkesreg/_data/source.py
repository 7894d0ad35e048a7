"""What is kept of the table behind some events, and of how it was read."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import check_choice, check_flag
from .grid import Grid
from .jitter import jitter_width
from .ticks import Glimpse, find_grid, given_grid
from .windows import Observed, Stamped


@dataclass(frozen=True)
class Layout:
    """How a table was read, so that others can be read alike.

    Attributes
    ----------
    own_start, own_end
        Whether each group's window ended at its own events.
    jitter
        The time over which events are spread.
    ties, resolution
        As the user gave them, until `settle` has looked at the times. They are then "discrete",
        "strict" or "jitter", and the tick in the model's unit, if there is one.
    grid
        The ticks, if time is discrete.
    batches
        Whether variances allow for several events of a node at one time.
    auto_windows
        Whether long silences were cut out.
    chooses_ties
        Whether `ties` was "auto".
    huddle
        A tick that the times lie close to, but not on.
    """

    time: Hashable = "time"
    node: Hashable | None = "node"
    groups: Hashable | None = None
    unit: str = "s"
    own_start: bool = False
    own_end: bool = False
    dayfirst: bool | None = None
    jitter: float = 0.0
    counts: Hashable | None = None
    ties: str = "strict"
    resolution: Any = None
    grid: Grid | None = None
    batches: bool = False
    auto_windows: bool = False
    chooses_ties: bool = False
    huddle: float | None = None
    settled: bool = True

    @classmethod
    def read(
        cls,
        time: Any,
        node: Any,
        groups: Any,
        observed: Observed,
        *,
        unit: Any,
        ties: Any,
        dayfirst: Any,
        resolution: Any,
        counts: Any,
    ) -> "Layout":
        """Return the layout that a user's arguments ask for."""
        check_choice("ties", ties, ["auto", "discrete", "strict", "jitter"])
        own = [isinstance(b, str) and b in ("first", "last") for b in observed[:2]]
        return cls(
            time,
            node,
            groups,
            unit,
            own_start=own[0],
            own_end=own[1],
            dayfirst=None if dayfirst is None else check_flag("dayfirst", dayfirst),
            counts=counts,
            ties=ties,
            resolution=resolution,
            auto_windows=isinstance(observed.windows, str),
            chooses_ties=ties == "auto",
            settled=False,
        )

    @property
    def roles(self) -> dict[str, Hashable]:
        """The columns that are read, by the argument that names them."""
        others = {"node": self.node, "groups": self.groups, "counts": self.counts}
        return {"time": self.time, **{r: name for r, name in others.items() if name is not None}}

    def settle(self, glimpse: Glimpse, stamps: np.ndarray, n_nodes: int) -> "Layout":
        """Decide how to treat the clock, from a glimpse of the table and some of its stamps."""
        clock, huddle = glimpse.clock, None
        if self.resolution is None:
            grid, huddle = find_grid(glimpse)
        else:
            grid = given_grid(glimpse, clock.length("resolution", self.resolution), stamps)
        ties, width = self.ties, 0.0
        if ties == "discrete" and grid is None:
            raise ValueError(
                "ties='discrete' needs the clock's tick, but the times show no grid, or are too "
                "few to show one; give it as resolution="
            )
        if ties == "auto":
            ties = "discrete" if grid and glimpse.matters(grid.tick, n_nodes) else "strict"
        if ties == "jitter":
            width = (
                jitter_width(glimpse, grid) if self.resolution is None or not grid else grid.tick
            )
        return replace(
            self,
            jitter=width,
            ties=ties,
            resolution=width or (grid and grid.tick),
            grid=grid if ties == "discrete" else None,
            batches=ties == "discrete" or (self.chooses_ties and glimpse.is_tied),
            huddle=huddle,
            settled=True,
        )


@dataclass(frozen=True)
class Source:
    """The complete rows of a table, sorted; a row that counts several events is repeated.

    `index` has their labels, and `columns` what marks are made from, both in the table's order.
    With counts, `rows` has every row once, also one that counts nothing.
    """

    layout: Layout
    stamped: Stamped
    index: pd.Index
    columns: pd.DataFrame
    n_missing: int
    rows: Stamped | None = None
