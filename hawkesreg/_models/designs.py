"""From events, a dictionary and a recipe to the design that is fitted."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.labels import align
from .._data.log import EventLog
from .._data.wording import span
from .._design.kernels import Basis
from .._design.profile import Placed
from .._design.recipe import Recipe
from .._process.parameters import Parameters
from .._process.process import check_tensor
from .._results.record import Design
from .._support.arrays import Floats
from .._support.checks import DataWarning, check_floats, warn


def scaled_cone(events: EventLog, recipe: Recipe) -> tuple[Floats, Placed] | None:
    """Return the non-negative functions of a baseline that varies, and their values.

    Each is scaled to the mean rate of a node, so its coefficient is free of units like the rest.
    """
    if recipe.baseline is None:
        return None
    columns, cone = recipe.placed(events), recipe.baseline.cone
    areas = cone @ columns.profile.integral()
    cone = cone * (events.nobs / len(events.nodes) / np.where(areas > 0, areas, np.inf))[:, None]
    return (cone, columns.combined(cone)) if len(cone) else None


def read_parameters(baseline: Any, tensor: Any, design: Design) -> Parameters:
    """Return a user's baseline and tensor, which are by target and source, on all the nodes."""
    recipe, nodes, kernel = design.recipe, design.events.nodes, design.kernel
    targets, varying = nodes[recipe.targets], recipe.baseline
    if isinstance(baseline, pd.DataFrame):
        rows = align(pd.Series(range(len(baseline)), baseline.index), targets, "baseline")
        baseline = baseline.to_numpy()[rows]
    rates = np.atleast_1d(
        check_floats("baseline", align(baseline, targets, "baseline"), signed=True)
    )
    shapes = [(len(targets),), *([] if varying is None else [(len(targets), len(varying.kept))])]
    constant = np.ones(1) if varying is None else varying.constant
    if rates.shape not in shapes or (rates.ndim == 1 and constant is None):
        raise ValueError(f"baseline must have shape {shapes[-1]}, not {rates.shape}")
    if rates.ndim == 1 and constant is not None:
        rates = np.outer(rates, constant)
    elif varying is not None:
        if rates[:, ~varying.kept].any():
            raise ValueError("baseline must be 0 for the terms that repeat others")
        rates = rates[:, varying.kept]
    terms = np.zeros((len(nodes), rates.shape[1]))
    coefs = np.zeros((len(nodes), len(nodes), kernel.size))
    terms[recipe.targets] = rates
    coefs[recipe.pairs] = check_tensor(tensor, targets, nodes[recipe.sources], kernel.size)
    return Parameters(terms, coefs * recipe.means[:, kernel.marks], kernel, recipe)


def check_clock(events: EventLog, kernel: Basis) -> None:
    """Warn of given kernels that are faster than the clock."""
    for term in kernel.terms:
        if term.is_automatic or not events.resolution:
            continue
        tick = np.array([0.99 * events.resolution])
        # A flat kernel is seen if it reaches the next tick; any other, if it lasts that long.
        left = [
            d.survival(tick / np.min(d.scale))[0] - (d.table is None) * np.exp(-1)
            for d in term.delays()
        ]
        if min(left) > 0:
            continue
        jittered = events.layout.jitter
        effect = "is largely that of the jitter" if jittered else "is mostly lost within a tick"
        warn(
            f"{term.names(4)[int(np.argmin(left))]} is faster than the clock, whose tick is "
            f"{span(events.resolution, events.clock)}, so its effect {effect}. Use slower "
            "kernels, or check the time unit",
            DataWarning,
        )
