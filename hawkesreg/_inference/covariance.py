"""Debiased estimates and their covariances, for every target."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._estimation.fit import Fit
from .._moments.rows import Blocks, EventRows, gather_rows
from .._support.arrays import Bools, Floats, Ints, to_tensor
from .._support.checks import counted
from .._support.memory import require_memory
from .._support.runner import Runner
from .clusters import Clusters
from .coincidences import Coincidences, examine_coincidences
from .equations import Bread, Equations
from .faults import find_faults
from .feedback import DOUBT, Feedback, correction
from .noise import CountNoise
from .refit import Refit, Refitter
from .skew import Skew
from .spread import Spread, described_pairs, pair_blocks


@dataclass(frozen=True)
class Debiased:
    """The distribution of the debiased estimates. A row has the p features, then the baseline.

    Attributes
    ----------
    estimate, variance : (d, m)
        NaN where `fault` is not 0.
    refitted : (d, m)
        Whether the family's refit gave them, or else least squares.
    observed, expected : (target, source, K, K)
        The covariance within each pair: as its events show it, and as the model would have it.
        For least squares, that is if the target's events fell at random times.
    df
        The degrees of freedom of the variances.
    skew
        What makes a test more cautious, where the likelihood is far from quadratic.
    """

    estimate: Floats
    variance: Floats
    fault: Ints
    refitted: Bools
    observed: tuple[Floats, ...]
    expected: Floats
    df: float
    skew: Skew | None = None


class Debiaser(Protocol):
    """The inference on one fit."""

    def debias(self) -> Debiased:
        """Return the distribution of every coefficient."""

    def covariance(self, target: int, variance: Floats) -> Floats:
        """Return one target's covariance, its diagonal raised to the floored `variance`."""

    def coincidences(self, tick: float) -> Coincidences:
        """Test which pairs share a tick of this length more often than the fit expects."""


@dataclass
class _Target:
    """One target's row of `Debiased`, while it is worked out.

    Its variances are at least `floor`, and `bias` is what its own events put into `estimate`.
    """

    number: int
    estimate: Floats
    floor: Floats
    bias: Floats
    refitted: Bools
    expected: Floats


class CovarianceEstimator:
    """Debiases one fit, by least squares or by its family's `refit`.

    A target's regressors x are the features, then the baseline's columns.
    """

    def __init__(self, fit: Fit, refit: Refitter | None, runner: Runner) -> None:
        runner.stage("computing standard errors")
        design, statistics = fit.design, fit.problem.statistics
        varies = design.spec.baseline is not None
        if varies:  # The fit's own terms are redundant; these are the reported ones.
            statistics = statistics.with_terms(design.spec.placed(design.events), runner)
        self._statistics, self._moments = statistics, statistics.total(runner)
        self._fit, self._refitter, self._runner = fit.rows, refit, runner
        self._batches = design.events.layout.batches
        self._clustered = fit.options.cov_type == "cluster"
        (n_nodes, size), n_features = self._fit.shape, statistics.n_features
        self._layout = statistics.kernel.size, n_nodes
        require_memory(
            8.0 * size * (6 * size + 8 * n_features),
            f"inference on {counted(self._fit.size, 'coefficient')}",
            "Use fewer nodes or kernels.",
        )
        allowed = design.allowed(fit.options.mask)
        self._allowed = np.ones((n_nodes, n_features), bool) if allowed is None else allowed
        live = self._allowed & (self._moments.support[:n_features] > 0)
        self._n_sources = to_tensor(live).any(axis=2).sum(axis=1).astype(float)
        self._feedback = Feedback(statistics, size - n_features)
        self._crowded = np.repeat(self._feedback.crowded(self._n_sources), n_nodes, axis=1)
        # Nodes that are not targets follow the rest, so that all can share one inverse.
        free = self._allowed & ~self._crowded
        free[~statistics.targets] = free[statistics.targets.argmax()]
        self.equations = Equations(self._moments, design.intercept and not varies, free, self._fit)
        self.noise = CountNoise(statistics, self.equations, self._batches, runner)

    def _faults(self, target: int, bread: Bread) -> Ints:
        crowded, allowed = self._crowded[target], self._allowed[target]
        return find_faults(self._moments, target, bread.identified, crowded, allowed)

    def _floor(self, target: int, bread: Bread) -> Floats:
        """Return a variance below which few events must not take that of least squares.

        It is that of events at random times, at the target's own rate plus what one more child
        of the source would add. Without that child, a rare source that happened to have none
        would seem to have none for sure.
        """
        moments = self._moments
        jump = np.broadcast_to(moments.jump, moments.event_sum.shape)[target]
        rates = np.full(self.equations.size, moments.rate[target])
        rates[: len(jump)] += jump / np.maximum(moments.support, 1)
        return self.noise.dispersion[target] * rates * bread.inverse.diagonal()

    def _refit(self, target: int, blocks: Blocks, usable: Bools) -> Refit | None:
        if self._refitter is None or not usable.any():
            return None
        moments = self._moments
        integral = np.broadcast_to(moments.integral, moments.event_sum.shape)[target]
        return self._refitter(
            blocks,
            self._fit[target],
            np.r_[integral, moments.duration][: self.equations.size],
            usable,
            self._layout,
            self.equations.intercept,
            self.noise.dispersion[target],
            self._runner.checkpoint,
        )

    def _rows(self) -> Iterator[Blocks]:
        """Yield the features at each target's events, if anything needs them."""
        if self._refitter is None and (self.equations.shared is not None or self._batches):
            return iter([()] * len(self._fit))
        windows = self._statistics.timeline.windows
        batches = EventRows(self._statistics, [windows], self._runner).batches([0])
        return (blocks for batch in batches for blocks in batch.by_target())

    def _influences(
        self, target: int, blocks: Blocks, bread: Bread, refit: Refit | None
    ) -> Iterator[Floats]:
        """Yield what the noise at each instant adds to a target's estimate."""
        for x, sizes in self.noise.of_target(target, blocks):
            influences = (x * sizes[:, None]) @ bread.inverse
            if refit is not None:
                influences[:, refit.cells] = refit.influences(refit.scores_at(x, sizes))
            yield influences

    def _own_features(self, target: int) -> Ints:
        return np.arange(target, self._statistics.n_features, len(self._fit))

    def _by_least_squares(self, target: int, bread: Bread, feedback: Floats) -> _Target:
        rate = self.noise.dispersion[target] * self._moments.rate[target]
        return _Target(
            target,
            self.equations.estimate[target].copy(),
            self._floor(target, bread),
            bias=-rate * (feedback @ bread.inverse[self._own_features(target)]),
            refitted=np.zeros(self.equations.size, bool),
            expected=rate * pair_blocks(bread.inverse, *self._layout),
        )

    def _take_refit(self, row: _Target, refit: Refit, feedback: Floats, sandwich: Spread) -> None:
        """Put the refit in the place of least squares, wherever it is described."""
        observed, ratio, cells = refit.covariance, 1.0, refit.cells
        if self._batches:  # They raise the variances by `ratio`.
            each = (refit.scores_at(*block) for block in self.noise.of_target(row.number, ()))
            product = observed @ sum(scores.T @ scores for scores in each)
            observed, ratio = product @ observed, max(product.trace() / len(observed), 1.0)
        row.estimate[cells], row.refitted[cells] = refit.estimate[refit.described], True
        sandwich.replace(row.number, refit.padded(observed, len(row.floor)), row.refitted)
        covariance = refit.padded(ratio * refit.covariance, len(row.floor))
        row.floor[cells] = covariance.diagonal()[cells]
        row.bias[cells] = -(feedback @ covariance[self._own_features(row.number)])[cells]
        pairs = described_pairs(row.refitted, *self._layout)
        row.expected[pairs] = pair_blocks(covariance, *self._layout)[pairs]

    def debias(self) -> Debiased:
        """Return the distribution of every coefficient."""
        equations, shape, every = self.equations, self._fit.shape, np.arange(len(self._fit))
        spreads = [Spread(*self._layout[::-1], shape[1]) for _ in range(1 + self._clustered)]
        sandwich, clusters = spreads[0], None
        own = np.array([equations.estimate[j, self._own_features(j)] for j in range(shape[0])])
        feedback = self._feedback.bias_vectors(self._n_sources, own)
        if equations.shared is not None:
            sandwich.blocks, sandwich.rest = self.noise.sandwich(equations.shared.inverse)
        if self._clustered:
            clusters = Clusters(self._statistics, equations, every, self._runner)

        estimate, floor, fault = np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int8)
        refitted, expected = np.zeros(shape, bool), np.zeros(sandwich.blocks.shape)
        for j, blocks in enumerate(self._rows()):
            self._runner.checkpoint()
            bread = equations.bread(j)
            fault[j] = self._faults(j, bread)
            if fault[j].all():
                continue
            row = self._by_least_squares(j, bread, feedback[j])
            if equations.shared is None:
                for influences in self._influences(j, blocks, bread, None):
                    sandwich.add(j, influences)
            if (refit := self._refit(j, blocks, fault[j] == 0)) is not None:
                self._take_refit(row, refit, feedback[j], sandwich)
            if clusters is not None:
                spreads[1].add(j, clusters.influences(j, bread, refit))
            row.estimate += correct_bias(j, row.bias, row.floor, fault[j] == 0, spreads)
            estimate[j], floor[j] = row.estimate, row.floor
            refitted[j], expected[j] = row.refitted, row.expected

        variance = floor
        for spread in spreads:
            np.maximum(variance, spread.diagonal(), out=variance)
        estimate[fault > 0] = variance[fault > 0] = np.nan
        df = np.inf if clusters is None else clusters.count - 1
        within = tuple(spread.blocks for spread in spreads)
        return Debiased(estimate, variance, fault, refitted, within, expected, df)

    def covariance(self, target: int, variance: Floats) -> Floats:
        """Return one target's covariance, its diagonal raised to the floored `variance`."""
        statistics, size = self._statistics, self.equations.size
        events = statistics.timeline.windows.events()
        events = events[statistics.timeline.nodes[events] == target]
        task = f"the covariance of a target with {counted(len(events), 'event')}"
        require_memory(32.0 * len(events) * size, task, "res.bse has its diagonal.")
        places = np.full(len(statistics.timeline.gaps), -1)
        places[events] = np.arange(len(events))
        blocks = [gather_rows(statistics, places, slice(0, len(events)), self._runner)]
        bread = self.equations.bread(target)
        refit = self._refit(target, blocks, self._faults(target, bread) == 0)
        if self._clustered:
            clusters = Clusters(statistics, self.equations, np.array([target]), self._runner)
            influences = clusters.influences(target, bread, refit)
        else:
            each = self._influences(target, blocks, bread, refit)
            influences = np.concatenate([np.zeros((0, size)), *each])
        return with_diagonal(influences.T @ influences, variance)

    def coincidences(self, tick: float) -> Coincidences:
        """Test which pairs share a tick of this length more often than the fit expects."""
        return examine_coincidences(
            self._moments,
            self.equations.intercept,
            (self.equations.estimate, self._fit),
            self.noise.scatter.coincidences(),
            self.noise.dispersion,
            tick,
        )


def with_diagonal(covariance: Floats, variance: Floats) -> Floats:
    """Put `variance` on the diagonal, in place, and NaN in the rows and columns where it is."""
    np.fill_diagonal(covariance, variance)
    covariance[np.isnan(variance)] = covariance[:, np.isnan(variance)] = np.nan
    return covariance


def correct_bias(
    target: int, bias: Floats, floor: Floats, usable: Bools, spreads: list[Spread]
) -> Floats:
    """Return what takes off the bias where it matters, and add its doubt to the variances."""
    if (shift := correction(bias, floor * usable)).any():
        floor += (DOUBT * shift) ** 2
        for spread in spreads:
            spread.add(target, DOUBT * shift[None])
    return shift
