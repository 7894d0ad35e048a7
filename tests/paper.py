"""The paper's formulas, written out slowly and literally. Nothing here uses hawkesreg.

Arrays are indexed [target, source, kernel]; integrals over time are Gauss-Legendre sums.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

POINTS, POINT_WEIGHTS = np.polynomial.legendre.leggauss(24)


@dataclass
class Window:
    times: list
    nodes: list
    start: float
    end: float

    def fitted(self):
        pairs = zip(self.times, self.nodes, strict=True)
        return [(t, j) for t, j in pairs if self.start <= t <= self.end]


class Paper:
    def __init__(self, windows, n_nodes, decays):
        self.windows, self.d, self.decays = windows, n_nodes, np.array(decays, dtype=float)
        self.K = len(decays)
        self.T = sum(w.end - w.start for w in windows)
        self.at_events = [(j, self.H(w, t)) for w in windows for t, j in w.fitted()]
        self.N = np.array([sum(j == node for j, _ in self.at_events) for node in range(n_nodes)])

    def H(self, window, t, inclusive=False):
        """H[source, kernel](t): the kernels, summed over events strictly before t."""
        times, nodes = np.array(window.times), np.array(window.nodes, dtype=int)
        past = times <= t if inclusive else times < t
        value = np.zeros((self.d, self.K))
        np.add.at(value, nodes[past], self.decays * np.exp(-np.outer(t - times[past], self.decays)))
        return value

    def quadrature(self):
        """Yield (weight, H) at the points of a rule that integrates over every window."""
        for w in self.windows:
            knots = sorted({w.start, w.end, *(t for t, _ in w.fitted())})
            for low, high in itertools.pairwise(knots):
                n_steps = math.ceil((high - low) * self.decays.max() / 8)
                for a, b in itertools.pairwise(np.linspace(low, high, n_steps + 1)):
                    for point, weight in zip(POINTS, POINT_WEIGHTS, strict=True):
                        yield weight * (b - a) / 2, self.H(w, a + (point + 1) * (b - a) / 2)

    def loss(self, mu, A):
        def intensity(H):
            return mu + np.einsum("jsk,sk->j", A, H)

        squared = sum(weight * np.sum(intensity(H) ** 2) for weight, H in self.quadrature())
        return (squared - 2 * sum(intensity(H)[j] for j, H in self.at_events)) / self.T

    def normal_equations(self):
        """G and b for the regressors (1, H), with H flattened in the order of hstack."""
        size = 1 + self.d * self.K
        G, b = np.zeros((size, size)), np.zeros((self.d, size))
        for weight, H in self.quadrature():
            x = np.r_[1, H.T.ravel()]
            G += weight * np.outer(x, x)
        for j, H in self.at_events:
            b[j] += np.r_[1, H.T.ravel()]
        return G / self.T, b / self.T

    def peaks(self):
        """H falls between events, so its suprema are among these values."""
        for w in self.windows:
            yield self.H(w, w.start)
            yield from (self.H(w, t, inclusive=True) for t, _ in w.fitted() if t < w.end)

    def entry_variance(self):
        variance = np.zeros((self.d, self.d, self.K))
        for j, H in self.at_events:
            variance[j] += H**2
        return variance

    def matrix_variance(self):
        outer = sum(np.outer(H.ravel(), H.ravel()) for _, H in self.at_events)
        return max(np.linalg.eigvalsh(outer)[-1], self.entry_variance().sum(axis=(1, 2)).max())

    def w(self, x):
        def one(N):
            ell = 2 * loglog(4 * N / x) + 2 * math.log(math.log(4))
            level = max(x + math.log(self.d) + ell, 0)
            return 6 * math.sqrt(N / self.T * level / self.T) + 86.34 * level / self.T

        return np.array([one(N) for N in self.N])

    def _weight(self, variance, sup, x, log_count):
        level = max(x + log_count + 2 * loglog(4 * variance / x) + 2 * loglog(4 * sup), 0)
        T = self.T
        return 4 * math.sqrt(variance / T * level / T) + 28.78 * level * (1 + sup) / T

    def W(self, x):
        variance, sup = self.entry_variance(), np.max(list(self.peaks()), axis=0)
        W = np.zeros_like(variance)
        for j, s, k in np.ndindex(W.shape):
            W[j, s, k] = self._weight(variance[j, s, k], sup[s, k], x, math.log(self.K * self.d**2))
        return W

    def tau(self, x):
        sup = max(np.linalg.norm(H) for H in self.peaks())
        return self._weight(self.matrix_variance(), sup, x, math.log(2 * self.d))


def loglog(value):
    return math.log(math.log(max(value, 2)))


def hstack(A):
    return np.hstack([A[:, :, k] for k in range(A.shape[2])])


def from_frame(frame, n_nodes, decays, start, end):
    return Paper([Window(list(frame.time), list(frame.node), start, end)], n_nodes, decays)
