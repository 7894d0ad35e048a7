"""Debiased estimates and their covariances, for every target."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._data.log import FEW_EVENTS
from .._moments.rows import EventRows, gather_rows
from .._moments.sandwich import BUSY, Means
from .._moments.statistics import Statistics
from .._solvers.likelihood import Blocks
from .._support.arrays import Bools, Floats, Ints, to_tensor
from .._support.checks import counted
from .._support.memory import require_memory
from .._support.runner import Runner
from .coincidences import Coincidences, examine_coincidences
from .equations import Bread, Equations, full_gram, full_sums, with_intercept
from .feedback import DOUBT, Feedback, correction
from .refit import Refit, refit_target
from .spread import Spread, described_pairs, pair_blocks

# Why a coefficient has no estimate, by its number in `Sampling.fault`.
FAULTS = (
    "",
    "masked",
    f"target has under {FEW_EVENTS} events",
    f"source has under {FEW_EVENTS} events",
    "not identified",
    "too many sources for so slow a kernel",
)
# With hardly more ticks than coefficients, the scatter is not inflated over tenfold.
_MOST_LOAD = 0.9
MASKED, _RARE_TARGET, _RARE_SOURCE, UNIDENTIFIED, _CROWDED = range(1, len(FAULTS))


@dataclass(frozen=True)
class Question:
    """A fit to draw inference on. `fit` has a row of coefficients of x for each target.

    x has the features, then the terms in `statistics`, then 1 if there is an `intercept`.
    `allowed` is on hstack(A), or None. `batches` says to allow for events that come together.
    """

    statistics: Statistics
    fit: Floats
    intercept: bool
    likelihood: bool
    allowed: Bools | None
    clustered: bool
    batches: bool


@dataclass(frozen=True)
class Sampling:
    """The law of the debiased estimates. A row has the p features, then the baseline.

    Attributes
    ----------
    estimate, variance : (d, m)
        NaN where `fault` is not 0.
    by_likelihood : (d, m)
        Whether the likelihood gave them, or else least squares.
    observed, expected : (target, source, K, K)
        The covariance within each pair: as its events show it, and as the model would have it.
        For least squares, that is if the target's events fell at random times.
    df
        The degrees of freedom of the variances.
    """

    estimate: Floats
    variance: Floats
    fault: Ints
    by_likelihood: Bools
    observed: tuple[Floats, ...]
    expected: Floats
    df: float


class Sampler:
    """Works out the sampling law of one fit."""

    def __init__(self, question: Question, runner: Runner) -> None:
        self._question, self._runner = question, runner
        self._statistics = question.statistics
        self._moments = self._statistics.total(runner)
        self._n_nodes, self._size = question.fit.shape
        self._n_kernels = self._statistics.kernel.size
        require_memory(
            8.0 * self._size * (6 * self._size + 8 * self._n_kernels * self._n_nodes),
            f"inference on {counted(question.fit.size, 'coefficient')}",
            "Use fewer nodes or kernels.",
        )
        size, terms = self._statistics.n_features, self._statistics.terms
        self._allowed = (
            np.ones((self._n_nodes, size), bool) if question.allowed is None else question.allowed
        )
        live = self._allowed & (self._moments.support[:size] > 0)
        self._n_sources = to_tensor(live).any(axis=2).sum(axis=1).astype(float)
        durations = self._statistics.durations
        widths = durations if terms is None else terms.profile.widths
        self._feedback = Feedback(
            self._statistics.kernel, durations, widths, self._size - size, self._statistics.tick
        )
        self._crowded = np.repeat(self._feedback.crowded(self._n_sources), self._n_nodes, axis=1)
        # Nodes that are not targets follow the rest, so that all can share one inverse.
        free = self._allowed & ~self._crowded
        free[~self._statistics.targets] = free[self._statistics.targets.argmax()]
        self._equations = Equations(self._moments, question.intercept, free, question.fit)

    @cached_property
    def _estimate(self) -> Floats:
        """Least squares without a penalty."""
        return self._equations.solve(np.arange(self._n_nodes))

    @cached_property
    def _busy(self) -> Bools:
        return self._moments.rate * self._statistics.tick >= BUSY

    @cached_property
    def _scatter(self) -> Any:
        means = Means(self._estimate, self._busy) if self._question.batches else None
        return self._statistics.scatter(self._size, means, self._runner)

    @cached_property
    def _inflation(self) -> Floats:
        """What makes up for fitting the very counts whose scatter is measured: n / (n - p)."""
        load = self._size * self._statistics.tick / self._moments.duration
        return np.where(self._busy, 1 / (1 - min(load, _MOST_LOAD)), 1.0)

    @cached_property
    def _dispersion(self) -> Floats:
        """How many times the variance of Poisson counts each target shows; at least 1."""
        if not self._question.batches:
            return np.ones(self._n_nodes)
        observed = self._scatter.totals() * self._inflation * self._statistics.targets
        return np.maximum(observed / np.maximum(self._moments.counts, 1), 1.0)

    def _faults(self, target: int, bread: Bread) -> Ints:
        counts, fault = self._moments.counts, np.where(bread.identified, 0, UNIDENTIFIED)
        features = fault[: self._statistics.n_features]
        if self._crowded[target].any():
            # What is held at its fitted value leaks into the baseline and the target's own terms.
            features[self._crowded[target]] = features[target :: self._n_nodes] = _CROWDED
            fault[len(features) :] = _CROWDED
        features[self._moments.support[: len(features)] < FEW_EVENTS] = _RARE_SOURCE
        if counts[target] < FEW_EVENTS:
            fault[:] = _RARE_TARGET
        features[~self._allowed[target]] = MASKED
        return fault

    def _floor(self, target: int, bread: Bread) -> Floats:
        """Return a variance below which few events must not take that of least squares.

        It is that of events at random times, at the target's own rate plus what one more child
        of the source would add. Without that child, a rare source that happened to have none
        would seem to have none for sure.
        """
        moments = self._moments
        jump = np.broadcast_to(moments.jump, moments.event_sum.shape)[target]
        rates = np.full(self._size, moments.rate[target])
        rates[: len(jump)] += jump / np.maximum(moments.support, 1)
        return self._dispersion[target] * rates * bread.inverse.diagonal()

    def _refit(self, target: int, blocks: Blocks, usable: Bools) -> Refit | None:
        question, moments = self._question, self._moments
        if not question.likelihood or not usable.any():
            return None
        integral = np.broadcast_to(moments.integral, moments.event_sum.shape)[target]
        return refit_target(
            blocks,
            question.fit[target],
            np.r_[integral, moments.duration][: self._size],
            usable,
            (self._n_kernels, self._n_nodes),
            question.intercept,
            self._dispersion[target],
            self._runner.checkpoint,
        )

    def _rows(self) -> Iterator[Blocks]:
        summed = self._equations.shared is not None or self._question.batches
        if summed and not self._question.likelihood:
            return iter([()] * self._n_nodes)
        windows = self._statistics.timeline.windows
        return EventRows(self._statistics, [windows], self._runner.checkpoint).by_target([0])

    def _weighted(self, target: int, blocks: Blocks) -> Iterator[tuple[Floats, Floats]]:
        """Yield blocks of x, and the size of a target's noise at each."""
        if self._question.batches:
            for x, sizes in self._scatter.of_target(target):
                yield x, sizes * np.sqrt(self._inflation[target])
            return
        for rows in blocks:
            for part in np.array_split(rows, 1 + rows.size // 2**20):
                self._runner.checkpoint()
                yield with_intercept(part, self._question.intercept), np.ones(len(part))

    def _influences(
        self, target: int, blocks: Blocks, bread: Bread, refit: Refit | None
    ) -> Iterator[Floats]:
        """Yield what the noise at each instant adds to a target's estimate."""
        for x, sizes in self._weighted(target, blocks):
            influences = (x * sizes[:, None]) @ bread.inverse
            if refit is not None:
                cells = refit.members[refit.described]
                influences[:, cells] = (
                    refit.scores_at(x, sizes) @ refit.covariance[:, refit.described]
                )
            yield influences

    def _refit_covariance(self, target: int, refit: Refit) -> tuple[Floats, float]:
        """Return the covariance of a refit, on all of x, and by how much batches raise it."""
        own, ratio = refit.covariance, 1.0
        if self._question.batches:
            each = (refit.scores_at(x, sizes) for x, sizes in self._weighted(target, ()))
            product = own @ sum(scores.T @ scores for scores in each)
            own, ratio = product @ own, max(product.trace() / len(own), 1.0)
        covariance = np.zeros((self._size, self._size))
        covariance[np.ix_(refit.members, refit.members)] = own
        return covariance, ratio

    @cached_property
    def _clusters(self) -> Ints:
        return np.flatnonzero(self._statistics.durations > 0)

    def _group_sums(self, estimate: Floats, targets: Ints) -> tuple[Floats, Floats]:
        """Return each group's normal equations at `estimate`, and its integrals of x."""
        question, n_groups = self._question, len(self._statistics.durations)
        shape = (2, n_groups, len(targets), self._size)
        task = f"standard errors clustered over {counted(n_groups, 'group')}"
        require_memory(8.0 * np.prod(shape, dtype=float), task, "Use cov_type='sandwich'.")
        left, integrals = np.zeros(shape)
        for group in range(n_groups):
            moments = self._statistics.of(self._statistics.timeline.of_group(group), self._runner)
            left[group] = full_sums(moments, question.intercept)[targets]
            own = np.broadcast_to(moments.integral, moments.event_sum.shape)[targets]
            integrals[group] = np.c_[own, np.full(len(own), moments.duration)][:, : self._size]
            if moments.integral.ndim == 1:
                left[group] -= estimate @ full_gram(moments, question.intercept)
            else:
                grams = (full_gram(moments, question.intercept, j) for j in targets)
                left[group] -= [row @ gram for row, gram in zip(estimate, grams, strict=True)]
        return left, integrals

    def _group_influences(
        self, target: int, bread: Bread, refit: Refit | None, left: Floats, integrals: Floats
    ) -> Floats:
        """Return what each group adds to a target's estimate, with the usual G / (G - 1)."""
        influences = left @ bread.inverse
        if refit is not None:
            timeline = self._statistics.timeline
            events = timeline.windows.events()
            events = events[timeline.nodes[events] == target]
            groups = timeline.groups[self._statistics.features.locator.window_of(events)]
            cells = (groups, np.arange(len(groups)))
            membership = sparse.csr_array((np.ones(len(groups)), cells), (len(left), len(groups)))
            scores = membership @ refit.scores - integrals[:, refit.members]
            influences[:, refit.members[refit.described]] = (
                scores @ refit.covariance[:, refit.described]
            )
        return influences * np.sqrt(len(self._clusters) / (len(self._clusters) - 1))

    def sampling(self) -> Sampling:
        """Return the law of every coefficient."""
        n_nodes, n_kernels, equations = self._n_nodes, self._n_kernels, self._equations
        shape, every = self._question.fit.shape, np.arange(n_nodes)
        spreads = [
            Spread(n_nodes, n_kernels, self._size) for _ in range(1 + self._question.clustered)
        ]
        estimate, dispersion = self._estimate.copy(), self._dispersion
        own = every[:, None] + n_nodes * np.arange(n_kernels)
        pulls = self._feedback.pulls(self._n_sources, np.take_along_axis(estimate, own, axis=1))
        if equations.shared is not None:
            spreads[0].blocks, spreads[0].rest = self._scatter.influences(equations.shared.inverse)
            if self._busy.any():
                spreads[0].blocks *= self._inflation[:, None, None, None]
                spreads[0].rest *= self._inflation[:, None]
        if self._question.clustered:
            left, integrals = self._group_sums(estimate, every)

        floor, fault = np.zeros(shape), np.zeros(shape, np.int8)
        by_likelihood, expected = np.zeros(shape, bool), np.zeros(spreads[0].blocks.shape)
        for j, blocks in enumerate(self._rows()):
            bread = equations.bread(j)
            floor[j], fault[j] = self._floor(j, bread), self._faults(j, bread)
            rate = dispersion[j] * self._moments.rate[j]
            expected[j] = rate * pair_blocks(bread.inverse, n_kernels, n_nodes)
            if equations.shared is None:
                for influences in self._influences(j, blocks, bread, None):
                    spreads[0].add(j, influences)
            bias = -rate * (pulls[j] @ bread.inverse[own[j]])
            refit = self._refit(j, blocks, fault[j] == 0)
            if refit is not None:
                cells = refit.members[refit.described]
                estimate[j, cells], by_likelihood[j, cells] = refit.estimate[refit.described], True
                observed, ratio = self._refit_covariance(j, refit)
                spreads[0].replace(j, observed, by_likelihood[j])
                covariance = np.zeros((self._size, self._size))
                covariance[np.ix_(refit.members, refit.members)] = ratio * refit.covariance
                floor[j, cells] = covariance.diagonal()[cells]
                bias[cells] = -(pulls[j] @ covariance[own[j]])[cells]
                pairs = described_pairs(by_likelihood[j], n_kernels, n_nodes)
                expected[j, pairs] = pair_blocks(covariance, n_kernels, n_nodes)[pairs]
            if self._question.clustered:
                spreads[1].add(
                    j, self._group_influences(j, bread, refit, left[:, j], integrals[:, j])
                )
            if (shift := correction(bias, floor[j] * (fault[j] == 0))).any():
                estimate[j] += shift
                floor[j] += (DOUBT * shift) ** 2
                for spread in spreads:
                    spread.add(j, DOUBT * shift[None])

        variance = np.max([floor, *(spread.diagonal() for spread in spreads)], axis=0)
        estimate[fault > 0] = variance[fault > 0] = np.nan
        df = len(self._clusters) - 1 if self._question.clustered else np.inf
        within = tuple(spread.blocks for spread in spreads)
        return Sampling(estimate, variance, fault, by_likelihood, within, expected, df)

    def covariance(self, target: int, variance: Floats) -> Floats:
        """Return one target's covariance, its diagonal raised to the floored `variance`."""
        events = self._statistics.timeline.windows.events()
        events = events[self._statistics.timeline.nodes[events] == target]
        task = f"the covariance of a target with {counted(len(events), 'event')}"
        require_memory(32.0 * len(events) * self._size, task, "res.bse has its diagonal.")
        blocks = [gather_rows(self._statistics, events, self._runner.checkpoint)]
        bread = self._equations.bread(target)
        refit = self._refit(target, blocks, self._faults(target, bread) == 0)
        if self._question.clustered:
            estimate = self._equations.solve(np.array([target]))
            left, integrals = self._group_sums(estimate, np.array([target]))
            influences = self._group_influences(target, bread, refit, left[:, 0], integrals[:, 0])
        else:
            each = self._influences(target, blocks, bread, refit)
            influences = np.concatenate([np.zeros((0, self._size)), *each])
        covariance = influences.T @ influences
        np.fill_diagonal(covariance, variance)
        covariance[np.isnan(variance)] = covariance[:, np.isnan(variance)] = np.nan
        return covariance

    def coincidences(self, tick: float) -> Coincidences:
        """Test which pairs share a tick of this length more often than the fit expects."""
        question = self._question
        return examine_coincidences(
            self._moments,
            question.intercept,
            (self._estimate, question.fit),
            self._scatter.coincidences(),
            self._dispersion,
            tick,
        )
