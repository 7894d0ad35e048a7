"""The bias that a target's own events put into its estimates.

An event is noise to its own node, and then enters the features. Like an autoregression's, the
unpenalized estimate therefore understates self-excitation, by about (sources) / (decay * T). That
passes a standard error once the sources outnumber the root of decay * T.

To first order in 1 / T, and without excitation, the bias is minus the covariance of the
estimate times a vector that is zero outside the target's own features. There it is

    the integral of kernel(u) * trace(G^-1 * the integral of x(t + u) x(t)' dt) du,

and each source adds to that trace what the autocorrelation of the kernels alone would. Each term
of the baseline adds 1, for as long as it stays as it is.
"""

import numpy as np

from .._design.delays import GammaDelay
from .._moments.statistics import Statistics
from .._support.arrays import Bools, Floats

# The integrals over the lag use this many cells, shared among the kernels, which each get at least
# the second number. The cost is their square, and the error far below `DOUBT`.
_CELLS, _LEAST_CELLS = 240, 4
# The cells leave out this much of a kernel's mass at each end, as its support may be infinite.
_TAIL = 1e-6
# Kernels that others explain to this share repeat them, and add nothing to the trace.
_COLLINEAR = 1e-8
# Self-excitation a lengthens memory by 1 / (1 - a). An unpenalized a can pass 1, so it is cut where
# that factor is 5, beyond which first order says little.
_MOST_ECHO = 0.8
# Stands in for the energy of a kernel that has no mass within the window.
_TINY = 1e-300
# Past this many features for each independent stretch of time, first order is not enough.
_MOST_LOAD = 0.35
# The correction fades in between these sizes, in standard errors. A bias below the first costs a
# 95% interval under one point, and leaves the familiar unpenalized estimate as it is.
_FADE_IN = (0.3, 0.6)
# The error of the correction, as a share of it.
DOUBT = 0.3


def _share_left(lengths: Floats, lags: Floats) -> Floats:
    """Return the share of time that has each of `lags` left before its stretch ends."""
    ordered = np.sort(lengths)
    shorter = np.searchsorted(ordered, lags)
    return (
        1 - (np.r_[0, ordered.cumsum()][shorter] + lags * (len(ordered) - shorter)) / ordered.sum()
    )


class Feedback:
    """The bias for some `statistics`, whose baseline has `n_terms` columns.

    The next event erases a kernel of `Last`, so it has no bias of this kind.
    """

    def __init__(self, statistics: Statistics, n_terms: int) -> None:
        kernel, durations, tick = statistics.kernel, statistics.durations, statistics.tick
        widths = durations if statistics.terms is None else statistics.terms.profile.widths
        self._lasting, instant = ~kernel.latest, GammaDelay(tick or _TAIL * durations.max())
        delays = [
            d if lasts else instant for d, lasts in zip(kernel.delays(), self._lasting, strict=True)
        ]
        scales = [np.exp(np.mean(np.log(delay.scale))) for delay in delays]
        # Squaring puts more cells in the tail, where equal shares of the mass would be too wide.
        levels = np.linspace(1, 0, max(_CELLS // len(delays), _LEAST_CELLS) + 1) ** 2
        levels = levels * (1 - 2 * _TAIL) + _TAIL
        with np.errstate(over="ignore"):
            quantiles = [s * delay.lag_at(levels) for s, delay in zip(scales, delays, strict=True)]
        edges = np.unique(np.minimum(np.r_[0, np.ravel(quantiles)], durations.max()))
        edges = np.unique(np.ceil(edges / tick)) * tick if tick else edges

        def masses(lags: Floats) -> Floats:
            left = [delay.survival(lags / s) for s, delay in zip(scales, delays, strict=True)]
            return -np.diff(left) * self._lasting[:, None]

        own, lags = masses(edges), (edges[1:] + edges[:-1]) / 2
        lags = np.round(lags / tick + 0.5) * tick if tick else lags
        heights = own / np.diff(edges)
        energy = np.maximum((heights * own).sum(axis=1), _TINY)
        spread = np.sqrt(energy)[:, None]
        dual = np.linalg.pinv(heights @ own.T / spread / spread.T, _COLLINEAR, hermitian=True)
        dual = dual @ (heights / spread) / spread
        traces = np.array([np.vdot(dual, masses(edges + lag)) for lag in lags])
        # Near the end of a window, an event has no time left to act.
        self._per_source = own @ (traces * _share_left(durations, lags))
        self._for_baseline = n_terms * own @ _share_left(widths, lags)
        # For an exponential, the span is 1 / decay.
        spans = np.maximum(own.sum(axis=1) ** 2 / (2 * energy), _TINY)
        self._loads = np.minimum(spans[:, None], durations) @ durations / durations.sum() ** 2
        self._reach = np.minimum(spans[:, None] / spans, 1.0)

    def crowded(self, n_sources: Floats) -> Bools:
        """Return which kernels, (target, K), are too slow for a target with so many sources."""
        return np.outer(n_sources, self._loads) > _MOST_LOAD

    def bias_vectors(self, n_sources: Floats, own: Floats) -> Floats:
        """Return the vector on each target's own features, (target, K).

        `own` are its coefficients there. Self-excitation, through kernels that are no slower,
        draws out both an event's effect and the features' memory.
        """
        echo = np.clip((own * self._lasting) @ self._reach.T, 0.0, _MOST_ECHO)
        by_sources = np.outer(n_sources, self._per_source) / (1 - (echo + echo.mean(axis=0)) / 2)
        return by_sources + self._for_baseline / (1 - echo)


def correction(bias: Floats, variance: Floats) -> Floats:
    """Return what to add to one target's estimates."""
    size = np.max(np.abs(bias) / np.sqrt(np.where(variance > 0, variance, np.inf)))
    return -bias * np.interp(size, _FADE_IN, [0, 1])
