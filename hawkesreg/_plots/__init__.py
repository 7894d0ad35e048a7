"""The plots of the results. Importing this imports matplotlib."""

from .._data.view import largest_group
from .baseline import plot_baseline
from .diagnostics import plot_diagnostics
from .forecast import ForecastRequest, plot_forecast
from .intensity import plot_intensity
from .kernels import plot_kernels
from .matrices import plot_adjacency, plot_factors, plot_weights
from .network import plot_network
from .selection import plot_selection

__all__ = [
    "ForecastRequest",
    "largest_group",
    "plot_adjacency",
    "plot_baseline",
    "plot_diagnostics",
    "plot_factors",
    "plot_forecast",
    "plot_intensity",
    "plot_kernels",
    "plot_network",
    "plot_selection",
    "plot_weights",
]
