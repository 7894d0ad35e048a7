"""Choose the time scales of every automatic term, such as ``Exp(node)``, from the data.

Least squares selects from a grid, the likelihood revises that choice for its own model, and
neighbours are merged if there are too many. Every step moves with the time unit and ignores the
origin, the labels and the order of rows.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._design.kernels import Basis, add_up
from .._design.scale_grid import candidate_scales
from .._results.record import Design
from .._support.arrays import Floats
from .._support.runner import Runner
from .budget import most_scales
from .criteria import N_FOLDS
from .panel import Panel, choose_panel
from .scales_least_squares import Chosen, select_by_least_squares
from .scales_likelihood import revise_by_likelihood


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


def choose_scales(design: Design, runner: Runner) -> Design:
    """Return `design` with time scales for its automatic terms."""
    runner.stage("choosing time scales")
    dispersion = design.events.batch_size  # Batches inflate every deviance by this factor.
    grid, parts = candidate_scales(design.events), design.statistics.split(N_FOLDS)
    terms = [term for term in design.kernel.terms if term.is_automatic]
    most = most_scales(len(design.events.nodes), len(terms))
    guess: Chosen = (len(grid) // 2,)
    chosen, informed = [guess] * len(terms), False
    if len(parts) > 1:
        panel = choose_panel(design, grid, runner)
        found = _select_each(panel, parts, terms, grid, most, dispersion, runner)
        shared = next(filter(None, found), guess)
        chosen, informed = [own or shared for own in found], any(found)
        if design.likelihood:
            revised = revise_by_likelihood(panel, grid, chosen, found, dispersion, runner)
            chosen, informed = revised, informed or revised != chosen

    origin: Literal["chosen", "capped", "guessed"] = "chosen" if informed else "guessed"
    if max(map(len, chosen)) > most:
        origin = "capped"
    scales = (grid[list(merge_neighbours(own, most))] for own in chosen)
    kernel = add_up(
        [t.with_scales(next(scales)) if t.is_automatic else t for t in design.kernel.terms]
    )
    statistics = design.statistics.with_kernel(kernel)
    return replace(design, kernel=kernel, statistics=statistics, scales=origin)
