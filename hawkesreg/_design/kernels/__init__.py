"""The kernels, one class a file."""

from .basis import Basis, add_up, check_kernel
from .custom import Kernel
from .dictionary import Dictionary, Parameter, Role, Term, count_kernels
from .erlang import Erlang
from .exp import Exp
from .last import Last
from .power_law import PowerLaw
from .step import Step

KERNELS: dict[str, type[Term]] = {
    kind.__name__: kind for kind in (Exp, Erlang, PowerLaw, Step, Kernel, Last)
}

__all__ = [
    "KERNELS",
    "Basis",
    "Dictionary",
    "Erlang",
    "Exp",
    "Kernel",
    "Last",
    "Parameter",
    "PowerLaw",
    "Role",
    "Step",
    "Term",
    "add_up",
    "check_kernel",
    "count_kernels",
]
