"""All that a formula says beyond its kernels, kept so that new tables are read alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import Covariates, as_exog, by_group, pick_columns, read_exog
from .._data.doubts import Explainer, Levels
from .._data.labels import get_column, locate, match_rows
from .._data.log import EventLog, check_fittable, read_table, reviewed
from .._data.source import Layout
from .._data.spans import Spans
from .._data.windows import Observed
from .._support.arrays import Bools, Floats, Ints
from .._support.checks import counted, show
from .._support.quoting import unalias
from .baseline import Baseline
from .encoder import Encoder, resolve_names
from .formula import Formula, KernelTerm
from .kernels import Basis, Role, add_up, check_kernel
from .limits import MOST_MARKS
from .profile import Placed, Profile


@dataclass(frozen=True)
class Mark:
    """The marks of one term, one for each column of `encoder`, on the events of `sources`."""

    encoder: Encoder
    sources: Bools

    def values(self, events: EventLog, *, learnt: bool = False) -> Floats:
        """Return the marks in the order of the table; 0 for the events of other nodes."""
        source, counted_rows = events.source, np.flatnonzero(self.sources[events.table_nodes()])
        found = np.zeros((len(source.index), len(self.encoder.names)))
        if len(counted_rows):
            table = source.columns[list(self.encoder.training)].take(counted_rows)
            found[counted_rows] = self.encoder.matrix if learnt else self.encoder(table)
        for bad, fault in ((~np.isfinite(found), "missing or infinite"), (found < 0, "negative")):
            if bad.any():
                row, column = np.argwhere(bad)[0]
                raise ValueError(
                    f"the mark {self.encoder.names[column]} is {fault} in "
                    f"{counted(int(bad[:, column].sum()), 'row')} (first: row "
                    f"{show(source.index[row])}, {found[row, column]:g}); a mark is the weight of "
                    "an event, so it must be a finite number >= 0"
                )
        return found


@dataclass(frozen=True)
class ModelSpec:
    """The nodes' roles, the marks and the baseline's terms.

    Attributes
    ----------
    targets, sources : (d,)
    ignores_others
        Whether the formula names all the nodes that it uses, so that other labels are no mistake.
    means : (d, M + 1)
        Each source's mean of each mark. The events carry their marks divided by these, so that a
        coefficient is the effect of an average event until it is reported.
    group_names, exog_names
        The covariates that are constant within a group, and those of `exog`.
    """

    targets: Bools
    sources: Bools
    means: Floats
    ignores_others: bool = False
    marks: tuple[Mark, ...] = ()
    baseline: Baseline | None = None
    group_names: list[str] = field(default_factory=list)
    exog_names: list[str] = field(default_factory=list)

    @classmethod
    def plain(cls, n_nodes: int) -> "ModelSpec":
        """Return the spec in which all nodes excite all, above constant baselines."""
        return cls(
            np.ones(n_nodes, dtype=bool), np.ones(n_nodes, dtype=bool), np.ones((n_nodes, 1))
        )

    @property
    def is_plain(self) -> bool:
        """Whether a process needs no more than rates, a tensor and a dictionary."""
        return (
            not self.marks and self.baseline is None and bool((self.targets & self.sources).all())
        )

    @property
    def pairs(self) -> tuple[Ints, ...]:
        """Indexes the rows of the targets and the columns of the sources."""
        return np.ix_(np.flatnonzero(self.targets), np.flatnonzero(self.sources))

    def mark_needs(self, nodes: pd.Index) -> list[tuple[list[str], Any]]:
        """Return the columns that each mark reads, and the nodes on which it does."""
        return [(list(mark.encoder.training), nodes[mark.sources]) for mark in self.marks]

    def with_marks(self, events: EventLog, raw: Floats) -> EventLog:
        """Return `events` with marks, which are in the order of the table, scaled and attached."""
        stamped = events.source.stamped
        in_order = raw if stamped.order is None else raw[stamped.order]
        marks = in_order / self.means[stamped.nodes, 1:]
        return replace(events, source=replace(events.source, stamped=replace(stamped, marks=marks)))

    def terms(self, spans: Spans, covariates: Covariates | None) -> Profile:
        """Return the columns of the baseline over `spans`; a plain one has only the constant."""
        if self.baseline is None or covariates is None:
            return Profile.constant(spans.durations, np.ones(1))
        return self.baseline.profile(spans, covariates)

    def placed(self, events: EventLog) -> Placed:
        """Return the columns of the baseline over the windows of `events`."""
        profile, windows = self.terms(events.spans, events.covariates), events.timeline.windows
        owners = np.repeat(windows.window, np.diff(windows.stop, prepend=0))
        times = events.in_windows(np.arange(len(owners)), owners)
        return Placed(profile, profile.locate(owners, times), times)

    def levels(self, events: EventLog) -> Levels:
        """Return the baseline that best fits all the events together, were there no excitation."""
        placed, spans, fitted = self.placed(events), events.spans, events.timeline.fitted()
        profile, scale = placed.profile, spans.clock.units_per_stamp
        cells = np.arange(len(profile.widths))
        mix = profile.mix_at(cells, profile.starts + profile.widths / 2) @ profile.table
        sums = np.bincount(placed.cells[fitted], minlength=len(cells)) @ mix
        coefs = np.linalg.lstsq((mix.T @ (mix * profile.widths[:, None])).toarray(), sums, None)[0]
        levels = np.maximum(mix @ coefs, 0.0)
        # Silences are judged against the rate of the time in which events occur.
        levels *= (levels @ profile.widths) / (levels**2 @ profile.widths)
        owners = np.repeat(np.arange(len(spans.low)), np.diff(profile.first))
        low = spans.low[owners] + profile.starts / scale
        return Levels(
            spans.reference, low, low + profile.widths / scale, spans.groups[owners], levels
        )


def read_with_columns(
    data: pd.DataFrame,
    layout: Layout,
    observed: Observed,
    mark_needs: list[tuple[list[str], Any]],
    group_names: list[str],
) -> tuple[EventLog, pd.DataFrame]:
    """Return the events, with the columns that marks read, and the groups' covariates."""
    mark_names = list(dict.fromkeys(name for names, _ in mark_needs for name in names))
    columns = pick_columns(data, list(dict.fromkeys([*mark_names, *group_names])), "the formula's")
    lacking: dict[str, Any] = {}
    for names, nodes in mark_needs:
        counts: Any = True
        if names and layout.node is not None and nodes is not None:
            labels = pd.Index(nodes, tupleize_cols=False).unique()
            counts = match_rows(get_column(data, layout.node, "node"), labels, "node column") >= 0
        for name in names:
            what = f"mark column {show(unalias(name, ''))}"
            lacking[what] = lacking.get(what, False) | (columns[name].isna().to_numpy() & counts)
    events = read_table(data, layout, observed, columns, lacking)
    source = events.source
    constants = by_group(source.columns[group_names], events.table_groups, events.groups)
    return replace(events, source=replace(source, columns=source.columns[mark_names])), constants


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


def _learn_mark(
    term: KernelTerm, sources: Bools, events: EventLog, scope: Mapping[str, Any]
) -> Mark:
    columns = events.source.columns
    names, taken = resolve_names(term.mark, [unalias(name, "") for name in columns], scope)
    if not names:
        raise ValueError(f"the mark {':'.join(map(str, term.mark))} uses no column of data")
    training = columns[names][sources[events.table_nodes()]]
    return Mark(
        Encoder.learn(
            [term.mark], training, taken, intercept=False, full_rank=False, most=MOST_MARKS
        ),
        sources,
    )


def _with_vectors(data: pd.DataFrame, wanted: Formula, scope: Mapping[str, Any]) -> pd.DataFrame:
    """Make columns of the caller's variables that have a value for each row, as R would."""
    factors = [factor for term in wanted.kernels for factor in term.mark]
    vectors = {
        name: value
        for name, value in resolve_names(factors, data.columns, scope)[1].items()
        if isinstance(value, np.ndarray | pd.Series) and value.shape == (len(data),)
    }
    return data.assign(**vectors) if vectors else data


def _learn_kernels(
    wanted: Formula, sources: list[Bools], events: EventLog, scope: Mapping[str, Any]
) -> tuple[Basis, list[Mark]]:
    terms, marks, n_marks, union = [], [], 0, np.any(sources, axis=0)
    for term, own in zip(wanted.kernels, sources, strict=True):
        kernel = check_kernel(term.kernel, len(events.nodes), events.clock.unit)
        if not term.mark:
            terms.append(kernel if (own == union).all() else kernel.with_role(Role(0, "", own)))
            continue
        marks.append(_learn_mark(term, own, events, scope))
        for name in marks[-1].encoder.names:
            n_marks += 1
            terms.append(kernel.with_role(Role(n_marks, name, own)))
        if n_marks > MOST_MARKS:
            raise ValueError(
                f"{marks[-1].encoder} makes {n_marks:,} marks, and the limit is {MOST_MARKS}"
            )
    return add_up(terms), marks


def _mark_means(events: EventLog, raw: Floats) -> Floats:
    timeline = events.timeline
    values = raw[events.in_table(np.arange(len(timeline.nodes)))]
    counts = np.maximum(np.bincount(timeline.nodes, minlength=timeline.n_nodes), 1)
    means = [np.bincount(timeline.nodes, column, timeline.n_nodes) / counts for column in values.T]
    return np.column_stack(
        [np.ones(len(counts)), *(np.where(mean > 0, mean, 1.0) for mean in means)]
    )


def learn_spec(
    wanted: Formula,
    data: pd.DataFrame,
    layout: Layout,
    observed: Observed,
    exog: Any,
    scope: Mapping[str, Any],
) -> tuple[EventLog, Basis, ModelSpec]:
    """Read a table as a formula asks."""
    data = _with_vectors(data, wanted, scope)
    needs = [
        (resolve_names(term.mark, data.columns, scope)[0], term.sources) for term in wanted.kernels
    ]
    factors = [f for term in wanted.baseline for f in term if f.code not in wanted.calendar]
    exog = None if exog is None else as_exog(exog)
    in_exog = [] if exog is None else [name for name in exog.columns if name != layout.groups]
    names, taken = resolve_names(factors, dict.fromkeys([*in_exog, *data.columns]), scope)
    for factor in factors:
        if not set(factor.names()[0]) & set(names):
            raise ValueError(f"the term {factor} uses no column of data or of exog")
    exog_names = [name for name in names if unalias(name, "") in in_exog]
    group_names = [name for name in names if name not in exog_names]
    if exog is not None and not exog_names:
        raise ValueError(f"exog is given, but no term uses any of its columns, {in_exog}")

    events, constants = read_with_columns(data, layout, observed, needs, group_names)
    every = events
    events, targets, sources = _roles(wanted, events)
    check_fittable(events)
    if not events.counts[targets].any():
        raise ValueError("no event of the targets lies in the window")
    kernel, marks = _learn_kernels(wanted, sources, events, scope)
    raw = np.hstack(
        [np.zeros((len(events.source.index), 0)), *(m.values(events, learnt=True) for m in marks)]
    )
    named = wanted.targets is not None and all(term.sources is not None for term in wanted.kernels)
    spec = replace(
        ModelSpec.plain(len(targets)),
        targets=targets,
        sources=np.any(sources, axis=0),
        ignores_others=named,
    )
    if marks:
        spec = replace(spec, marks=tuple(marks), means=_mark_means(events, raw))
        events = spec.with_marks(events, raw)
    if wanted.baseline:
        table = read_exog(exog, exog_names, layout.time, layout.groups) if exog_names else None
        known = events.clock.times(
            events.coverage.end.stamps.max(keepdims=True) + events.clock.whole
        )
        if events.layout.grid:
            known = events.spans.times(events.spans.high.max(keepdims=True) + events.spans.slack)
        covariates = Covariates(events.groups, constants, table, known)
        baseline = Baseline.learn(wanted, events.spans, covariates, taken)
        spec = replace(spec, baseline=baseline, group_names=group_names, exog_names=exog_names)
        events = replace(events, covariates=covariates)
    used = [unalias(name, "") for names in (group_names, *(n for n, _ in needs)) for name in names]
    explainer = Explainer(used, partial(spec.levels, events) if wanted.baseline else None)
    return reviewed(events, every, data, explainer), kernel, spec
