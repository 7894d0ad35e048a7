"""Find who excites whom in a table of timestamped events.

Everything public is named here; modules that begin with an underscore may change.
"""

from . import concentration, datasets, metrics
from ._data.events import Events
from ._design.kernels import Erlang, Exp, Kernel, PowerLaw, Step
from ._files.reading import read_events
from ._models.least_squares import HawkesLS
from ._models.maximum_likelihood import HawkesMLE
from ._process.process import HawkesProcess
from ._results.path import HawkesPath
from ._results.results import HawkesResults
from ._storage.fits import load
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
    "PowerLaw",
    "Step",
    "Weights",
    "concentration",
    "datasets",
    "load",
    "metrics",
    "read_events",
]
