"""Measures of how well an estimated network recovers a known one.

Each takes the estimate first and then the truth, as arrays of the same shape. Two DataFrames are
matched by their labels.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._data.labels import align
from ._support.arrays import Floats
from ._support.checks import check_floats

__all__ = ["auc", "estimation_error", "kendall_tau"]


def _flat_pair(estimate: Any, truth: Any) -> tuple[Floats, Floats]:
    if isinstance(estimate, pd.DataFrame) and isinstance(truth, pd.DataFrame):
        estimate = align(estimate, truth.index, "estimate")
        truth = align(truth, truth.index, "truth")
    found = check_floats("estimate", estimate, signed=True)
    known = check_floats("truth", truth, signed=True)
    if found.shape != known.shape:
        raise ValueError(f"estimate has shape {found.shape}, but truth has {known.shape}")
    return found.ravel(), known.ravel()


def estimation_error(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Compute the relative squared error of an estimate.

    Parameters
    ----------
    estimate : array_like
        The estimated coefficients, such as a result's ``tensor`` or ``adjacency``.
    truth : array_like
        The true coefficients, of the same shape.

    Returns
    -------
    float
        The sum of the squared errors, divided by the sum of squares of the truth. An estimate of
        all zeros scores 1.

    Examples
    --------
    >>> import hawkesreg as hr
    >>> round(hr.metrics.estimation_error([0.3, 0.3], [0.3, 0.4]), 3)
    0.04
    """
    found, known = _flat_pair(estimate, truth)
    if not known.any():
        raise ValueError("truth is all zero, so a relative error is undefined")
    return float(np.sum((found - known) ** 2) / np.sum(known**2))


def auc(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Compute the area under the ROC curve for detecting the non-zero entries of the truth.

    Entries are ranked by the absolute value of their estimate, and ties count half.

    Parameters
    ----------
    estimate : array_like
        The estimated coefficients, such as a result's ``tensor`` or ``adjacency``.
    truth : array_like
        The true coefficients, of the same shape.

    Returns
    -------
    float
        The area, which is 1 for a perfect ranking and 0.5 on average for a random one.

    Examples
    --------
    >>> import hawkesreg as hr
    >>> hr.metrics.auc([0.5, 0.1, 0.2, 0.0], [0.4, 0.3, 0.0, 0.0])
    0.75
    """
    from scipy.stats import rankdata  # Slow to import.

    found, known = _flat_pair(estimate, truth)
    present = known != 0
    n_present, n_absent = int(present.sum()), int((~present).sum())
    if not n_present or not n_absent:
        raise ValueError("truth must have both zero and non-zero entries for an AUC")
    wins = rankdata(np.abs(found))[present].sum() - n_present * (n_present + 1) / 2
    return float(wins / (n_present * n_absent))


def kendall_tau(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Compute Kendall's rank correlation between the estimated and the true entries.

    Parameters
    ----------
    estimate : array_like
        The estimated coefficients, such as a result's ``tensor`` or ``adjacency``.
    truth : array_like
        The true coefficients, of the same shape.

    Returns
    -------
    float
        Kendall's tau-b, from -1 to 1. It is NaN if either side is constant.

    Examples
    --------
    >>> import hawkesreg as hr
    >>> round(hr.metrics.kendall_tau([0.1, 0.3, 0.2], [0.1, 0.2, 0.3]), 3)
    0.333
    """
    from scipy.stats import kendalltau  # Slow to import.

    return float(kendalltau(*_flat_pair(estimate, truth), variant="b").statistic)
