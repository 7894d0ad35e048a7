"""What a summary and the choice of time scales need to know of the events, in small."""

from dataclasses import dataclass

import numpy as np

from .._support.arrays import Floats, blocks


def kept_gaps(n_gaps: int) -> int:
    """Return how many of the shortest gaps a census keeps."""
    return max(20, n_gaps // 1000) + 1


def shortest(gaps: Floats, count: int) -> Floats:
    """Return the `count` shortest positive gaps, rising."""
    found = np.zeros(0)
    for block in blocks(len(gaps)):
        limit = found.max() if len(found) == count else np.inf
        found = np.r_[found, gaps[block][(gaps[block] > 0) & (gaps[block] < limit)]]
        found = np.partition(found, count - 1)[:count] if len(found) > count else found
    return np.sort(found)


@dataclass(frozen=True)
class Census:
    """Counts of rows, and the gaps between events.

    Attributes
    ----------
    n_history, n_late, n_missing
        Rows before their window, after it, and dropped for a missing value.
    n_tied
        Fitted events at the very time of the one before them.
    n_gaps, shortest_gaps
        The number of positive gaps, and the shortest of them.
    """

    n_history: int
    n_late: int
    n_missing: int
    n_tied: int
    n_gaps: int
    shortest_gaps: Floats
