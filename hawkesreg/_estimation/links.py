"""The likelihood under a link, on parts of the observed time, and a first fit of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._data.timeline import Pieces
from .._design.links import Link
from .._moments.moments import Moments
from .._moments.panels import Grading
from .._moments.rows import EventRows
from .._moments.rule import Rule
from .._moments.statistics import Statistics
from .._penalties import L1, Noise
from .._solvers.descent import solve_descent
from .._solvers.interface import Control, Regularizer, Solution
from .._solvers.link_likelihood import LinkLikelihood, LinkLoss
from .._support.arrays import Bools, Floats, Ints
from .._support.runner import Runner
from .._theory.weights import gradient_noise
from .least_squares import build_quadratic
from .samples import Sample

# The first rule. A fit refines it where its own coefficients call for that.
_GRADING = Grading(ratio=4.0, error=1e-3, power=1)
# A normal prior with this variance on a log rate, over the events of `baseline_floor`, leaves a bin
# without events a few tenths of one for each half event, as Jeffreys' prior would.
_PRIOR_VARIANCE = 12.5
# A first fit starts from the best of these multiples of least squares, at this `l1`.
_MULTIPLES, _SQUARES_L1 = (0.0, 1 / 16, 1 / 4, 1.0), 2.0


@dataclass(frozen=True)
class _Smoothing:
    """A normal prior on how far each baseline varies about its mean, for terms of this `spread`."""

    terms: slice
    spread: Floats
    precisions: Floats

    def values(self, points: Floats, targets: Ints) -> tuple[Floats, Floats]:
        pulls = np.zeros(points.shape)
        pulls[:, self.terms] = self.precisions[targets, None] * (
            points[:, self.terms] @ self.spread
        )
        return np.einsum("ja,ja->j", pulls, points) / 2, pulls

    def add_hessian(self, hessian: Floats, point: Floats, target: int, columns: Ints) -> None:
        own = slice(-1 - len(self.spread), -1)
        hessian[own, own] += self.precisions[target] * self.spread


class LinkData:
    """The quadrature rules and the events' regressors of some `parts` of the observed time."""

    def __init__(
        self, statistics: Statistics, parts: Sequence[Pieces], intercept: bool, runner: Runner
    ) -> None:
        features, terms = statistics.features, statistics.terms
        _ = features.expansion, features.locator.times  # Threads share them.
        self._rules = runner.map(
            lambda part: Rule(features, terms, part, _GRADING, keep=True),
            parts,
            100.0 * len(statistics.timeline.gaps),
        )
        self._rows, self._targets = EventRows(statistics, parts, runner), statistics.targets
        self.intercept, self.runner, self.every = intercept, runner, range(len(parts))

    def loss(
        self, link: Link, moments: Moments, parts: Sequence[int], floor: float = 0.0
    ) -> LinkLikelihood:
        """Return the loss of the `parts` that have these `moments`, with a prior of `floor` events.

        The constant is free only if the baseline has no terms, which would repeat it.
        """
        terms, varies = slice(moments.n_features, -1), moments.n_terms > 0
        live = (moments.integral > 0) & (moments.counts > 0)[:, None]
        energies, free = np.r_[moments.mean_square, 1.0], np.zeros(live.shape[1] + 1, dtype=bool)
        free[terms], free[-1] = energies[terms] > 0, self.intercept and not varies
        loss = LinkLikelihood(
            link,
            moments.duration,
            moments.counts,
            self._targets,
            live,
            free,
            energies,
            self.intercept,
            [self._rules[part] for part in parts],
            partial(self._rows.batches, parts),
            self.runner,
        )
        if not (floor and varies):
            return loss
        means, own = moments.term_means, slice(moments.n_features, None)
        spread = moments.outer_integral[own, own] / moments.duration - np.outer(means, means)
        per_log = link.slopes(loss.rates) / loss.rates
        precisions = floor * moments.n_terms / _PRIOR_VARIANCE * per_log**2
        return replace(loss, prior=_Smoothing(terms, spread, precisions))


def start_from_squares(
    loss: LinkLikelihood, moments: Moments, allowed: Bools, positive: bool
) -> Solution:
    """Return a start: least squares, through the link's slope, and shrunk as far as that helps."""
    edges, p = moments.without_terms(), moments.n_features
    quadratic, cost = build_quadratic(edges, True), _SQUARES_L1 * gradient_noise(edges, True)
    lasso = Regularizer((L1(cost),), allowed[:, :p] & quadratic.live, positive)
    fit = solve_descent(quadratic, lasso, None, Control(1e-6, 1000, loss.runner))
    coef = np.pad(fit.coef, [(0, 0), (0, moments.n_terms)]) / loss.link.slopes(loss.rates)[:, None]
    null, shift = loss.null_baseline(loss.rates), coef @ moments.mean * loss.intercept
    losses = np.array([loss.row_losses(null - k * shift, k * coef) for k in _MULTIPLES])
    best = np.array(_MULTIPLES)[np.nan_to_num(losses, nan=np.inf).argmin(axis=0)]
    return Solution(null - best * shift, best[:, None] * coef, False, 0)


def link_sample(loss: LinkLoss, moments: Moments, start: Solution, *, informed: bool) -> Sample:
    """Return a sample whose weights are one standard deviation of the score.

    That is taken at `start` if it is `informed`, and else at constant rates.
    """
    p, link = moments.n_features, loss.link
    spread = (moments.mean_square - loss.intercept * moments.mean**2)[:p]
    variance, constant = np.outer(loss.informations, spread), loss.informations
    if informed and len(fitted := np.flatnonzero(loss.counts > 0)):
        diagonal, last = loss.diagonals(np.c_[start.coef, start.baseline][fitted], fitted)
        constant[fitted], known = last[:, -1], np.where(last[:, -1:] > 0, last[:, -1:], np.inf)
        variance[fitted] = diagonal[:, :p] - loss.intercept * last[:, :p] ** 2 / known
    # The score counts events, so its least noise is that of one, halfway down a source's kernel.
    heights, scales = moments.jump[:p] / 2, link.scales(len(variance))[:, None]
    raised = link.predictors(loss.rates)[:, None] + start.coef[:, :p].clip(min=0) * heights
    variance = np.maximum(
        variance, (heights * link.log_derivatives(raised / scales)[1] / scales) ** 2
    )
    noise = Noise(np.sqrt(constant) / loss.duration, np.sqrt(variance) / loss.duration)
    return Sample(loss, moments, noise, variance / (2 * loss.duration), start)
