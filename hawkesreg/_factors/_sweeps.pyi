from collections.abc import Callable

from .._solvers.interface import Loadings
from .._support.arrays import Floats
from .geometry import Geometry

def sweep(
    geometry: Geometry,
    loadings: Loadings,
    costs: Loadings,
    residuals: Floats,
    with_targets: bool,
    checkpoint: Callable[[], None],
) -> None: ...
