"""Standard errors and tests of one fit, with labels. Each is computed on first use."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from .._data.labels import locate
from .._data.log import FEW_EVENTS
from .._estimation.fit import Fit
from .._support.arrays import Floats, Ints
from .._support.checks import check_level, check_number
from .covariance import CovarianceEstimator, Debiased
from .faults import FAULTS, UNIDENTIFIED
from .pairs import PairTests, critical_value, examine_pairs, false_discovery_rates, upper_tail
from .refit import Refitter


def _check_fdr(fdr: float) -> float:
    if check_number("fdr", fdr) > 1:
        raise ValueError(f"fdr is a share, such as 0.05, so it cannot be {fdr:g}")
    return float(fdr)


class Inference:
    """Describes the debiased estimates, never the shrunken ones; see `HawkesResults`."""

    def __init__(self, fit: Fit, refit: Refitter | None) -> None:
        self._fit, self._refit, self._nodes = fit, refit, fit.design.events.nodes

    @cached_property
    def distribution(self) -> Debiased:
        with self._fit.problem.running() as runner:
            return CovarianceEstimator(self._fit, self._refit, runner).debias()

    @cached_property
    def pair_tests(self) -> PairTests:
        return examine_pairs(self.distribution, signed=not self._fit.options.positive)

    def debiased(self) -> pd.Series:
        return self._fit.table.labelled(self.distribution.estimate, "debiased")

    def bse(self) -> pd.Series:
        return self._fit.table.labelled(np.sqrt(self.distribution.variance), "bse")

    def tvalues(self) -> pd.Series:
        return (self.debiased() / self.bse()).rename("z")

    def pvalues(self) -> pd.Series:
        z = self.tvalues()
        return pd.Series(2 * upper_tail(np.abs(z), self.distribution.df), z.index, name="pvalue")

    def conf_int(self, alpha: float) -> pd.DataFrame:
        width = self.bse() * critical_value(check_level("alpha", alpha), self.distribution.df)
        return pd.DataFrame({0: self.debiased() - width, 1: self.debiased() + width})

    def cov_params(self, target: Hashable | None) -> pd.DataFrame:
        table = self._fit.table
        if target is None and len(table.targets) > 1:
            raise ValueError("cov_params needs a target: each node has a covariance of its own")
        labels = self._nodes[table.targets]
        (place,) = [0] if target is None else locate([target], labels, "target node")
        number = table.targets[place]
        variance = self.distribution.variance[number]
        with self._fit.problem.running() as runner:
            covariance = CovarianceEstimator(self._fit, self._refit, runner).covariance(
                number, variance
            )
        padded = np.pad(covariance, (0, 1), constant_values=np.nan)
        covariance = padded[np.ix_(table.columns, table.columns)]
        return pd.DataFrame(
            covariance / np.outer(table.units, table.units), table.names, table.names
        )

    def summary_frame(self, alpha: float) -> pd.DataFrame:
        found, limits = self.distribution, self.conf_int(alpha)
        table = pd.DataFrame({"fitted": self._fit.table.labelled(self._fit.rows, "coef")})
        for column in (self.debiased(), self.bse(), self.tvalues(), self.pvalues()):
            table[column.name] = column
        table["lower"], table["upper"] = limits[0], limits[1]
        faults = self._fit.table.pick(found.fault, UNIDENTIFIED)
        methods = np.where(faults > 0, 0, 1 + self._fit.table.pick(found.refitted, False))
        for name, codes, words in (
            ("method", methods, ["", "least squares", "likelihood"]),
            ("reason", faults, FAULTS),
        ):
            table[name] = pd.Categorical.from_codes(codes.ravel(), words)
        return table

    def mean_delays(self, targets: Ints, sources: Ints) -> Floats:
        """Average the kernels' mean delays by the size of their coefficients."""
        tensor = self._fit.parameters.tensor
        sizes = np.abs(tensor[targets, sources])
        each = np.broadcast_to(self._fit.design.kernel.mean_delay, tensor.shape)[targets, sources]
        with np.errstate(invalid="ignore"):
            return (np.where(sizes > 0, each, 0) * sizes).sum(axis=1) / sizes.sum(axis=1)

    def _ranked(self, pairs: Ints) -> tuple[Ints, Ints]:
        """Return the targets and sources of flat `pairs`, the most significant first."""
        tests = self.pair_tests
        size = np.maximum(np.abs(tests.z.flat[pairs]), np.abs(tests.z_alone.flat[pairs]))
        return np.divmod(pairs[np.lexsort((-size, tests.pvalue.flat[pairs]))], len(self._nodes))

    def edge_table(self, pairs: Ints) -> pd.DataFrame:
        """Return the rows of ``edges()`` for flat `pairs`."""
        tests, cells = self.pair_tests, self._ranked(pairs)
        return pd.DataFrame(
            {
                "source": self._nodes[cells[1]],
                "target": self._nodes[cells[0]],
                "weight": self._fit.parameters.tensor[cells].sum(axis=1),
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

    def discoveries(self, fdr: float) -> Ints:
        """Return the flat pairs that pass at this false discovery rate."""
        return np.flatnonzero(self.pair_tests.qvalue <= _check_fdr(fdr))

    def edges(self, fdr: float | None) -> pd.DataFrame:
        every = np.flatnonzero(
            np.outer(self._fit.design.spec.targets, self._fit.design.spec.sources)
        )
        return self.edge_table(every if fdr is None else self.discoveries(fdr))

    def simultaneous(self, fdr: float | None) -> pd.DataFrame:
        events, level = self._fit.design.events, None if fdr is None else _check_fdr(fdr)
        if events.ties == "jitter" or (
            events.ties == "strict" and events.census.n_tied and not events.layout.chooses_ties
        ):
            raise ValueError(
                f"ties={events.ties!r} says nothing of shared ticks; fit with ties='auto'"
            )
        if self._fit.design.kernel.mean_delay.ndim > 1:
            raise ValueError("simultaneous() needs kernels that all pairs share")
        tick = events.resolution or events.census.shortest_gaps.min(initial=events.duration)
        with self._fit.problem.running() as runner:
            tests = CovarianceEstimator(self._fit, self._refit, runner).coincidences(tick)
        targets = self._fit.table.targets
        cells = tuple(targets[side] for side in np.triu_indices(len(targets), 1))
        table = pd.DataFrame({"node_a": self._nodes[cells[0]], "node_b": self._nodes[cells[1]]})
        table = table.assign(**{name: values[cells] for name, values in vars(tests).items()})
        rare = np.minimum(*(events.counts[side] for side in cells)) < FEW_EVENTS
        table.loc[rare, ["z", "pvalue"]] = np.nan
        table["qvalue"] = false_discovery_rates(table["pvalue"].to_numpy())
        table = table if level is None else table[table["qvalue"] <= level]
        table = table.astype({"observed": np.int64})
        return table.sort_values(["pvalue", "z"], ascending=[True, False], ignore_index=True)
