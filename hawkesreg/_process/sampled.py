"""The intensity of any process, integrated by adaptive quadrature."""

from functools import cached_property

import numpy as np

from .._data.log import EventLog
from .._design.links import Log
from .._moments.features import Features
from .._moments.integrals import LinkIntegral
from .._moments.panels import Grading
from .._moments.rule import Rule
from .._support.arrays import Floats, to_stacked
from .._support.runner import Runner
from .intensity import Intensity
from .linear import LinearIntensity
from .parameters import Parameters

_GRADING = Grading(ratio=3.0, error=1e-9, power=1)
# Of each panel's integral, in events; see `Rule.adapt`.
_TOLERANCE = 1e-9


class SampledIntensity(Intensity):
    """A link of the baseline plus any features."""

    @cached_property
    def _rule(self) -> Rule:
        features = Features(self._timeline, self._parameters.kernel, self._regimes)
        return Rule(features, self._baselines, self._timeline.windows, _GRADING, keep=False)

    @cached_property
    def _coefs(self) -> Floats:
        """The terms of the rule are the baselines themselves."""
        d = self._timeline.n_nodes
        return np.c_[to_stacked(self._parameters.tensor), np.eye(d), np.zeros(d)]

    @cached_property
    def _integrals(self) -> tuple[Floats, Floats]:
        """Each node's whole integral, and for each event, that of its node so far."""
        parameters, d, rule = self._parameters, self._timeline.n_nodes, self._rule
        targets, scales = np.flatnonzero(parameters.spec.targets), parameters.link.scales(d)
        coefs, members = (self._coefs / scales[:, None])[targets], self.by_node()
        own = [self.events[members[j]] for j in targets]
        waits = [np.zeros(len(events) + 1) for events in own]
        code = parameters.link.code
        for panels, values in rule.adapt(
            code, coefs, scales[targets], _TOLERANCE, self._checkpoint
        ):
            unseen = rule.stretches.starts.stop[panels.stretches]
            for events, sums, column in zip(own, waits, values.T, strict=True):
                np.add.at(sums, np.searchsorted(events, unseen), column)
        totals, by_event = np.zeros(d), np.zeros(len(self.events))
        for j, sums in zip(targets, waits, strict=True):
            totals[j], by_event[members[j]] = sums.sum(), np.cumsum(sums[:-1])
        return totals, by_event

    def expected(self, *, clipped: bool = True) -> Floats:
        if clipped or not self._parameters.link.is_linear:
            return self._integrals[0]
        # The gradient of the exponential at zero is the integral of the regressors.
        integral = LinkIntegral([self._rule], Log.code, 0 * self._coefs[:1], Runner())
        return self._coefs @ integral.values(slopes=True)[1][0]

    def _compensator(self) -> Floats:
        return self._integrals[1].copy()


def intensity_along(parameters: Parameters, events: EventLog, span: float = 0.0) -> Intensity:
    """Return the `Intensity` that suits a process."""
    return (LinearIntensity if parameters.is_linear else SampledIntensity)(parameters, events, span)
