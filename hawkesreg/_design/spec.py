"""All that a formula says beyond its kernels, kept so that new tables are read alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import Covariates, by_group, pick_columns
from .._data.doubts import Levels
from .._data.labels import get_column, match_rows
from .._data.log import EventLog, read_table
from .._data.source import Layout
from .._data.spans import Spans
from .._data.windows import Observed
from .._support.arrays import Bools, Floats, Ints
from .._support.checks import show
from .._support.quoting import unalias
from .baseline import Baseline, Calendar
from .encoder import Encoder
from .marks import Mark, mark_means
from .profile import Placed, Profile
from .regimes import regime_profile


@dataclass(frozen=True)
class ModelSpec:
    """The nodes' roles, the marks, the regimes and the baseline's terms.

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
    regimes
        One encoder for each term that has any. Their columns are numbered from 1.
    """

    targets: Bools
    sources: Bools
    means: Floats
    ignores_others: bool = False
    marks: tuple[Mark, ...] = ()
    baseline: Baseline | None = None
    group_names: list[str] = field(default_factory=list)
    exog_names: list[str] = field(default_factory=list)
    regimes: tuple[Encoder, ...] = ()

    @classmethod
    def plain(cls, n_nodes: int) -> "ModelSpec":
        """Return the spec in which all nodes excite all, above constant baselines."""
        return cls(
            np.ones(n_nodes, dtype=bool), np.ones(n_nodes, dtype=bool), np.ones((n_nodes, 1))
        )

    @property
    def is_plain(self) -> bool:
        """Whether a process needs no more than rates, a tensor and a dictionary."""
        return not self.reads_columns and bool((self.targets & self.sources).all())

    @property
    def reads_columns(self) -> bool:
        """Whether the model reads marks or covariates."""
        return bool(self.marks or self.regimes) or self.baseline is not None

    @property
    def calendar(self) -> Calendar:
        """What cuts time into the cells of the baseline and of the regimes."""
        return Calendar({}, None, None, None) if self.baseline is None else self.baseline.calendar

    @property
    def productive(self) -> list[Mark]:
        """The marks that have an `alpha`."""
        return [mark for mark in self.marks if mark.alpha is not None]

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

    def marking(self, events: EventLog) -> tuple[EventLog, "ModelSpec"]:
        """Return the fitted `events` with their marks, and this spec with the means of those."""
        raw = np.hstack([mark.values(events, learnt=True) for mark in self.marks])
        spec = replace(self, means=mark_means(events, raw))
        return spec.with_marks(events, raw), spec

    def with_alphas(
        self, events: EventLog, alphas: Sequence[float]
    ) -> tuple[EventLog, "ModelSpec"]:
        """Return `marking` with other exponents of the `productive` marks."""
        left = iter(alphas)
        marks = (m if m.alpha is None else replace(m, alpha=float(next(left))) for m in self.marks)
        return replace(self, marks=tuple(marks)).marking(events)

    def regimes_over(self, spans: Spans, covariates: Covariates | None) -> Profile | None:
        """Return the constant 1 and every regime over `spans`; None if there are no regimes."""
        if not self.regimes or covariates is None:
            return None
        return regime_profile(self.regimes, self.calendar, spans, covariates)

    def placed_regimes(self, events: EventLog) -> Placed | None:
        """Return `regimes_over` the windows of `events`."""
        profile = self.regimes_over(events.spans, events.covariates) if self.regimes else None
        return None if profile is None else _place(profile, events)

    def terms(self, spans: Spans, covariates: Covariates | None) -> Profile:
        """Return the columns of the baseline over `spans`; a plain one has only the constant."""
        if self.baseline is None or covariates is None:
            return Profile.constant(spans.durations, np.ones(1))
        return self.baseline.profile(spans, covariates)

    def placed(self, events: EventLog) -> Placed:
        """Return the columns of the baseline over the windows of `events`."""
        return _place(self.terms(events.spans, events.covariates), events)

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


def _place(profile: Profile, events: EventLog) -> Placed:
    windows = events.timeline.windows
    owners = np.repeat(windows.window, np.diff(windows.stop, prepend=0))
    times = events.in_windows(np.arange(len(owners)), owners)
    return Placed(profile, profile.locate(owners, times), times)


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
