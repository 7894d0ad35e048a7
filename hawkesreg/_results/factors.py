"""The factors of a fit, with labels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._support.checks import counted


@dataclass(frozen=True, eq=False, repr=False)
class Factors:
    """The low-rank factors of a fit, and its sparse remainder.

    The adjacency is ``targets @ sources.T + remainder``, except that a masked pair stays zero.
    Factors are numbered from 0, beginning with the one that triggers the most events. Marks are at
    their source's mean.

    Attributes
    ----------
    targets : pandas.DataFrame
        The share of each factor's events that falls on each target, by target and factor. A column
        adds up to 1, unless the data had no use for that factor.
    sources : pandas.DataFrame
        The expected events that one source event triggers directly through each factor, by source
        and factor.
    by_kernel : pandas.DataFrame
        The same as `sources`, before the sum over kernels. It is indexed by source and kernel.
    remainder : pandas.DataFrame
        The sparse part of the adjacency, by target and source. It holds self-excitation and the
        edges that no factor explains.
    triggered : pandas.Series
        The expected number of events that the fitted events trigger directly through each factor.
    """

    targets: pd.DataFrame
    sources: pd.DataFrame
    by_kernel: pd.DataFrame
    remainder: pd.DataFrame
    triggered: pd.Series

    def __repr__(self) -> str:
        return f"<Factors: {counted(len(self.triggered), 'factor')}; see .targets and .sources>"


def label_factors(fit: Fit) -> Factors | None:
    """Return the factors of a fit, if it has any."""
    if (found := fit.factor_summary) is None:
        return None
    spec, nodes = fit.design.spec, fit.design.events.nodes
    targets, sources = nodes[spec.targets].rename("target"), nodes[spec.sources].rename("source")
    numbers = pd.RangeIndex(len(found.triggered), name="factor")
    kernels = pd.Index(fit.design.kernel.distinct_names(), name="kernel")
    by_kernel = np.concatenate(found.by_kernel[spec.sources])
    return Factors(
        pd.DataFrame(found.targets[spec.targets], targets, numbers),
        pd.DataFrame(found.sources[spec.sources], sources, numbers),
        pd.DataFrame(by_kernel, pd.MultiIndex.from_product([sources, kernels]), numbers),
        pd.DataFrame(found.remainder[spec.pairs], targets, sources, copy=True),
        pd.Series(found.triggered, numbers, name="triggered", copy=True),
    )
