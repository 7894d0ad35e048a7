"""The convex problem that every solver takes, and the solution that it returns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .._support.arrays import Bools, Floats
from .._support.linalg import invert


@dataclass(frozen=True)
class Quadratic:
    """A least-squares loss in centered form, with one row of coefficients for each target.

    With ``level = baseline + coef @ mean``, the loss of a row is

        coef' gram coef - 2 linear' coef + level**2 - 2 rate level.

    Centering conditions `gram` better and changes nothing else. A model without a baseline is
    left uncentered, with zeros for `mean` and `rate`.

    Attributes
    ----------
    gram : (p, p)
    linear : (d, p)
    mean : (p,)
    rate : (d,)
    """

    gram: Floats
    linear: Floats
    mean: Floats
    rate: Floats

    @cached_property
    def live(self) -> Bools:
        """Which features vary by more than rounding. The others keep zero coefficients."""
        return self.gram.diagonal() > 1e-13 * self.mean**2

    @cached_property
    def curvatures(self) -> Floats:
        """The diagonal of `gram`, with a typical value standing in for features not live."""
        diagonal = self.gram.diagonal()
        return np.where(self.live, diagonal, diagonal[self.live].mean())

    @cached_property
    def inverse(self) -> Floats:
        """The inverse of `gram`, with a ridge of 1e-9 in case features are collinear."""
        return invert(self.gram, 1e-9 * self.curvatures + 1e-13 * self.mean**2)

    def row_losses(self, baseline: Floats, coef: Floats) -> Floats:
        """Return the loss of each target."""
        is_sparse = coef.size > 1e5 and np.count_nonzero(coef) < 0.02 * coef.size
        product = (sparse.csr_array(coef) if is_sparse else coef) @ self.gram
        level = baseline + coef @ self.mean
        return (
            np.einsum("ja,ja->j", coef, product)
            - 2 * np.einsum("ja,ja->j", coef, self.linear)
            + level * (level - 2 * self.rate)
        )


@dataclass(frozen=True)
class Problem:
    """Minimize ``loss + <baseline_cost, baseline> + <l1_cost, |coef|> + trace_cost ||coef||_*``.

    The baseline is never negative, and neither is `coef` if `positive`. Coefficients outside
    `allowed`, of shape (d, p), are zero; `allowed` must exclude features that are not live.
    """

    loss: Quadratic
    baseline_cost: Floats
    l1_cost: Floats
    trace_cost: float
    allowed: Bools
    positive: bool

    # The best baseline for given coefficients is max(0, cap - coef @ mean). With it in place,
    # the smooth part of a row is, up to a constant,
    #     coef' gram coef - 2 linear' coef + max(0, coef @ mean - cap)**2,
    # so the solvers see coefficients alone.

    @cached_property
    def cap(self) -> Floats:
        """The mean excitation of each target at which its baseline reaches zero."""
        return self.loss.rate - self.baseline_cost / 2

    @cached_property
    def linear(self) -> Floats:
        """The linear term once the baseline is eliminated."""
        if not self.baseline_cost.any():
            return self.loss.linear
        return self.loss.linear + np.outer(self.baseline_cost / 2, self.loss.mean)

    def baseline(self, coef: Floats) -> Floats:
        """Return the best baseline for `coef`."""
        return np.maximum(self.cap - coef @ self.loss.mean, 0.0)

    def gradient(self, coef: Floats) -> Floats:
        """Return the gradient of the smooth part."""
        excess = np.maximum(coef @ self.loss.mean - self.cap, 0.0)
        return 2 * (coef @ self.loss.gram - self.linear + np.outer(excess, self.loss.mean))

    def pull(self) -> Floats:
        """Return how steeply the smooth part falls from zero, in each allowed direction."""
        descent = 2 * (self.linear - np.outer(np.maximum(-self.cap, 0.0), self.loss.mean))
        return (np.maximum(descent, 0.0) if self.positive else np.abs(descent)) * self.allowed

    def objective_without_trace(self, coef: Floats) -> float:
        """Return the loss and the two L1 terms at `coef` and its best baseline."""
        baseline = self.baseline(coef)
        total = self.loss.row_losses(baseline, coef).sum() + self.baseline_cost @ baseline
        return float(total + np.vdot(self.l1_cost, np.abs(coef)))

    def objective(self, coef: Floats) -> float:
        """Return the objective at `coef` and its best baseline."""
        total = self.objective_without_trace(coef)
        if self.trace_cost:
            total += self.trace_cost * linalg.svdvals(coef, check_finite=False).sum()
        return float(total)


@dataclass(frozen=True)
class Solution:
    """A solver's answer, which can also start the next solve.

    Attributes
    ----------
    coef : (d, p)
    rank
        Known only from ADMM's trace split.
    subgradient : (d, p)
        ADMM's subgradient of the trace norm.
    """

    coef: Floats
    converged: bool
    n_iter: int
    rank: int | None = None
    subgradient: Floats | None = None
