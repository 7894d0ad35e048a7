"""The terms of the penalty, one class a file. Fits, summaries and files loop over them."""

from .._support.arrays import Floats
from .l1 import L1, BaselineL1
from .penalty import Grid, GridInputs, Noise, Penalty, PenaltyWeights, Strength
from .trace import TraceNorm

PENALTIES: tuple[type[Penalty], ...] = (BaselineL1, L1, TraceNorm)
TUNABLE = tuple(kind for kind in PENALTIES if kind.tunable)


def degrees_of_freedom(edges: Floats, rank: int | None) -> int:
    """Return how many entries of hstack(A) all the penalties leave free."""
    return min(kind.degrees_of_freedom(edges, rank) for kind in PENALTIES)


__all__ = [
    "L1",
    "PENALTIES",
    "TUNABLE",
    "BaselineL1",
    "Grid",
    "GridInputs",
    "Noise",
    "Penalty",
    "PenaltyWeights",
    "Strength",
    "TraceNorm",
    "degrees_of_freedom",
]
