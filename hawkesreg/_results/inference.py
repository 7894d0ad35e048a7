"""The members of the results that say how sure they are."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.labels import choose, locate
from .._data.log import FEW_EVENTS
from .._inference.pairs import (
    PairTests,
    critical_value,
    examine_pairs,
    false_discovery_rates,
    upper_tail,
)
from .._inference.sampling import FAULTS, UNIDENTIFIED, Question, Sampler, Sampling
from .._support.arrays import Floats, Ints
from .._support.checks import check_level, check_number
from .._support.runner import Runner
from .causality import CausalityTest, combine_tests
from .estimates import Estimates


def _check_fdr(fdr: Any) -> float:
    if check_number("fdr", fdr) > 1:
        raise ValueError(f"fdr is a share, such as 0.05, so it cannot be {fdr:g}")
    return float(fdr)


class Inference(Estimates):
    """Standard errors and tests. They describe `debiased`, never the shrunken `params`."""

    def _sampler(self, runner: Runner) -> Sampler:
        design, tuning = self._design, self._tuning
        runner.stage("computing standard errors")
        statistics, varies = design.statistics, design.recipe.baseline is not None
        if varies:  # The fit's own terms are redundant; these are the reported ones.
            statistics = statistics.with_terms(design.recipe.placed(design.events), runner)
        question = Question(
            statistics,
            self._rows,
            design.intercept and not varies,
            design.likelihood,
            design.allowed(tuning.mask),
            clustered=tuning.cov_type == "cluster",
            batches=design.events.layout.batches,
        )
        return Sampler(question, runner)

    @cached_property
    def _sampling(self) -> Sampling:
        with self.model._running("auto") as runner:
            return self._sampler(runner).sampling()

    @cached_property
    def _pair_tests(self) -> PairTests:
        return examine_pairs(self._sampling, signed=not self._tuning.positive)

    @property
    def cov_type(self) -> str:
        """The kind of standard errors: "sandwich" or "cluster"."""
        return self._tuning.cov_type

    @property
    def debiased(self) -> pd.Series:
        """The estimates with the penalty's shrinkage and the sign constraint taken off.

        NaN where the data support none; `summary_frame` gives the reason.
        """
        return self._table.series(self._table.reported(self._sampling.estimate), "debiased")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `debiased`."""
        return self._table.series(self._table.reported(np.sqrt(self._sampling.variance)), "bse")

    @property
    def tvalues(self) -> pd.Series:
        """``debiased / bse``."""
        return (self.debiased / self.bse).rename("z")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, with no allowance for their number."""
        z = self.tvalues
        return pd.Series(2 * upper_tail(np.abs(z), self._sampling.df), z.index, name="pvalue")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals of level ``1 - alpha`` around `debiased`, in columns 0 and 1."""
        width = self.bse * critical_value(check_level("alpha", alpha), self._sampling.df)
        return pd.DataFrame({0: self.debiased - width, 1: self.debiased + width})

    def cov_params(self, target: Any = None) -> pd.DataFrame:
        """Return the covariance of one target's `debiased` coefficients, by term.

        `target` is a node's label; it may be left out if there is only one node.
        """
        if target is None and len(self.targets) > 1:
            raise ValueError("cov_params needs a target: each node has a covariance of its own")
        table = self._table
        (place,) = [0] if target is None else locate([target], self.targets, "target node")
        number = table.targets[place]
        variance = self._sampling.variance[number]
        with self.model._running("auto") as runner:
            covariance = self._sampler(runner).covariance(number, variance)
        padded = np.pad(covariance, (0, 1), constant_values=np.nan)
        covariance = padded[np.ix_(table.columns, table.columns)]
        return pd.DataFrame(
            covariance / np.outer(table.units, table.units), table.names, table.names
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row a coefficient, with all that is known of it.

        The columns are ``fitted``, which is `params`; ``debiased``, ``bse``, ``z``, ``pvalue``,
        ``lower`` and ``upper``; ``method``, the loss behind those; and ``reason``, why they are
        NaN, or else empty.
        """
        sampling, limits = self._sampling, self.conf_int(alpha)
        table = pd.DataFrame({"fitted": self.params})
        for column in (self.debiased, self.bse, self.tvalues, self.pvalues):
            table[column.name] = column
        table["lower"], table["upper"] = limits[0], limits[1]
        faults = self._table.pick(sampling.fault, UNIDENTIFIED)
        methods = np.where(faults > 0, 0, 1 + self._table.pick(sampling.by_likelihood, False))
        for name, codes, words in (
            ("method", methods, ["", "least squares", "likelihood"]),
            ("reason", faults, FAULTS),
        ):
            table[name] = pd.Categorical.from_codes(codes.ravel(), words)
        return table

    def _choose_targets(self, labels: Any) -> Ints:
        places = choose(labels, self.targets, "target node")
        return np.flatnonzero(self._design.recipe.targets)[places]

    def _choose_sources(self, labels: Any) -> Ints:
        places = choose(labels, self.sources, "source node")
        return np.flatnonzero(self._design.recipe.sources)[places]

    def _mean_delays(self, targets: Ints, sources: Ints) -> Floats:
        """Average the kernels' mean delays by the size of their coefficients."""
        tensor = self._parameters.tensor
        sizes = np.abs(tensor[targets, sources])
        each = np.broadcast_to(self.kernel.mean_delay, tensor.shape)[targets, sources]
        with np.errstate(invalid="ignore"):
            return (np.where(sizes > 0, each, 0) * sizes).sum(axis=1) / sizes.sum(axis=1)

    def _ranked(self, pairs: Ints) -> tuple[Ints, Ints]:
        """Return the targets and sources of flat `pairs`, the most significant first."""
        tests = self._pair_tests
        size = np.maximum(np.abs(tests.z.flat[pairs]), np.abs(tests.z_alone.flat[pairs]))
        return np.divmod(pairs[np.lexsort((-size, tests.pvalue.flat[pairs]))], len(self.nodes))

    def _edge_table(self, pairs: Ints) -> pd.DataFrame:
        tests, cells = self._pair_tests, self._ranked(pairs)
        return pd.DataFrame(
            {
                "source": self.nodes[cells[1]],
                "target": self.nodes[cells[0]],
                "weight": self._parameters.tensor[cells].sum(axis=1),
                "z": tests.z[cells],
                "pvalue": tests.pvalue[cells],
                "qvalue": tests.qvalue[cells],
                "mean_delay": self._mean_delays(*cells),
                "z_alone": tests.z_alone[cells],
                "debiased": tests.estimate[cells],
                "bse": tests.error[cells],
                "reason": pd.Categorical.from_codes(tests.fault[cells], FAULTS),
            }
        )

    def _discoveries(self, fdr: Any) -> Ints:
        return np.flatnonzero(self._pair_tests.qvalue <= _check_fdr(fdr))

    def edges(self, fdr: float | None = None) -> pd.DataFrame:
        """Test who excites whom; with ``positive=False``, who excites or inhibits whom.

        Parameters
        ----------
        fdr : float, optional
            Keep the pairs that pass at this false discovery rate. By default, list every pair.

        Returns
        -------
        pandas.DataFrame
            One row a pair, the most significant first:

            - ``source``, ``target``;
            - ``weight`` and ``mean_delay``, of the fit; the delay is in the model's unit;
            - ``z``, the largest `tvalues` of the pair's kernels, and ``z_alone``, the largest
              if each were its only kernel;
            - ``pvalue``, which allows for taking the largest of all those, and ``qvalue``,
              which also allows for the number of pairs;
            - ``debiased`` and ``bse``, for the sum over kernels;
            - ``reason``, why a pair is not tested, or else empty.
        """
        every = np.flatnonzero(np.outer(self._design.recipe.targets, self._design.recipe.sources))
        return self._edge_table(every if fdr is None else self._discoveries(fdr))

    def simultaneous(self, fdr: float | None = None) -> pd.DataFrame:
        """Test which pairs of nodes share a tick more often than the fit expects.

        An effect that is faster than the clock shows here, without a direction. So does a common
        cause.

        Parameters
        ----------
        fdr : float, optional
            Keep the pairs that pass at this false discovery rate. By default, list every pair.

        Returns
        -------
        pandas.DataFrame
            One row for each unordered pair of targets, the most significant first:

            - ``node_a``, ``node_b``;
            - ``observed`` and ``expected``, the pairs of their events that share a tick;
            - ``correlation``, of their counts in a tick, given the earlier ticks;
            - ``z``, the one-sided ``pvalue``, and ``qvalue``, which allows for the number of pairs.
              They are NaN for a node with under 10 events.
        """
        events, level = self._design.events, None if fdr is None else _check_fdr(fdr)
        if events.ties == "jitter" or (
            events.ties == "strict" and events.census.n_tied and not events.layout.chooses_ties
        ):
            raise ValueError(
                f"ties={events.ties!r} says nothing of shared ticks; fit with ties='auto'"
            )
        if self.kernel.mean_delay.ndim > 1:
            raise ValueError("simultaneous() needs kernels that all pairs share")
        tick = events.resolution or events.census.shortest_gaps.min(initial=events.duration)
        with self.model._running("auto") as runner:
            tests = self._sampler(runner).coincidences(tick)
        targets = self._table.targets
        cells = tuple(targets[side] for side in np.triu_indices(len(targets), 1))
        table = pd.DataFrame({"node_a": self.nodes[cells[0]], "node_b": self.nodes[cells[1]]})
        table = table.assign(**{name: values[cells] for name, values in vars(tests).items()})
        rare = np.minimum(*(events.counts[side] for side in cells)) < FEW_EVENTS
        table.loc[rare, ["z", "pvalue"]] = np.nan
        table["qvalue"] = false_discovery_rates(table["pvalue"].to_numpy())
        table = table if level is None else table[table["qvalue"] <= level]
        table = table.astype({"observed": np.int64})
        return table.sort_values(["pvalue", "z"], ascending=[True, False], ignore_index=True)

    def test_causality(
        self, caused: Any, causing: Any = None, signif: float = 0.05
    ) -> CausalityTest:
        """Test that no node of `causing` acts directly on any node of `caused`.

        Parameters
        ----------
        caused, causing : label or list of labels
            By default, `causing` is every node that is not in `caused`.
        signif : float
            The level of the conclusion.

        Returns
        -------
        object
            With ``test_statistic``, ``pvalue``, ``conclusion`` and ``summary()``. For one pair,
            the p-value is that of `edges`.
        """
        targets, sources = self._choose_targets(caused), self._choose_sources(causing)
        if causing is None:
            sources = np.setdiff1d(sources, targets)
        if not len(sources):
            raise ValueError("caused names every node, so give causing too")
        level, signed = check_level("signif", signif), not self._tuning.positive
        return combine_tests(self._pair_tests, self.nodes, targets, sources, level, signed)
