"""Find who excites whom in a table of timestamped events.

Everything public is named here; modules that begin with an underscore may change. Each name is
imported on first use, since SciPy alone takes longer to load than pandas.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from . import concentration, datasets, metrics
    from ._data.events import Events
    from ._design.kernels import Erlang, Exp, Kernel, Last, PowerLaw, Step
    from ._files.reading import read_events
    from ._models.loading import load
    from ._models.models import HawkesLS, HawkesMLE
    from ._process.process import HawkesProcess
    from ._results.path import HawkesPath
    from ._results.results import HawkesResults
    from ._support.checks import ConvergenceWarning, DataWarning
    from ._theory.weights import Weights

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Erlang",
    "Events",
    "Exp",
    "HawkesLS",
    "HawkesMLE",
    "HawkesPath",
    "HawkesProcess",
    "HawkesResults",
    "Kernel",
    "Last",
    "PowerLaw",
    "Step",
    "Weights",
    "concentration",
    "datasets",
    "load",
    "metrics",
    "read_events",
]

_HOMES = {
    "ConvergenceWarning": "_support.checks",
    "DataWarning": "_support.checks",
    "Events": "_data.events",
    "HawkesLS": "_models.models",
    "HawkesMLE": "_models.models",
    "HawkesPath": "_results.path",
    "HawkesProcess": "_process.process",
    "HawkesResults": "_results.results",
    "Weights": "_theory.weights",
    "load": "_models.loading",
    "read_events": "_files.reading",
    **dict.fromkeys(["Erlang", "Exp", "Kernel", "Last", "PowerLaw", "Step"], "_design.kernels"),
}


def __getattr__(name: str) -> _typing.Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
