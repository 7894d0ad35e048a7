"""The choices of a fit other than its multipliers."""

from dataclasses import dataclass

from .._penalties import PenaltyWeights
from .._support.arrays import Bools
from .._theory.bernstein import DEFAULT_X


@dataclass(frozen=True)
class Options:
    """The checked arguments of ``fit``.

    `scheme` names the weights, and is "given" for the user's own `weights`. `mask` is by (target,
    source), on all the nodes. The last four apply to a fit that is returned, not to a search.
    """

    scheme: str = "adaptive"
    weights: PenaltyWeights | None = None
    x: float = DEFAULT_X
    positive: bool = True
    mask: Bools | None = None
    cov_type: str = "sandwich"
    baseline_floor: float = 0.0
    solver: str = "auto"
    line_search: bool = False
    tol: float | None = None
    max_iter: int | None = None
