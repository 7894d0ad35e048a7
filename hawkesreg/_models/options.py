"""The arguments of a fit, checked before any work begins."""

from collections.abc import Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._data.labels import align
from .._data.log import EventLog
from .._design.kernels import Basis
from .._design.recipe import Recipe
from .._distributed.events import needs_memory
from .._support.arrays import Bools
from .._support.checks import check_choice, check_count, check_flag, check_number, show, suggest
from .._theory.bernstein import DEFAULT_X
from .._theory.weights import Weights
from .budget import check_path_length
from .estimator import FIRST_ORDER, Settings

_SCHEMES = ("adaptive", "centered", "bernstein", "uniform")


@dataclass(frozen=True)
class Options:
    """What `fit` and `fit_path` share. `weights` is the name of a scheme, or the user's own."""

    weights: str | Weights
    x: float
    mask: Bools | None
    settings: Settings

    @property
    def scheme(self) -> str:
        """The name of the weights."""
        return self.weights if isinstance(self.weights, str) else "given"


def check_options(
    nodes: pd.Index,
    recipe: Recipe,
    kernel: Basis,
    *,
    baseline_l1: Any,
    weights: Any,
    positive: Any,
    mask: Any,
    x: Any,
    solver: Any,
    tol: Any,
    max_iter: Any,
    line_search: Any,
    likelihood: bool,
    with_l1: bool,
    with_trace: bool,
) -> Options:
    """Return the options, or raise an error that names the argument at fault."""
    if not isinstance(weights, Weights):
        if not isinstance(weights, str):
            raise TypeError(
                f"weights must be the name of a scheme or a hawkesreg.Weights, "
                f"not a {type(weights).__name__}"
            )
        check_choice("weights", weights, _SCHEMES)
    free = not with_l1 and not check_flag("positive", positive) and mask is None
    free &= bool(recipe.sources.all()) and not any(kernel.roles)
    _check_solver(solver, likelihood, with_trace, free)
    if line_search is not None and solver not in ("ista", "fista"):
        raise ValueError(f"line_search is for solver='ista' or 'fista', not {solver!r}")
    searches = likelihood if line_search is None else check_flag("line_search", line_search)
    if likelihood and not searches:
        raise ValueError(
            "the likelihood's gradient has no Lipschitz constant, so it needs line_search"
        )
    if tol is not None and check_number("tol", tol) >= 1:
        raise ValueError(f"tol is relative, so it must be below 1, not {show(tol)}")
    settings = Settings(
        likelihood=likelihood,
        baseline_l1=check_number("baseline_l1", baseline_l1, zero=True),
        adaptive=weights == "adaptive",
        positive=check_flag("positive", positive),
        solver=solver,
        line_search=searches,
        tol=None if tol is None else float(tol),
        max_iter=None if max_iter is None else min(check_count("max_iter", max_iter), 2**31 - 2),
    )
    level = DEFAULT_X if x is None else check_number("x", x)
    return Options(
        weights, level, None if mask is None else _check_mask(mask, nodes, recipe), settings
    )


def _check_solver(solver: Any, likelihood: bool, with_trace: bool, free: bool) -> None:
    """`free` says that the coefficients have no L1 term and no constraint."""
    check_choice("solver", solver, ["auto", "cd", "admm", "newton", *FIRST_ORDER])
    if likelihood and solver in ("cd", "admm", "gfb"):
        raise ValueError(f"solver={solver!r} is for least squares; use 'newton', 'ista' or 'fista'")
    if not likelihood and solver == "newton":
        raise ValueError("solver='newton' is for the likelihood; use 'cd' or 'admm'")
    others = "'newton'" if likelihood else "'admm' or 'gfb'"
    if solver == "cd" and with_trace:
        raise ValueError(f"solver='cd' cannot handle the trace norm; pass trace=0, or use {others}")
    if solver in ("ista", "fista") and with_trace and not free:
        raise ValueError(
            f"solver={solver!r} can handle the trace norm only alone, with l1=0, positive=False "
            f"and no mask; pass trace=0, or use {others}"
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


def check_grid(name: str, values: Any) -> list[float]:
    """Return one multiplier, or several, as a list."""
    if is_list_like(values) and isinstance(values, Sized) and len(values):
        check_path_length(f"the length of {name}", len(values))
    listed = list(values) if np.ndim(values) == 1 else [values]
    if not listed:
        raise ValueError(f"{name} is empty; give at least one multiplier")
    return [check_number(name, value, zero=True) for value in listed]


def _check_mask(mask: Any, nodes: pd.Index, recipe: Recipe) -> Bools:
    targets, sources = nodes[recipe.targets], nodes[recipe.sources]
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
    full[recipe.pairs] = values
    return full
