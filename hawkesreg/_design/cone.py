"""Non-negative functions whose sums, with non-negative weights, make the baselines of a fit.

So a baseline that varies stays non-negative by the solvers' plain sign constraint. The indicators
of a term's categories give every non-negative function of them, and x - min and max - x every
non-negative line in a number x. A curve in x gets a few dozen shapes that touch zero, which give
all but those that come very close to it.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from .._support.arrays import Bools, Floats, Ints

_ALIASED = 1e-7
_ANCHORS = 16


def independent_columns(matrix: Floats) -> Bools:
    """Return the columns that do not repeat earlier ones, which are those that R keeps."""
    sizes = np.linalg.norm(matrix, axis=0)
    triangle = np.asarray(np.linalg.qr(matrix / np.where(sizes > 0, sizes, 1), mode="r"))
    kept, basis = np.zeros(len(sizes), dtype=bool), np.zeros((len(triangle), 0))
    for number, column in enumerate(triangle.T):
        for _ in range(2):  # Twice is enough to stay orthogonal.
            column = column - basis @ (column @ basis)
        if np.linalg.norm(column) > _ALIASED:
            kept[number], basis = True, np.c_[basis, column / np.linalg.norm(column)]
    return kept


def _with_constant(columns: Floats) -> Floats:
    both = np.c_[np.ones(len(columns)), columns]
    return both[:, independent_columns(both)]


def _categories(columns: Floats) -> Ints | None:
    """Number the distinct rows, if the columns and a constant can give each a value of its own."""
    distinct, labels = np.unique(columns, axis=0, return_inverse=True)
    saturated = (
        len(distinct) <= columns.shape[1] + 1 and len(distinct) == _with_constant(distinct).shape[1]
    )
    return labels.ravel() if saturated else None


def _shapes(columns: Floats) -> Iterator[Floats]:
    """Yield functions of some numeric columns that touch zero, as columns."""
    basis = _with_constant(columns)[:, 1:]
    shapes = [basis]
    if basis.shape[1] > 1:
        # The projection of a spike at one row is a bump there, and upside down a dip.
        unit = np.linalg.qr(basis - basis.mean(axis=0))[0]
        anchors, distances = [int(np.square(unit).sum(axis=1).argmax())], np.inf
        for _ in range(_ANCHORS - 1):
            distances = np.minimum(distances, np.square(unit - unit[anchors[-1]]).sum(axis=1))
            anchors.append(int(np.argmax(distances)))
        shapes += [basis.sum(axis=1, keepdims=True), unit @ unit[np.unique(anchors)].T]
    for values in shapes:
        yield values - values.min(axis=0)
        yield values.max(axis=0) - values


def _candidates(matrix: Floats, blocks: Sequence[tuple[Ints, Ints]]) -> Iterator[Floats]:
    for block, discrete in blocks:
        labels = _categories(matrix[:, block])
        if labels is not None:
            yield np.eye(labels.max() + 1)[labels]
            continue
        yield from _shapes(matrix[:, block]) if not len(discrete) else ()
        labels = _categories(matrix[:, discrete]) if len(discrete) else None
        for label in () if labels is None else range(labels.max() + 1):
            for local in _shapes(matrix[labels == label][:, block]):
                values = np.zeros((len(matrix), local.shape[1]))
                values[labels == label] = local
                yield values


def find_cone(
    matrix: Floats, terms: Sequence[tuple[set[str], Ints]]
) -> tuple[Floats, Floats | None]:
    """Return the functions as rows of coefficients of `matrix`, and likewise the constant, if any.

    `matrix` has independent columns. Each of `terms` has the names that it uses, and its columns.
    """
    none, terms = np.zeros(0, dtype=np.intp), [term for term in terms if len(term[1])]
    is_discrete = [_categories(matrix[:, columns]) is not None for _, columns in terms]
    blocks = []
    for names in dict.fromkeys(frozenset(names) for names, _ in terms):
        if not any(names < others for others, _ in terms):
            within = [n for n, (others, _) in enumerate(terms) if others <= names]
            block = np.concatenate([none, *(terms[n][1] for n in within)])
            discrete = np.concatenate([none, *(terms[n][1] for n in within if is_discrete[n])])
            blocks.append((block, discrete))

    unit, triangle = np.linalg.qr(matrix)

    def in_span(values: Floats) -> Floats:
        sizes, along = np.linalg.norm(values, axis=0), unit.T @ values
        fits = np.linalg.norm(values - unit @ along, axis=0) < _ALIASED * sizes
        coefs = linalg.solve_triangular(triangle, along[:, fits] / sizes[fits]).T
        return np.where(np.abs(coefs) * np.linalg.norm(triangle, axis=0) > 1e-12, coefs, 0.0)

    constant = in_span(np.ones((len(matrix), 1))) * len(matrix) ** 0.5
    found = [constant, *map(in_span, _candidates(matrix, blocks))]
    if np.linalg.matrix_rank(np.vstack(found) @ triangle.T, 1e-6) < matrix.shape[1]:
        one_sign = (matrix >= 0).all(axis=0) | (matrix <= 0).all(axis=0)
        simple = (
            matrix - matrix.min(axis=0),
            matrix.max(axis=0) - matrix,
            np.abs(matrix[:, one_sign]),
        )
        found += map(in_span, simple)
    cone = np.vstack(found)
    directions = cone @ triangle.T
    if np.linalg.matrix_rank(directions, 1e-6) < matrix.shape[1]:
        raise ValueError(
            "without an intercept, a covariate that changes sign makes the baseline negative, so "
            "it is refused, whatever the link; keep the intercept"
        )
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    repeated = np.tril(directions @ directions.T > 1 - 1e-12, -1).any(axis=1)
    return cone[~repeated][len(constant) :], (constant[0] if len(constant) else None)
