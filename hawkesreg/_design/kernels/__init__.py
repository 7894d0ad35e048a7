"""The kernels, one class a file."""

from .basis import Basis, add_up, check_kernel
from .custom import Kernel
from .dictionary import Dictionary, Role, Term, count_kernels
from .erlang import Erlang
from .exp import Exp
from .power_law import PowerLaw
from .step import Step

KERNELS: dict[str, type[Term]] = {
    kind.__name__: kind for kind in (Exp, Erlang, PowerLaw, Step, Kernel)
}

__all__ = [
    "KERNELS",
    "Basis",
    "Dictionary",
    "Erlang",
    "Exp",
    "Kernel",
    "PowerLaw",
    "Role",
    "Step",
    "Term",
    "add_up",
    "check_kernel",
    "count_kernels",
]
