"""The plots of the results. Importing this imports matplotlib."""

from .curves import plot_intensity, plot_kernels, plot_selection
from .diagnostics import plot_diagnostics
from .matrices import plot_adjacency, plot_factors, plot_weights
from .network import plot_network

__all__ = [
    "plot_adjacency",
    "plot_diagnostics",
    "plot_factors",
    "plot_intensity",
    "plot_kernels",
    "plot_network",
    "plot_selection",
    "plot_weights",
]
