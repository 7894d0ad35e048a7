from collections.abc import Callable

from .._penalties.singular import SingularValueThresholder
from .._support.arrays import Floats
from .quadratic import Reduced

class Stepper:
    def __init__(
        self,
        problem: Reduced,
        sizes: tuple[Floats, float],
        inverse: Floats,
        single: Floats | None,
        unit: float,
        relief: Floats,
        thresholder: SingularValueThresholder | None,
        checkpoint: Callable[[], None],
    ) -> None: ...
    def run(self, copies: Floats, n_steps: int, exact: bool) -> int: ...
