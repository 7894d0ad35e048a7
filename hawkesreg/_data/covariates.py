"""The values that a baseline's terms read: by group from the events, and by time from `exog`."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Floats, Ints
from .._support.checks import counted, show
from .._support.quoting import unalias
from .columns import canonical, unpacked
from .frames import view_frame
from .labels import get_column, match_rows
from .spans import Spans

# Beside the covariates, a table of `exog` has these columns.
TIME, GROUP = "<time>", "<group>"


def pick_columns(table: pd.DataFrame, names: list[str], role: str) -> pd.DataFrame:
    """Return the columns that a formula calls `names`, under those names."""
    columns = {name: get_column(table, unalias(name, ""), role).array for name in names}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def as_exog(exog: Any) -> pd.DataFrame:
    """Return the user's `exog` as a DataFrame."""
    if isinstance(exog, pd.Series) and exog.name is not None:
        return exog.to_frame()
    return view_frame(exog, "exog")


def read_exog(exog: Any, names: list[str], time: Hashable, groups: Hashable | None) -> pd.DataFrame:
    """Return the covariates `names`, with their times, and their groups if they have any."""
    exog = as_exog(exog)
    table = pick_columns(exog, names, "exog")
    if time in exog.columns or time in exog.index.names:
        table[TIME] = get_column(exog, time, "exog").array
    else:
        levels = [
            level for level, name in enumerate(exog.index.names) if groups is None or name != groups
        ]
        if len(levels) != 1:
            raise ValueError(f"exog must have the times as its index, or in a column {show(time)}")
        table[TIME] = unpacked(pd.Series(exog.index.get_level_values(levels[0])))
    if isinstance(table[TIME].dtype, pd.PeriodDtype):
        table[TIME] = table[TIME].dt.start_time
    if groups is not None and (groups in exog.columns or groups in exog.index.names):
        table[GROUP] = get_column(exog, groups, "exog").array
    if table.empty:
        raise ValueError("exog has no rows")
    return table


def by_group(
    columns: pd.DataFrame, members: Callable[[], Ints], groups: pd.Index | None
) -> pd.DataFrame:
    """Return one row a group, from columns of the events that are constant within each.

    `members` gives the group of each row.
    """
    n_groups, found = 1 if groups is None else len(groups), {}
    for name, column in columns.items():
        if groups is not None and unalias(name, "") == groups.name:
            # Categories that are numbers must not become a number. Text is a category anyway.
            coded = column.dtype == "category" and canonical(pd.Series(groups)).dtype.kind != "O"
            found[name] = pd.Categorical(groups) if coded else groups.array
            continue
        values = column.groupby(members())
        sizes = values.nunique().reindex(range(n_groups), fill_value=0).to_numpy()
        odd = int(np.argmax(sizes != 1))
        where = "the table" if groups is None else f"group {show(groups[odd])}"
        if sizes[odd] > 1:
            raise ValueError(
                f"{unalias(name)} varies within {where}, so its value between events is unknown. "
                f"Give it over time in exog=, or use it as a mark, as in Exp(...):{unalias(name)}; "
                "for time itself, use Trend or Periodic"
            )
        if sizes[odd] == 0:
            raise ValueError(f"{unalias(name)} has no value in {where}; give it in exog= by group")
        found[name] = values.first().array
    return pd.DataFrame(found, index=pd.RangeIndex(n_groups))


@dataclass(frozen=True)
class Covariates:
    """One row of `constants` for each of `groups`, and the rows of `exog`, if any.

    The last row of a fit's `exog` holds no longer than `known_until`, the end of that fit.
    """

    groups: pd.Index | None
    constants: pd.DataFrame
    exog: pd.DataFrame | None
    known_until: pd.Index | None

    def with_exog(self, exog: pd.DataFrame, spans: Spans, extend: bool) -> "Covariates":
        """Return these with another `exog`. To `extend` keeps the rows from before it begins."""
        if extend and self.exog is not None and list(self.exog) == list(exog):
            old, new = (
                spans.place("the time of exog", pd.Index(t[TIME])) for t in (self.exog, exog)
            )
            earlier = old < new.min()
            exog = pd.concat([self.exog[earlier], exog], ignore_index=True)
            exog[TIME] = spans.times(np.r_[old[earlier], new])
        return replace(self, exog=exog, known_until=None)


class Steps:
    """The rows of `exog` on the axis of some spans, each held until the next of its group."""

    def __init__(self, covariates: Covariates, spans: Spans) -> None:
        exog, groups = covariates.exog, covariates.groups
        assert exog is not None
        self._spans, self._groups = spans, groups
        owners: Ints = np.zeros(len(exog), dtype=np.intp)
        self._owners = np.zeros(len(spans.low))
        if GROUP in exog and groups is not None:
            owners = match_rows(exog[GROUP], groups, "exog's column of groups")
            self._owners = spans.groups.astype(float)
        keys = owners + 1j * spans.place("the time of exog", pd.Index(exog[TIME]))
        order = np.argsort(keys, kind="stable")
        order = order[owners[order] >= 0]
        self.table, self._keys = exog.take(order), keys[order]
        repeated = np.flatnonzero(np.diff(self._keys) == 0)
        if len(repeated):
            raise ValueError(f"exog has two rows for the time {self.table[TIME].iloc[repeated[0]]}")
        first = self.rows(np.arange(len(spans.low)), spans.low)
        late = np.flatnonzero((first < 0) | (np.r_[self._keys.real, -1][first] != self._owners))
        if len(late):
            raise ValueError(
                f"exog has no row at or before {spans.times(spans.low[late[:1]])[0]}"
                f"{self._in_group(late[0])}, so its values there are unknown"
            )
        if covariates.known_until is not None:
            last = self._keys.imag[np.searchsorted(self._keys.real, self._owners, "right") - 1]
            known = np.maximum(last, spans.place("the fit's end", covariates.known_until))
            if (spans.high > known).any():
                raise ValueError(
                    "the model depends on exog, which is not known after "
                    f"{spans.times(known[spans.high > known][:1])[0]}; pass its later rows as exog="
                )

    def _in_group(self, span: Any) -> str:
        if GROUP not in self.table or self._groups is None:
            return ""
        return f" for group {show(self._groups[self._spans.groups[span]])}"

    def rows(self, spans: Ints, positions: Floats) -> Ints:
        """Return the row that holds at each position."""
        return np.searchsorted(self._keys, self._owners[spans] + 1j * positions, "right") - 1

    def breaks(self) -> tuple[Ints, Floats]:
        """Return spans, and the places in them where a new row begins."""
        spans, every = self._spans, np.arange(len(self._owners))
        owners, rows = spans.inside(
            self.rows(every, spans.low) + 1, self.rows(every, spans.high) + 1
        )
        return owners, self._keys.imag[rows]

    def values(self, rows: Ints) -> pd.DataFrame:
        """Return the covariates in `rows`, none of which may be missing."""
        table = self.table.take(rows).reset_index(drop=True)
        for name, column in table.drop(columns=[TIME, GROUP], errors="ignore").items():
            missing = np.unique(rows[column.isna()])
            if len(missing):
                raise ValueError(
                    f"exog column {show(unalias(name, ''))} is missing in "
                    f"{counted(len(missing), 'row')} (first at "
                    f"{self.table[TIME].iloc[missing[0]]}); "
                    "fill or drop those rows"
                )
        return table.drop(columns=[TIME, GROUP], errors="ignore")
