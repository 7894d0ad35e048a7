"""Columns, and the labels of nodes and groups."""

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._support.arrays import Ints
from .._support.checks import show, suggest
from .arrow import EXACT_FLOATS
from .columns import canonical, unpacked


def get_column(data: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """Return the column, or the level of the index, called `name`, `unpacked`."""
    if not isinstance(name, Hashable):
        raise TypeError(f"{role} must be the name of one column, not a {type(name).__name__}")
    if name in data.columns:
        column = data[name]
        if isinstance(column, pd.DataFrame):
            raise ValueError(f"{role} column {show(name)} occurs {column.shape[1]} times in data")
        return unpacked(column)
    if name is not None and name in data.index.names:
        return unpacked(pd.Series(data.index.get_level_values(name), index=data.index))
    listed = ", ".join(map(show, data.columns[:12])) + (", ..." if data.shape[1] > 12 else "")
    raise ValueError(
        f"{role} column {show(name)} is not in data, whose columns are [{listed}]"
        f"{suggest(name, data.columns)}"
    )


def _as_labels(distinct: Any) -> pd.Index:
    """Whole numbers become int64. Objects stay as they are, since users look results up by them."""
    labels = pd.Index(distinct, tupleize_cols=False)
    if labels.dtype == object or labels.dtype == np.float32:
        return labels
    return pd.Index(canonical(pd.Series(labels)))


def factorize(values: pd.Series, what: str) -> tuple[Ints, pd.Index]:
    """Return codes, with -1 for a missing value, and the labels in the order that they occur."""
    try:
        codes, found = pd.factorize(values, size_hint=1024)
    except (TypeError, NotImplementedError) as error:
        raise TypeError(f"{what} has values that cannot serve as labels ({error})") from None
    return codes, _as_labels(found)


def encode(values: pd.Series, what: str) -> tuple[Ints, pd.Index]:
    """Return new int32 codes, and labels: a categorical's categories, or else the sorted values."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy(np.int32, copy=True), _as_labels(values.cat.categories)
    # As unsigned integers, negative ones are huge.
    if values.dtype == np.int64 and (top := values.to_numpy().view(np.uint64).max()) < len(values):
        # Small whole numbers index a table faster than they hash.
        numbers = values.to_numpy()
        present = np.zeros(int(top) + 1, dtype=bool)
        present[numbers] = True
        ranks = np.cumsum(present, dtype=np.int32) - 1
        found = numbers.astype(np.int32) if present.all() else ranks[numbers]
        return found, pd.Index(np.flatnonzero(present))
    codes, labels = factorize(values, what)
    try:
        order = labels.argsort()
    except TypeError:  # Labels of several types have no common order.
        keys = [(type(label).__name__, str(label)) for label in labels]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
    return np.argsort(order).astype(np.int32)[codes], labels[order]


def spell(labels: pd.Index) -> list[str]:
    """Write labels as a text file would, alike for 1 and 1.0, or for a day and its midnight."""

    def text(label: Any) -> str:
        if isinstance(label, float) and label.is_integer() and abs(label) < EXACT_FLOATS:
            return str(int(label))
        if isinstance(label, datetime.datetime):
            return str(label).removesuffix(" 00:00:00")
        return str(label)

    return [text(label) for label in canonical(pd.Series(np.asarray(labels)))]


def match(labels: pd.Index, known: pd.Index) -> Ints:
    """Return the position among `known` of each of `labels`, or -1.

    A label that equals none of them may be one in another type: 1 finds "1", and "1" finds 1.
    """
    # pandas looks up objects loosely, and intervals by what they contain.
    if labels.dtype == known.dtype and labels.dtype != object and labels.dtype != "interval":
        return known.get_indexer(labels)
    places = {label: place for place, label in enumerate(known)}
    found = np.array([places.get(label, -1) for label in labels], dtype=np.intp)
    if labels.dtype.kind == "f" and known.dtype.kind in "iu":
        found[np.abs(labels) >= EXACT_FLOATS] = -1  # Such a float stands for several ids.
    if (absent := found < 0).any():
        places = {text: place for place, text in enumerate(spell(known))}
        if len(places) == len(known):
            found[absent] = [places.get(text, -1) for text in spell(labels[absent])]
    return found


def match_rows(values: pd.Series, known: pd.Index, what: str) -> Ints:
    """Return the position among `known` of the label in each row, or -1."""
    codes, labels = factorize(values, what)
    return np.r_[match(labels, known), -1][codes]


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
