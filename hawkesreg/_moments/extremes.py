"""The suprema of the features, and the top eigenvalue of their variance."""

from collections.abc import Callable

import numpy as np

from .._support.arrays import Floats, Ints
from .._support.linalg import largest_eigenvalue
from .features import Features, convolve
from .moments import Extremes, Moments

_MOST_DENSE = 300
_CANDIDATES = 3
_ZOOMS = 7
_GRID = np.linspace(-1, 1, 9)


def find_matrix_variance(multiply: Callable[[Floats], Floats], moments: Moments) -> float:
    """Return the paper's lambda_max(V-hat(T)).

    It is the larger of two terms: the top eigenvalue of the sum of H H' over all events, by
    which `multiply` multiplies, and the greatest sum of the squared norm of H over one target's
    events.
    """
    diagonal = moments.event_square.sum(axis=0)
    if not diagonal.any():
        return 0.0
    # The matrix has no negative entry, so a positive start meets its top eigenvector.
    top = largest_eigenvalue(multiply, np.sqrt(diagonal / diagonal.max()), diagonal.max())
    return max(top, float(moments.event_square.sum(axis=1).max()))


class _Scanner:
    """Finds where, among given times, each feature and the norm of the features are greatest."""

    def __init__(self, features: Features, checkpoint: Callable[[], None]) -> None:
        self._features, self._checkpoint = features, checkpoint
        self.n_rows = 1 if features.expansion.blend is None else features.timeline.n_nodes

    def __call__(
        self, windows: Ints, times: Floats, own: Ints | None = None, just_after: bool = True
    ) -> Floats:
        """Return (value, window, time) for each quantity.

        With `own`, time i counts only for quantity ``own[i]``, and row i is its own.
        """
        features, locator = self._features, self._features.locator
        if just_after:  # What follows the end of a window is not in it.
            starts, ends = locator.starts[windows], locator.ends[windows]
            inside = (starts <= times) & (times < ends - 1e-12 * (ends - starts))
            times = np.where(inside, times, starts)
        order = np.lexsort((times, windows))
        best = np.zeros((self.n_rows * (features.size + 1) if own is None else len(own), 3))
        queries = locator.at(windows[order], times[order], just_after=just_after)
        timeline, expansion = features.timeline, features.expansion
        for block, shapes in convolve(timeline, expansion, queries, self._checkpoint, just_after):
            rows = features.for_targets(shapes)
            norms = np.sqrt(np.einsum("ija,ija->ij", rows, rows))
            values = np.hstack([rows.reshape(len(rows), -1), norms])
            at = order[block]
            if own is None:
                better = np.flatnonzero(values.max(axis=0) > best[:, 0])
                top = values[:, better].argmax(axis=0)
                best[better] = np.column_stack(
                    [values[top, better], windows[at[top]], times[at[top]]]
                )
            else:
                picked = values[np.arange(len(at)), own[at]]
                best[at] = np.column_stack([picked, windows[at], times[at]])
        return best


def _search_peaks(features: Features, checkpoint: Callable[[], None]) -> tuple[Floats, float]:
    """Return the supremum of each feature, and of the Euclidean norm of a target's features.

    Falling kernels and steps peak just after a jump, and every jump is looked at. For others,
    the best of a few lags after every event are refined, which can miss the highest of two
    almost equal peaks by a fraction of a percent.
    """
    locator, scan = features.locator, _Scanner(features, checkpoint)
    owners = locator.window_of(np.arange(len(locator.times)))
    every, probes = np.arange(len(locator.starts)), features.kernel.probes()
    found = [scan(np.r_[every, every], np.r_[locator.starts, locator.ends], just_after=False)]
    owners, times = np.r_[every, owners], np.r_[locator.starts, locator.times]
    # A jump within a tick is complete only in the next.
    rises = np.r_[features.kernel.rises(), 0]
    found += [
        scan(owners, times + lag) for lag in np.union1d(rises, rises + features.timeline.tick)
    ]
    for lags in probes:
        # Where events are dense, their probes coincide on a grid as fine as the probes.
        spacing, marks = np.diff(lags).min(), np.zeros(0, dtype=complex)
        for lag in lags:
            marks = np.union1d(marks, owners + 1j * np.round((times + lag) / spacing))
        parts = np.array_split(marks, 2 * _CANDIDATES)
        found += [scan(part.real.astype(np.intp), part.imag * spacing) for part in parts]

    ranked = np.array(found)
    ranked = np.take_along_axis(ranked, np.argsort(-ranked[..., :1], axis=0)[:_CANDIDATES], axis=0)
    best = ranked.reshape(-1, 3)
    if probes:
        own = np.repeat(np.tile(np.arange(ranked.shape[1]), len(ranked)), len(_GRID))
        windows = np.repeat(best[:, 1].astype(np.intp), len(_GRID))
        widest = max(np.diff(p).max() for p in probes)
        finest = min(np.diff(p).min() for p in probes)
        for radius in widest / 4.0 ** np.arange(_ZOOMS + np.log(widest / finest) / np.log(4)):
            near = scan(windows, (best[:, 2:] + radius * _GRID).ravel(), own)
            near = near.reshape(len(best), len(_GRID), 3)
            best = near[np.arange(len(best)), near[..., 0].argmax(axis=1)]
    peaks = np.maximum(best[:, 0].reshape(len(ranked), -1), ranked[..., 0]).max(axis=0)
    each = peaks[: -scan.n_rows].reshape(scan.n_rows, -1)
    peak_norm = float(peaks[-scan.n_rows :].max())
    return (each[0] if features.expansion.blend is None else each), peak_norm


def search_extremes(
    features: Features, moments: Moments, checkpoint: Callable[[], None]
) -> Extremes:
    """Return the suprema and lambda_max(V-hat(T)), given the moments of the whole timeline.

    With regimes, the suprema are upper bounds: each regime is taken at its greatest value.
    """
    events, size = np.flatnonzero(features.timeline.fitted()), features.size

    def multiply(vectors: Floats) -> Floats:
        blocks = features.at_events(events, checkpoint)
        return sum((rows.T @ (rows @ vectors) for _, rows in blocks), np.zeros(vectors.shape))

    # While the matrix is small, forming it costs less than the passes of Lanczos.
    product = multiply(np.eye(size)).__matmul__ if size <= _MOST_DENSE else multiply
    peak, norm = _search_peaks(features, checkpoint)
    if features.regimes is not None:
        tops = features.regimes.profile.low.max(axis=0)[features.kernel.regimes]
        peak, norm = peak * np.repeat(tops, features.timeline.n_nodes), norm * tops.max()
    return Extremes(peak, norm, find_matrix_variance(product, moments))
