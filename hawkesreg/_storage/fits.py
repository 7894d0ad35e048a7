"""Save and load results.

The names of the fields of `Layout`, `Grid`, `Clock`, `Recipe`, `Baseline`, `Tuning` and
`Outcome` are keys in the file, so a change to one needs a new format version and a migration.
"""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._data.log import EventLog
from .._design.formula import caller_scope
from .._design.kernels import KERNELS, Basis, Role, add_up, check_kernel
from .._models.least_squares import HawkesLS
from .._models.maximum_likelihood import HawkesMLE
from .._results.record import Outcome, Tuning
from .._results.results import HawkesResults
from .._support.checks import DataWarning, check_flag, show, warn
from .._theory.weights import Weights, check_weights
from .archive import FormatError, read_archive, write_archive
from .checks import checked, expect
from .events import read_events, write_events
from .labels import same_labels
from .migrations import migrate
from .recipe import Permission, read_recipe, write_recipe
from .zones import is_portable

_DESIGN_FACTS = ("scales", "n_estimated", "kernel_converged", "kernel_at_bound")


def _write_kernel(kernel: Basis) -> list[dict[str, Any]]:
    kinds = [next(n for n, k in KERNELS.items() if isinstance(t, k)) for t in kernel.plain_terms]
    terms = zip(kinds, kernel.states(), kernel.roles, strict=True)
    return [{"kind": kind, "state": state, "role": role} for kind, state, role in terms]


def _read_kernel(stored: list[dict[str, Any]], events: EventLog) -> Basis:
    terms, n_nodes = [], len(events.nodes)
    for tree in stored:
        restored = Basis.restore(KERNELS[tree["kind"]], tree["state"])
        term = check_kernel(restored.dictionary, n_nodes, events.clock.unit)
        expect(not term.is_automatic, "kernels")
        if tree["role"] is not None:
            mark, label, sources = tree["role"]
            expect(isinstance(mark, int) and 0 <= mark <= events.timeline.marks.shape[1], "marks")
            sources = checked(sources, bool, (n_nodes,), "sources")
            term = term.with_role(Role(mark, str(label), sources))
        terms.append(term)
    return add_up(terms)


def save_results(res: HawkesResults, path: str | os.PathLike[str]) -> None:
    """Write `res` to `path`."""
    design, tuning, outcome = res._design, res._tuning, res._outcome
    start, table = res.model._known_design, tuning.candidates
    tree = {
        "model": {
            "likelihood": design.likelihood,
            "formula": design.formula,
            "intercept": design.intercept,
            "kernel": _write_kernel(start.kernel),
            "scales": start.scales,
        },
        "events": write_events(design.events),
        "recipe": write_recipe(design.recipe),
        "kernel": _write_kernel(design.kernel),
        "design": {name: getattr(design, name) for name in _DESIGN_FACTS},
        "tuning": {
            **vars(tuning),
            "candidates": None if table is None else {n: c.to_numpy() for n, c in table.items()},
        },
        "outcome": {**vars(outcome), "weights": vars(outcome.weights)},
    }
    write_archive(tree, path, partial(_verify, res))


def _verify(res: HawkesResults, file: Any) -> None:
    """Refuse a file of `res` that does not load, or that loads with other labels."""
    try:
        loaded = _restore(read_archive(file), Permission(False, {}))._design.events
    except MemoryError:  # There is no room for a second copy, and the fit must not be lost for it.
        return
    except Exception as error:
        raise ValueError(
            f"cannot save this fit: its file would not load ({type(error).__name__}: {error}). "
            "Nothing was written; use pickle"
        ) from error
    events = res._design.events
    for what, before, after in (
        ("nodes", events.nodes, loaded.nodes),
        ("groups", events.groups, loaded.groups),
        ("rows", events.source.index, loaded.source.index),
    ):
        if before is not None and not same_labels(before, after):
            raise TypeError(
                f"cannot save the labels of the {what}, such as {show(before[0])}: they would come "
                "back changed; convert such labels to strings, or use pickle"
            )


def _restore(tree: dict[str, Any], permission: Permission) -> HawkesResults:
    events, facts = read_events(tree["events"]), tree["model"]
    recipe = read_recipe(tree["recipe"], events.nodes, events.timeline.marks.shape[1], permission)
    expect((recipe.baseline is None) == (events.covariates is None), "terms")
    grid, zone = events.layout.grid, tree["events"]["clock"]["zone"]
    on_wall = (grid and grid.wall) or (recipe.baseline and recipe.baseline.calendar.cycles)
    if on_wall and not is_portable(zone):
        warn(
            f"this fit follows the wall clock of {show(zone)} on the machine that saved it, which "
            f"is read here as {events.clock.zone}. If that is right, save it again",
            DataWarning,
        )
    kind = HawkesMLE if facts["likelihood"] else HawkesLS
    model = kind.__new__(kind)
    start = _read_kernel(facts["kernel"], events)
    n_nodes = len(events.nodes)
    model._set_up(events, start, recipe, bool(facts["intercept"]), facts["formula"], None)
    model._known_design = model._designed(start, scales=facts["scales"])
    kernel = _read_kernel(tree["kernel"], events)
    tuning, outcome = tree["tuning"], tree["outcome"]
    tuning["searched"] = tuple(tuning["searched"])
    if tuning["candidates"] is not None:
        tuning["candidates"] = pd.DataFrame(tuning["candidates"])
    if tuning["mask"] is not None:
        tuning["mask"] = checked(tuning["mask"], bool, (n_nodes, n_nodes), "masks")
    n_terms = 1 if recipe.baseline is None else int(recipe.baseline.kept.sum())
    shapes = {"baseline": (), "terms": (n_terms,), "coef": (n_nodes * kernel.size,)}
    for name, shape in shapes.items():
        outcome[name] = checked(outcome[name], np.float64, (n_nodes, *shape), "coefficients")
    expect((outcome["baseline"] >= 0).all(), "baselines")
    if outcome["floor"] is not None:
        outcome["floor"] = checked(outcome["floor"], np.float64, (n_nodes,), "baselines")
    every = np.ones(n_nodes, dtype=bool)
    outcome["weights"] = check_weights(
        Weights(**outcome["weights"]), events.nodes, every, every, kernel.size
    )
    design = model._designed(kernel, **tree["design"])
    return HawkesResults(model, design, Tuning(**tuning), Outcome(**outcome))


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> HawkesResults:
    """Read the results that :meth:`HawkesResults.save` wrote.

    Parameters
    ----------
    path : path
    trusted : bool
        Whether Python stored in the formula may run. Marks and covariates of new rows need their
        terms evaluated; without trust, only arithmetic and well-known transforms are. With it,
        functions that the formula took from its caller are looked up where `load` is called.

    Raises
    ------
    ValueError
        If the file is damaged, is of another kind, or comes from a newer release.
    """
    permission = Permission(check_flag("trusted", trusted), caller_scope())
    with Path(path).expanduser().open("rb") as file:
        try:
            return _restore(migrate(read_archive(file)), permission)
        except FormatError as error:
            raise ValueError(f"cannot load {os.fspath(path)!r}: {error}") from None
        except (MemoryError, Warning):  # A warning is raised where warnings are errors.
            raise
        except Exception as error:
            raise ValueError(
                f"cannot load {os.fspath(path)!r}: it is damaged ({type(error).__name__}: {error})"
            ) from error
