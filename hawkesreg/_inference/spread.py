"""The parts of a covariance that tests of pairs need."""

import numpy as np

from .._support.arrays import Bools, Floats, Ints


def pair_blocks(matrix: Floats, n_kernels: int, n_nodes: int) -> Floats:
    """Return the entries within each source, of shape (source, K, K)."""
    cells = np.arange(n_kernels * n_nodes).reshape(n_kernels, n_nodes).T
    return matrix[cells[:, :, None], cells[:, None, :]]


def described_pairs(described: Bools, n_kernels: int, n_nodes: int) -> Ints:
    """Return the sources that have a `described` coefficient."""
    return np.flatnonzero(described[: n_kernels * n_nodes].reshape(n_kernels, n_nodes).any(axis=0))


class Spread:
    """Sums of products of influences: within pairs, and each coefficient with itself."""

    def __init__(self, n_nodes: int, n_kernels: int, size: int) -> None:
        self.blocks: Floats = np.zeros((n_nodes, n_nodes, n_kernels, n_kernels))
        self.rest: Floats = np.zeros((n_nodes, size - n_nodes * n_kernels))

    def add(self, target: int, influences: Floats) -> None:
        _, n_nodes, n_kernels, _ = self.blocks.shape
        by_source = influences[:, : n_nodes * n_kernels].reshape(-1, n_kernels, n_nodes).T
        by_source = np.ascontiguousarray(by_source)
        self.blocks[target] += by_source @ by_source.swapaxes(1, 2)
        self.rest[target] += np.square(influences[:, n_nodes * n_kernels :]).sum(axis=0)

    def replace(self, target: int, covariance: Floats, described: Bools) -> None:
        _, n_nodes, n_kernels, _ = self.blocks.shape
        pairs = described_pairs(described, n_kernels, n_nodes)
        rest = described[n_nodes * n_kernels :]
        self.blocks[target, pairs] = pair_blocks(covariance, n_kernels, n_nodes)[pairs]
        self.rest[target, rest] = covariance.diagonal()[n_nodes * n_kernels :][rest]

    def diagonal(self) -> Floats:
        stacked = np.einsum("jskk->jks", self.blocks).reshape(len(self.rest), -1)
        return np.hstack([stacked, self.rest])
