from .._support.arrays import Floats
from .rule import Block

WIDTH: int

def integrate(
    code: int, levels: Floats, decays: Floats, block: Block, order: int
) -> tuple[Floats, Floats, Floats]: ...
