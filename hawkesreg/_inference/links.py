"""Debiased estimates and their covariances under a link.

The estimate is the unpenalized maximum of the likelihood, and its covariance the inverse
information, or the sandwich where that is larger. A target with few events for each coefficient
would overfit, so it takes one Newton step from the fit instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np
from scipy import sparse, special

from .._estimation.fit import Fit
from .._estimation.links import LinkData
from .._moments.rows import Blocks
from .._solvers import LINK_NEWTON
from .._solvers.interface import Control, Regularizer, Solution
from .._support.arrays import Floats, Ints, to_tensor
from .._support.checks import counted
from .._support.memory import require_memory
from .._support.runner import Runner
from .covariance import Debiased, correct_bias, with_diagonal
from .equations import Bread, Equations, full_gram, invert_gram
from .faults import find_faults
from .feedback import Feedback
from .noise import CountNoise
from .skew import Skew
from .spread import Spread, pair_blocks

_EVENTS_PER_COEFFICIENT = 10
# A coefficient may have no finite maximum if fewer events than this follow its feature. It then
# gets half an event, as from Firth's correction.
_FEW_FOLLOWING = 5
# The refit ends when a step promises this little log-likelihood.
_NEGLIGIBLE = 1e-3
_QUADRATURE_TOL = 1e-5
# The information is exact up to this many operations, and else has its correlations from a sample.
_MOST_EXACT = 5e11


@dataclass(frozen=True)
class _HalfEvents:
    """Half an event for each feature that has a `height`, in units of the target's log rate."""

    heights: Floats

    def values(self, points: Floats, targets: Ints) -> tuple[Floats, Floats]:
        z = points * self.heights[targets]
        return np.logaddexp(0.0, -z).sum(axis=1) / 2, -self.heights[targets] * special.expit(-z) / 2

    def add_hessian(self, hessian: Floats, point: Floats, target: int, columns: Ints) -> None:
        heights = self.heights[target, columns]
        z = point[columns] * heights
        hessian[np.diag_indices(len(z))] += heights**2 * special.expit(z) * special.expit(-z) / 2


class LinkCovariance:
    """Debiases one fit. A target's regressors are the features, then the baseline's columns."""

    def __init__(self, fit: Fit, runner: Runner) -> None:
        runner.stage("computing standard errors")
        design, statistics = fit.design, fit.problem.statistics
        self._fit, self._statistics, self._runner = fit, statistics, runner
        self._moments = moments = statistics.total(runner)
        (d, self._size), p = fit.rows.shape, statistics.n_features
        task = f"inference on {counted(fit.rows.size, 'coefficient')}"
        require_memory(32.0 * d * (self._size + 1) ** 2, task, "Use fewer nodes or kernels.")
        self._layout, allowed = (statistics.kernel.size, d), design.allowed(fit.options.mask)
        self._allowed = np.ones((d, p), bool) if allowed is None else allowed
        self._n_sources = (
            to_tensor(self._allowed & (moments.support[:p] > 0)).any(axis=2).sum(axis=1)
        )
        self._feedback = Feedback(statistics, self._size - p)
        self._crowded = np.repeat(self._feedback.crowded(self._n_sources), d, axis=1)
        self._free = np.c_[self._allowed & ~self._crowded, np.ones((d, self._size - p), bool)]

        data = LinkData(statistics, statistics.split(runner.threads), design.intercept, runner)
        loss = data.loss(design.link, moments, data.every)
        self._slopes = design.link.slopes(loss.rates)
        rare = moments.event_sum[:, :p] < _FEW_FOLLOWING * moments.jump[:p]
        heights = np.outer(self._slopes / loss.rates, moments.jump[:p]) * rare * self._free[:, :p]
        self._loss = replace(
            loss, prior=_HalfEvents(np.pad(heights, [(0, 0), (0, len(loss.free) - p)]))
        )
        self._dispersion: Floats = np.ones(d)
        if design.events.layout.batches:
            equations = Equations(
                moments, design.intercept and not moments.n_terms, self._free[:, :p], 0 * fit.rows
            )
            self._dispersion = CountNoise(statistics, equations, True, runner).dispersion

    @cached_property
    def _points(self) -> Floats:
        """The maxima of the targets that have events enough, and the fit for the others."""
        loss, p = self._loss, self._statistics.n_features
        points = np.pad(self._fit.rows, [(0, 0), (0, len(loss.free) - self._size)])
        # A maximum would have to hold what is not free at its fitted value, which only a step does.
        ample = loss.counts >= _EVENTS_PER_COEFFICIENT * self._free.sum(axis=1) * self._dispersion
        ample &= ~(self._crowded & (self._fit.coef != 0)).any(axis=1)
        allowed = loss.live.copy()
        allowed[:, :p] &= self._free[:, :p]
        regularizer = Regularizer((), allowed, False, self._moments.term_means)
        start = Solution(points[:, -1], points[:, :-1], False, 0)
        control = Control(0.0, LINK_NEWTON.max_iter, self._runner, negligible=_NEGLIGIBLE)
        targets = np.flatnonzero(loss.counts > 0)
        loss.refine(points[targets], targets, _QUADRATURE_TOL)
        found = LINK_NEWTON.solve(
            replace(loss, counts=loss.counts * ample), regularizer, start, control
        )
        return np.where(ample[:, None], np.c_[found.coef, found.baseline], points)

    def _hessians(self, targets: Ints) -> list[Floats]:
        loss, columns = replace(self._loss, most_exact=_MOST_EXACT), np.arange(len(self._loss.free))
        return loss.hessians(self._points[targets], targets, [columns] * len(targets))

    def _bread(self, target: int, hessian: Floats) -> Bread:
        """What repeats other regressors over time is left out, whatever the prior says of it."""
        own, free = slice(self._size), self._free[target]
        plain, identified = invert_gram(full_gram(self._moments, True)[own, own], free)
        inverse, informed = invert_gram(hessian[own, own], plain.diagonal() > 0)
        return Bread(inverse, identified & informed)

    def _scores(self, target: int, rows: Floats) -> Floats:
        """Return the gradient of the log intensity at some of a target's events."""
        slopes = self._loss.at_events(self._points[target], target, rows)[1]
        return np.c_[rows, np.ones(len(rows))][:, : self._size] * slopes[:, None]

    def _meat(self, target: int, blocks: Blocks) -> Floats:
        scores = (self._scores(target, rows) for rows in blocks)
        return sum((each.T @ each for each in scores), np.zeros((self._size, self._size)))

    def _by_group(self, targets: Ints) -> Floats:
        """Return the scores, by (target, group, regressor), with the usual G / (G - 1)."""
        statistics, loss, checkpoint = self._statistics, self._loss, self._runner.checkpoint
        timeline, n_groups = statistics.timeline, len(statistics.durations)
        task = f"standard errors clustered over {counted(n_groups, 'group')}"
        require_memory(
            16.0 * n_groups * len(targets) * self._size, task, "Use cov_type='sandwich'."
        )
        found = np.zeros((len(targets), n_groups, len(loss.free)))
        coefs = (self._points / loss.link.scales(len(self._points))[:, None])[targets]
        for rule in loss.rules:
            for block, stretches in rule.blocks(range(rule.n_blocks), checkpoint):
                groups, members = _members(timeline.groups[rule.stretches.windows[stretches]])
                slopes, edges = (
                    rule.integrator(loss.link.code, coefs, 1).by_row(block)[1],
                    rule.edges,
                )
                for columns, by_target in zip(
                    map(slice, edges[:-1], edges[1:]), slopes, strict=True
                ):
                    for sums, weights in zip(found, by_target, strict=True):
                        sums[groups, columns] -= members @ (block.x[columns] * weights).T
        found = found[..., : self._size]
        for sums, target in zip(found, targets, strict=True):
            events = np.flatnonzero(timeline.fitted() & (timeline.nodes == target))
            for some, rows in statistics.features.at_events(events, checkpoint):
                rows = (
                    rows
                    if statistics.terms is None
                    else np.c_[rows, statistics.terms.at(events[some])]
                )
                groups, members = _members(
                    timeline.groups[statistics.features.locator.window_of(events[some])]
                )
                sums[groups] += members @ self._scores(target, rows)
        return found * np.sqrt(1 + 1 / self._df)

    @property
    def _df(self) -> float:
        clustered = self._fit.options.cov_type == "cluster"
        return int((self._statistics.durations > 0).sum()) - 1 if clustered else np.inf

    def _events(self) -> Iterator[tuple[int, Blocks]]:
        each = (zip(b.targets.tolist(), b.by_target(), strict=True) for b in self._loss.batches())
        return (item for batch in each for item in batch)

    def debias(self) -> Debiased:
        """Return the distribution of every coefficient."""
        (n_kernels, d), size, moments = self._layout, self._size, self._moments
        targets, p = np.flatnonzero(moments.counts > 0), moments.n_features
        hessians, places = self._hessians(targets), np.cumsum(moments.counts > 0) - 1
        gradients = self._loss.values(self._points[targets], targets, slopes=True)[1]
        by_group = self._by_group(targets) if np.isfinite(self._df) else None
        spreads = [Spread(d, n_kernels, size) for _ in range(1 + (by_group is not None))]
        own = self._points[np.arange(d)[:, None], np.arange(p).reshape(n_kernels, d).T]
        feedback = self._feedback.bias_vectors(self._n_sources, own * self._slopes[:, None])
        estimate, variance = self._points[:, :size].copy(), np.zeros((d, size))
        fault, expected = np.zeros((d, size), np.int8), np.zeros(spreads[0].blocks.shape)
        for j, blocks in self._events():
            self._runner.checkpoint()
            bread = self._bread(j, hessians[places[j]])
            fault[j] = find_faults(moments, j, bread.identified, self._crowded[j], self._allowed[j])
            if fault[j].all():
                continue
            inverse, every = bread.inverse, np.ones(size, dtype=bool)
            estimate[j] -= inverse @ gradients[places[j], :size]
            covariance = self._dispersion[j] * inverse
            variance[j], expected[j] = covariance.diagonal(), pair_blocks(covariance, n_kernels, d)
            spreads[0].replace(j, covariance @ self._meat(j, blocks) @ inverse, every)
            if by_group is not None:
                spreads[1].add(j, by_group[places[j]] @ inverse)
            bias = -self._slopes[j] * feedback[j] @ covariance[j:p:d]
            estimate[j] += correct_bias(j, bias, variance[j], fault[j] == 0, spreads)
        for spread in spreads:
            np.maximum(variance, spread.diagonal(), out=variance)
        estimate[fault > 0] = variance[fault > 0] = np.nan
        link = self._loss.link
        scales = link.scales(d)[:, None, None]
        levels = np.repeat(link.predictors(self._loss.rates)[:, None, None] / scales, d, axis=1)
        skew = Skew(link, levels, moments.jump[:p].reshape(n_kernels, d).T / scales)
        within = tuple(spread.blocks for spread in spreads)
        return Debiased(estimate, variance, fault, fault == 0, within, expected, self._df, skew)

    def covariance(self, target: int, variance: Floats) -> Floats:
        """Return one target's covariance, its diagonal raised to the floored `variance`."""
        inverse = self._bread(target, self._hessians(np.array([target]))[0]).inverse
        covariance = self._dispersion[target] * inverse
        if np.isfinite(self._df):
            influences = self._by_group(np.array([target]))[0] @ inverse
            covariance = influences.T @ influences
        return with_diagonal(covariance, variance)

    def coincidences(self, tick: float) -> NoReturn:
        raise ValueError(
            "simultaneous() compares counts with a linear fit, so it needs link='identity'; "
            "fit the same formula with HawkesLS and positive=False"
        )


def _members(labels: Ints) -> tuple[Ints, sparse.csr_array]:
    """Return the distinct labels, and the matrix that sums rows by them."""
    distinct, places = np.unique(labels, return_inverse=True)
    return distinct, sparse.csr_array((np.ones(len(labels)), (places, np.arange(len(labels)))))
