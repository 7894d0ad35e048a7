"""Rows with more cells than columns: a date that holds the separator, or a message at the end."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.dates import is_date, looks_like_date
from .._data.spellings import spelling_of
from .._data.zones import offset_minutes
from .._support.checks import DataWarning, show, warn
from .layout import TextLayout, usual_width
from .options import SPACES
from .splitting import Row
from .table import mostly

# The most cells that a date takes, as in "Wed Jan 31 09:30:00 PM CET 2024"; and the most before it.
_DATE_CELLS, _BEFORE_DATE = 7, 50
# Without a header, at most so many words after the date are columns; the rest is a message.
_LOG_WORDS = 4


@dataclass(frozen=True)
class Body:
    """The first rows of a table, and the lines that they were split from by `sep`."""

    rows: Sequence[Row]
    lines: Sequence[str]
    sep: str

    def _is_date(self, row: Row, span: range, needs_clock: bool) -> bool:
        line, cells = row
        text = self.sep.join(cells[span.start : span.stop])
        spelling = spelling_of(text) if span.stop <= len(cells) else None
        if spelling is None or not spelling.has_date or (needs_clock and ":" not in text):
            return False
        # Cells in quotes of their own are apart.
        if not is_date(text) or text not in " ".join(self.lines[line - 1].split()):
            return False
        # A short word or a small number after the time is more often a label than a zone.
        zone = text.encode()[slice(*spelling.zone)].decode().lower()
        is_last = zone == cells[span[-1]].lower()
        return not is_last or (len(zone) > 2 and not np.isnan(offset_minutes(zone)))

    def date_cells(self, size: int | None = None) -> range:
        """Return the longest run of cells, or one of this `size`, that is a date in most rows."""
        sample = self.rows[:: len(self.rows) // 9 + 1]
        width = min(max(len(cells) for _, cells in sample), _BEFORE_DATE)
        for length in [size] if size else range(_DATE_CELLS, 1, -1):
            for span in (range(first, first + length) for first in range(width - length + 1)):
                if 2 * sum(self._is_date(row, span, size is None) for row in sample) > len(sample):
                    return span
        return range(0)

    def ends_in_message(self, width: int) -> bool:
        """Whether many rows are longer than `width`, because of unquoted words at their ends."""
        words = [self.lines[line - 1].split() for line, _ in self.rows]
        if any(word.startswith('"') for row in words for word in row[: width - 1]):
            return False
        ends = [row[width - 1 :] for row in words]
        worded = mostly([" ".join(end) for end in ends], re.compile(r'(?!").*[^\W\d]').match)
        return worded and sum(len(cells) > width for _, cells in self.rows) > len(self.rows) / 10

    def milliseconds(self, span: range) -> list[str]:
        """Return the last cells of `span`, if all have three digits."""
        ends = [
            cells[span[-1]] for _, cells in self.rows if len(span) == 2 and len(cells) >= span.stop
        ]
        return ends if all(re.fullmatch("[0-9]{3}", end) for end in ends) else []


def fit_names(layout: TextLayout, body: Body, *, given: bool = False) -> TextLayout:
    """Explain a header, or names that were `given`, with fewer entries than rows have cells."""
    n_names, (width, share) = len(layout.labels), usual_width(body.rows)
    # R leaves the numbers of its rows without a name, and so does pandas between blanks.
    firsts = [cells[0] for _, cells in body.rows[:50]]
    starts = (0, 1) if body.sep == SPACES else (1,)
    numbered = any(firsts == [str(n + start) for n in range(len(firsts))] for start in starts)
    if width == n_names + 1 and share > 0.9 and numbered and len(firsts) > 2 and layout.title:
        return replace(layout, width=width, numbered=True)
    if body.sep not in (SPACES, ","):
        return layout
    span = body.date_cells(width - n_names + 1) if width > n_names else range(0)
    if span and (body.milliseconds(span) if body.sep == "," else share > 0.9 or len(firsts) < 10):
        return replace(layout, width=width, date_cells=span)
    if body.sep == "," or (share == 1 and not given):
        return layout
    span = body.date_cells()
    if len(span) == 2 and "".join(layout.labels[span.start :][:1]).lower() in ("date", "day"):
        span = range(0)
    joined = replace(layout, width=n_names + len(span[1:]), date_cells=span, has_message=True)
    return joined if span.stop < joined.width and body.ends_in_message(joined.width) else layout


def _comma_in_date(body: Body) -> range:
    span = body.date_cells()
    if not span or not (ends := body.milliseconds(span)):
        return range(0)
    # Labels repeat, and seldom begin with a zero.
    joins = any(end.startswith("0") for end in ends) or 2 * len(set(ends)) > len(ends)
    warn(
        f"the three digits after the time, such as {show(ends[0])}, were taken for "
        f"{'milliseconds' if joins else 'a column, not for milliseconds'}; names= settles it, by "
        "the number of columns",
        DataWarning,
    )
    return span if joins else range(0)


def fit_without_names(layout: TextLayout, body: Body) -> TextLayout:
    """Find a date of several cells and a message, in lines that no header explains."""
    span = _comma_in_date(body) if body.sep == "," else range(0)
    if body.sep == SPACES and (span := body.date_cells()):
        shortest = min(len(cells) for _, cells in body.rows)
        width = max(min(shortest, span.stop + _LOG_WORDS + 1), span.stop + 1)
        if usual_width(body.rows)[1] < 1 and body.ends_in_message(width):
            layout = replace(layout, width=width, has_message=True)
        # A date and a time of day stay apart, as columns that `time` may name.
        parts = body.rows[-1][1][span.start : span.stop]
        if len(span) == 2 and all(looks_like_date(part) and part[0] != "[" for part in parts):
            span = range(0)
    if span.stop > layout.width:
        return layout
    return replace(layout, date_cells=span, labels=[""] * (layout.width - len(span[1:])))
