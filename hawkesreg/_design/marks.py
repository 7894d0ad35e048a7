"""Marks: the weights with which events count in a kernel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.log import EventLog
from .._support.arrays import Bools, Floats
from .._support.checks import counted, show
from .._support.quoting import unalias
from .encoder import Encoder, resolve_names
from .formula import KernelTerm
from .limits import MOST_MARKS


@dataclass(frozen=True)
class Mark:
    """The marks of one term, one for each column of `encoder`, on the events of `sources`.

    With an `alpha`, the last column is a size instead, and multiplies the others, or else 1, by
    ``exp(alpha * (size - reference))``.
    """

    encoder: Encoder
    sources: Bools
    alpha: float | None = None
    reference: float = 0.0

    @classmethod
    def learn(
        cls, term: KernelTerm, sources: Bools, events: EventLog, scope: Mapping[str, Any]
    ) -> "Mark":
        """Return the marks that the factors of `term` give."""
        columns, factors, productivity = events.source.columns, term.factors, term.productivity
        names, taken = resolve_names(factors, [unalias(name, "") for name in columns], scope)
        if not names:
            raise ValueError(f"the mark {':'.join(map(str, factors))} uses no column of data")
        training = columns[names][sources[events.table_nodes()]]
        terms = (
            [factors] if productivity is None else [t for t in (factors[:-1], factors[-1:]) if t]
        )
        encoder = Encoder.learn(
            terms, training, taken, intercept=False, full_rank=False, most=MOST_MARKS
        )
        if productivity is None:
            return cls(encoder, sources)
        if len(encoder.columns_by_term[-1]) != 1 or encoder.names[-1].endswith("]"):
            raise ValueError(f"Productivity{factors[-1]} needs one column of numbers")
        sizes, reference = encoder.matrix[:, -1], productivity.reference
        if reference is None:
            reference = min(sizes[np.isfinite(sizes)], default=0.0)
        return cls(encoder, sources, productivity.alpha, float(reference))

    @property
    def names(self) -> list[str]:
        """The name of each mark."""
        if self.alpha is None:
            return self.encoder.names
        return [f"{name}:{self.label}" for name in self.encoder.names[:-1]] or [self.label]

    @property
    def label(self) -> str:
        """The name of the productivity."""
        return f"Productivity{self.encoder.terms[-1][-1]}"

    def _combine(self, columns: Floats) -> Floats:
        if self.alpha is None:
            return columns
        with np.errstate(over="ignore", invalid="ignore"):
            factor = np.exp(self.alpha * (columns[:, -1:] - self.reference) + 0 * columns[:, -1:])
            return factor * columns[:, :-1] if columns.shape[1] > 1 else factor

    def values(self, events: EventLog, *, learnt: bool = False) -> Floats:
        """Return the marks in the order of the table; 0 for the events of other nodes."""
        source, counted_rows = events.source, np.flatnonzero(self.sources[events.table_nodes()])
        found = np.zeros((len(source.index), len(self.names)))
        if len(counted_rows):
            table = source.columns[list(self.encoder.training)].take(counted_rows)
            found[counted_rows] = self._combine(
                self.encoder.matrix if learnt else self.encoder(table)
            )
        for bad, fault in ((~np.isfinite(found), "missing or infinite"), (found < 0, "negative")):
            if bad.any():
                row, column = np.argwhere(bad)[0]
                raise ValueError(
                    f"the mark {self.names[column]} is {fault} in "
                    f"{counted(int(bad[:, column].sum()), 'row')} (first: row "
                    f"{show(source.index[row])}, {found[row, column]:g}); a mark is the weight of "
                    "an event, so it must be a finite number >= 0"
                )
        return found


def mark_means(events: EventLog, raw: Floats) -> Floats:
    """Return 1, and each source's mean of each mark. `raw` is in the order of the table."""
    timeline = events.timeline
    values = raw[events.in_table(np.arange(len(timeline.nodes)))]
    counts = np.maximum(np.bincount(timeline.nodes, minlength=timeline.n_nodes), 1)
    means = [np.bincount(timeline.nodes, column, timeline.n_nodes) / counts for column in values.T]
    return np.column_stack(
        [np.ones(len(counts)), *(np.where(mean > 0, mean, 1.0) for mean in means)]
    )
