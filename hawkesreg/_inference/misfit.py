"""How far pairs without an edge stray from the low-rank part, beyond their noise.

A real input reaches its targets at different delays, acts on them nonlinearly, and comes with
lesser ones that only a few nodes share. That is a random effect of each pair, in proportion to its
low-rank part. It has a covariance over the kernels, heavy tails, and a scale for each node.
"""

import numpy as np

from .._support.arrays import Bools, Floats
from .inputs import Inputs

_STEPS = 25
# The degrees of freedom of the effect along its main direction: the usual ones for a robust model.
_TAIL_DF = 4.0


def _directions(
    residuals: Floats, known: Bools, sizes: Floats, outlying: Floats, start: float
) -> tuple[Floats, Floats]:
    """Return the eigenvalues and eigenvectors of the effect's covariance, for a size of 1.

    It is a weighted moment estimate from whitened `residuals`, without the outliers.
    """
    values, vectors = np.full(known.shape[1], start), np.eye(known.shape[1])
    for _ in range(_STEPS):
        squares = ((residuals @ vectors) ** 2 / (1 + np.outer(sizes, values))).sum(axis=1)
        weights = (squares < outlying) * sizes / (1 + sizes * values[-1]) ** 2
        excess = (residuals.T * weights) @ residuals - np.diag(weights @ known)
        totals = (known.T * (weights * sizes)) @ known
        values, vectors = np.linalg.eigh(excess / np.where(totals > 0, totals, np.inf))
        values = values.clip(min=0)
    return values, vectors


def _node_scales(inputs: Inputs, reached: Bools, squares: Floats) -> Floats:
    """Return the variance of each node's pairs, in both directions, over the median node's."""
    capped, df = np.zeros(reached.shape), inputs.pairs.df * reached
    capped[reached] = np.minimum(squares, inputs.pairs.outlying[reached])
    capped, counts = ((x + x.T).sum(axis=1, where=(df + df.T) > 0) for x in (capped * (df > 0), df))
    if not capped.any():
        return np.ones(len(counts))
    scales = capped / np.maximum(counts, 1)
    return scales / np.median(scales[scales > 0])


def misfit_covariance(inputs: Inputs) -> Floats:
    """Return the covariance of each pair's effect, (target, source, K, K)."""
    pairs, reached = inputs.pairs, inputs.sizes > 0
    known, identity = pairs.diagonal[reached] > 0, np.eye(pairs.estimate.shape[2])
    roots = np.linalg.cholesky(pairs.precision[reached] + identity * ~known[:, None])
    residuals = np.einsum("ikl,ik->il", roots, (pairs.estimate - inputs.part)[reached] * known)
    sizes, outlying = inputs.sizes[reached], (pairs.outlying * pairs.informative)[reached]
    values, vectors = _directions(residuals, known, sizes, outlying, inputs.misfit)

    variances, along = np.outer(sizes, values), (residuals @ vectors) ** 2
    scales = _node_scales(inputs, reached, (along / (1 + variances)).sum(axis=1))
    # One step of EM for Student's distribution: a large residual makes a large effect likelier.
    main = variances[:, -1]
    main *= (_TAIL_DF + along[:, -1] * main / (1 + main) ** 2 + 1 / (1 + main)) / (_TAIL_DF + 1)
    variances = (1 + variances) * np.outer(scales, scales)[reached].clip(min=1)[:, None] - 1

    axes = np.linalg.solve(roots.swapaxes(1, 2), np.broadcast_to(vectors, roots.shape))
    covariance = np.zeros(pairs.precision.shape)
    covariance[reached] = (axes * variances[:, None]) @ axes.swapaxes(1, 2)
    return covariance
