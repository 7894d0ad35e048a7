"""The integral of a link over some rules, with its first two derivatives in the coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._support.arrays import Floats
from .._support.runner import Runner
from .rule import Block, Rule

# Products of weights and rows are formed this many numbers at a time.
_PRODUCTS = 2**19
# Threads fill Hessians of their own, of up to this many numbers together.
_MOST_THREADED = 2e8


@dataclass(frozen=True)
class Derivatives:
    """Each target's value, and up to some order its gradient and Hessian; the rest are empty."""

    values: Floats
    gradients: Floats
    hessians: Floats

    @classmethod
    def zeros(cls, n_targets: int, size: int, order: int) -> "Derivatives":
        gradients = np.zeros((n_targets * (order > 0), size))
        return cls(np.zeros(n_targets), gradients, np.zeros((n_targets * (order > 1), size, size)))

    def __add__(self, other: "Derivatives") -> "Derivatives":
        return Derivatives(*map(np.add, vars(self).values(), vars(other).values()))


def _pairs(n_groups: int) -> np.ndarray:
    """Return the place of each pair of groups among the `bends`."""
    places = np.zeros((n_groups, n_groups), dtype=np.intp)
    places[np.triu_indices(n_groups)] = np.arange(n_groups * (n_groups + 1) // 2)
    return places


def _add_products(hessians: Floats, groups: Sequence[slice], x: Floats, bends: Floats) -> None:
    """Add the blocks on and below the diagonal."""
    places = _pairs(len(groups))
    for g, left in enumerate(groups):
        for right, weights in zip(groups[g:], bends[places[g, g] :], strict=False):
            step = max(_PRODUCTS // x[right].size, 1)
            for first in range(0, len(weights), step):
                rows = weights[first : first + step, None] * x[right]
                products = rows.reshape(-1, x.shape[1]) @ x[left].T
                hessians[first : first + step, right, left] += products.reshape(*rows.shape[:2], -1)


def _thinned(
    block: Block, groups: Sequence[slice], bends: Floats, share: float, exact: Floats
) -> tuple[Floats, Floats]:
    """Return a sample of the rows, with weights that make up for the rest.

    A row's chance follows its part in the diagonal, so rare features keep theirs. The diagonal and
    the last row of the whole block are added to `exact`.
    """
    places, x, squares = _pairs(len(groups)), block.x, np.square(block.x)
    importance = np.zeros(x.shape[1])
    for g, group in enumerate(groups):
        own = bends[places[g, g]]
        diagonal = own @ squares[group].T
        exact[0, :, group] += diagonal
        exact[1, :, group] += bends[places[g, -1]] @ x[group].T
        parts = np.divide(1, diagonal, out=np.zeros(diagonal.shape), where=diagonal > 1e-200)
        importance += np.einsum("jr,jr->r", own, parts @ squares[group])
    chances = np.minimum(importance * (share * len(importance) / (importance.sum() or 1.0)), 1.0)
    chosen = np.flatnonzero(np.diff(np.floor(np.r_[0.5, 0.5 + np.cumsum(chances)])))
    return x[:, chosen], bends[..., chosen] / chances[chosen]


def _match(hessian: Floats, diagonal: Floats, last: Floats) -> None:
    """Give a sampled Hessian the exact means and variances of x, and keep its correlations."""
    hessian -= np.outer(hessian[-1], hessian[-1] / (hessian[-1, -1] or 1.0))
    means = np.outer(last, last / (last[-1] or 1.0))
    wanted, found = np.maximum(diagonal - means.diagonal(), 0.0), hessian.diagonal()
    seen = found > 1e-6 * wanted + 1e-13 * diagonal
    factors = np.sqrt(np.divide(wanted, found, out=np.zeros(len(found)), where=seen))
    hessian *= np.outer(factors, factors)
    np.fill_diagonal(hessian, wanted)
    hessian += means


def integrate_link(
    rules: Sequence[Rule], code: int, coefs: Floats, order: int, runner: Runner, share: float = 1.0
) -> Derivatives:
    """Return the integral of f(coefs @ x), for the link with this `code`.

    The Hessians take their correlations from this `share` of the rows.
    """
    n_targets, size = coefs.shape
    n_shares = runner.threads
    if order > 1:
        n_shares = int(np.clip(_MOST_THREADED // (n_targets * size**2), 1, n_shares))

    def task(number: int) -> tuple[Derivatives, Floats]:
        found, exact = Derivatives.zeros(n_targets, size, order), np.zeros((2, n_targets, size))
        for turn, rule in enumerate(rules, start=number):
            own = turn % n_shares
            numbers = range(own * rule.n_blocks // n_shares, (own + 1) * rule.n_blocks // n_shares)
            for block, _ in rule.blocks(numbers, runner.checkpoint):
                values, slopes, bends = rule.integrate(code, coefs, block, order)
                found.values[:] += values.sum(axis=1)
                for group, weights in zip(rule.groups, slopes, strict=False):
                    found.gradients[:, group] += weights @ block.x[group].T
                if order > 1:
                    sample = block.x, bends
                    if share < 1:
                        sample = _thinned(block, rule.groups, bends, share, exact)
                    if sample[0].size:
                        _add_products(found.hessians, rule.groups, *sample)
        return found, exact

    work = sum(rule.n_rows for rule in rules) * float(n_targets) * (size + 100) / n_shares
    (total, exact), *others = runner.map(task, range(n_shares), work / 4)
    for found, more in others:
        total, exact = total + found, exact + more
    for hessian, diagonal, last in zip(total.hessians, *exact, strict=False):
        hessian[...] = np.tril(hessian) + np.tril(hessian, -1).T
        if share < 1:
            _match(hessian, diagonal, last)
    return total
