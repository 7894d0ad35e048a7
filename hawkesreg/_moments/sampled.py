"""Moments by quadrature, for features that are no plain convolutions or that end abruptly."""

import numpy as np

from .._data.timeline import Pieces
from .._design.links import Log
from .._design.profile import Placed
from .._design.shapes import Shape, Smooth
from .._support.arrays import Floats, Ints
from .._support.quadrature import gauss
from .._support.runner import Runner
from .extremes import search_extremes
from .features import Features
from .integrals import LinkIntegral
from .moments import Extremes, Moments
from .panels import Grading
from .rule import Rule

_GRADING = Grading(ratio=2.0, error=1e-13, power=2)


def _height(shape: Shape, tick: float) -> float:
    falls = isinstance(shape, Smooth) and not any(shape.orders)
    return float(shape(np.r_[tick, [] if falls else gauss(shape.knots, tick=tick)[0]]).max())


class SampledPasses:
    """Computes the moments of the features and of the baseline's `terms` together."""

    def __init__(self, features: Features, terms: Placed | None) -> None:
        self._features, self._terms, self._timeline = features, terms, features.timeline
        heights = np.array([_height(s, self._timeline.tick) for s in features.expansion.shapes])
        if features.regimes is not None:
            values = features.regimes.profile.low[:, features.kernel.regimes]
            heights *= np.sqrt(np.square(values).sum(axis=0) / (values > 0).sum(axis=0).clip(min=1))
        self._jump = (heights[:, None] * features.typical_marks()).ravel()

    def _support(self, events: Ints) -> Floats:
        timeline, regimes = self._timeline, self._features.regimes_of(events)
        nodes, found = timeline.nodes[events], []
        for k, mark in enumerate(self._features.kernel.marks):
            counted = timeline.mark(mark, events) * (1 if regimes is None else regimes[:, k]) > 0
            found.append(np.bincount(nodes, counted, timeline.n_nodes))
        return np.concatenate(found)

    def moments(self, pieces: Pieces, runner: Runner) -> Moments:
        """Return the moments of `pieces`."""
        features, terms, d = self._features, self._terms, self._timeline.n_nodes
        rule = Rule(features, terms, pieces, _GRADING, keep=False)
        # At zero, the exponential's second derivative is 1, so its Hessian integrates x x'.
        integral = LinkIntegral([rule], Log.code, np.zeros((1, rule.size)), runner)
        (outer,) = integral.hessians([np.arange(rule.size)])
        events, n_terms = pieces.events(), rule.size - features.size - 1
        targets, (sums, squares) = self._timeline.nodes[events], np.zeros((2, d, rule.size - 1))
        for block, values in features.at_events(events, runner.checkpoint):
            values = values if terms is None else np.hstack([values, terms.at(events[block])])
            own = np.equal.outer(np.arange(d), targets[block]).astype(float)
            sums += own @ values
            squares += own @ np.square(values)
        return Moments(
            float(pieces.duration.sum()),
            np.bincount(targets, minlength=d).astype(float),
            outer[-1, :-1].copy(),
            outer[:-1, :-1].copy(),
            sums,
            squares,
            np.r_[self._jump, np.zeros(n_terms)],
            np.r_[self._support(events), np.zeros(n_terms)],
            n_terms,
        )

    def extremes(self, moments: Moments, runner: Runner) -> Extremes:
        """Return the suprema and lambda_max(V-hat(T)), given the moments of the whole timeline."""
        return search_extremes(self._features, moments, runner.checkpoint)
