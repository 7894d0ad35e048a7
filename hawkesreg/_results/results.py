"""The results of a fit."""

import os
from types import ModuleType
from typing import TYPE_CHECKING, Any

from .._support.checks import check_count, check_level, counted
from .._support.extras import import_extra
from .analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


def _plots() -> ModuleType:
    import_extra("matplotlib", "plot")
    from .. import _plots as module

    return module


class HawkesResults(Analysis):
    """A fitted network. Models make these; what the fit did not need is computed on first use.

    A row is a target and a column a source. A coefficient is the expected number of target
    events that one source event triggers directly.

    The plots need matplotlib. Each draws on the `ax` or `fig` that it is given, or on a new one,
    and returns it.

    Attributes
    ----------
    model : HawkesLS or HawkesMLE
    """

    def summary(self, *, max_rows: int = 10, alpha: float = 0.05) -> "Summary":
        """Summarize the fit.

        Parameters
        ----------
        max_rows : int
            The most baselines, edges and coefficients to list.
        alpha : float
            Intervals have level ``1 - alpha``, and edges are counted at this false discovery rate.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        from .summary import summarize  # statsmodels is slow to import.

        return summarize(self, check_count("max_rows", max_rows), check_level("alpha", alpha))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its events, to one file that :func:`hawkesreg.load` reads.

        A file already at `path` is replaced only once the new one is complete.
        """
        from .._storage.fits import save_results  # It imports the models, which import this.

        save_results(self, path)

    def plot_adjacency(self, ax: "Axes | None" = None, *, fdr: float | None = None) -> "Axes":
        """Draw `adjacency` as a heat map, with the nodes ordered by community.

        With `fdr`, only the pairs that pass at that false discovery rate are coloured.
        """
        return _plots().plot_adjacency(self, ax, fdr)

    def plot_network(
        self, ax: "Axes | None" = None, *, fdr: float | None = None, max_edges: int = 60
    ) -> "Axes":
        """Draw the `max_edges` strongest edges as arrows, with the nodes on a ring by community.

        With `fdr`, they are taken from the pairs that pass at that false discovery rate.
        """
        return _plots().plot_network(self, ax, fdr, check_count("max_edges", max_edges))

    def plot_kernels(
        self,
        ax: "Axes | None" = None,
        *,
        target: Any = None,
        source: Any = None,
        max_edges: int = 8,
    ) -> "Axes":
        """Draw what one source event adds to a target's rate over time, for the strongest edges.

        `target` and `source` are labels, or lists of them, to choose among.
        """
        return _plots().plot_kernels(self, ax, target, source, check_count("max_edges", max_edges))

    def plot_intensity(
        self,
        ax: "Axes | None" = None,
        *,
        nodes: Any = None,
        start: Any = None,
        end: Any = None,
        group: Any = None,
    ) -> "Axes":
        """Draw the intensity of `nodes`, by default the four busiest, over their events.

        By default it shows the last 120 or so of those events, in the group that has the most.
        """
        return _plots().plot_intensity(self, ax, nodes, start, end, group)

    def plot_diagnostics(self, fig: "Figure | None" = None, *, nodes: Any = None) -> "Figure":
        """Draw four views of `resid`, for `nodes` or by default for all together."""
        return _plots().plot_diagnostics(self, fig, nodes)

    def plot_weights(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the L1 penalty's `weights`, averaged over kernels, as a heat map."""
        return _plots().plot_weights(self, ax)

    def plot_selection(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the scores in `selection`, and mark the choice."""
        return _plots().plot_selection(self, ax)

    def __repr__(self) -> str:
        n_edges = int(self.tensor.any(axis=2).sum())
        return (
            f"<HawkesResults: {counted(len(self.nodes), 'node')}, {counted(n_edges, 'edge')}"
            f"{'' if self.converged else ', not converged'}; see .summary()>"
        )
