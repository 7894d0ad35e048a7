"""Columns, and the labels of nodes and groups."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._support.arrays import Ints
from .._support.checks import show, suggest


def get_column(data: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """Return the column, or the level of the index, called `name`."""
    if not isinstance(name, Hashable):
        raise TypeError(f"{role} must be the name of one column, not a {type(name).__name__}")
    if name in data.columns:
        column = data[name]
        if isinstance(column, pd.DataFrame):
            raise ValueError(f"{role} column {show(name)} occurs {column.shape[1]} times in data")
        swapped = isinstance(column.dtype, np.dtype) and not column.dtype.isnative
        return column.astype(column.dtype.newbyteorder("=")) if swapped else column
    if name is not None and name in data.index.names:
        return pd.Series(data.index.get_level_values(name), index=data.index)
    listed = ", ".join(map(show, data.columns[:12])) + (", ..." if data.shape[1] > 12 else "")
    raise ValueError(
        f"{role} column {show(name)} is not in data, whose columns are [{listed}]"
        f"{suggest(name, data.columns)}"
    )


def encode(values: pd.Series, what: str) -> tuple[Ints, pd.Index]:
    """Return new int32 codes, and labels: a categorical's categories, or else the sorted values."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy(np.int32, copy=True), values.cat.categories
    # As unsigned integers, negative ones are huge.
    if values.dtype == np.int64 and (top := values.to_numpy().view(np.uint64).max()) < len(values):
        # Small whole numbers index a table faster than they hash.
        numbers = values.to_numpy()
        present = np.zeros(int(top) + 1, dtype=bool)
        present[numbers] = True
        codes = np.cumsum(present, dtype=np.int32) - 1
        found = numbers.astype(np.int32) if present.all() else codes[numbers]
        return found, pd.Index(np.flatnonzero(present))
    try:
        codes, found = pd.factorize(values, size_hint=1024)
    except TypeError as error:
        raise TypeError(f"{what} has values that cannot serve as labels ({error})") from None
    labels = pd.Index(found, tupleize_cols=False)
    try:
        order = labels.argsort()
    except TypeError:  # Labels of several types have no common order.
        keys = [(type(label).__name__, str(label)) for label in labels]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
    return np.argsort(order).astype(np.int32)[codes], labels[order]


def locate(wanted: Any, labels: pd.Index, noun: str) -> Ints:
    """Return the position among `labels` of each label in `wanted`."""
    known = {label: position for position, label in enumerate(labels)}
    for label in wanted:
        if not isinstance(label, Hashable) or label not in known:
            raise ValueError(f"there is no {noun} {show(label)}{suggest(label, labels)}")
    return np.array([known[label] for label in wanted], dtype=np.intp)


def choose(wanted: Any, labels: pd.Index, noun: str) -> Ints:
    """Return the positions of one label or of several; None stands for all."""
    if wanted is None:
        return np.arange(len(labels))
    several = is_list_like(wanted) and not (isinstance(wanted, tuple) and wanted in set(labels))
    found = pd.unique(locate(list(wanted) if several else [wanted], labels, noun))
    if not len(found):
        raise ValueError(f"the list of {noun}s is empty")
    return found


def as_text(labels: pd.Index) -> list[str]:
    """Write labels so that they differ, even if they are such as 1 and "1"."""
    plain = [str(label) for label in labels]
    return plain if len(set(plain)) == len(plain) else [repr(label) for label in labels]


def align(table: Any, nodes: pd.Index, name: str, sources: pd.Index | None = None) -> Any:
    """Put a Series or a (target, source) DataFrame in the order of `nodes`; pass arrays on.

    `sources` are the labels of the columns, if they differ from those of the rows.
    """
    if not isinstance(table, pd.Series | pd.DataFrame):
        return table
    for axis, labels in enumerate(table.axes):
        wanted = sources if axis and sources is not None else nodes
        position = labels.get_indexer(wanted) if labels.is_unique else None
        if position is None or len(labels) != len(wanted) or (position < 0).any():
            absent = [node for node in wanted if node not in labels]
            detail = f"{show(absent[0])} is missing" if absent else "it has others too"
            raise ValueError(f"{name} must be labelled by the nodes, each once, but {detail}")
        table = table.take(position, axis=axis)
    return table.to_numpy()
