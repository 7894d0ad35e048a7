"""How far a least-squares fit trails the likelihood."""

import numpy as np

from .._design.scale_grid import candidate_scales
from .._estimation.fit import Fit
from .._estimation.pooled import Columns, EventSample, PooledRegression
from .._penalties import TUNABLE
from .._support.arrays import Floats
from .._support.runner import Runner

# A mean over this many events is good to about 0.01 nats. A large network gets fewer, down to the
# second number, so that a pass reads about `_MOST_FEATURES` numbers.
_MOST_EVENTS, _LEAST_EVENTS, _MOST_FEATURES = 20_000, 2_000, 5e7
# Every third candidate leaves a factor of 8 between scales, which is enough for a lower bound.
_GRID_STEP = 3
# Least squares may give an event no intensity. Each gets at least this share of its node's mean
# rate, as in cross-validation, so that a few such events do not decide alone.
_FLOOR = 1e-3
# The deviance that chance may give the few dozen columns; and what undoing the shrinkage of one
# coefficient may give, at the usual penalty of two standard deviations.
_CHANCE, _CHANCE_PER_COEF = 50.0, 4.0
# Up to this many standard deviations of `l1`, and one of any other penalty, the loss and not the
# penalty limits a fit.
_MILD_L1 = 4.0


def _is_mildly_penalized(fit: Fit) -> bool:
    in_deviations = fit.options.scheme in ("adaptive", "centered")
    given = [kind for kind in TUNABLE if kind.name not in fit.selection.searched]
    return all(
        fit.strength[k.name] <= (_MILD_L1 if k.separable else 1) * in_deviations for k in given
    )


def _baseline(fit: Fit, sample: EventSample) -> Columns:
    design = fit.design
    values = fit.baseline[sample.targets]
    if design.spec.baseline is not None:
        columns = design.spec.placed(design.events).at(sample.events)
        values = np.einsum("iz,iz->i", columns, fit.terms[sample.targets]).clip(min=0)
    return sample.column(values, fit.baseline.sum() * sample.duration)


def _patterns(weights: Floats, allowed: np.ndarray) -> list[np.ndarray]:
    """Return self-excitation and the other fitted edges, within (target, kernel, source)."""
    own = np.eye(len(weights), dtype=bool)[:, None]
    return [allowed & own, np.where(allowed & ~own, weights[:, None], 0.0)]


def likelihood_gain(fit: Fit) -> float:
    """Return a lower bound on what maximum likelihood would gain, in nats for each event.

    It is 0 if the gain could be chance or the penalty's doing, or if the likelihood is out of
    reach.
    """
    design = fit.design
    if not (design.events.in_memory and design.intercept and _is_mildly_penalized(fit)):
        return 0.0
    statistics, spec, kernel, runner = fit.problem.statistics, design.spec, design.kernel, Runner()
    d, grid = len(spec.targets), candidate_scales(design.events)[::_GRID_STEP]
    most = np.clip(_MOST_FEATURES / (d * (kernel.size + len(grid))), _LEAST_EVENTS, _MOST_EVENTS)
    sample = EventSample.draw(statistics, spec.targets, int(most))
    if not len(sample.events):
        return 0.0

    coef = fit.coef.reshape(d, -1, d)
    exciting, baseline = coef.clip(min=0), _baseline(fit, sample)
    fitted = Columns.join([baseline, sample.excitations(statistics.features, [coef], runner)])
    # With negative weights this integral is too small, which only lowers the bound.
    intensity = np.maximum(fitted.values.sum(axis=1), _FLOOR * sample.rates[sample.targets])
    llf = np.log(intensity).sum() - fitted.integrals.sum()

    pairs = np.outer(sample.rates > 0, spec.sources)
    pairs = (pairs if fit.options.mask is None else pairs & fit.options.mask)[:, None]
    weights = exciting.sum(axis=1)
    patterns = [exciting, *_patterns(weights, pairs & kernel.sources(d).T)]
    columns = [
        sample.constant(),
        baseline,
        sample.excitations(statistics.features, patterns, runner),
    ]
    # The likelihood would choose scales of its own, but would keep those that were given.
    shared = [term for term in kernel.terms if term.with_role(None).shared_decays is not None]
    if design.scales in ("chosen", "capped", "guessed"):
        others = shared[0].with_parameters(grid.tolist())
        patterns = _patterns(weights, pairs & others.sources(d)[:, 0])
        columns.append(
            sample.excitations(statistics.with_kernel(others).features, patterns, runner)
        )
    joined = Columns.join(columns)
    best = PooledRegression(joined, runner).fit(np.ones(len(joined.integrals), dtype=bool))

    gain = best.llf - llf
    chance = _CHANCE + _CHANCE_PER_COEF * sample.share * np.count_nonzero(coef)
    chance *= design.events.batch_size
    return float(gain / len(sample.events)) if 2 * gain > chance else 0.0
