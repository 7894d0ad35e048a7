"""Write a fit as a tree of arrays and plain values, and read it again.

The keys are part of the format. Those of events and of specifications are the fields of `Layout`,
`Grid`, `Clock`, `ModelSpec` and `Baseline`, so a change to one needs a new version and a migration.
"""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.log import EventLog
from .._design.coefficients import Coefficients
from .._design.design import Design
from .._design.kernels import KERNELS, Basis, Role, add_up, check_kernel
from .._design.links import LINKS
from .._design.spec import ModelSpec
from .._estimation.fit import Fit, KernelErrors, Selection
from .._estimation.options import Options
from .._estimation.problem import Problem
from .._penalties import PENALTIES
from .._solvers.interface import Factorization, Loadings
from .._support.checks import DataWarning, show, warn
from .._support.runner import count_threads
from .._theory.weights import Weights, check_weights
from .archive import read_archive, write_archive
from .checks import checked, expect
from .events import restore_events, store_events
from .labels import same_labels
from .spec import Permission, read_spec, write_spec
from .zones import is_portable

_DESIGN_FACTS = ("scales", "n_estimated", "kernel_converged", "kernel_at_bound")
_OPTIONS = ("scheme", "x", "positive", "mask", "cov_type", "baseline_floor")
# The keys of the outcome, and the fields of a `Fit` that they hold.
_OUTCOME = {
    **{name: name for name in ("baseline", "terms", "coef", "weights", "objective", "solver")},
    **{name: name for name in ("n_iter", "history", "floor", "n_raised", "masses")},
    "rank": "known_rank",
    "converged": "solver_converged",
}
_SKIPPABLE = [kind.name for kind in PENALTIES if not kind.separable]


def _write_kernel(kernel: Basis) -> list[dict[str, Any]]:
    kinds = [next(n for n, k in KERNELS.items() if isinstance(t, k)) for t in kernel.plain_terms]
    terms = zip(kinds, kernel.states(), kernel.roles, strict=True)
    return [{"kind": kind, "state": state, "role": role} for kind, state, role in terms]


def _read_kernel(stored: list[dict[str, Any]], events: EventLog, spec: ModelSpec) -> Basis:
    terms, n_nodes = [], len(events.nodes)
    for tree in stored:
        restored = Basis.restore(KERNELS[tree["kind"]], tree["state"])
        term = check_kernel(restored.dictionary, n_nodes, events.clock.unit)
        expect(not term.is_automatic, "kernels")
        if tree["role"] is not None:
            mark, label, sources, regime = tree["role"]
            n_regimes = sum(len(encoder.names) for encoder in spec.regimes)
            expect(isinstance(regime, int) and 0 <= regime <= n_regimes, "regimes")
            expect(isinstance(mark, int) and 0 <= mark <= events.timeline.marks.shape[1], "marks")
            sources = checked(sources, bool, (n_nodes,), "sources")
            term = term.with_role(Role(mark, str(label), sources, regime))
        terms.append(term)
    return add_up(terms)


def _write_factors(factors: Factorization | None) -> dict[str, Any] | None:
    if factors is None:
        return None
    loadings, cells = factors.loadings, np.flatnonzero(factors.remainder).astype(np.int64)
    remainder = {"cells": cells, "values": factors.remainder.flat[cells]}
    return {"targets": loadings.targets, "sources": loadings.sources, **remainder}


def _read_factors(stored: dict[str, Any] | None, shape: tuple[int, int]) -> Factorization | None:
    if stored is None:
        return None
    rank, size, remainder = len(stored["targets"]), len(stored["cells"]), np.zeros(shape)
    targets = checked(stored["targets"], np.float64, (rank, shape[0]), "factors")
    sources = checked(stored["sources"], np.float64, (rank, shape[1]), "factors")
    cells = checked(stored["cells"], np.int64, (size,), "factors")
    expect(rank and min(targets.min(), sources.min()) >= 0, "factors")
    expect(((cells >= 0) & (cells < remainder.size)).all(), "factors")
    remainder.flat[cells] = checked(stored["values"], np.float64, (size,), "factors")
    return Factorization(Loadings(targets, sources), remainder)


def save_fit(fit: Fit, family: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write `fit` to `path`, with the entries that name its `family`."""
    design, start, selection = fit.design, fit.initial, fit.selection
    table = selection.candidates
    tree = {
        "model": {
            **family,
            "formula": design.formula,
            "intercept": design.intercept,
            "kernel": _write_kernel(start.kernel),
            "scales": start.scales,
            "link_scale": design.link.scale,
            "alphas": [mark.alpha for mark in start.spec.productive],
        },
        "events": store_events(design.events),
        "recipe": write_spec(design.spec),
        "kernel": _write_kernel(design.kernel),
        "design": {name: getattr(design, name) for name in _DESIGN_FACTS},
        "tuning": {
            **fit.strength,
            **{name: getattr(fit.options, name) for name in _OPTIONS},
            **{f"{name}_skipped": name in selection.skipped for name in _SKIPPABLE},
            "criterion": selection.criterion,
            "searched": selection.searched,
            "candidates": None if table is None else {n: c.to_numpy() for n, c in table.items()},
        },
        "outcome": {
            **{key: getattr(fit, field) for key, field in _OUTCOME.items()},
            "factors": _write_factors(fit.factors),
            "kernel_errors": fit.kernel_errors and vars(fit.kernel_errors),
        },
    }
    write_archive(tree, path, partial(_verify, fit))


def _verify(fit: Fit, file: Any) -> None:
    """Refuse a file of `fit` that does not load, or that loads with other labels."""
    try:
        loaded = restore_fit(read_archive(file), Permission(False, {})).design.events
    except MemoryError:  # There is no room for a second copy, and the fit must not be lost for it.
        return
    except Exception as error:
        raise ValueError(
            f"cannot save this fit: its file would not load ({type(error).__name__}: {error}). "
            "Nothing was written; use pickle"
        ) from error
    events = fit.design.events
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


def _read_design(tree: dict[str, Any], permission: Permission) -> Design:
    """Return the model's design, with the fit's marks but before its kernel was estimated."""
    events, facts = restore_events(tree["events"]), tree["model"]
    spec = read_spec(tree["recipe"], events.nodes, events.timeline.marks.shape[1], permission)
    expect((spec.baseline is None and not spec.regimes) == (events.covariates is None), "terms")
    grid, zone = events.layout.grid, tree["events"]["clock"]["zone"]
    on_wall = (grid and grid.wall) or (spec.baseline and spec.baseline.calendar.cycles)
    if on_wall and not is_portable(zone):
        warn(
            f"this fit follows the wall clock of {show(zone)} on the machine that saved it, which "
            f"is read here as {events.clock.zone}. If that is right, save it again",
            DataWarning,
        )
    kernel, link = _read_kernel(facts["kernel"], events, spec), LINKS[facts["link"]]()
    if link.has_scale:
        scales = checked(facts["link_scale"], np.float64, (len(events.nodes),), "scales")
        expect((scales > 0).all(), "scales")
        link = replace(link, scale=scales)
    events, intercept = events.conditioned(kernel.has_latest), bool(facts["intercept"])
    return Design(events, kernel, spec, intercept, facts["formula"], facts["scales"], link=link)


def _read_kernel_errors(stored: dict[str, Any] | None, design: Design) -> KernelErrors | None:
    if stored is None:
        return None
    size, table = (
        len(design.kernel.parameters()) + len(design.spec.productive),
        Coefficients(design),
    )
    covariance = np.asarray(stored["covariance"], dtype=float)
    expect(covariance.shape == (size, size), "kernels")
    shape = size, len(table.targets), len(table.names)
    return KernelErrors(covariance, checked(stored["slopes"], np.float64, shape, "kernels"))


def _read_outcome(stored: dict[str, Any], design: Design) -> dict[str, Any]:
    """Return some fields of a `Fit`."""
    nodes, baseline, n_kernels = design.events.nodes, design.spec.baseline, design.kernel.size
    fields = {field: stored[key] for key, field in _OUTCOME.items()}
    n_terms = 1 if baseline is None else int(baseline.kept.sum())
    shapes = {"baseline": (), "terms": (n_terms,), "coef": (len(nodes) * n_kernels,)}
    for name, shape in shapes.items():
        fields[name] = checked(fields[name], np.float64, (len(nodes), *shape), "coefficients")
    expect((fields["baseline"] >= 0).all() or not design.link.is_linear, "baselines")
    if fields["masses"] is not None:
        fields["masses"] = checked(fields["masses"], np.float64, (len(nodes), n_kernels), "kernels")
    if fields["floor"] is not None:
        fields["floor"] = checked(fields["floor"], np.float64, (len(nodes),), "baselines")
    every = np.ones(len(nodes), dtype=bool)
    weights = check_weights(Weights(**fields["weights"]), nodes, every, every, n_kernels)
    factors = _read_factors(stored["factors"], fields["coef"].shape)
    errors = _read_kernel_errors(stored["kernel_errors"], design)
    return fields | {"weights": vars(weights), "factors": factors, "kernel_errors": errors}


def restore_fit(tree: dict[str, Any], permission: Permission) -> Fit:
    """Return the fit in a tree of the current version."""
    initial, tuning = _read_design(tree, permission), tree["tuning"]
    kernel, n_nodes = (
        _read_kernel(tree["kernel"], initial.events, initial.spec),
        len(initial.events.nodes),
    )
    facts = {name: tree["design"][name] for name in _DESIGN_FACTS}
    problem = Problem.of(replace(initial, kernel=kernel, **facts), count_threads(None))
    if list(alphas := tree["model"]["alphas"]) != [mark.alpha for mark in initial.spec.productive]:
        events, spec = initial.spec.with_alphas(initial.events, alphas)
        initial = replace(initial, events=events, spec=spec)
    if tuning["mask"] is not None:
        tuning["mask"] = checked(tuning["mask"], bool, (n_nodes, n_nodes), "masks")
    selection = Selection(
        tuning["criterion"],
        tuple(tuning["searched"]),
        None if tuning["candidates"] is None else pd.DataFrame(tuning["candidates"]),
        tuple(name for name in _SKIPPABLE if tuning[f"{name}_skipped"]),
    )
    return Fit(
        problem,
        initial,
        Options(**{name: tuning[name] for name in _OPTIONS}),
        {kind.name: tuning[kind.name] for kind in PENALTIES},
        selection,
        **_read_outcome(tree["outcome"], problem.design),
    )
