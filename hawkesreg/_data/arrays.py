"""Arrays of times, in tick's layouts, as a table."""

from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import counted


def as_table(arrays: Any, start: Any, end: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a table of the events, and the arguments with which to read it."""
    realizations, nested = _as_realizations(arrays)
    n_nodes = len(realizations[0])
    flat = [times for realization in realizations for times in realization]
    cell = np.repeat(np.arange(len(flat)), [len(times) for times in flat])
    if len(cell) == 0:
        raise ValueError("arrays is empty: it holds no events to fit")
    table = pd.DataFrame(
        {
            "time": np.concatenate([times for times in flat if len(times)]),
            "node": pd.Categorical.from_codes(cell % n_nodes, range(n_nodes)),
            "group": cell // n_nodes,
        }
    )
    bounds = {"start": start, "end": "last" if end is None else end}
    for name, bound in bounds.items():
        if np.ndim(bound) == 1 and len(bound) != len(realizations):
            raise ValueError(
                f"{name} has {counted(len(bound), 'value')} for "
                f"{counted(len(realizations), 'realization')}"
            )
        if np.ndim(bound) == 1:
            bounds[name] = dict(enumerate(bound)) if nested else next(iter(bound))
        elif nested and not isinstance(bound, str | dict) and bound is not None:
            # Listing every realization keeps those without events.
            bounds[name] = dict.fromkeys(range(len(realizations)), bound)
    return table, {"groups": "group" if nested else None, **bounds}


def _as_realizations(arrays: Any) -> tuple[list[list[np.ndarray]], bool]:
    """Return ``[realization][node]`` arrays of times, and whether `arrays` was nested so."""
    layout = "arrays must be a list with one array of times for each node, or a list of such lists"
    lists = list | tuple | np.ndarray | pd.Series | pd.Index
    if not isinstance(arrays, lists) or not all(isinstance(item, lists) for item in arrays):
        raise TypeError(layout)
    nested = any(len(item) and isinstance(next(iter(item)), lists) for item in arrays)
    try:
        realizations = [[np.asarray(t) for t in item] for item in (arrays if nested else [arrays])]
    except ValueError:
        raise TypeError(layout) from None
    for number, realization in enumerate(realizations):
        if len(realization) != len(realizations[0]):
            raise ValueError(
                f"realization {number} has {counted(len(realization), 'node')}, "
                f"but realization 0 has {len(realizations[0])}"
            )
        if any(t.ndim != 1 or (len(t) and t.dtype.kind not in "iuf") for t in realization):
            raise TypeError(f"{layout}, and the times must be numbers")
    return realizations, nested
