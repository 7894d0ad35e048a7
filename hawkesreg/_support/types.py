"""What the public functions accept."""

import datetime
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import IO, Protocol, TypeAlias

import numpy as np
import pandas as pd


class ArrowTable(Protocol):
    """A table of Polars, of Arrow, or of another library that exports Arrow's stream."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


Table: TypeAlias = pd.DataFrame | ArrowTable
File: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]
# So many of the model's units, or a length such as "5min".
Span: TypeAlias = float | str | datetime.timedelta | np.timedelta64
Spans: TypeAlias = Span | Sequence[Span] | np.ndarray
# A point on the events' clock.
Time: TypeAlias = Span | datetime.date | np.datetime64
Times: TypeAlias = Time | Sequence[Time] | np.ndarray | pd.Index | pd.Series
# One end of the window, for all groups or for each; the strings include "first" and "last".
Limit: TypeAlias = Time | Mapping[Hashable, Time] | pd.Series
Windows: TypeAlias = Table | str
Labels: TypeAlias = Hashable | Iterable[Hashable]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence
