"""The integral of a link of ``coefs @ x`` over some rules, and its derivatives in `coefs`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._support.arrays import Floats, Ints
from .._support.runner import Runner
from ._integrate import Integrator
from .rule import Block, Rule

Sums = TypeVar("Sums")

# Threads fill Hessians of their own, of up to this many numbers together.
_MOST_THREADED = 2e8


def _sampled(block: Block, share: float) -> Block | None:
    """Return about a `share` of the rows, with weights that make up for the rest.

    A row's chance follows its part in the sums of squares, so that rare features keep theirs.
    """
    width = block.x.shape[1] // (len(block.first) - 1)
    lengths = np.add.reduceat(block.weights.reshape(-1, width), block.first[:-1]).ravel()
    squares = np.square(block.x) * np.minimum(lengths, lengths.mean())
    totals = squares.sum(axis=1)
    importance = np.divide(1, totals, out=0 * totals, where=totals > 1e-200) @ squares
    importance = importance / (importance.sum() or 1.0) + lengths / lengths.sum()
    chances = np.minimum(importance * (share * len(lengths) / 2), 1.0)
    chosen = np.flatnonzero(np.diff(np.floor(np.r_[0.5, 0.5 + np.cumsum(chances)])))
    return block.take(chosen, 1 / chances[chosen]) if len(chosen) else None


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


@dataclass(frozen=True)
class LinkIntegral:
    """The integrals over `rules` of the link with this `code`, for each row of `coefs`."""

    rules: Sequence[Rule]
    code: int
    coefs: Floats
    runner: Runner

    def _map(
        self,
        task: Callable[[Iterator[tuple[Integrator, Block]]], Sums],
        order: int,
        most: float = np.inf,
    ) -> list[Sums]:
        """Share the blocks among at `most` so many threads."""
        n_shares = int(np.clip(most, 1, self.runner.threads))

        def blocks(number: int) -> Iterator[tuple[Integrator, Block]]:
            integrator = self.rules[0].integrator(self.code, self.coefs, order)
            for turn, rule in enumerate(self.rules, start=number):
                first, stop = ((turn % n_shares + k) * rule.n_blocks // n_shares for k in (0, 1))
                for block, _ in rule.blocks(range(first, stop), self.runner.checkpoint):
                    yield integrator, block

        work = sum(rule.n_rows for rule in self.rules) * (self.coefs.size + 300.0 * len(self.coefs))
        return self.runner.map(lambda n: task(blocks(n)), range(n_shares), work / n_shares / 4)

    def values(self, *, slopes: bool) -> tuple[Floats, Floats]:
        """Return the integrals, and their gradients if `slopes`, or else zeros."""

        def task(blocks: Iterator[tuple[Integrator, Block]]) -> tuple[Floats, Floats]:
            sums = np.zeros(len(self.coefs)), np.zeros(self.coefs.shape)
            for integrator, block in blocks:
                integrator.add(block, *sums)
            return sums

        values, gradients = zip(*self._map(task, int(slopes)), strict=True)
        return np.sum(values, axis=0), np.sum(gradients, axis=0)

    def diagonals(self) -> Floats:
        """Return the diagonals of the Hessians, and then their last rows."""

        def task(blocks: Iterator[tuple[Integrator, Block]]) -> Floats:
            sums = np.zeros((2, *self.coefs.shape))
            for integrator, block in blocks:
                integrator.add_diagonals(block, sums)
            return sums

        return np.sum(self._map(task, 2), axis=0)

    def hessians(self, columns: Sequence[Ints], share: float = 1.0) -> list[Floats]:
        """Return each Hessian in its own `columns`, which rise to the last one.

        Their correlations come from this `share` of the rows.
        """
        sizes = np.array([len(own) for own in columns])
        flat, first, ends = np.concatenate(columns), np.r_[0, np.cumsum(sizes)], np.cumsum(sizes**2)

        def task(blocks: Iterator[tuple[Integrator, Block]]) -> Floats:
            sums = np.zeros(ends[-1])
            for integrator, block in blocks:
                if (some := _sampled(block, share) if share < 1 else block) is not None:
                    integrator.add_hessians(some, flat, first, sums)
            return sums

        total, *others = self._map(task, 2, _MOST_THREADED / ends[-1])
        while others:
            total += others.pop()
        found = [
            part.reshape(n, n) for part, n in zip(np.split(total, ends[:-1]), sizes, strict=True)
        ]
        for hessian in found:
            hessian += np.tril(hessian, -1).T
        if share < 1:
            for hessian, own, diagonal, last in zip(found, columns, *self.diagonals(), strict=True):
                _match(hessian, diagonal[own], last[own])
        return found
