"""The paper's three measures of an estimate against the truth.

Each takes the estimate first, then the truth: arrays of one shape, such as two tensors. Two
DataFrames are matched by their labels.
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
    """Return the squared error, over the squared norm of the truth. An empty estimate scores 1."""
    found, known = _flat_pair(estimate, truth)
    if not known.any():
        raise ValueError("truth is all zero, so a relative error is undefined")
    return float(np.sum((found - known) ** 2) / np.sum(known**2))


def auc(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Return the area under the ROC curve, for finding the non-zero entries of the truth.

    Entries are ranked by their absolute value, and ties count half.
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
    """Return Kendall's tau-b between the entries; NaN if either side is constant."""
    from scipy.stats import kendalltau  # Slow to import.

    return float(kendalltau(*_flat_pair(estimate, truth), variant="b").statistic)
