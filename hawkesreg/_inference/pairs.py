"""Tests that a source has no effect on a target, through any kernel.

Each kernel gives two statistics. Its coefficient's own z allows for the pair's other kernels, and
finds a sharp effect beside a broad one. But kernels of like scales are nearly collinear, and then
share a weak effect so that none stands out. The null hypothesis sets them all to zero, so each can
also be tested as if it were the pair's only one. The p-value is that of the largest of them all.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._support.arrays import Bools, Floats, Ints, to_tensor
from .covariance import Debiased
from .faults import MASKED
from .skew import Skew

_BLOCK = 2**18


@dataclass(frozen=True)
class PairEstimates:
    """The part of a `Debiased` that concerns pairs, by (target, source, kernel)."""

    estimate: Floats
    variance: Floats
    fault: Ints
    expected: Floats
    observed: tuple[Floats, ...]
    df: float
    skew: Skew | None = None

    @classmethod
    def of(cls, debiased: Debiased, masses: Floats | None) -> "PairEstimates":
        """Return the coefficients times their kernels' `masses`, which add up to a weight."""
        n_nodes, _, n_kernels, _ = debiased.expected.shape
        estimate, variance, fault = (
            to_tensor(rows[:, : n_nodes * n_kernels])
            for rows in (debiased.estimate, debiased.variance, debiased.fault)
        )
        blocks, skew = [debiased.expected, *debiased.observed], debiased.skew
        if masses is not None:
            estimate, variance = estimate * masses, variance * masses**2
            blocks = [each * (masses[:, None] * masses[..., None]) for each in blocks]
            skew = skew and replace(skew, heights=skew.heights / masses)
        return cls(estimate, variance, fault, blocks[0], tuple(blocks[1:]), debiased.df, skew)

    def among(self, nodes: Ints) -> "PairEstimates":
        """Return the pairs of these nodes."""
        cells = np.ix_(nodes, nodes)
        arrays = (each[cells] for each in (self.estimate, self.variance, self.fault, self.expected))
        estimate, variance, fault, expected = arrays
        observed = tuple(each[cells] for each in self.observed)
        skew = self.skew and self.skew[cells]
        return PairEstimates(estimate, variance, fault, expected, observed, self.df, skew)


@dataclass(frozen=True)
class PairTests:
    """Arrays by (target, source); NaN where `fault` is not 0.

    Attributes
    ----------
    z, z_alone
        The largest statistic of a kernel: given the pair's others, and without them.
    estimate, error
        The debiased sum over kernels, and its standard error.
    """

    z: Floats
    z_alone: Floats
    pvalue: Floats
    qvalue: Floats
    estimate: Floats
    error: Floats
    fault: Ints


def upper_tail(statistic: Floats, df: float) -> Floats:
    """Return the probability of a larger value, under the normal law or Student's."""
    return special.ndtr(-statistic) if np.isinf(df) else special.stdtr(df, -statistic)


def critical_value(alpha: float, df: float) -> float:
    """Return the half-width, in standard errors, of an interval of level 1 - alpha."""
    return -float(special.ndtri(alpha / 2) if np.isinf(df) else special.stdtrit(df, alpha / 2))


def false_discovery_rates(pvalues: Floats) -> Floats:
    """Return Benjamini and Hochberg's q-values, leaving out what is NaN."""
    # SciPy has this too, but its statistics take longer to import than a summary to compute.
    tested, qvalues = np.flatnonzero(~np.isnan(pvalues)), np.full(pvalues.shape, np.nan)
    falling = tested[np.argsort(-pvalues.flat[tested])]
    scaled = pvalues.flat[falling] * (len(tested) / np.arange(len(tested), 0, -1))
    qvalues.flat[falling] = np.minimum.accumulate(scaled)
    return qvalues


def _diagonal(blocks: Floats) -> Floats:
    return np.einsum("ikk->ik", blocks)


def _largest(statistics: Floats, usable: Bools, signed: bool) -> Floats:
    sizes = np.where(usable, np.abs(statistics) if signed else statistics, -np.inf)
    return np.take_along_axis(statistics, sizes.argmax(axis=1)[:, None], axis=1)[:, 0]


def _test(
    estimate: Floats,
    variance: Floats,
    blocks: list[Floats],
    df: float,
    signed: bool,
    skew: Skew | None,
) -> list[Floats]:
    """Test some pairs. `blocks` are their expected covariances, then the observed ones."""
    usable = ~np.isnan(estimate)
    both = usable[:, :, None] & usable[:, None, :]
    # Working in standard errors keeps the inverse accurate.
    unit = np.sqrt(np.where(usable, _diagonal(blocks[0]), 1.0))
    scaled = [np.where(both, b / unit[:, :, None] / unit[:, None, :], 0.0) for b in blocks]
    scaled[0] += np.eye(estimate.shape[1]) * ~usable[:, None, :]
    estimate, precision = np.nan_to_num(estimate), np.linalg.inv(scaled[0])
    information = _diagonal(precision)
    spreads = [np.einsum("ikl,ikl->ik", precision @ b, precision) for b in scaled[1:]]
    alone = np.einsum("ikl,il->ik", precision, estimate / unit)
    z_alone: Floats = alone / np.sqrt(np.max([information, *spreads], axis=0))
    z: Floats = estimate / np.sqrt(variance)
    if skew is not None:
        z_alone, z = z_alone * skew.factors(alone / information * unit), z * skew.factors(estimate)
    z_alone, z = _largest(z_alone, usable, signed), _largest(z, usable, signed)

    # Hunter's bound: along a tree of the statistics, each adds only the chance that it passes
    # the level while its neighbour does not. That is at most angle / (2 pi) * exp(-level^2 / 2).
    tail = upper_tail(np.maximum(abs(z), abs(z_alone)) if signed else np.maximum(z, z_alone), df)
    roots = np.sqrt(information)
    neighbours = precision.diagonal(1, 1, 2) / roots[:, 1:] / roots[:, :-1]
    angles = np.arccos(np.clip(np.hstack([1 / roots, neighbours]), -1, 1))
    later = usable[:, 1:] & (np.cumsum(usable, axis=1)[:, :-1] > 0)
    height = np.exp(-(special.ndtri(np.minimum(tail, 0.5)) ** 2) / 2) / (2 * np.pi)
    angles[:, usable.shape[1] :][later & ~usable[:, :-1]] = np.pi
    added = np.minimum(angles * height[:, None], tail[:, None]) * np.hstack([usable, later])
    pvalue = np.minimum((1 + signed) * (tail + added.sum(axis=1)), 1.0)

    # Whatever a floor added to the variance of a coefficient, it adds to that of the sum.
    totals = [np.where(both, b, 0.0).sum(axis=(1, 2)) for b in blocks]
    excess = variance - np.max([_diagonal(b) for b in blocks], axis=0)
    least = np.where(usable, excess / information, 0.0).max(axis=1)
    return [z, z_alone, pvalue, estimate.sum(axis=1), np.sqrt(np.max(totals, axis=0) + least)]


def examine_pairs(pairs: PairEstimates, signed: bool) -> PairTests:
    """Test every pair: for any effect if `signed`, and else for excitation."""
    n_nodes, _, n_kernels = pairs.estimate.shape
    estimate, variance = (each.reshape(-1, n_kernels) for each in (pairs.estimate, pairs.variance))
    faults = pairs.fault.reshape(-1, n_kernels)
    blocks = [b.reshape(-1, n_kernels, n_kernels) for b in (pairs.expected, *pairs.observed)]
    tested, found = np.flatnonzero((faults == 0).any(axis=1)), np.full((5, len(faults)), np.nan)
    for some in np.array_split(tested, 1 + len(tested) * n_kernels**2 // _BLOCK):
        own, skew = [b[some] for b in blocks], pairs.skew and pairs.skew[np.divmod(some, n_nodes)]
        found[:, some] = _test(estimate[some], variance[some], own, pairs.df, signed, skew)
    fault = faults.max(axis=1)
    found[3:, fault > MASKED] = np.nan
    fault[tested] = 0
    z, z_alone, pvalue, total, error = found.reshape(5, n_nodes, n_nodes)
    qvalue = false_discovery_rates(pvalue)
    return PairTests(z, z_alone, pvalue, qvalue, total, error, fault.reshape(n_nodes, n_nodes))
