"""The sufficient statistics of least squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._support.arrays import Floats


@dataclass(frozen=True)
class Moments:
    """Sums over some observed time. Those of separate stretches add up.

    H(t) has p = K d features; source s and kernel k make feature k d + s. With kernels per
    pair each target has its own H, and `integral`, `outer_integral` and `jump` gain a first axis.
    A baseline that varies adds its `n_terms` functions of time, after the p features.

    Attributes
    ----------
    duration
        T.
    counts : (d,)
        N_j(T).
    integral : (p,)
        The integral of H over time.
    outer_integral : (p, p)
        The integral of H H'.
    event_sum, event_square : (d, p)
        H(t-) and its square, summed over the events of each target.
    jump : (p,)
        The most that one event, of a typical mark, adds to H.
    support : (p,)
        The source's events that count in each feature.
    """

    duration: float
    counts: Floats
    integral: Floats
    outer_integral: Floats
    event_sum: Floats
    event_square: Floats
    jump: Floats
    support: Floats
    n_terms: int = 0

    @property
    def n_features(self) -> int:
        """p."""
        return len(self.support) - self.n_terms

    @property
    def rate(self) -> Floats:
        """Events per unit of time, by target."""
        return self.counts / self.duration

    @property
    def mean(self) -> Floats:
        """The time average of H."""
        return self.integral / self.duration

    @property
    def term_means(self) -> Floats:
        """The time averages of the baseline's terms."""
        return np.atleast_2d(self.mean)[0, self.n_features :]

    @property
    def mean_square(self) -> Floats:
        """The time average of H squared."""
        return self.outer_integral.diagonal(axis1=-2, axis2=-1) / self.duration

    def restrict(self, n_nodes: int, kernels: Sequence[int]) -> "Moments":
        """Keep the first `n_nodes` nodes and some kernels."""
        targets = np.arange(n_nodes)
        features = np.add.outer(len(self.counts) * np.array(kernels), targets).ravel()
        features = np.r_[features, np.arange(self.n_features, len(self.support))]
        cells = np.ix_(targets, features)
        return Moments(
            self.duration,
            self.counts[targets],
            self.integral[features],
            self.outer_integral[np.ix_(features, features)],
            self.event_sum[cells],
            self.event_square[cells],
            self.jump[features],
            self.support[features],
            self.n_terms,
        )

    def without_terms(self) -> "Moments":
        """Keep the p features alone."""
        kept = slice(self.n_features)
        return Moments(
            self.duration,
            self.counts,
            self.integral[..., kept],
            self.outer_integral[..., kept, kept],
            self.event_sum[:, kept],
            self.event_square[:, kept],
            self.jump[..., kept],
            self.support[kept],
        )


def combine(parts: Sequence[Moments]) -> Moments:
    """Return the moments of all the stretches of time in `parts`."""
    if len(parts) == 1:
        return parts[0]

    def total(name: str) -> Floats:
        result = getattr(parts[0], name) + getattr(parts[1], name)
        for part in parts[2:]:
            result += getattr(part, name)
        return result

    return Moments(
        duration=sum(part.duration for part in parts),
        counts=total("counts"),
        integral=total("integral"),
        outer_integral=total("outer_integral"),
        event_sum=total("event_sum"),
        event_square=total("event_square"),
        jump=parts[0].jump,
        support=total("support"),
        n_terms=parts[0].n_terms,
    )


@dataclass(frozen=True)
class Extremes:
    """The terms of the concentration bounds that are not sums.

    Attributes
    ----------
    peak : (p,), or (d, p) with kernels per pair
        The supremum of H.
    peak_norm
        The supremum of the Euclidean norm of H.
    matrix_variance
        The paper's lambda_max(V-hat(T)).
    """

    peak: Floats
    peak_norm: float
    matrix_variance: float
