"""Standard errors and tests of one fit, with labels. Each is computed on first use."""

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from .._data.labels import locate
from .._data.log import FEW_EVENTS
from .._estimation.fit import Fit
from .._support.arrays import Floats
from .._support.checks import check_level
from .._support.runner import Runner
from .covariance import Debiased, Debiaser
from .edges import Edges, check_fdr
from .faults import FAULTS, UNIDENTIFIED
from .hidden import check_hidden, suspects_input, without_inputs
from .pairs import PairEstimates, critical_value, examine_pairs, false_discovery_rates, upper_tail


class Inference:
    """Describes the debiased estimates, never the shrunken ones; see `HawkesResults`."""

    def __init__(self, fit: Fit, debiaser: Callable[[Fit, Runner], Debiaser]) -> None:
        self._fit, self._debiaser, self._nodes = fit, debiaser, fit.design.events.nodes
        self._edges: dict[int | None, Edges] = {}

    @cached_property
    def distribution(self) -> Debiased:
        with self._fit.problem.running() as runner:
            return self._debiaser(self._fit, runner).debias()

    def _pairs(self) -> PairEstimates:
        return PairEstimates.of(self.distribution, self._fit.masses)

    @cached_property
    def errors(self) -> Floats:
        """The standard errors by (target, term), with what estimated kernels add to them."""
        errors, more = (
            self._fit.table.reported(np.sqrt(self.distribution.variance)),
            self._fit.kernel_errors,
        )
        return errors if more is None else np.sqrt(errors**2 + np.square(more.spread()).sum(axis=0))

    def edges(self, hidden: int | str = 0) -> Edges:
        """Return the tests of the pairs, against so many `hidden` inputs."""
        spec = self._fit.design.spec
        count = check_hidden(hidden, int(min(spec.targets.sum(), spec.sources.sum())))
        if count not in self._edges:
            estimates, found = self._pairs(), 0
            if count != 0:
                with self._fit.problem.running() as runner:
                    runner.stage("looking for hidden inputs")
                    estimates, found = without_inputs(estimates, count, runner.checkpoint)
            if found not in self._edges:
                tests = examine_pairs(estimates, signed=not self._fit.options.positive)
                self._edges[found] = Edges(self._fit, tests, found)
            self._edges[count] = self._edges[found]
        return self._edges[count]

    def suspects_input(self, fdr: float) -> bool:
        """Whether the plain test's discoveries look like the trace of a hidden input."""
        tests, estimates = self.edges().tests, self._pairs()
        return suspects_input(estimates, tests, tests.qvalue <= fdr, not self._fit.options.positive)

    def debiased(self) -> pd.Series:
        return self._fit.table.labelled(self.distribution.estimate, "debiased")

    def bse(self) -> pd.Series:
        return self._fit.table.series(self.errors, "bse")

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
            covariance = self._debiaser(self._fit, runner).covariance(number, variance)
        padded = np.pad(covariance, (0, 1), constant_values=np.nan)
        covariance = padded[np.ix_(table.columns, table.columns)]
        covariance /= np.outer(table.units, table.units)
        if self._fit.kernel_errors is not None:
            directions = self._fit.kernel_errors.spread()[:, place]
            covariance += directions.T @ directions
        return pd.DataFrame(covariance, table.names, table.names)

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

    def simultaneous(self, fdr: float | None) -> pd.DataFrame:
        events, level = self._fit.design.events, None if fdr is None else check_fdr(fdr)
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
            tests = self._debiaser(self._fit, runner).coincidences(tick)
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
