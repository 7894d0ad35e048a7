"""The samples of the likelihood under a link."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from .._design.links import Link
from .._estimation.estimator import Estimator
from .._estimation.links import LinkData, link_sample, start_from_squares
from .._estimation.options import Options
from .._estimation.samples import Sample, Samples
from .._moments.moments import Moments, combine
from .._solvers import LINK_NEWTON
from .._solvers.interface import Loss, Solution
from .._solvers.link_likelihood import LinkLikelihood, LinkLoss, LinkModel
from .._support.arrays import Floats
from .likelihood_samples import InNats

# The pilot's penalty, in standard deviations.
_PILOT_L1 = 0.5
# The pilot makes the quadrature this accurate, so that no candidate gains from its errors.
_PILOT_TOL = 1e-4
# A search fits the folds exactly if a pass over the rows takes up to this many products, or if the
# targets' Hessians would have over this many entries.
_MOST_EXACT, _MOST_ENTRIES = 1e7, 1e7
# Quadratic models serve if they miss the gain of a weakly penalized fit by at most this share.
_MOST_MISS = 0.1


def _expand(loss: LinkLikelihood, points: Floats) -> tuple[Floats, Floats]:
    """Return the gradients and Hessians of all the nodes; zero for those that are not targets."""
    targets, (d, size) = np.flatnonzero(loss.targets), points.shape
    gradients, stack = np.zeros((d, size)), np.zeros((d, size, size))
    gradients[targets] = loss.values(points[targets], targets, slopes=True)[1]
    stack[targets] = loss.hessians(points[targets], targets, [np.arange(size)] * len(targets))
    return gradients, stack


@dataclass(frozen=True)
class LinkSamples(InNats):
    """The exact likelihood. The weights and the starts come from one pilot fit of all the data.

    `total` are the moments of all of `data`. Parts are numbered as in `data` if it is `in_folds`,
    and otherwise there is one, the whole. The pilot starts from `near`, if that is given.
    """

    data: LinkData
    link: Link
    total: Moments
    floor: float = 0.0
    in_folds: bool = False
    near: Solution | None = None

    solvers = (LINK_NEWTON,)

    def _loss(self, moments: Moments, parts: Sequence[int]) -> LinkLikelihood:
        return self.data.loss(
            self.link, moments, parts if self.in_folds else self.data.every, self.floor
        )

    @cached_property
    def whole(self) -> LinkLikelihood:
        """The loss of all the data."""
        return self._loss(self.total, self.data.every)

    @cached_property
    def pilot(self) -> Solution:
        """A mildly penalized fit, with the weights that a rougher one gives."""
        loss = self.whole
        start = self.near or start_from_squares(loss, self.total, self.allowed(loss), self.positive)
        for informed, l1 in ((False, 2 * _PILOT_L1), (True, _PILOT_L1))[self.near is not None :]:
            estimator = Estimator(
                self, link_sample(loss, self.total, start, informed=informed), Options("centered")
            )
            start = estimator.solve({"l1": l1}, None, self.data.runner, final=False)
        return start

    @cached_property
    def _start(self) -> Solution:
        """The pilot, once the quadrature suits it."""
        pilot, fitted = self.pilot, np.flatnonzero(self.whole.counts > 0)
        self.whole.refine(np.c_[pilot.coef, pilot.baseline][fitted], fitted, _PILOT_TOL)
        return pilot

    def training(self, moments: Moments, parts: Sequence[int]) -> Sample:
        return link_sample(self._loss(moments, parts), moments, self._start, informed=True)

    def held_out(self, moments: Moments, part: int, rate: Floats) -> Loss:
        return self.data.loss(self.link, moments, [part])

    def for_search(self, folds: Sequence[Moments], whole: Callable[[], Sample]) -> Samples:
        """Return samples that fit quadratic models, if those are accurate and spare work.

        The candidates are still scored by the exact likelihood of the held-out events.
        """
        points = np.c_[self._start.coef, self._start.baseline]
        if (
            self.whole.n_rows * points.size <= _MOST_EXACT
            or points.size * points.shape[1] > _MOST_ENTRIES
        ):
            return self
        each = [_expand(self.data.loss(self.link, f, [k]), points) for k, f in enumerate(folds)]
        models = _ModelSamples(**{f.name: getattr(self, f.name) for f in fields(self)}, each=each)
        vars(models)["_start"] = replace(self._start, curvatures=None)
        rest = models.training(combine(folds[1:]), range(1, len(folds)))
        weak = Estimator(models, rest, Options()).solve(
            {"l1": _PILOT_L1 / 2}, None, self.data.runner, final=False
        )
        exact = self._loss(rest.moments, range(1, len(folds)))
        modelled, actual = (
            loss.row_losses(weak.baseline, weak.coef)
            - loss.row_losses(self._start.baseline, self._start.coef)
            for loss in (rest.loss, exact)
        )
        return (
            models
            if np.abs(actual - modelled).sum() <= _MOST_MISS * np.abs(modelled).sum()
            else self
        )

    def work(self, moments: Moments) -> float:
        return 5.0 * moments.counts.sum() * moments.event_sum.size


@dataclass(frozen=True)
class _ModelSamples(LinkSamples):
    """Trains on the likelihood to second order, from the derivatives of each fold at the pilot."""

    each: Sequence[tuple[Floats, Floats]] = ()

    def training(self, moments: Moments, parts: Sequence[int]) -> Sample:
        exact, centers = self._loss(moments, parts), np.c_[self._start.coef, self._start.baseline]
        gradients, stack = (np.sum([self.each[part][k] for part in parts], axis=0) for k in (0, 1))
        if exact.prior is not None:
            gradients += exact.prior.values(centers, np.arange(len(centers)))[1]
            for target, (hessian, center) in enumerate(zip(stack, centers, strict=True)):
                exact.prior.add_hessian(hessian, center, target, np.arange(len(center)))
        shared = {field.name: getattr(exact, field.name) for field in fields(LinkLoss)}
        model = LinkModel(**shared, centers=centers, gradients=gradients, stack=stack)
        return link_sample(model, moments, self._start, informed=True)
