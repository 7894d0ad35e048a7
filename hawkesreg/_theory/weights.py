"""The weights of the three penalties."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.labels import align
from .._moments.moments import Moments
from .._support.arrays import Bools, Floats, blocks, to_tensor
from .._support.checks import check_floats, check_number, counted


@dataclass(frozen=True, eq=False, repr=False)
class Weights:
    """The weights of the three penalties, before they are multiplied by their strengths.

    Pass one as a model's ``fit(weights=...)`` to use penalty weights of your own. A result's
    ``weights`` has those that were used. The three parameters are also attributes.

    Parameters
    ----------
    baseline : float or array_like of shape (d,)
        The weights w of the lasso penalty on the baselines.
    l1 : float or array_like of shape (d, d) or (d, d, K)
        The weights W of the lasso penalty on the coefficients, by (target, source, kernel).
    trace : float
        The weight tau of the trace-norm penalty.

    Examples
    --------
    Penalize the edges between nodes, but not self-excitation.

    >>> import numpy as np
    >>> import hawkesreg as hr
    >>> quakes = hr.datasets.ridgecrest()
    >>> model = hr.HawkesLS.from_formula("segment ~ Exp(segment, decay=1)", quakes, unit="h")
    >>> weights = hr.Weights(baseline=1, l1=1 - np.eye(5), trace=1)
    >>> res = model.fit(l1=100, trace=0, weights=weights)
    >>> np.array_equal(res.adjacency > 0, np.eye(5))
    True
    """

    baseline: Floats
    l1: Floats
    trace: float

    def __repr__(self) -> str:
        return (
            f"<Weights: baseline {describe_range(self.baseline)}, "
            f"l1 {describe_range(self.l1)}, trace {describe_range(self.trace)}>"
        )


def describe_range(values: Any) -> str:
    """Return 'least to greatest' for a repr."""
    low, high = np.min(values), np.max(values)
    return f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"


def check_weights(
    weights: Weights, nodes: Any, targets: Bools, sources: Bools, n_kernels: int
) -> Weights:
    """Return a user's weights, which are by target and source, as arrays over all the nodes."""
    shape = (int(targets.sum()), int(sources.sum()), n_kernels)
    given = {}
    for name, wanted in (("baseline", shape[:1]), ("l1", shape)):
        label = f"weights.{name}"
        values = check_floats(
            label, align(getattr(weights, name), nodes[targets], label, nodes[sources])
        )
        if values.shape not in ((), wanted[:2], wanted):
            raise ValueError(
                f"{label} has shape {values.shape}, but {counted(shape[0], 'node')} and "
                f"{counted(n_kernels, 'kernel')} need {wanted}"
            )
        given[name] = values[..., None] if values.ndim == 2 else values
    baseline, l1 = np.ones(len(nodes)), to_tensor(np.ones((len(nodes), len(nodes) * n_kernels)))
    baseline[targets], l1[np.ix_(targets, sources)] = given["baseline"], given["l1"]
    return Weights(baseline, l1, check_number("weights.trace", weights.trace, zero=True))


def gradient_noise(moments: Moments, intercept: bool) -> Floats:
    """Return one standard deviation of the noise in the gradient of R_T, of shape (d, p).

    The variance is the sum of squares of H over the target's events. A free baseline absorbs
    the mean of H, so H is centered if there is one. Three floors keep a pair with almost no
    data from going almost unpenalized.
    """
    noise = np.empty(moments.event_sum.shape)
    means, squares, jumps = (
        np.broadcast_to(values, noise.shape)
        for values in (moments.mean * intercept, moments.mean_square, moments.jump)
    )
    for rows in blocks(*moments.event_sum.shape):
        mean, counts, sums = means[rows], moments.counts[rows, None], moments.event_sum[rows]
        signal = sums - counts * mean
        variance = moments.event_square[rows] - mean * (sums + signal)
        # Half of what it would be if the target's events fell at random times.
        np.maximum(variance, counts * ((squares[rows] - mean**2) / 2), out=variance)
        # What one target event just after a source event would add.
        np.maximum(variance, jumps[rows] ** 2, out=variance)
        # A source with n events is worth sqrt(n) standard deviations at most: the burst that
        # happened to follow its only event is one observation, however large.
        np.maximum(variance, signal**2 / np.maximum(moments.support, 1), out=variance)
        noise[rows] = np.sqrt(variance) * (2 / moments.duration)
    return noise
