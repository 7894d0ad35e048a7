"""A formula's marks and baseline terms as a tree.

What they gave on the fitted data is stored as numbers, so loading evaluates nothing. Their code
runs only on new rows, and only if it is harmless or the caller trusts the file.
"""

import builtins
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._design.baseline import Baseline, Calendar
from .._design.calendar import Periodic
from .._design.encoder import Encoder, Module
from .._design.expressions import Factor
from .._design.marks import Mark
from .._design.spec import ModelSpec
from .._support.checks import show
from .checks import checked, expect
from .labels import (
    read_frame,
    read_index,
    read_label,
    write_frame,
    write_index,
    write_label,
)
from .zones import read_zone, write_zone


@dataclass(frozen=True)
class Permission:
    """Whether stored code may run, and the caller's variables for what a file cannot hold."""

    trusted: bool
    scope: Mapping[str, Any]


def _write_value(value: Any) -> dict[str, Any]:
    """Store plain data. A function or a module leaves only its name."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufmM":
        return {"array": value}
    try:
        if isinstance(value, list):
            return {"list": [write_label(item) for item in value]}
        if isinstance(value, dict):
            return {"dict": write_label(tuple(value.items()))}
        return {} if isinstance(value, Module) else {"label": write_label(value)}
    except TypeError:
        return {}


def _read_value(tree: dict[str, Any]) -> Any:
    if "list" in tree:
        return [read_label(item) for item in tree["list"]]
    if "dict" in tree:
        return dict(read_label(tree["dict"]))
    return tree["array"] if "array" in tree else read_label(tree["label"])


def _write_encoder(encoder: Encoder) -> dict[str, Any]:
    scope = [[name, _write_value(value)] for name, value in encoder.scope.items()]
    return {
        "terms": [[vars(factor) for factor in term] for term in encoder.terms],
        "intercept": encoder.intercept,
        "full_rank": encoder.full_rank,
        "training": write_frame(encoder.training),
        "scope": scope + [[name, {}] for name in encoder.absent],
        "names": encoder.names,
        "matrix": encoder.matrix,
    }


def _read_encoder(tree: dict[str, Any], permission: Permission) -> Encoder:
    terms = [[Factor(str(f["code"]), bool(f["lookup"])) for f in term] for term in tree["terms"]]
    training, names = read_frame(tree["training"]), [str(name) for name in tree["names"]]
    matrix = tree["matrix"]
    expect(matrix.dtype.kind == "f" and matrix.shape == (len(training), len(names)), "terms")
    scope = {name: _read_value(value) for name, value in tree["scope"] if value}
    absent = [name for name, value in tree["scope"] if not value]
    encoder = Encoder(
        terms, bool(tree["intercept"]), bool(tree["full_rank"]), training, scope, names, matrix
    )
    if permission.trusted:
        encoder.adopt({name: permission.scope[name] for name in absent if name in permission.scope})
    encoder.absent = [name for name in absent if name not in encoder.scope]

    factors, known = [f for term in terms for f in term], {*training, *encoder.scope}
    # A harmless call must not be handed a built-in function, such as eval, as a value.
    risky = [
        f
        for f in factors
        if not f.is_harmless() or (set(f.names()[0]) - known) & set(dir(builtins))
    ]
    if (risky or absent) and not permission.trusted:
        encoder.refusal = (
            f"new rows need the stored term {risky[0] if risky else encoder}, which is arbitrary "
            "Python; if you trust the file, load it with hawkesreg.load(path, trusted=True)"
        )
    elif encoder.absent:
        encoder.refusal = (
            f"new rows need {show(encoder.absent[0])} for the stored term {encoder}; define it "
            "before the call of hawkesreg.load"
        )
    return encoder


def _write_baseline(baseline: Baseline) -> dict[str, Any]:
    calendar = baseline.calendar
    return {
        **vars(baseline),
        "encoder": _write_encoder(baseline.encoder),
        "calendar": {
            "cycles": [
                [name, write_label(c.period), c.bins] for name, c in calendar.cycles.items()
            ],
            "trend": calendar.trend,
            "knots": None if calendar.knots is None else write_index(calendar.knots),
            "zone": write_zone(calendar.zone),
        },
    }


def _read_baseline(tree: dict[str, Any], permission: Permission) -> Baseline:
    stored, encoder = tree["calendar"], _read_encoder(tree["encoder"], permission)
    calendar = Calendar(
        {name: Periodic(read_label(period), bins) for name, period, bins in stored["cycles"]},
        stored["trend"],
        None if stored["knots"] is None else read_index(stored["knots"]),
        read_zone(stored["zone"]),
    )
    kept = checked(tree["kept"], bool, (len(encoder.names),), "terms")
    size = int(kept.sum())
    cone = checked(tree["cone"], np.float64, (len(tree["cone"]), size), "terms")
    constant = (
        None
        if tree["constant"] is None
        else checked(tree["constant"], np.float64, (size,), "terms")
    )
    return Baseline(calendar, encoder, kept, cone, constant)


def write_spec(spec: ModelSpec) -> dict[str, Any]:
    """Return `spec` as a tree."""
    return {
        **vars(spec),
        "marks": [{**vars(mark), "encoder": _write_encoder(mark.encoder)} for mark in spec.marks],
        "regimes": [_write_encoder(encoder) for encoder in spec.regimes],
        "baseline": None if spec.baseline is None else _write_baseline(spec.baseline),
    }


def read_spec(
    tree: dict[str, Any], nodes: pd.Index, n_marks: int, permission: Permission
) -> ModelSpec:
    """Invert `write_spec`, for events with `n_marks` marks."""

    def role(flags: Any) -> np.ndarray:
        return checked(flags, bool, (len(nodes),), "nodes")

    marks = tuple(
        Mark(
            _read_encoder(m["encoder"], permission), role(m["sources"]), m["alpha"], m["reference"]
        )
        for m in tree["marks"]
    )
    means = checked(tree["means"], np.float64, (len(nodes), n_marks + 1), "marks")
    expect(sum(len(mark.names) for mark in marks) == n_marks and (means > 0).all(), "marks")
    return ModelSpec(
        role(tree["targets"]),
        role(tree["sources"]),
        means,
        bool(tree["ignores_others"]),
        marks,
        None if tree["baseline"] is None else _read_baseline(tree["baseline"], permission),
        tree["group_names"],
        tree["exog_names"],
        tuple(_read_encoder(encoder, permission) for encoder in tree["regimes"]),
    )
