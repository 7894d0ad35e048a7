"""Choose the number of hidden common inputs, and take their trace out of the pairs' estimates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._support.arrays import Bools
from .._support.checks import counted, is_number, show, suggest
from .inputs import Inputs, Pairs, leading_vector, uncertainty, with_one_more
from .misfit import misfit_covariance
from .pairs import PairEstimates, PairTests, examine_pairs

# Each input needs so many targets and sources, or its loadings would be most of the estimates.
_NODES_PER_INPUT = 3
# The most inputs that may be given, and that "auto" finds. The cost grows with their cube.
_MOST_GIVEN, _MOST_FOUND = 20, 10
# An input must gain this many times what the best factor of pure noise would. Each of its loadings
# could also absorb one edge, so it must gain as much again over the best pair of each node.
_MARGIN, _SINGLES_MARGIN = 1.15, 1.25
# A hub, or a few edges that happen to form a block, is of rank one too. So the harmonic mean of an
# input's numbers of targets and of sources must be nearly 4, in effect.
_LEAST_WIDTH = 3.7
# The summary looks for an input among so many nodes, and names it if it explains this share of
# their edges, and this many.
_SCREENED, _NOTABLE_SHARE, _NOTABLE_COUNT = 80, 0.1, 5


def check_hidden(hidden: Any, n_nodes: int) -> int | None:
    """Return the number of inputs among so many targets and sources, or None for "auto"."""
    if isinstance(hidden, str) and hidden == "auto":
        return None
    if not is_number(hidden) or not 0 <= hidden <= _MOST_GIVEN or hidden % 1:
        advice = suggest(hidden, ["auto"]) if isinstance(hidden, str) else ""
        raise (ValueError if is_number(hidden) or isinstance(hidden, str) else TypeError)(
            f"hidden must be 'auto' or a whole number from 0 to {_MOST_GIVEN}, not "
            f"{show(hidden)}{advice}"
        )
    if hidden * _NODES_PER_INPUT > n_nodes:
        raise ValueError(
            f"telling {counted(int(hidden), 'hidden input')} from edges takes at least "
            f"{int(hidden) * _NODES_PER_INPUT} targets and as many sources, not {n_nodes}"
        )
    return int(hidden)


def _pairs(estimates: PairEstimates) -> Pairs:
    """Weigh each pair by its expected covariance, scaled up to the observed one."""
    known = estimates.fault == 0
    both = known[..., None] & known[..., None, :]
    units = np.sqrt(np.where(known, np.einsum("jskk->jsk", estimates.expected), 1.0))
    units = units[..., None] * units[..., None, :]
    precision = np.linalg.inv(np.where(both, estimates.expected / units, np.eye(known.shape[2])))
    precision *= both / units
    traces = [np.einsum("jskl,jskl->js", precision, each) for each in estimates.observed]
    precision /= (np.max(traces, axis=0) / known.sum(axis=2).clip(min=1)).clip(min=1)[
        ..., None, None
    ]
    return Pairs(
        np.where(known, estimates.estimate, 0.0), precision, ~np.eye(len(known), dtype=bool)
    )


def _price(inputs: Inputs) -> float:
    """Return the deviance that such loadings could gain from noise alone."""
    df = inputs.pairs.df
    used = inputs.targets.any(axis=1), inputs.sources.any(axis=(1, 2))
    counts = np.array([side.sum() for side in used])
    totals = np.array([df.any(axis=axis).sum() for axis in (1, 0)])
    log_choices = -np.log1p(totals) - special.betaln(totals - counts + 1, counts + 1)
    singular_value = np.sqrt(counts[0]) + np.sqrt(df.max(axis=0)[used[1]].sum())
    return float(_MARGIN * inputs.count * singular_value**2 + 2 * log_choices.sum())


def _pays(before: Inputs, after: Inputs) -> bool:
    """Whether the input that `after` adds is more than noise, and more than a few edges."""
    gains = before.costs - after.costs
    singles = sum(gains.max(axis=axis).sum() for axis in (0, 1))
    if gains.sum() <= max(_price(after) - _price(before), _SINGLES_MARGIN * singles, 0):
        return False
    sides = [gains.sum(axis=axis).clip(min=0) for axis in (0, 1)]
    return bool(2 / sum(side @ side / side.sum() ** 2 for side in sides) >= _LEAST_WIDTH)


def _find(pairs: Pairs, most: int, exactly: bool, checkpoint: Callable[[], None]) -> Inputs:
    inputs = Inputs.none(pairs)
    while inputs.count < most:
        found = with_one_more(inputs, checkpoint)
        found = [each for each in found if _pays(inputs, each)] or found * exactly
        if not found:
            break
        inputs = found[0]
    return inputs


def _residuals(estimates: PairEstimates, inputs: Inputs) -> PairEstimates:
    """The expected covariances stay, so the statistics are those of the plain test."""
    if not inputs.count:
        return estimates
    added = uncertainty(inputs) + misfit_covariance(inputs)
    return replace(
        estimates,
        estimate=estimates.estimate - inputs.part,
        variance=estimates.variance + np.einsum("jskk->jsk", added),
        observed=tuple(each + added for each in (estimates.expected, *estimates.observed)),
    )


def without_inputs(
    estimates: PairEstimates, count: int | None, checkpoint: Callable[[], None]
) -> tuple[PairEstimates, int]:
    """Return the estimates less `count` inputs, or as many as pay; and that number."""
    pairs = _pairs(estimates)
    n_nodes = min(int(pairs.df.any(axis=axis).sum()) for axis in (0, 1))
    most = min(n_nodes // _NODES_PER_INPUT, _MOST_FOUND) if count is None else count
    inputs = _find(pairs, most, count is not None, checkpoint)
    return _residuals(estimates, inputs), inputs.count


def suspects_input(estimates: PairEstimates, tests: PairTests, passed: Bools, signed: bool) -> bool:
    """Whether one input would explain many of the pairs that `passed`, where those are densest."""
    between = passed & ~np.eye(len(passed), dtype=bool)
    if between.sum() < _NOTABLE_COUNT:
        return False
    nodes = np.argsort(-leading_vector(1.0 * (between | between.T)), kind="stable")[:_SCREENED]
    estimates, between = estimates.among(nodes), between[np.ix_(nodes, nodes)]
    inputs = _find(_pairs(estimates), 1, False, lambda: None)
    if not inputs.count:
        return False
    pvalues = examine_pairs(_residuals(estimates, inputs), signed).pvalue
    lost = np.count_nonzero(between & (pvalues > tests.pvalue[passed].max()))
    return bool(lost >= max(_NOTABLE_COUNT, _NOTABLE_SHARE * between.sum()))
