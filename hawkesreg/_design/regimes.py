"""Regimes: functions of `exog` that multiply a kernel at the time of its effect."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import Covariates
from .._data.spans import Spans
from .._support.arrays import Floats
from .._support.quoting import unalias
from .baseline import Calendar
from .encoder import Encoder, resolve_names
from .expressions import Factor
from .limits import MOST_MARKS
from .profile import Profile


def learn_regime(
    factors: Sequence[Factor], table: pd.DataFrame, scope: Mapping[str, Any]
) -> Encoder:
    """Return the encoder of one term's regimes. `table` has the covariates' distinct values."""
    names, taken = resolve_names(factors, [unalias(name, "") for name in table], scope)
    encoder = Encoder.learn(
        [factors], table[names], taken, intercept=False, full_rank=False, most=MOST_MARKS
    )
    _checked(encoder.matrix, encoder)
    return encoder


def _checked(values: Floats, encoder: Encoder) -> Floats:
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise ValueError(
            f"{encoder.names[column]} is {values[row, column]:g} at some times; what multiplies a "
            "kernel must be a finite number >= 0, or a category"
        )
    return values


def regime_profile(
    encoders: Sequence[Encoder], calendar: Calendar, spans: Spans, covariates: Covariates
) -> Profile:
    """Return the constant 1 and every regime, on the cells of a baseline with this calendar."""
    profile, table = calendar.cut(spans, covariates)
    table = table.iloc[: len(profile.low)]
    each = [_checked(encoder(table[list(encoder.training)]), encoder) for encoder in encoders]
    values = np.hstack([np.ones((len(table), 1)), *each])
    return replace(profile, speeds=0 * profile.speeds, low=values, high=values)
