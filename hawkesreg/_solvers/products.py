"""Products of rows of coefficients with a shared matrix, or with one matrix for each row."""

import numpy as np

from .._support.arrays import Floats

# Below this many operations, a product is not worth the bookkeeping of single precision.
_LEAST_FOLLOWED = 2e8
# A stack is read from memory at every product, so it gains sooner.
_LEAST_STACKED = 1e5
# Rounding in single precision is cleared after this many products.
_REFRESH_EVERY = 50


def row_products(rows: Floats, matrix: Floats) -> Floats:
    """Multiply each row by the matrix, or by its own if there is a stack of them."""
    return rows @ matrix if matrix.ndim == 2 else (rows[:, None] @ matrix)[:, 0]


def row_dots(rows: Floats, vector: Floats) -> Floats:
    """Dot each row with the vector, or with its own if there is a stack of them."""
    return rows @ vector if vector.ndim == 1 else np.einsum("ja,ja->j", rows, vector)


class Follower:
    """Multiplies a settling sequence of rows by one matrix, which is well conditioned if `tame`.

    Only the change since the last rows is multiplied, in single precision, which is twice as fast.
    The error is a share of that change, so it vanishes as the sequence settles.
    """

    def __init__(self, matrix: Floats, n_rows: int, *, tame: bool) -> None:
        self._matrix, self._age = matrix, 0
        self._single: Floats | None = None
        self._last: tuple[Floats, Floats] | None = None
        least = _LEAST_FOLLOWED if matrix.ndim == 2 else _LEAST_STACKED
        if tame and n_rows * matrix.shape[-1] ** 2 >= least:
            # Single precision has a narrow range, and the time unit can be anything.
            self._unit = float(matrix.diagonal(axis1=-2, axis2=-1).max())
            self._single = np.empty(matrix.shape, np.float32)
            np.divide(matrix, self._unit, out=self._single, casting="same_kind")

    def __call__(self, rows: Floats) -> Floats:
        """Return the product. The next call reuses both it and `rows`."""
        if self._single is None:
            return row_products(rows, self._matrix)
        if self._last is None or self._age == _REFRESH_EVERY:
            self._age, product = 0, row_products(rows, self._matrix)
        else:
            change, product = self._last
            change -= rows
            scaled = np.empty(rows.shape, np.float32)
            np.multiply(change, self._unit, out=scaled, casting="same_kind")
            product -= row_products(scaled, self._single)
        self._last, self._age = (rows, product), self._age + 1
        return product
