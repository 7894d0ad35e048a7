"""Histogram kernels."""

from itertools import pairwise

import numpy as np

from ..._support.arrays import Floats
from ..._support.types import Spans
from ..delays import Delay, TableDelay
from ..limits import count_values
from ..piecewise import Piecewise
from ..shapes import Expansion
from .arguments import Lengths
from .dictionary import Term

# The Gram matrix takes one table for each pair of bins.
_MOST_BINS = 100


class Step(Term):
    """Histogram kernels, with one flat kernel for each bin of lags.

    Kernel k is ``h(t) = 1 / (edges[k + 1] - edges[k])`` for ``edges[k] < t <= edges[k + 1]``, and 0
    elsewhere. Together they estimate the shape of an effect without a parametric form.

    Parameters
    ----------
    edges : list of float or of time spans
        The edges of at most 100 bins, in increasing order, from 0 or later.

    Examples
    --------
    >>> import hawkesreg as hr
    >>> hr.Step(edges=[0, 1, 5])([0.5, 3]).tolist()
    [[1.0, 0.0], [0.0, 0.25]]
    """

    def __init__(self, edges: Spans) -> None:
        if not 2 <= (count := count_values(edges)) <= _MOST_BINS + 1:
            raise ValueError(f"Step needs from 2 to {_MOST_BINS + 1} edges, not {count:,}")
        self._edges = Lengths.read("edges", edges, zero=True)
        if self._edges.are_numbers and (np.diff(self.edges) <= 1e-6 * self.edges[1:]).any():
            raise ValueError(f"the edges of {self!r} must rise, each by over a millionth of itself")

    @property
    def edges(self) -> Floats:
        """The K + 1 edges of the bins."""
        return self._edges.values

    @property
    def mean_delay(self) -> Floats:
        """The mean lag of each kernel, which is the middle of its bin."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def _size(self) -> int:
        return len(self._edges.given) - 1

    def _tables(self) -> list[Piecewise]:
        return [
            Piecewise.steps([0, low, high], [0, 1 / (high - low)])
            if low
            else Piecewise.steps([0, high], [1 / high])
            for low, high in pairwise(self.edges)
        ]

    def _values(self, lags: Floats) -> Floats:
        return ((self.edges[:-1] < lags) & (lags <= self.edges[1:])) / np.diff(self.edges)

    def _names(self, digits: int) -> list[str]:
        return [f"Step({low:.{digits}g}, {high:.{digits}g})" for low, high in pairwise(self.edges)]

    def _expand(self, span: float) -> Expansion:
        return Expansion(self._tables())

    def _delays(self) -> list[Delay]:
        return [TableDelay(table) for table in self._tables()]

    def _rises(self) -> Floats:
        return self.edges[:-1]

    def _in_unit(self, unit: str) -> Term:
        return Step(self._edges.in_unit(unit))

    def __repr__(self) -> str:
        return f"Step(edges={self._edges!r})"
