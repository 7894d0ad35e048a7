"""Choose the time scales of every automatic term, such as ``Exp(node)``, from the data.

Least squares selects from a grid, a family may revise that choice for its own loss, and
neighbours are merged if there are too many. Every step moves with the time unit and ignores the
origin, the labels and the order of rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._design.kernels import Basis, add_up
from .._design.scale_grid import candidate_scales
from .._estimation.problem import Problem
from .._support.arrays import Floats
from .._support.runner import Runner
from .criteria import N_FOLDS
from .panel import Panel, choose_panel
from .scales_least_squares import Chosen, select_by_least_squares

# Automatic scales may give a small network this many features, at which a likelihood fit still
# takes seconds. Twelve scales a factor of 6 apart span over eight decades.
_AUTOMATIC_FEATURES, _MOST_SCALES = 200, 12
# Time and memory grow with the square of the scales. A network of up to `_SMALL` nodes can always
# afford a scale for every two of ten decades; a larger one gets a fast, a middle and a slow one.
_SMALL, _LEAST_IF_SMALL, _LEAST_IF_LARGE = 100, 5, 3

# A family's revision of the scales that least squares chose; see `Family.revise_scales`.
Revision = Callable[[Panel, Floats, list[Chosen], Sequence[Chosen], Runner], list[Chosen]]


def most_scales(n_nodes: int, n_terms: int) -> int:
    """Return the cap on each of `n_terms` automatic terms."""
    least = _LEAST_IF_SMALL if n_nodes <= _SMALL else _LEAST_IF_LARGE
    return min(max(_AUTOMATIC_FEATURES // (n_nodes * n_terms), least), _MOST_SCALES)


def merge_neighbours(chosen: Chosen, most: int) -> Chosen:
    """Return at most `most` grid points that cover the range of `chosen`.

    The closest neighbours are replaced by their mean, and of equally close ones the fastest. The
    slowest scale moves by one grid point at most, since a faster kernel misses most of its effect.
    """
    groups = [[k] for k in chosen]
    while len(groups) > most:
        at = int(np.argmin(np.diff([np.mean(group) for group in groups]).round(6)))
        groups[at : at + 2] = [groups[at] + groups[at + 1]]
    merged = [int(np.mean(group) + 0.5) for group in groups]
    return (*merged[:-1], max(merged[-1], chosen[-1] - 1))


def _select_each(
    panel: Panel,
    parts: Sequence[Any],
    terms: Sequence[Basis],
    grid: Floats,
    most: int,
    dispersion: float,
    runner: Runner,
) -> list[Chosen]:
    """Return the scales of each term by least squares; none for a term that gains nothing.

    Later terms must add to the first that gains. Conditioning on all the earlier ones would make
    the cost cubic in the number of marks.
    """
    found: list[Chosen] = []
    beside: list[Basis] = []
    for term in terms:
        candidates = term.with_scales(grid)
        chosen = select_by_least_squares(panel, parts, candidates, beside, most, dispersion, runner)
        if chosen and not beside:
            beside = [term.with_scales(grid[list(chosen)])]
        found.append(chosen)
    return found


def _key(term: Basis) -> tuple[Any, ...]:
    """Terms that differ only in their regimes have one key."""
    (role,), (plain,) = term.roles, term.plain_terms
    return repr(plain), role and role.mark, role and role.sources.tobytes()


def choose_scales(problem: Problem, revise: Revision, runner: Runner) -> Problem:
    """Return `problem` with time scales for its automatic terms.

    Those of `Last` follow from the gaps. The others are searched without it, and without regimes.
    """
    runner.stage("choosing time scales")
    design, kernel = problem.design, problem.design.kernel
    if kernel.has_latest:
        gaps = design.events.timeline.gaps
        kernel = kernel.for_gaps(gaps[gaps > 0], most_scales(len(design.events.nodes), 1))
    if not kernel.is_automatic:
        return problem.with_kernel(kernel, scales="chosen")
    if kernel.is_convolution:
        return _search(problem, revise, [], runner)
    searched = {_key(term): term.without_regimes() for term in kernel.terms if not term.has_latest}
    beside = [term for term in kernel.terms if term.has_latest]
    found = _search(problem.with_kernel(add_up(list(searched.values()))), revise, beside, runner)
    chosen = dict(zip(searched, found.design.kernel.terms, strict=True))
    terms = [
        t.with_scales(chosen[_key(t)].mean_delay) if t.is_automatic else t for t in kernel.terms
    ]
    return problem.with_kernel(add_up(terms), scales=found.design.scales)


def _search(problem: Problem, revise: Revision, beside: Sequence[Basis], runner: Runner) -> Problem:
    design = problem.design
    dispersion = design.events.batch_size  # Batches inflate every deviance by this factor.
    grid, parts = candidate_scales(design.events), problem.statistics.split(N_FOLDS)
    terms = [term for term in design.kernel.terms if term.is_automatic]
    most = most_scales(len(design.events.nodes), len(terms))
    guess: Chosen = (len(grid) // 2,)
    chosen, informed = [guess] * len(terms), False
    if len(parts) > 1:
        some = grid[len(grid) // 2 % 3 :: 3, None]
        panel = choose_panel(problem, [t.with_scales(s) for t in terms for s in some], runner)
        panel = replace(panel, beside=beside)
        found = _select_each(panel, parts, terms, grid, most, dispersion, runner)
        shared = next(filter(None, found), guess)
        chosen, informed = [own or shared for own in found], any(found)
        revised = revise(panel, grid, chosen, found, runner)
        chosen, informed = revised, informed or revised != chosen

    origin: Literal["chosen", "capped", "guessed"] = "chosen" if informed else "guessed"
    if max(map(len, chosen)) > most:
        origin = "capped"
    scales = (grid[list(merge_neighbours(own, most))] for own in chosen)
    kernel = add_up(
        [t.with_scales(next(scales)) if t.is_automatic else t for t in design.kernel.terms]
    )
    return problem.with_kernel(kernel, scales=origin)
