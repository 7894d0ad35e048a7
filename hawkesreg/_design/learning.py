"""Read a table as a formula asks, and learn its marks, regimes and baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import Covariates, as_exog, read_exog
from .._data.doubts import Explainer
from .._data.labels import locate
from .._data.log import EventLog, check_fittable, reviewed
from .._data.source import Layout
from .._data.windows import Observed
from .._support.arrays import Bools
from .._support.checks import DataWarning, show, warn
from .._support.quoting import unalias
from .baseline import Baseline
from .encoder import Encoder, resolve_names
from .expressions import Factor
from .formula import Formula, KernelTerm
from .kernels import Basis, Exp, Role, add_up, check_kernel
from .limits import MOST_MARKS
from .marks import Mark
from .regimes import learn_regime
from .spec import ModelSpec, read_with_columns


def _roles(wanted: Formula, events: EventLog) -> tuple[EventLog, Bools, list[Bools]]:
    """Return the events of the nodes that are used, the targets, and each term's sources."""
    roles = []
    for labels in (wanted.targets, *(term.sources for term in wanted.kernels)):
        if labels is not None and not labels:
            raise ValueError("a list of nodes is empty")
        role = np.full(len(events.nodes), labels is None)
        role[locate(labels or [], events.nodes, "node")] = True
        roles.append(role)
    used = np.any(roles, axis=0)
    if not used.all():
        events = events.recoded(events.nodes[used], np.where(used, np.cumsum(used) - 1, -1))
    return events, roles[0][used], [role[used] for role in roles[1:]]


def _with_vectors(
    data: pd.DataFrame, factors: list[Factor], scope: Mapping[str, Any]
) -> pd.DataFrame:
    """Make columns of the caller's variables that have a value for each row, as R would."""
    vectors = {
        name: value
        for name, value in resolve_names(factors, data.columns, scope)[1].items()
        if isinstance(value, np.ndarray | pd.Series) and value.shape == (len(data),)
    }
    return data.assign(**vectors) if vectors else data


def _split_regimes(
    term: KernelTerm, in_data: Any, in_exog: list[Any]
) -> tuple[KernelTerm, list[Factor]]:
    """Return a term with the factors of its mark alone, and the factors that read `exog`."""
    regimes = []
    for factor in term.factors:
        names = [unalias(name, "") for name in factor.names()[0]]
        outside = [name for name in names if name in in_exog and name not in in_data]
        if outside and any(name in in_data for name in names):
            raise ValueError(f"{factor} mixes columns of data and of exog; join them with ':'")
        regimes += [factor] * bool(outside)
        for name in (name for name in names if name in in_exog and name in in_data):
            warn(
                f"{show(name)} is a column of both data and exog, so {factor} is a mark, read at "
                "the source event. For a regime, read at the time of the effect, drop it from data",
                DataWarning,
            )
    if term.productivity is not None and term.factors[-1] in regimes:
        raise ValueError(f"Productivity{term.factors[-1]} needs a column of data, not of exog")
    return replace(term, factors=tuple(f for f in term.factors if f not in regimes)), regimes


def _learn_kernels(
    terms: Sequence[tuple[KernelTerm, list[Factor]]],
    sources: list[Bools],
    events: EventLog,
    spec: ModelSpec,
    scope: Mapping[str, Any],
) -> tuple[Basis, ModelSpec]:
    """Return the kernels, once for each mark and regime, and `spec` with those."""
    if not terms:  # The passes need a kernel, so there is one that no node sets off.
        idle = Basis(Exp(decay=events.nobs / events.duration))
        return idle.with_role(Role(0, "", ~spec.sources)), spec
    marks: list[Mark] = []
    regimes: list[Encoder] = []
    kernels, table = [], None
    for (term, factors), own in zip(terms, sources, strict=True):
        kernel = check_kernel(term.kernel, len(events.nodes), events.clock.unit)
        marked = switched = [(0, "")]
        if term.factors:
            first = 1 + sum(len(mark.names) for mark in marks)
            marks.append(Mark.learn(term, own, events, scope))
            marked = list(enumerate(marks[-1].names, first))
            _check_count(marked[-1][0], marks[-1].encoder, "marks")
        if factors and events.covariates is not None:
            table = (
                spec.calendar.cut(events.spans, events.covariates)[1] if table is None else table
            )
            first = 1 + sum(len(encoder.names) for encoder in regimes)
            regimes.append(learn_regime(factors, table, scope))
            switched = list(enumerate(regimes[-1].names, first))
            _check_count(switched[-1][0], regimes[-1], "regimes")
        for (mark, weight), (regime, state) in product(marked, switched):
            role = Role(mark, ":".join(filter(None, (weight, state))), own, regime)
            is_plain = not role.label and (own == spec.sources).all()
            kernels.append(kernel if is_plain else kernel.with_role(role))
    return add_up(kernels), replace(spec, marks=tuple(marks), regimes=tuple(regimes))


def _check_count(count: int, term: object, what: str) -> None:
    if count > MOST_MARKS:
        raise ValueError(f"{term} makes {count:,} {what}, and the limit is {MOST_MARKS}")


def _with_covariates(
    events: EventLog, constants: pd.DataFrame, exog: pd.DataFrame | None
) -> EventLog:
    known = events.clock.times(events.coverage.end.stamps.max(keepdims=True) + events.clock.whole)
    if events.layout.grid:
        known = events.spans.times(events.spans.high.max(keepdims=True) + events.spans.slack)
    return replace(events, covariates=Covariates(events.groups, constants, exog, known))


def learn_terms(
    wanted: Formula,
    data: pd.DataFrame,
    layout: Layout,
    observed: Observed,
    exog: Any,
    scope: Mapping[str, Any],
) -> tuple[EventLog, EventLog, Basis, ModelSpec]:
    """Return the events that a formula uses, all those of the table, the kernels and the rest."""
    exog = None if exog is None else as_exog(exog)
    in_exog = [] if exog is None else [name for name in exog.columns if name != layout.groups]
    terms = [_split_regimes(term, data.columns, in_exog) for term in wanted.kernels]
    data = _with_vectors(data, [factor for term, _ in terms for factor in term.factors], scope)
    needs = [(resolve_names(t.factors, data.columns, scope)[0], t.sources) for t, _ in terms]
    factors = [f for term in wanted.baseline for f in term if f.code not in wanted.calendar]
    columns = dict.fromkeys([*in_exog, *data.columns])
    names, taken = resolve_names(factors, columns, scope)
    for factor in factors:
        if not set(factor.names()[0]) & set(names):
            raise ValueError(f"the term {factor} uses no column of data or of exog")
    switching = resolve_names([f for _, regimes in terms for f in regimes], columns, scope)[0]
    exog_names = [n for n in dict.fromkeys([*names, *switching]) if unalias(n, "") in in_exog]
    group_names = [name for name in names if name not in exog_names]
    if exog is not None and not exog_names:
        raise ValueError(f"exog is given, but no term uses any of its columns, {in_exog}")

    every, constants = read_with_columns(data, layout, observed, needs, group_names)
    events, targets, sources = _roles(wanted, every)
    events = check_fittable(events.conditioned(wanted.has_latest))
    if not events.counts[targets].any():
        raise ValueError("no event of the targets lies in the window")
    named = wanted.targets is not None and all(term.sources is not None for term in wanted.kernels)
    spec = replace(
        ModelSpec.plain(len(targets)),
        targets=targets,
        sources=np.any(sources or [targets], axis=0),
        ignores_others=named,
    )
    if wanted.baseline or switching:
        table = read_exog(exog, exog_names, layout.time, layout.groups) if exog_names else None
        events = _with_covariates(events, constants, table)
        spec = replace(spec, group_names=group_names, exog_names=exog_names)
    if wanted.baseline and events.covariates is not None:
        spec = replace(
            spec, baseline=Baseline.learn(wanted, events.spans, events.covariates, taken)
        )
    kernel, spec = _learn_kernels(terms, sources, events, spec, scope)
    if spec.marks:
        events, spec = spec.marking(events)
    return events, every, kernel, spec


def learn_spec(
    wanted: Formula,
    data: pd.DataFrame,
    layout: Layout,
    observed: Observed,
    exog: Any,
    scope: Mapping[str, Any],
) -> tuple[EventLog, Basis, ModelSpec]:
    """Return what `learn_terms` does of a table to be fitted, and warn of what would mislead."""
    events, every, kernel, spec = learn_terms(wanted, data, layout, observed, exog, scope)
    used = [unalias(name, "") for name in (*spec.group_names, *events.source.columns)]
    explainer = Explainer(used, partial(spec.levels, events) if wanted.baseline else None)
    return reviewed(events, every, data, explainer), kernel, spec
