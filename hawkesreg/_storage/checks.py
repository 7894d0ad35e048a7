"""Checks on what a file holds, before anything relies on it."""

from typing import Any

import numpy as np


def expect(holds: Any, what: str) -> None:
    """Refuse a file whose parts contradict each other."""
    if not holds:
        raise ValueError(f"{what} are not consistent")


def checked(array: Any, dtype: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    """Return a stored array in the layout that the passes need, if it has this kind and shape."""
    expect(array.dtype.kind == np.dtype(dtype).kind and array.shape == shape, what)
    expect(np.isfinite(array).all(), what)
    return np.ascontiguousarray(array, dtype=dtype)
