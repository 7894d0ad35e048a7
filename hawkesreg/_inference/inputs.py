"""The trace that hidden common inputs leave in the debiased coefficients.

An input adds its level, times a loading, to the intensity of each target. The best linear guess of
that level is one weighted sum of the features, whoever the target. So each input adds a matrix of
rank one to hstack(A), and the direct edges are a sparse remainder. The low-rank part is fitted by
alternating least squares, with each pair's own covariance and with edges as outliers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._support.arrays import Bools, Floats, Ints

# A pair is an outlier if noise would put it so far from the fit with this probability.
_OUTLYING = 1e-3
# Huber's weights find the bulk of the pairs, and then Tukey's let go of the edges. Each stage takes
# at most so many steps, until one moves the deviance by less than this for each target.
_STEPS, _SETTLED = 15, 0.01
# Tukey's weight reaches zero at this multiple of an outlier's chi-square.
_REJECTED = 1.5
# Every pair keeps this weight, or a loading that only rejected pairs determine could grow forever.
_LEAST_WEIGHT = 1e-7
# A median says little about the misfit with fewer pairs than this.
_LEAST_PAIRS = 10
_POWER_STEPS = 30
# Added to the normal equations, as a share of their diagonal.
_RIDGE = 1e-8


@dataclass(frozen=True)
class Pairs:
    """The `estimate` of each pair, (target, source, K), and its `precision`; zero where unknown.

    Only the pairs that are `informative` are fitted: a node excites itself for other reasons.
    """

    estimate: Floats
    precision: Floats
    informative: Bools

    @cached_property
    def diagonal(self) -> Floats:
        return np.einsum("jskk->jsk", self.precision).copy()

    @cached_property
    def df(self) -> Ints:
        return np.count_nonzero(self.diagonal, axis=2) * self.informative

    def _quantile(self, tail: float) -> Floats:
        return special.chdtri(np.arange(self.estimate.shape[2] + 1).clip(min=1), tail)[self.df]

    @cached_property
    def typical(self) -> Floats:
        """The median of each pair's chi-square."""
        return self._quantile(0.5)

    @cached_property
    def outlying(self) -> Floats:
        """The chi-square from which each pair is an outlier."""
        return self._quantile(_OUTLYING)

    @cached_property
    def scores(self) -> Floats:
        return self.times_precision(self.estimate)

    def times_precision(self, values: Floats) -> Floats:
        return np.einsum("jskl,jsl->jsk", self.precision, values)


@dataclass(frozen=True)
class Inputs:
    """The loadings of `targets`, (d, r), and of `sources`, (d, K, r), and how they fit the pairs.

    Attributes
    ----------
    squares, sizes
        The chi-squares of each pair's residual, and of its low-rank part.
    misfit
        Real inputs are not exactly of low rank. Each pair's covariance is multiplied by
        ``1 + misfit * sizes``.
    """

    pairs: Pairs
    targets: Floats
    sources: Floats
    squares: Floats
    sizes: Floats
    misfit: float = 0.0

    @classmethod
    def of(cls, pairs: Pairs, targets: Floats, sources: Floats) -> "Inputs":
        part = np.tensordot(targets, sources, (1, 2))
        pulled = pairs.times_precision(part)
        squares = np.einsum("jsk,jsk->js", pairs.estimate - part, pairs.scores - pulled)
        return cls(pairs, targets, sources, squares.clip(0), np.einsum("jsk,jsk->js", part, pulled))

    @classmethod
    def none(cls, pairs: Pairs) -> "Inputs":
        n_targets, *rest = pairs.estimate.shape
        return cls.of(pairs, np.zeros((n_targets, 0)), np.zeros((*rest, 0)))

    @property
    def count(self) -> int:
        return self.targets.shape[1]

    @property
    def part(self) -> Floats:
        """The low-rank part of the estimates."""
        return np.tensordot(self.targets, self.sources, (1, 2))

    @cached_property
    def inflation(self) -> Floats:
        return 1 + self.misfit * self.sizes

    @cached_property
    def distances(self) -> Floats:
        """The squared residuals, as shares of an outlier's."""
        return self.squares / self.inflation / self.pairs.outlying

    @cached_property
    def costs(self) -> Floats:
        """Each pair's deviance, in which all outliers count alike."""
        pairs = self.pairs
        capped = np.minimum(self.distances, 1) * pairs.outlying * (pairs.df > 0)
        return capped + pairs.df * np.log(self.inflation)

    def weights(self, redescending: bool) -> Floats:
        """Return Tukey's weights of the pairs, or else Huber's."""
        if redescending:
            robust = np.maximum(1 - (self.distances / _REJECTED) ** 2, 0) ** 2
        else:
            robust = (
                np.maximum(self.distances * self.pairs.outlying / self.pairs.typical, 1) ** -0.5
            )
        return np.maximum(robust * (self.pairs.df > 0) / self.inflation, _LEAST_WEIGHT)

    def with_misfit(self, counted: Bools) -> "Inputs":
        """Take the least misfit at which half the `counted` pairs are closer than is typical."""
        counted = counted & (self.sizes > self.pairs.outlying)
        if np.count_nonzero(counted) < _LEAST_PAIRS:
            return self
        needed = (self.squares / self.pairs.typical - 1)[counted] / self.sizes[counted]
        return replace(self, misfit=max(float(np.median(needed)), 0.0))


def _regress(normal: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return each node's loadings and their covariance; zero for a node that the inputs miss.

    If a share s of the nodes clearly have loadings, the others' are tested at the level (2 s)^2.
    That keeps the false ones far fewer than the true, and tests none once s is a half.
    """
    diagonal, df = np.einsum("iaa->ia", normal), right.shape[1]
    roots = np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    outer = roots[:, :, None] * roots[:, None]
    covariance = np.linalg.inv(normal / outer + _RIDGE * np.eye(df)) / outer
    found = np.einsum("iab,ib->ia", covariance, right)
    squares, n_known = np.einsum("ia,ia->i", found, right), np.count_nonzero(diagonal.any(axis=1))
    clear = np.count_nonzero(squares > special.chdtri(df, 0.01))
    share = 2 * max(int(clear), 1) / max(int(n_known), 1)
    kept = squares > special.chdtri(df, min(share, 1.0) ** 2)
    return found * kept[:, None], covariance * kept[:, None, None]


def _fit_sources(pairs: Pairs, weights: Floats, targets: Floats) -> tuple[Floats, Floats]:
    (n_targets, n_sources, n_kernels), r = pairs.estimate.shape, targets.shape[1]
    products = (targets[:, :, None] * targets[:, None]).reshape(n_targets, -1)
    normal = np.tensordot(pairs.precision * weights[..., None, None], products, (0, 0))
    normal = normal.reshape(n_sources, n_kernels, n_kernels, r, r).swapaxes(2, 3)
    right = np.tensordot(pairs.scores * weights[..., None], targets, (0, 0)).reshape(n_sources, -1)
    found, covariance = _regress(normal.reshape(*right.shape, -1), right)
    shape = n_sources, n_kernels, r
    return found.reshape(shape), covariance.reshape(*shape, n_kernels, r)


def _fit_targets(pairs: Pairs, weights: Floats, sources: Floats) -> tuple[Floats, Floats]:
    products = np.einsum("ska,slb->sklab", sources, sources)
    normal = np.tensordot(pairs.precision * weights[..., None, None], products, 3)
    right = np.tensordot(pairs.scores * weights[..., None], sources, 2)
    return _regress(normal, right)


def leading_vector(matrix: Floats) -> Floats:
    """Return the leading left singular vector, roughly, whatever the order of the rows."""
    vector = np.linalg.norm(matrix, axis=1)
    for _ in range(_POWER_STEPS):
        vector = matrix @ (vector @ matrix)
        vector /= np.linalg.norm(vector) or 1.0
    return vector


def _starts(inputs: Inputs) -> list[Floats]:
    """Return two guesses of the next input's targets: for a wide one, and for a narrow one."""
    pairs, diagonal = inputs.pairs, inputs.pairs.diagonal
    scores = pairs.scores - pairs.times_precision(inputs.part)
    scores /= np.sqrt(np.where(diagonal > 0, diagonal, np.inf) * inputs.inflation[..., None])
    scores *= (pairs.informative / np.sqrt(np.maximum(inputs.distances, 1)))[..., None]
    links = np.clip(2 * inputs.distances - 1, 0, 1) * pairs.informative
    # A target's errors are in proportion to these.
    typical = diagonal.mean(axis=0)
    scales = np.sqrt((diagonal / np.where(typical > 0, typical, np.inf)).mean(axis=(1, 2)))
    scales[scales == 0] = np.inf
    return [leading_vector(matrix.reshape(len(links), -1)) / scales for matrix in (scores, links)]


def _refine(inputs: Inputs, start: Floats, checkpoint: Callable[[], None]) -> Inputs:
    """Add an input with these targets, and refit all."""
    pairs, targets = inputs.pairs, np.c_[inputs.targets, start]
    for redescending in (False, True):
        for _ in range(_STEPS):
            checkpoint()
            weights, before = inputs.weights(redescending), inputs.costs.sum()
            sources = _fit_sources(pairs, weights, targets)[0]
            targets = _fit_targets(pairs, weights, sources)[0]
            inputs = Inputs.of(pairs, targets, sources).with_misfit(weights > _LEAST_WEIGHT)
            if abs(inputs.costs.sum() - before) < _SETTLED * len(targets):
                break
    return inputs


def with_one_more(inputs: Inputs, checkpoint: Callable[[], None]) -> list[Inputs]:
    """Return some local optima with one more input, the best first."""
    found = [_refine(inputs, start, checkpoint) for start in _starts(inputs)]
    return sorted(found, key=lambda each: each.costs.sum())


def uncertainty(inputs: Inputs) -> Floats:
    """Return the covariance of each pair's low-rank part, (target, source, K, K)."""
    pairs, weights, u, v = inputs.pairs, inputs.weights(True), inputs.targets, inputs.sources
    of_targets, of_sources = _fit_targets(pairs, weights, v)[1], _fit_sources(pairs, weights, u)[1]
    through_targets = np.tensordot(of_targets, np.einsum("ska,slb->abskl", v, v), 2)
    products = u[:, :, None] * u[:, None]
    return through_targets + np.tensordot(products, of_sources, ((1, 2), (2, 4)))
