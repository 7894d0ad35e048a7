"""The kernels, one class a file."""

from .custom import Kernel
from .dictionary import Dictionary, add_up, check_kernel, count_kernels
from .erlang import Erlang
from .exp import Exp
from .power_law import PowerLaw
from .step import Step
from .term import Term

KERNELS = {kind.__name__: kind for kind in (Exp, Erlang, PowerLaw, Step, Kernel)}

__all__ = [
    "KERNELS",
    "Dictionary",
    "Erlang",
    "Exp",
    "Kernel",
    "PowerLaw",
    "Step",
    "Term",
    "add_up",
    "check_kernel",
    "count_kernels",
]
