"""From the rows that the passes use to the coefficients that are reported."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._data.labels import as_text
from .._support.arrays import Floats
from .design import Design


class Coefficients:
    """The terms of a target, in the order of `params`.

    Attributes
    ----------
    size
        The length of a row: the features, then the baseline's columns.
    columns
        The place of each term in a row; `size` for one that repeats others.
    units
        What divides a term's coefficient: its source's mean mark.
    short_names
        With a kernel's number in place of its name, and no arguments for functions of time.
    """

    def __init__(self, design: Design) -> None:
        spec, kernel, nodes = design.spec, design.kernel, design.events.nodes
        self.targets, self._labels = np.flatnonzero(spec.targets), nodes[spec.targets]
        names, kept = ["Intercept"] * design.intercept, np.ones(int(design.intercept), dtype=bool)
        if spec.baseline is not None:
            names, kept = spec.baseline.encoder.names, spec.baseline.kept
        self.n_baseline, n_features = len(names), len(nodes) * kernel.size
        self.size = n_features + int(kept.sum())

        sources, kernels = np.nonzero(kernel.sources(len(nodes)) & spec.sources[:, None])
        labels, kernel_names = as_text(nodes), kernel.distinct_names()
        pairs = list(zip(sources, kernels, strict=True))
        self.names = pd.Index(
            [*names, *(f"{kernel_names[k]}[{labels[s]}]" for s, k in pairs)], name="term"
        )
        brief = [re.sub(r"\b(Periodic|Trend)\([^)]*\)", r"\1", name) for name in names]
        self.short_names = [*brief, *(f"k{k + 1}[{labels[s]}]" for s, k in pairs)]
        first = np.where(kept, n_features + np.cumsum(kept) - 1, self.size)
        self.columns = np.r_[first, kernels * len(nodes) + sources]
        self.units = np.r_[np.ones(len(names)), spec.means[sources, kernel.marks[kernels]]]

    def pick(self, rows: np.ndarray, absent: Any) -> np.ndarray:
        """Return (targets, terms), with `absent` for the terms that repeat others."""
        return np.pad(rows[self.targets], [(0, 0), (0, 1)], constant_values=absent)[:, self.columns]

    def reported(self, rows: Floats) -> Floats:
        """Return coefficients, or their errors, in the user's units."""
        return self.pick(rows, np.nan) / self.units

    def labelled(self, rows: Floats, name: str) -> pd.Series:
        """Return `reported`, by target and term."""
        return self.series(self.reported(rows), name)

    def series(self, reported: Floats, name: str) -> pd.Series:
        """Label an array by (target, term)."""
        index = pd.MultiIndex.from_product([self._labels, self.names], names=["target", "term"])
        return pd.Series(reported.ravel(), index=index, name=name, copy=True)
