"""Rows, labels and columns that are probably not what they are taken for."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Ints
from .._support.checks import counted, show
from .arrow import EXACT_FLOATS
from .columns import canonical
from .frames import unpacked_frame
from .labels import get_column
from .source import Layout
from .windows import Stamped

_COUNT_NAME = re.compile(
    r"(.*_)?(counts?|cnt|cases|freq|frequency|occurrences)|count_.*"
    r"|n|(n|nb|num|number|no)(_of)?_?(events?|obs|rows|cases|calls|records|alarms|spikes)"
)
# Fewer repeated rows than this share, or than this number, change no result.
_MANY_SHARE, _MANY_ROWS = 0.02, 30
_CLEAR_Z, _SAMPLE = 4.0, 50_000
# A table with a row for this share of all pairs of a tick and a node is a panel of counts.
_FULL_PANEL = 0.9


def doubt_labels(labels: pd.Index | None, role: str) -> Iterator[str]:
    """Name labels that differ only in case, blanks or Unicode form, or that may have merged."""
    if labels is None:
        return
    # Larger floats were never integers of 64 bits.
    sizes = np.abs(labels) if labels.dtype == np.float64 else np.zeros(0)
    if len(long := sizes[(sizes >= EXACT_FLOATS) & (sizes <= 2.0**64)]):
        yield (
            f"The {role} column {show(labels.name)} holds floats such as "
            f"{long[0]:.17g}, which are too long to be exact, so different ids may "
            "have merged. One missing value makes pandas read ids as floats; read them as 'Int64' "
            "or as text."
        )
    if labels.dtype.kind != "O":
        return
    alike = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            alike["".join(unicodedata.normalize("NFKC", label).casefold().split())].append(label)
    sets = [found for found in alike.values() if len(found) > 1]
    if sets:
        shown = "; ".join(" and ".join(ascii(s[:40]) for s in found[:4]) for found in sets[:3])
        more = f"; and {len(sets) - 3:,} more sets" if len(sets) > 3 else ""
        yield (
            f"The {role} column {show(labels.name)} has labels that differ only in case, blanks or "
            f"Unicode form ({shown}{more}). They are kept apart. To join them, clean the column "
            "with .str.normalize('NFKC').str.strip().str.casefold()."
        )


def _holds_counts(column: pd.Series) -> bool:
    column = canonical(column)
    if column.dtype.kind not in "iuf":
        return False
    values = column.dropna().to_numpy(np.float64)
    return bool(
        len(values) and (values >= 0).all() and (values % 1 == 0).all() and (values != 1).any()
    )


def _is_panel(data: pd.DataFrame, stamped: Stamped, layout: Layout) -> bool:
    """Whether nearly every node has exactly one row at nearly every time."""
    keys = [name for name in layout.roles.values() if name in data.columns]
    if layout.grid is None or len(keys) < len(layout.roles) or len(data) < 1 / _MANY_SHARE:
        return False
    head = unpacked_frame(data[keys].head(100_000))
    if head.duplicated().any():
        return False
    if layout.node is None:  # Then the ticks themselves must nearly all have a row.
        steps = np.diff(layout.grid.number(stamped).stamps)
        return bool(np.mean(steps <= 1) >= _FULL_PANEL)
    n_times = len(head.drop(columns=layout.node).drop_duplicates())
    return 1 < _FULL_PANEL * head[layout.node].nunique() <= len(head) / n_times


def doubt_counts(
    data: pd.DataFrame, stamped: Stamped, layout: Layout, used: Collection[Any]
) -> Iterator[str]:
    """Name a column that seems to say how many events a row stands for."""
    if layout.counts is not None:
        return
    taken = {*layout.roles.values(), *used}
    others = {place: name for place, name in enumerate(data.columns) if name not in taken}
    named = [
        name
        for place, name in others.items()
        if _COUNT_NAME.fullmatch(re.sub(r"\W+|(?<=[a-z])(?=[A-Z])", "_", str(name).strip()).lower())
        and _holds_counts(data.iloc[:, place])
    ]
    if not named and others and _is_panel(data, stamped, layout):
        named = [
            name
            for place, name in others.items()
            if _holds_counts(column := data.iloc[:, place]) and not column.is_unique
        ]
    if named:
        yield (
            f"The column {show(named[0])} looks like a count of events, but each row is fitted as "
            f"one event. If a row stands for that many, pass counts={show(named[0])}."
        )


def _beyond_chance(copies: Ints) -> bool:
    """Whether the counts of a node in a tick show that rows were repeated.

    In any mixture of Poisson laws, odd counts are more common than even ones above zero, and
    k! times the chance of k is log-convex in k.
    """
    odd = np.count_nonzero(copies % 2)
    if len(copies) - 2 * odd > _CLEAR_Z * np.sqrt(len(copies)) or np.gcd.reduce(copies) > 1:
        return True
    cells = np.bincount(copies, minlength=6)[1:6] + 1.0
    excess = -np.diff(np.log(cells * [1, 2, 6, 24, 120]), 2)
    errors = np.sqrt(1 / cells[:-2] + 4 / cells[1:-1] + 1 / cells[2:])
    return bool((excess > np.maximum(_CLEAR_Z * errors, np.log(1.5))).any())


def doubt_duplicates(data: pd.DataFrame, stamped: Stamped, layout: Layout) -> Iterator[str]:
    """Name rows that repeat others in every column, more often than the clock explains."""
    least = max(_MANY_SHARE * len(stamped.stamps), _MANY_ROWS)
    tied = stamped.stamps[1:] == stamped.stamps[:-1]
    if not layout.jitter and np.count_nonzero(tied) < least:
        return
    # On a fine clock nothing coincides by chance, and neither do the rows of a table of counts.
    n_between = np.count_nonzero(tied & (stamped.nodes[1:] != stamped.nodes[:-1]))
    no_chance = (layout.resolution is None and n_between < least) or layout.counts is not None
    try:
        times = pd.util.hash_pandas_object(get_column(data, layout.time, "time"), index=False)
        indexed = not set(layout.roles.values()) <= set(data.columns)
        table = unpacked_frame(data.reset_index(allow_duplicates=True) if indexed else data)
        table.columns = range(table.shape[1])
        # The rows at a few of the times are enough to tell.
        rows = table[times.to_numpy() % np.uint64(1 + len(data) // _SAMPLE) == 0]
        copies = np.unique(pd.util.hash_pandas_object(rows, index=False), return_counts=True)[1]
    except (TypeError, ValueError, NotImplementedError):  # A column holds lists or the like.
        return
    many = len(rows) - len(copies) >= max(_MANY_SHARE * len(rows), _MANY_ROWS)
    if many and (no_chance or _beyond_chance(copies)):
        repeated = table.duplicated().to_numpy()
        n_repeats = int(repeated.sum())
        row = data.index[repeated.argmax()]
        effect = (
            "Standard errors allow for that, but"
            if layout.batches
            else "Standard errors are too small, and"
        )
        yield (
            f"{counted(n_repeats, 'row')} of {len(data):,} are duplicates of others in every "
            f"column, more than chance explains (first: row {show(row)}). Each counts as an event. "
            f"{effect} rates are too high if they are copies; then use data.drop_duplicates(), or "
            "mend the export. If they are real batches, give their sizes as counts=."
        )
