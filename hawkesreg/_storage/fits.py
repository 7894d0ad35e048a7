"""Save and load results.

The names of the fields of `Layout`, `Clock`, `Tuning` and `Outcome` are keys in the file, so a
change to one of them needs a new format version and a migration here.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._design.kernels import KERNELS, Dictionary, add_up, check_kernel
from .._models.least_squares import HawkesLS
from .._models.maximum_likelihood import HawkesMLE
from .._moments.statistics import Statistics
from .._results.record import Design, Outcome, Tuning
from .._results.results import HawkesResults
from .._theory.weights import Weights, check_weights
from .archive import FormatError, read_archive, write_archive
from .events import checked, expect, read_events, write_events

_DESIGN_FACTS = ("scales", "n_estimated", "kernel_converged", "kernel_at_bound")


def _write_kernel(kernel: Dictionary) -> list[dict[str, Any]]:
    kinds = [next(n for n, kind in KERNELS.items() if isinstance(t, kind)) for t in kernel.terms]
    return [{"kind": k, "state": t._state()} for k, t in zip(kinds, kernel.terms, strict=True)]


def _read_kernel(terms: list[dict[str, Any]]) -> Dictionary:
    return add_up([KERNELS[term["kind"]]._restore(term["state"]) for term in terms])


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
        "kernel": _write_kernel(design.kernel),
        "design": {name: getattr(design, name) for name in _DESIGN_FACTS},
        "tuning": {
            **vars(tuning),
            "candidates": None if table is None else {n: c.to_numpy() for n, c in table.items()},
        },
        "outcome": {**vars(outcome), "weights": vars(outcome.weights)},
    }
    write_archive(tree, path)


def _restore(tree: dict[str, Any]) -> HawkesResults:
    events, facts = read_events(tree["events"]), tree["model"]
    kind = HawkesMLE if facts["likelihood"] else HawkesLS
    model = kind(events, _read_kernel(facts["kernel"]), intercept=facts["intercept"])
    model._formula, n_nodes = facts["formula"], len(events.nodes)

    def design(kernel: Dictionary, **more: Any) -> Design:
        expect(not kernel._is_automatic, "kernels")
        return Design(
            events=events,
            kernel=kernel,
            intercept=model._intercept,
            formula=model._formula,
            statistics=Statistics(events._timeline, kernel),
            likelihood=model._likelihood,
            **more,
        )

    model._known_design = design(model._kernel, scales=facts["scales"])
    kernel = check_kernel(_read_kernel(tree["kernel"]), n_nodes, events._clock.unit)
    tuning, outcome = tree["tuning"], tree["outcome"]
    tuning["searched"] = tuple(tuning["searched"])
    if tuning["candidates"] is not None:
        tuning["candidates"] = pd.DataFrame(tuning["candidates"])
    if tuning["mask"] is not None:
        tuning["mask"] = checked(tuning["mask"], bool, (n_nodes, n_nodes), "masks")
    for name, shape in (("baseline", (n_nodes,)), ("coef", (n_nodes, n_nodes * kernel._size))):
        outcome[name] = checked(outcome[name], np.float64, shape, "coefficients")
    expect((outcome["baseline"] >= 0).all(), "baselines")
    outcome["weights"] = check_weights(Weights(**outcome["weights"]), events.nodes, kernel._size)
    return HawkesResults(
        model, design(kernel, **tree["design"]), Tuning(**tuning), Outcome(**outcome)
    )


def load(path: str | os.PathLike[str]) -> HawkesResults:
    """Read the results that :meth:`HawkesResults.save` wrote. No code from the file is run.

    Raises
    ------
    ValueError
        If the file is damaged, is of another kind, or comes from a newer release.
    """
    with Path(path).expanduser().open("rb") as file:
        try:
            return _restore(read_archive(file))
        except FormatError as error:
            raise ValueError(f"cannot load {os.fspath(path)!r}: {error}") from None
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError(
                f"cannot load {os.fspath(path)!r}: it is damaged ({type(error).__name__}: {error})"
            ) from error
