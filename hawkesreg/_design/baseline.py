"""A baseline that varies: its terms, on the fitted windows and on any other stretch of time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import Covariates, Steps
from .._data.spans import Spans, check_changes
from .._support.arrays import Bools, Floats, Ints
from .._support.memory import require_memory
from .._support.quoting import shorten, unalias
from .calendar import Periodic, Trend
from .cone import find_cone, independent_columns
from .encoder import Encoder
from .formula import Formula
from .limits import MOST_COLUMNS
from .profile import Profile

# What cutting holds at once for each cell, and besides for each cycle.
_BYTES_PER_CELL, _BYTES_PER_LEVEL = 150, 24


@dataclass(frozen=True)
class Calendar:
    """The functions of time in a formula, by the names that they have in its terms.

    `zone` is that of the fitted times, whose wall clock the cycles follow.
    """

    cycles: dict[str, Periodic]
    trend: str | None
    knots: pd.Index | None
    zone: Any

    def cut(self, spans: Spans, covariates: Covariates) -> tuple[Profile, pd.DataFrame]:
        """Cut `spans` wherever a term changes.

        Returns a profile without functions, and a table of what the terms read: in its `low`
        rows, and then, if there is a trend, in its `high` ones.
        """
        if self.cycles and (self.zone is None) != (spans.clock.zone is None):
            raise ValueError(
                "a Periodic term needs these times and the fitted ones both zoned, or both not"
            )
        check_changes(n_cells := sum(cycle.count_changes(spans) for cycle in self.cycles.values()))
        require_memory(
            n_cells * (_BYTES_PER_CELL + _BYTES_PER_LEVEL * len(self.cycles)),
            f"a baseline that changes {n_cells:.3g} times",
            "Use fewer bins, or a shorter time.",
        )
        reach = replace(spans, high=spans.high + spans.slack)
        steps = None if covariates.exog is None else Steps(covariates, spans)
        knots = np.zeros(0) if self.knots is None else spans.place("the trend", self.knots)
        owners, numbers = spans.inside(
            *(np.searchsorted(knots, ends) for ends in (reach.low, reach.high))
        )
        breaks = [
            (owners, knots[numbers]),
            *(cycle.breaks(reach, self.zone) for cycle in self.cycles.values()),
        ]
        breaks += [] if steps is None else [steps.breaks()]
        owners, starts, middles, elapsed, widths = spans.cells(
            *(np.concatenate(each) for each in zip(*breaks, strict=True))
        )
        first = np.searchsorted(owners, np.arange(len(spans.low) + 1))
        codes = {
            name: cycle.levels(reach, self.zone, middles) for name, cycle in self.cycles.items()
        }
        codes["<group>"] = spans.groups[owners] * (covariates.constants.shape[1] > 0)
        codes["<row>"] = 0 * owners if steps is None else steps.rows(owners, middles)
        shares, speeds = np.zeros((2, len(owners)))
        scale = spans.clock.units_per_stamp
        if self.trend:
            piece = codes[self.trend] = np.clip(
                np.searchsorted(knots, middles, "right") - 1, 0, len(knots) - 2
            )
            shares = np.clip((starts - knots[piece]) / np.diff(knots)[piece], 0, 1)
            speeds = ((knots[0] < middles) & (middles < knots[-1])) / np.diff(knots)[piece] / scale
            if spans.ticks is not None:  # The middle of a tick then has the value of its stamp.
                shares -= speeds * spans.ticks.grid.tick / 2
        rows = pd.DataFrame(codes).groupby(list(codes)).ngroup().to_numpy(np.intp)
        examples = np.unique(rows, return_index=True)[1]
        none = np.zeros((len(examples), 0))
        profile = Profile(first, elapsed, widths, rows, shares, speeds, none, none)
        return profile, self._table(
            {n: c[examples] for n, c in codes.items()}, spans, covariates, steps
        )

    def _table(
        self, codes: dict[str, Ints], spans: Spans, covariates: Covariates, steps: Steps | None
    ) -> pd.DataFrame:
        table = covariates.constants.take(codes["<group>"]).reset_index(drop=True)
        if steps is not None:
            table = pd.concat([table, steps.values(codes["<row>"])], axis=1)
        for name, cycle in self.cycles.items():
            table[name] = pd.Categorical.from_codes(codes[name], cycle.labels(spans.clock))
        if self.trend is None or self.knots is None:
            return table
        table, pieces = pd.concat([table, table], ignore_index=True), codes[self.trend]
        table[self.trend] = pd.Categorical.from_codes(
            np.r_[pieces, pieces + 1], range(len(self.knots))
        )
        return table


def _filled(profile: Profile, matrix: Floats) -> Profile:
    return replace(profile, low=matrix[: len(profile.low)], high=matrix[-len(profile.low) :])


def _check_calendar_columns(wanted: Formula, spans: Spans) -> None:
    """Refuse functions of time that are sure to make too many columns, before cutting by them."""
    levels = {name: function.fewest_levels(spans) for name, function in wanted.calendar.items()}
    crossed = max(math.prod(levels.get(f.code, 1) for f in term) for term in wanted.baseline)
    if (least := max(crossed, sum(levels.values()) - len(levels))) > MOST_COLUMNS:
        functions = shorten(" and ".join(unalias(name, "") for name in levels))
        raise ValueError(
            f"{functions} make {least:,} columns or more, and the limit is {MOST_COLUMNS:,}"
        )


def _check_finite(matrix: Floats, encoder: Encoder) -> Floats:
    bad = ~np.isfinite(matrix).all(axis=0)
    if bad.any():
        raise ValueError(
            f"the term {encoder.names[bad.argmax()]} is missing or infinite at some times"
        )
    return matrix


@dataclass(frozen=True)
class Baseline:
    """The terms of a baseline, as R would code them.

    Attributes
    ----------
    kept
        The encoder's columns that do not repeat earlier ones. All that follows is about those.
    cone : (functions, columns)
        The non-negative functions that a fit combines.
    constant
        The function 1, if the columns can make it.
    """

    calendar: Calendar
    encoder: Encoder
    kept: Bools
    cone: Floats
    constant: Floats | None

    @classmethod
    def learn(
        cls, wanted: Formula, spans: Spans, covariates: Covariates, scope: Mapping[str, Any]
    ) -> "Baseline":
        """Return the baseline that a formula asks for, on the fitted `spans`."""
        _check_calendar_columns(wanted, spans)
        cycles = {n: f for n, f in wanted.calendar.items() if isinstance(f, Periodic)}
        trends = [
            (n, f.every_knot(spans)) for n, f in wanted.calendar.items() if isinstance(f, Trend)
        ]
        trend, knots = trends[0] if trends else (None, None)
        calendar = Calendar(cycles, trend, knots, spans.clock.zone)
        table = calendar.cut(spans, covariates)[1]
        encoder = Encoder.learn(
            wanted.baseline,
            table,
            scope,
            intercept=wanted.intercept,
            full_rank=True,
            most=MOST_COLUMNS,
        )
        encoder.names = [_tidy(name, wanted) for name in encoder.names]
        kept = independent_columns(_check_finite(encoder.matrix, encoder))
        if not kept.any():
            raise ValueError("the terms of the baseline are zero throughout")
        places = np.cumsum(kept) - 1
        terms = [
            (
                {name for factor in term for name in factor.names()[0]} & set(table),
                places[columns][kept[columns]],
            )
            for term, columns in zip(wanted.baseline, encoder.columns_by_term, strict=True)
        ]
        return cls(calendar, encoder, kept, *find_cone(encoder.matrix[:, kept], terms))

    def count_held(self, terms: Floats) -> int:
        """Count the baselines, given as rows of coefficients, that the cone allows no lower."""
        from scipy import optimize  # It is slow to import.

        if self.constant is None:
            return 0
        root = np.asarray(np.linalg.qr(self.encoder.matrix[:, self.kept], mode="r"))
        functions, one = root @ np.vstack([self.cone, self.constant]).T, root @ self.constant
        held = 0
        for values in terms[terms.any(axis=1)] @ root.T:
            step = 1e-4 * np.linalg.norm(values)
            lowered = values - step * one / np.linalg.norm(one)
            held += (
                optimize.nnls(functions, lowered, maxiter=50 * functions.shape[1])[1] > 1e-5 * step
            )
        return int(held)

    def profile(self, spans: Spans, covariates: Covariates) -> Profile:
        """Return the kept columns over `spans`."""
        profile, table = self.calendar.cut(spans, covariates)
        return _filled(profile, _check_finite(self.encoder(table), self.encoder)[:, self.kept])


def _tidy(name: str, wanted: Formula) -> str:
    """Take the quotes off the functions of time, which stood as columns."""
    for function in wanted.calendar:
        name = name.replace(unalias(function), unalias(function, ""))
    return name
