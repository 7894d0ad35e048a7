"""The tests of one fit's pairs, as a table and as a set of discoveries."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._support.arrays import Floats, Ints
from .._support.checks import check_number, counted
from .faults import FAULTS
from .pairs import PairTests


def check_fdr(fdr: float) -> float:
    """Return a false discovery rate."""
    if check_number("fdr", fdr) > 1:
        raise ValueError(f"fdr is a share, such as 0.05, so it cannot be {fdr:g}")
    return float(fdr)


@dataclass(frozen=True)
class Passing:
    """Some flat `pairs`, and in `words` the test that they pass."""

    pairs: Ints
    words: str


@dataclass(frozen=True)
class Edges:
    """The `tests` of every pair of a `fit`, against `n_hidden` hidden inputs."""

    fit: Fit
    tests: PairTests
    n_hidden: int

    def mean_delays(self, targets: Ints, sources: Ints) -> Floats:
        """Average the kernels' mean delays by the size of their coefficients."""
        tensor = self.fit.parameters.effects
        sizes = np.abs(tensor[targets, sources])
        each = np.broadcast_to(self.fit.design.typical_delays, tensor.shape)[targets, sources]
        with np.errstate(invalid="ignore"):
            return (np.where(sizes > 0, each, 0) * sizes).sum(axis=1) / sizes.sum(axis=1)

    def discoveries(self, fdr: float) -> Ints:
        """Return the flat pairs that pass at this false discovery rate."""
        return np.flatnonzero(self.tests.qvalue <= check_fdr(fdr))

    def table(self, pairs: Ints) -> pd.DataFrame:
        """Return the rows of ``edges()`` for flat `pairs`, the most significant first."""
        tests, nodes = self.tests, self.fit.design.events.nodes
        size = np.maximum(np.abs(tests.z.flat[pairs]), np.abs(tests.z_alone.flat[pairs]))
        cells = np.divmod(pairs[np.lexsort((-size, tests.pvalue.flat[pairs]))], len(nodes))
        table = pd.DataFrame(
            {
                "source": nodes[cells[1]],
                "target": nodes[cells[0]],
                "weight": self.fit.parameters.effects[cells].sum(axis=1),
                "z": tests.z[cells],
                "pvalue": tests.pvalue[cells],
                "qvalue": tests.qvalue[cells],
                "mean_delay": self.mean_delays(*cells),
                "z_alone": tests.z_alone[cells],
                "debiased": tests.estimate[cells],
                "bse": tests.error[cells],
                "reason": pd.Categorical.from_codes(tests.fault[cells], FAULTS),
            }
        )
        table.attrs["hidden"] = self.n_hidden
        return table

    def passing(self, fdr: float) -> Passing:
        """Return the discoveries, for a plot."""
        pairs, against = self.discoveries(fdr), f" against {counted(self.n_hidden, 'hidden input')}"
        return Passing(pairs, f"at FDR {fdr:g}" + against * bool(self.n_hidden))

    def frame(self, fdr: float | None) -> pd.DataFrame:
        """Return the rows of the discoveries; without a rate, those of every pair."""
        spec = self.fit.design.spec
        every = np.flatnonzero(
            np.outer(spec.targets, spec.sources) & (not self.fit.design.kernel.is_empty)
        )
        return self.table(every if fdr is None else self.discoveries(fdr))
