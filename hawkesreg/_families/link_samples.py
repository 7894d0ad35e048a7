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
from .._moments.integrals import Derivatives
from .._moments.moments import Moments
from .._solvers import LINK_NEWTON
from .._solvers.interface import Loss, Solution
from .._solvers.link_likelihood import LinkLikelihood, LinkLoss, LinkModel
from .._solvers.link_newton import HESSIANS
from .._support.arrays import Floats
from .likelihood_samples import InNats

# The pilot's penalty, in standard deviations.
_PILOT_L1 = 1.0
# The pilot makes the quadrature this accurate, so that no candidate gains from its errors.
_PILOT_TOL = 1e-4
# Up to this many operations in one Hessian, a search fits the folds exactly.
_MOST_EXACT = 3e8


def _derivatives(loss: LinkLikelihood, at: Solution) -> Derivatives:
    """Return those of all the nodes, which are zero for those that are not targets."""
    targets, points = np.flatnonzero(loss.targets), np.c_[at.coef, at.baseline]
    found, whole = (
        loss.derivatives(points[targets], targets, 2),
        Derivatives.zeros(*points.shape, 2),
    )
    for name, values in vars(found).items():
        getattr(whole, name)[targets] = values
    return whole


@dataclass(frozen=True)
class LinkSamples(InNats):
    """The exact likelihood. The weights and the starts come from one pilot fit of all the data.

    `total` are the moments of all of `data`. Parts are numbered as in `data` if it is `in_folds`, and
    otherwise there is one, the whole. The pilot starts from `near`, if that is given.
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
        """A mildly penalized fit."""
        loss, runner = self.whole, self.data.runner
        start = self.near or start_from_squares(loss, self.total, self.allowed(loss), self.positive)
        estimator = Estimator(self, link_sample(loss, self.total, start, None), Options())
        found = estimator.solve({"l1": _PILOT_L1}, None, runner, final=False)
        fitted = np.flatnonzero(loss.counts > 0)
        if len(fitted) and loss.refine(
            np.c_[found.coef, found.baseline][fitted], fitted, _PILOT_TOL
        ):
            found = estimator.solve({"l1": _PILOT_L1}, found, runner, final=False)
        return replace(found, pilot=None, curvatures=None)

    def _sample(self, loss: LinkLoss, moments: Moments, hessians: Floats) -> Sample:
        start = replace(self.pilot, curvatures={HESSIANS: hessians})
        return link_sample(loss, moments, start, hessians)

    def training(self, moments: Moments, parts: Sequence[int]) -> Sample:
        loss = self._loss(moments, parts)
        return self._sample(loss, moments, _derivatives(loss, self.pilot).hessians)

    def held_out(self, moments: Moments, part: int, rate: Floats) -> Loss:
        return self.data.loss(self.link, moments, [part])

    def for_search(self, folds: Sequence[Moments], whole: Callable[[], Sample]) -> Samples:
        """Return samples that fit quadratic models, unless the likelihood is cheap.

        The candidates are still scored by the exact likelihood of the held-out events.
        """
        if self.whole.hessian_work <= _MOST_EXACT:
            return self
        pilot, losses = self.pilot, [self.data.loss(self.link, f, [k]) for k, f in enumerate(folds)]
        each = [_derivatives(loss, pilot) for loss in losses]
        models = _ModelSamples(*(getattr(self, field.name) for field in fields(self)), each)
        vars(models)["pilot"] = pilot
        return models

    def work(self, moments: Moments) -> float:
        return 5.0 * moments.counts.sum() * moments.event_sum.size


@dataclass(frozen=True)
class _ModelSamples(LinkSamples):
    """Trains on the likelihood to second order, from the derivatives of each fold at the pilot."""

    each: Sequence[Derivatives] = ()

    def training(self, moments: Moments, parts: Sequence[int]) -> Sample:
        exact, centers = self._loss(moments, parts), np.c_[self.pilot.coef, self.pilot.baseline]
        first, *others = (self.each[part] for part in parts)
        known = sum(others, first)
        if exact.prior is not None:
            known += exact.prior(centers, np.arange(len(centers)), 2)
        shared = {field.name: getattr(exact, field.name) for field in fields(LinkLoss)}
        return self._sample(
            LinkModel(**shared, centers=centers, known=known), moments, known.hessians
        )
