"""Find the factors that the data support, by adding candidates and dropping the useless."""

from dataclasses import replace

import numpy as np

from .._solvers.interface import Loadings, Regularizer, Solution
from .._support.arrays import Floats
from .alternation import Alternation, State
from .candidates import Candidates
from .costs import appraise

# Once the remainder is free, candidates are looked for at most this many more times.
_ROUNDS = 3
# Between changes of the rank there are at most so many steps, until one gains less deviance than
# this for each factor.
STEPS, _TRIAL_STEPS, ENOUGH = 4, 2, 1.0
# Factors that correlate this much could each stand in for the other, so only one goes at a time.
_ALIKE = 0.3


def _improve(alternation: Alternation, state: State, steps: int = STEPS) -> State:
    return alternation.run(state, ENOUGH * len(state.loadings), steps)


def _with_candidates(state: State, targets: Floats) -> State:
    known = state.loadings
    sources = np.pad(known.sources, [(0, len(targets)), (0, 0)])
    return replace(state, loadings=Loadings(np.r_[known.targets, targets], sources))


def _failing(alternation: Alternation, loadings: Loadings) -> list[int]:
    """Return the factors that do not pay, of which none is like another.

    Those that would not even pay alone go first, since they lower the worth of the rest.
    """
    found = appraise(alternation.geometry, loadings)
    surplus = found.alone if (found.alone <= 0).any() else found.beside_others
    dropped: list[int] = []
    for k in np.argsort(surplus, kind="stable")[: np.count_nonzero(surplus <= 0)]:
        if not (found.alike[k, dropped] > _ALIKE).any():
            dropped.append(k)
    return dropped


def _without_failing(alternation: Alternation, state: State) -> State:
    if not (dropped := _failing(alternation, state.loadings)):
        return state
    kept = np.delete(np.arange(len(state.loadings)), dropped)
    return alternation.resume(state.loadings[kept], state.rest)


def _prune(alternation: Alternation, state: State) -> State:
    """Improve the factors, until all that are left pay."""
    while len(state.loadings):
        better = _improve(alternation, state, _TRIAL_STEPS)
        state = _without_failing(alternation, better)
        if state is better:
            return state
    return alternation.settle(state.loadings, state.rest, alternation.penalize(state.rest))


def _self_excitation_only(alternation: Alternation) -> Alternation:
    (d, p), own = alternation.geometry.allowed.shape, np.ones(alternation.loss.shape, dtype=bool)
    own[:, :p] = np.arange(p) % d == np.arange(d)[:, None]

    def penalize(pilot: Solution) -> Regularizer:
        regularizer = alternation.penalize(pilot)
        return replace(regularizer, allowed=regularizer.allowed & own)

    return replace(alternation, penalize=penalize)


def discover(alternation: Alternation, null: Solution) -> State:
    """Return the factors that pay.

    At first the remainder holds only self-excitation. Otherwise it would take some edges of each
    community, and hide the community.
    """
    (d, p), candidates = alternation.geometry.allowed.shape, Candidates(alternation.geometry)
    narrow = _self_excitation_only(alternation)
    state = narrow.settle(Loadings(np.zeros((0, d)), np.zeros((0, p))), null, narrow.penalize(null))
    few = candidates.are_few_linked(state.residuals)
    bare, propose = state, candidates.from_links if few else candidates.from_spectrum
    for number in range(_ROUNDS):
        rank, targets = len(state.loadings), propose(bare.residuals)
        if len(targets):
            bare = _improve(narrow, _with_candidates(bare, targets), _TRIAL_STEPS)
            state = _without_failing(narrow, bare)
        if len(targets) or not number:
            state = _prune(alternation, state)
        if len(state.loadings) <= rank or number == _ROUNDS - 1:
            break
        own = replace(state.rest, coef=state.rest.coef * narrow.penalize(null).allowed)
        bare = narrow.resume(state.loadings, own)
    del bare
    for _ in range(_ROUNDS):
        rank, targets = len(state.loadings), candidates.from_spectrum(state.residuals)
        if len(targets):
            state = _prune(alternation, _with_candidates(state, targets))
        if len(state.loadings) <= rank:
            break
    return state


def with_rank(alternation: Alternation, loadings: Loadings, rest: Solution, rank: int) -> State:
    """Return `rank` factors, from others. Those for which the data have no use are zero."""
    state = alternation.resume(loadings, rest)
    while (excess := len(state.loadings) - rank) > 0:
        order = np.argsort(
            appraise(alternation.geometry, state.loadings).beside_others, kind="stable"
        )
        kept = np.sort(order[-(-excess // 2) :])
        state = _improve(alternation, alternation.resume(state.loadings[kept], state.rest))
    if excess < 0:
        targets = Candidates(alternation.geometry).from_spectrum(state.residuals, -excess)
        targets = np.pad(targets, [(0, -excess - len(targets)), (0, 0)])
        state = _improve(alternation, _with_candidates(state, targets))
    return state
