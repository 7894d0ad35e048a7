"""Find who excites whom in a table of timestamped events.

Everything public is named here; modules that begin with an underscore may change.
"""

from . import datasets
from ._data.events import Events
from ._design.kernels import Exp
from ._models.least_squares import HawkesLS
from ._process.process import HawkesProcess
from ._results.path import HawkesPath
from ._results.results import HawkesResults
from ._support.checks import ConvergenceWarning, DataWarning
from ._theory.weights import Weights

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Events",
    "Exp",
    "HawkesLS",
    "HawkesPath",
    "HawkesProcess",
    "HawkesResults",
    "Weights",
    "datasets",
]
