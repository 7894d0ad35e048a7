"""A partition's rows as numbers, and the proof that a later pass has read the same rows."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pandas.api import types

from .._data.clock import Clock, read_times
from .._data.columns import decoded
from .._data.labels import factorize, get_column, match
from .._data.source import Layout
from .._data.table import read_counts
from .._support.arrays import Ints, blocks
from .._support.checks import show

# 2**64 over the golden ratio. It is odd, so that a product with it loses no bit.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def refuse_change() -> NoReturn:
    """Refuse a table that is not what an earlier pass read."""
    raise ValueError(
        "the Dask DataFrame has changed since the model was made: a partition now has other "
        "rows, times or labels. Fits, standard errors and summaries read it again, so keep its "
        "source as it is, or use data.persist(); then make the model again"
    )


@dataclass(frozen=True)
class Contents:
    """What a partition holds, in small. One without complete rows has no clock.

    `labels` has the distinct ones of each role. `checksum` is that of the complete rows, in any
    order.
    """

    n_rows: int
    n_missing: int
    checksum: int
    clock: Clock | None
    labels: dict[str, pd.Index]

    def equals(self, other: "Contents") -> bool:
        """Whether these are the same rows."""

        def facts(own: Contents) -> tuple[Any, ...]:
            clock = own.clock and (own.clock.kind, own.clock.whole, own.clock.tick)
            return own.n_rows, own.n_missing, own.checksum, clock

        return facts(self) == facts(other)


def _checksum(columns: dict[str, np.ndarray], labels: dict[str, pd.Index]) -> int:
    """Add up a hash of each row, in which a label stands as itself and not as its code."""
    hashes = np.zeros(len(columns["time"]), dtype=np.uint64)
    for role, values in columns.items():
        if role in labels:
            distinct = labels[role].map(repr) if labels[role].dtype == object else labels[role]
            values = pd.util.hash_pandas_object(distinct, categorize=False).to_numpy()[values]
        hashes *= _MULTIPLIER
        hashes += values.view(np.uint64)
    # In blocks, the hash's several steps stay in the cache.
    return (
        sum(int(pd.util.hash_array(hashes[block]).sum()) for block in blocks(len(hashes))) % 2**64
    )


def read_rows(part: pd.DataFrame, layout: Layout) -> tuple[dict[str, np.ndarray], Contents]:
    """Return the complete rows by role, as stamps, counts and codes of the partition's labels."""
    what = {role: f"{role} column {show(name)}" for role, name in layout.roles.items()}
    columns = {role: get_column(part, name, role) for role, name in layout.roles.items()}
    missing = np.logical_or.reduce([column.isna().to_numpy() for column in columns.values()])
    if missing.all():
        return {}, Contents(0, len(part), 0, None, {})
    if missing.any():
        columns = {role: column[~missing] for role, column in columns.items()}
    times = decoded(columns["time"])
    # One partition alone might put the day first, and another the month.
    if types.infer_dtype(times) == "string":
        raise TypeError(
            f"{what['time']} holds text; in a Dask DataFrame it must hold numbers, datetimes or "
            "timedeltas. See dask.dataframe.to_datetime"
        )
    stamps, clock = read_times(times, what["time"], layout.unit)
    rows = {"time": stamps}
    labels: dict[str, pd.Index] = {}
    for role in (role for role in ("node", "groups") if role in columns):
        rows[role], labels[role] = factorize(columns[role], what[role])
    if "counts" in columns:
        rows["counts"] = read_counts(columns["counts"], what["counts"]).astype(np.int64)
    return rows, Contents(len(stamps), int(missing.sum()), _checksum(rows, labels), clock, labels)


def common_clock(clocks: list[Clock], what: str) -> Clock:
    """Return the clock that holds the times of all partitions: the finest, in the first's zone."""
    if len({(clock.kind, clock.zone is None) for clock in clocks}) > 1:
        kinds = sorted({"zoned " * (clock.zone is not None) + f"{clock.kind}s" for clock in clocks})
        raise ValueError(f"{what} has different types in different partitions: {', '.join(kinds)}")
    whole, tick = all(clock.whole for clock in clocks), min(clock.tick for clock in clocks)
    return replace(clocks[0], whole=whole, tick=tick)


@dataclass(frozen=True)
class Codebook:
    """The clock and the labels of the whole table."""

    layout: Layout
    clock: Clock
    labels: dict[str, pd.Index]

    def code(self, part: pd.DataFrame, expected: Contents | None) -> pd.DataFrame:
        """Return a partition's complete rows by role, as the table's stamps, codes and counts.

        Compiled loops trust their indices, so every later pass gets its rows from here.
        """
        try:
            rows, found = read_rows(part, self.layout)
        except (TypeError, ValueError):  # The first pass could read it.
            refuse_change()
        if expected is not None and not found.equals(expected):
            refuse_change()
        if found.clock is None:
            return self.empty()
        rows["time"] = self._stamps(rows["time"], found.clock)
        rows.setdefault("node", np.zeros(found.n_rows, dtype=np.int32))
        for role, labels in found.labels.items():
            rows[role] = self.places(role, labels)[rows[role]]
        return pd.DataFrame({role: rows[role] for role in self._types()}, copy=False)

    def empty(self) -> pd.DataFrame:
        """Return no rows, in the types that `code` gives."""
        return pd.DataFrame({role: np.zeros(0, dtype) for role, dtype in self._types().items()})

    def _types(self) -> dict[str, Any]:
        time = np.int64 if self.clock.whole else np.float64
        kinds = {"time": time, "node": np.int32, "groups": np.int32, "counts": np.int64}
        return {role: kinds[role] for role in ("node", *self.layout.roles)}

    def places(self, role: str, labels: pd.Index) -> Ints:
        """Return the table's codes for a partition's distinct `labels`."""
        places = match(labels, self.labels[role])
        if (places < 0).any():
            refuse_change()
        return places.astype(np.int32)

    def _stamps(self, stamps: np.ndarray, own: Clock) -> np.ndarray:
        if not self.clock.whole:
            return stamps.astype(np.float64, copy=False)
        if not own.whole or own.tick < self.clock.tick:
            refuse_change()
        finer = own.tick // self.clock.tick
        if finer > 1 and np.abs(stamps).max() >= 2**63 // finer:
            raise ValueError(
                f"time column {show(self.layout.time)} has a finer resolution in some partitions "
                "than can hold the times of others; give them all one type"
            )
        return stamps * finer if finer > 1 else stamps
