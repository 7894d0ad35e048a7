"""Array types, and the two layouts of the coefficients."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def to_tensor(stacked: np.ndarray) -> np.ndarray:
    """View hstack(A), of shape (d, K d), as a tensor (target, source, kernel)."""
    n_nodes = len(stacked)
    return stacked.reshape(n_nodes, -1, n_nodes).transpose(0, 2, 1)


def to_stacked(tensor: np.ndarray) -> np.ndarray:
    """Return hstack(A), in which source s and kernel k make column k d + s."""
    return np.ascontiguousarray(tensor.transpose(0, 2, 1)).reshape(len(tensor), -1)


def blocks(n_rows: int, width: int = 1) -> Iterator[slice]:
    """Yield slices of so few rows that temporary arrays stay small, and in cache."""
    length = max(2**17 // max(width, 1), 1)
    return (slice(first, first + length) for first in range(0, n_rows, length))


def spread_ranges(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Return the numbers ``low[i]:high[i]`` for each i in turn, and before them each i."""
    sizes = np.maximum(high - low, 0)
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return owners, np.arange(len(owners)) + (low - np.cumsum(sizes) + sizes)[owners]


def read_only(array: Floats) -> Floats:
    """Return a view that cannot be written, so that callers cannot spoil cached values."""
    view = array.view()
    view.flags.writeable = False
    return view
