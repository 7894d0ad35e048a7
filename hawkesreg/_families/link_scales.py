"""Choose time scales, and the scale of the softplus, by the likelihood under a link.

Both choices read pilot fits on the panel's nodes, and on part of a long log.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from .._design.design import Design
from .._design.kernels import Basis, add_up
from .._design.scale_grid import slowest_within_group
from .._estimation.links import LinkData
from .._selection.criteria import N_FOLDS
from .._selection.panel import Panel
from .._selection.scales import most_scales
from .._selection.scales_least_squares import Chosen
from .._solvers.interface import Solution
from .._support.arrays import Floats, to_stacked
from .._support.runner import Runner
from .link_samples import LinkSamples

_MOST_EVENTS = 100_000
# A choice must be worth this deviance: four standard deviations.
_LEAST_GAIN = 16.0
# Candidates lie at least so many grid points apart, a factor of 4, and make at most so many
# features.
_SPACING, _MOST_FEATURES = 2, 300
# The chance that noise alone keeps a scale for the sake of single pairs.
_SCORE_LEVEL = 0.01
# The softplus's scale is the rate of a typical event's node, times this ratio to a power within
# these bounds. At the least it is linear wherever events occur, and at the most it is exponential.
_RATIO, _POWERS = 4.0, (-2, 2)


def _typical_rate(design: Design) -> float:
    counts = design.events.counts[design.spec.targets].astype(float)
    return float(counts @ counts / counts.sum() / design.events.duration)


def _samples(panel: Panel, kernel: Basis, runner: Runner) -> LinkSamples:
    """The typical rate stands in for a scale of the link that is still to be chosen."""
    statistics = panel.statistics.with_kernel(kernel)
    n_parts = -(-panel.design.events.nobs // _MOST_EVENTS)
    parts = statistics.split(n_parts)[:1] if n_parts > 1 else statistics.split(N_FOLDS)
    total = statistics.of(parts[0], runner) if n_parts > 1 else statistics.total(runner)
    link = panel.design.link
    if link.scale is None:
        link = replace(link, scale=_typical_rate(panel.design))
    elif np.ndim(link.scale):
        link = replace(
            link, scale=np.resize(np.asarray(link.scale)[panel.nodes], len(total.counts))
        )
    intercept, mask = panel.design.intercept, to_stacked(panel.allowed(kernel))
    return LinkSamples(
        intercept, mask, False, LinkData(statistics, parts, intercept, runner), link, total
    )


def _candidates(anchors: Chosen, size: int, most: int) -> Chosen:
    """Return the `anchors`, and grid points that are well apart from them and from each other."""
    for spacing in range(_SPACING, size + _SPACING):
        chosen = set(anchors)
        for k in sorted(range(size), key=lambda k: min(abs(k - near) for near in anchors)):
            if min(abs(k - near) for near in chosen) >= spacing:
                chosen.add(k)
        if len(chosen) <= max(most, len(anchors)):
            break
    return tuple(sorted(chosen))


class _Wald:
    """The unpenalized estimates of a quadratic model, from which kernels are taken out in turn."""

    def __init__(self, samples: LinkSamples, dispersion: float) -> None:
        loss, pilot = samples.whole, samples.pilot
        targets, self._d = np.flatnonzero(loss.counts > 0), len(loss.counts)
        points = np.c_[pilot.coef, pilot.baseline][targets]
        gradients = loss.values(points, targets, slopes=True)[1]
        hessians = np.array(
            loss.hessians(points, targets, [np.arange(points.shape[1])] * len(targets))
        )
        self._used = np.c_[samples.allowed(loss), np.zeros(self._d, bool)][targets] | loss.free
        # The least curvature is that of one event, so that a feature that none follows is bounded.
        least = np.zeros(points.shape)
        least[:, : samples.total.n_features] = (
            samples.total.jump[: samples.total.n_features]
            / 2
            * (loss.link.slopes(loss.rates) / loss.rates)[targets, None]
        ) ** 2 / 100
        hessians *= self._used[:, None] & self._used[..., None]
        diagonal = np.einsum("jaa->ja", hessians)
        diagonal += 1e-8 * diagonal + least + ~self._used
        roots = np.sqrt(diagonal)[..., None]
        outer = roots * roots.swapaxes(1, 2)
        self._covariance = np.linalg.inv(hessians / outer) / outer
        step = self._covariance @ (gradients * self._used)[..., None]
        self._estimate = (points * self._used - step[..., 0]) / np.sqrt(dispersion)

    def _block(self, kernel: int) -> tuple[slice, Floats]:
        own = slice(kernel * self._d, (kernel + 1) * self._d)
        return own, np.linalg.inv(self._covariance[:, own, own])

    def worth(self, kernel: int, n_tests: int) -> float:
        """Return the deviance that a kernel gains beyond chance: in all, or on single pairs."""
        own, precision = self._block(kernel)
        estimate, used = self._estimate[:, own], self._used[:, own]
        together, df = np.einsum("ja,jab,jb->", estimate, precision, estimate), used.sum()
        together -= df + max(_LEAST_GAIN, np.sqrt(2 * df * _LEAST_GAIN))
        squares = estimate**2 / np.einsum("jaa->ja", self._covariance[:, own, own])
        critical = special.chdtri(1, _SCORE_LEVEL / (n_tests * max(used.sum(), 1)))
        singly = (squares - critical).clip(min=0).sum() + min(squares.max() - critical, 0.0)
        return float(max(together, singly))

    def remove(self, kernel: int) -> None:
        own, precision = self._block(kernel)
        gains = self._covariance[:, :, own] @ precision
        self._estimate -= (gains @ self._estimate[:, own, None])[..., 0]
        self._covariance -= gains @ self._covariance[:, own]


def revise_by_link(
    panel: Panel, grid: Floats, start: list[Chosen], found: Sequence[Chosen], runner: Runner
) -> list[Chosen]:
    """Return the scales of each automatic term, by backward elimination from a wide range.

    Least squares sees little of inhibition and of slow effects, so its scales only anchor the
    range.
    """
    events, terms = panel.design.events, panel.design.kernel.terms
    automatic = [term for term in terms if term.is_automatic]
    size = int((grid <= 1.01 * slowest_within_group(events)).sum())
    most = _MOST_FEATURES // (len(panel.statistics.targets) * len(automatic))
    offered = [_candidates(own, max(size, own[-1] + 1), most) for own in start]
    on_grid = [term.with_scales(grid[list(c)]) for term, c in zip(automatic, offered, strict=True)]
    kernel = add_up([*on_grid, *(term for term in terms if not term.is_automatic), *panel.beside])
    wald = _Wald(_samples(panel, kernel, runner), events.batch_size)
    runner.step()
    kept = dict(enumerate((t, k) for t, own in enumerate(offered) for k in own))
    n_tests, cap = len(kept), most_scales(len(events.nodes), len(automatic))
    while True:
        sizes = np.bincount([t for t, _ in kept.values()])
        # Of scales that noise explains alike, those that least squares did not choose go first.
        worths = {
            number: wald.worth(number, n_tests) + _LEAST_GAIN * (k in start[t]) * bool(found[t])
            for number, (t, k) in kept.items()
            if sizes[t] > 1
        }
        weak = [number for number in worths if worths[number] < 0 or sizes[kept[number][0]] > cap]
        if not weak:
            break
        wald.remove(number := min(weak, key=worths.__getitem__))
        del kept[number]
    # Where nothing stands out, the survivor is the scale at which noise looks most like an edge.
    chosen = []
    for t, anchors in enumerate(start):
        own = {number: k for number, (term, k) in kept.items() if term == t}
        supported = found[t] or any(wald.worth(number, n_tests) >= 0 for number in own)
        chosen.append(tuple(own.values()) if supported else anchors)
    return chosen


def _deviances(samples: LinkSamples) -> Floats:
    """Return each target's AIC, up to a constant."""
    loss, pilot = samples.whole, samples.pilot
    values = 2 * loss.duration * loss.row_losses(pilot.baseline, pilot.coef)
    return values + 2 * np.count_nonzero(pilot.edges, axis=1)


def _rescaled(samples: LinkSamples, factor: float) -> LinkSamples:
    """Return the samples with another scale, and a start that has the same rates to first order."""
    loss, pilot, old = samples.whole, samples.pilot, samples.link
    new, rates = replace(old, scale=factor * old.scales(len(loss.counts))), loss.rates
    ratios = old.slopes(rates) / new.slopes(rates)
    baseline = new.predictors(rates) + ratios * (pilot.baseline - old.predictors(rates))
    near = Solution(baseline * loss.intercept, pilot.coef * ratios[:, None], False, 0)
    return replace(samples, link=new, near=near)


def choose_link_scale(panel: Panel, runner: Runner) -> tuple[Floats, Solution | None]:
    """Return the typical rate, unless a multiple is clearly better for all targets, or for one.

    A pilot fit at those scales follows, if the panel has every node.
    """
    design, least = panel.design, _LEAST_GAIN * panel.design.events.batch_size
    start, best = _samples(panel, design.kernel, runner), 0
    tried, pilots = {0: _deviances(start)}, {0: start.pilot}
    for direction in (-1, 1) if start.pilot.edges.any() else ():
        samples, power = start, 0
        while _POWERS[0] <= (power := power + direction) <= _POWERS[1]:
            samples = _rescaled(samples, _RATIO**direction)
            tried[power], pilots[power] = _deviances(samples), samples.pilot
            runner.step()
            best = power if (tried[best] - tried[power]).sum() >= least else best
            if best != power and not (tried[power - direction] - tried[power]).max() >= least:
                break
    powers, table = np.full(len(design.spec.targets), best), np.array(list(tried.values()))
    own = np.where(
        tried[best] - table.min(axis=0) >= least, np.array(list(tried))[table.argmin(axis=0)], best
    )
    powers[panel.nodes] = own[: len(panel.nodes)]
    scales = np.where(design.spec.targets, _typical_rate(design) * _RATIO**powers, 1.0)
    if not panel.is_whole:
        return scales, None
    rows = np.array([np.r_[pilots[k].coef[j], pilots[k].baseline[j]] for j, k in enumerate(powers)])
    return scales, Solution(rows[:, -1], rows[:, :-1], False, 0)
