"""The arguments of a fit, checked before any work begins."""

from collections.abc import Sequence, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._data.labels import align
from .._data.log import EventLog
from .._design.design import Design
from .._design.spec import ModelSpec
from .._distributed.events import needs_memory
from .._estimation.options import Options
from .._families.family import Family
from .._penalties import Penalty
from .._process.parameters import Parameters
from .._process.process import check_tensor
from .._solvers import SOLVERS
from .._solvers.interface import Solver
from .._support.arrays import Bools
from .._support.checks import (
    check_choice,
    check_count,
    check_flag,
    check_floats,
    check_number,
    is_number,
    show,
    suggest,
)
from .._theory.bernstein import DEFAULT_X
from .._theory.weights import Weights, check_weights
from .budget import check_path_length

_SCHEMES = ("adaptive", "centered", "bernstein", "uniform")


def check_options(
    design: Design,
    family: Family,
    penalties: Sequence[type[Penalty]],
    *,
    weights: Any,
    positive: Any,
    mask: Any,
    x: Any,
    solver: Any,
    tol: Any,
    max_iter: Any,
    line_search: Any,
) -> Options:
    """Return the options, or raise an error that names the argument at fault.

    `penalties` are those on the edges that may be on.
    """
    if not isinstance(weights, Weights):
        if not isinstance(weights, str):
            raise TypeError(
                f"weights must be the name of a scheme or a hawkesreg.Weights, "
                f"not a {type(weights).__name__}"
            )
        check_choice("weights", weights, _SCHEMES)
    positive = family.positive if positive is None else check_flag("positive", positive)
    nodes, spec = design.events.nodes, design.spec
    check_choice("solver", solver, ["auto", *SOLVERS])
    if solver != "auto":
        free = not positive and mask is None and spec.sources.all() and not any(design.kernel.roles)
        _check_solver(SOLVERS[solver], family, penalties, bool(free))
    if line_search is not None and not (solver in SOLVERS and SOLVERS[solver].backtracks):
        names = _either([other for other in SOLVERS.values() if other.backtracks])
        raise ValueError(f"line_search is for solver={names}, not {solver!r}")
    backtracks = (
        not family.lipschitz if line_search is None else check_flag("line_search", line_search)
    )
    if not (family.lipschitz or backtracks):
        raise ValueError(
            "the gradient of this loss has no Lipschitz constant, so it needs line_search"
        )
    if tol is not None and check_number("tol", tol) >= 1:
        raise ValueError(f"tol is relative, so it must be below 1, not {show(tol)}")
    own = None
    if isinstance(weights, Weights):
        # Its shape may depend on time scales that are still to be chosen, so it is checked later.
        weights, own = "given", vars(weights)
    return Options(
        weights,
        own,
        x=DEFAULT_X if x is None else check_number("x", x),
        positive=positive,
        mask=None if mask is None else _check_mask(mask, nodes, spec),
        solver=solver,
        line_search=backtracks,
        tol=None if tol is None else float(tol),
        max_iter=None if max_iter is None else min(check_count("max_iter", max_iter), 2**31 - 2),
    )


def with_checked_weights(options: Options, design: Design) -> Options:
    """Return `options` with the user's weights, if any, on all the nodes and kernels."""
    if options.weights is None:
        return options
    roles = design.events.nodes, design.spec.targets, design.spec.sources
    checked = check_weights(Weights(**options.weights), *roles, design.kernel.size)
    return replace(options, weights=vars(checked))


def _either(solvers: Sequence[Solver]) -> str:
    *others, last = (repr(solver.name) for solver in solvers)
    return f"{', '.join(others)} or {last}" if others else last


def _check_solver(
    solver: Solver, family: Family, penalties: Sequence[type[Penalty]], free: bool
) -> None:
    """`free` says that the coefficients have no constraint."""
    if solver.name not in [own.name for own in family.solvers]:
        raise ValueError(
            f"solver={solver.name!r} is for {solver.purpose}; use {_either(family.solvers)}"
        )
    for kind in (kind for kind in penalties if not kind.separable):
        able = [s for s in family.solvers if issubclass(kind, s.couplings) and not s.alone]
        advice = f"pass {kind.name}=0, or use {_either(able)}"
        if not issubclass(kind, solver.couplings):
            raise ValueError(f"solver={solver.name!r} cannot handle {kind.label}; {advice}")
        if solver.alone and not (free and len(penalties) == 1):
            raise ValueError(
                f"solver={solver.name!r} can handle {kind.label} only alone, with l1=0, "
                f"positive=False and no mask; {advice}"
            )


def check_cov_type(cov_type: Any, events: EventLog) -> None:
    """Refuse a kind of standard error that these events cannot give."""
    check_choice("cov_type", cov_type, ["sandwich", "cluster"])
    n_groups = np.count_nonzero(events.durations)
    if cov_type == "cluster" and not events.in_memory:
        needs_memory()
    if cov_type == "cluster" and n_groups < 2:
        raise ValueError("cov_type='cluster' compares groups, so it needs groups= with at least 2")


def check_multiplier(name: str, value: Any) -> float | None:
    """Return a multiplier, or None for "auto"."""
    if not isinstance(value, str):
        return check_number(name, value, zero=True)
    if value != "auto":
        raise ValueError(
            f"{name} must be 'auto' or a number >= 0, not {value!r}{suggest(value, ['auto'])}"
        )
    return None


def check_rank(
    rank: Any, design: Design, l1: Any, trace: Any, weights: Any, solver: Any
) -> int | None:
    """Return the number of factors: 0 for the convex program, and None if selection chooses."""
    trace = None if trace is None else check_multiplier("trace", trace)
    if rank is None:
        return 0
    if isinstance(rank, str):
        if rank != "auto":
            advice = suggest(rank, ["auto"])
            raise ValueError(f"rank must be 'auto', None or a whole number, not {rank!r}{advice}")
        automatic = check_multiplier("l1", l1) is None and trace is None and solver == "auto"
        in_deviations = isinstance(weights, str) and weights in ("adaptive", "centered")
        return None if automatic and in_deviations and design.searches_structure else 0
    most = int(design.spec.targets.sum())
    if not is_number(rank) or not 0 <= rank <= most or rank % 1:
        raise (ValueError if is_number(rank) else TypeError)(
            f"rank must be 'auto', None or a whole number from 0 to {most}, not {show(rank)}"
        )
    if rank and not design.link.is_linear:
        raise ValueError(
            f"factors are not negative, so link={design.link.name!r} has none; a number such as "
            "trace=0.25 favours a low rank instead"
        )
    if rank and design.kernel.is_empty:
        raise ValueError("a formula without kernels has no factors")
    if rank and trace:
        raise ValueError("give either rank or trace: factors take the place of the trace norm")
    if rank and solver != "auto":
        raise ValueError(f"solver={show(solver)} is for the convex program, not for a given rank")
    return int(rank)


def check_baseline_l1(value: Any, design: Design) -> dict[str, float]:
    """Return the multiplier of the baselines' penalty, by its name."""
    if check_number("baseline_l1", value, zero=True) and not design.link.is_linear:
        raise ValueError(
            f"baseline_l1 shrinks rates toward zero, but under link={design.link.name!r} "
            "a baseline of zero is no such rate; leave baseline_l1 at 0"
        )
    return {"baseline_l1": float(value)}


def check_grid(name: str, values: Any) -> list[float]:
    """Return one multiplier, or several, as a list."""
    if is_list_like(values) and isinstance(values, Sized) and len(values):
        check_path_length(f"the length of {name}", len(values))
    listed = list(values) if np.ndim(values) == 1 else [values]
    if not listed:
        raise ValueError(f"{name} is empty; give at least one multiplier")
    return [check_number(name, value, zero=True) for value in listed]


def _check_mask(mask: Any, nodes: pd.Index, spec: ModelSpec) -> Bools:
    targets, sources = nodes[spec.targets], nodes[spec.sources]
    values, shape = np.asarray(align(mask, targets, "mask", sources)), (len(targets), len(sources))
    if values.shape != shape:
        raise ValueError(f"mask must have shape {shape}, for (target, source), not {values.shape}")
    if (
        values.dtype.kind not in "biufO"
        or pd.isna(values).any()
        or not np.isin(values, [0, 1]).all()
    ):
        raise ValueError("mask must hold True and False only")
    full = np.zeros((len(nodes), len(nodes)), dtype=bool)
    full[spec.pairs] = values
    return full


def read_parameters(baseline: Any, tensor: Any, design: Design) -> Parameters:
    """Return a user's baseline and tensor, which are by target and source, on all the nodes."""
    spec, nodes, kernel = design.spec, design.events.nodes, design.kernel
    targets, varying = nodes[spec.targets], spec.baseline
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
    terms[spec.targets] = rates
    size = kernel.size * (not kernel.is_empty)
    coefs[..., :size][spec.pairs] = check_tensor(tensor, targets, nodes[spec.sources], size)
    return Parameters(terms, coefs * spec.means[:, kernel.marks], kernel, spec, link=design.link)
