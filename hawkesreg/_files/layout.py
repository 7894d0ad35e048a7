"""How the cells of a row make the columns of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .._data.dates import looks_like_date
from .numerals import looks_like_number
from .splitting import Row
from .table import MISSING

# The rows from which the layout is worked out, and the cells of each that are looked at.
SAMPLE_ROWS, SAMPLE_CELLS = 300, 200
_RULE = re.compile(r"[-=+|:`\s]{3,}")


def is_value(cell: str) -> bool:
    """Whether a cell has the form of a number or a date."""
    return looks_like_number(cell) or looks_like_date(cell)


def is_rule(cells: Sequence[str]) -> bool:
    """Whether a row is only a line drawn across the table."""
    return _RULE.fullmatch("".join(cells)) is not None


def is_comment(line: str) -> bool:
    """Whether a line begins with the mark of a comment."""
    return line.lstrip().startswith(("#", "%"))


def usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    """Return the commonest number of cells in the later rows, and the share of all that have it."""
    width = Counter(len(cells) for _, cells in rows[len(rows) // 3 :]).most_common(1)[0][0]
    return width, sum(len(cells) == width for _, cells in rows) / len(rows)


@dataclass(frozen=True)
class TextLayout:
    """How the cells of a row make the columns.

    Attributes
    ----------
    width
        The cells in a row.
    labels
        What the header calls each column, or "".
    first_line
        The first line after the header.
    title
        The header as it stands, which files that were joined repeat.
    date_cells
        Cells that together are one column.
    numbered
        Whether the first cell is one of R's row names, and no column.
    has_message
        Whether the last column takes the rest of the line.
    anchor
        A cell that holds a date or a number.
    """

    width: int
    labels: list[str]
    first_line: int
    title: list[str] | None = None
    date_cells: range = range(0)
    numbered: bool = False
    has_message: bool = False
    anchor: int | None = None

    @property
    def starts(self) -> list[int]:
        """The first cell of each column."""
        return [n for n in range(self.numbered, self.width) if n not in self.date_cells[1:]]

    def columns_of(self, cells: list[str], sep: str) -> list[str]:
        """Return a row's value in each column."""
        rest = cells[self.width - 1 :] if self.has_message else cells[self.width - 1 : self.width]
        cells = [*cells[: self.width - 1], *[""] * (self.width - 1 - len(cells)), " ".join(rest)]
        if self.date_cells:
            span = slice(self.date_cells.start, self.date_cells.stop)
            cells[span] = [sep.join(cells[span])]
        return cells[self.numbered :]

    def is_row(self, cells: list[str]) -> bool:
        """Whether cells are as many as a row's, or nearly, with a value where rows have one."""
        if self.anchor is None or len(cells) <= self.anchor:
            return False
        cell = cells[self.anchor].strip('"')
        return is_value(cell) and (len(cells) >= self.width or looks_like_date(cell))

    def is_noise(self, cells: list[str]) -> bool:
        """Whether cells are a blank row, a rule, a comment or the header again."""
        if not any(cells) or cells == self.title or is_rule(cells):
            return True
        if not cells[0].startswith("#") or cells[0] in MISSING:
            return False
        if self.anchor is not None and len(cells) == self.width:
            return not self.is_row(cells) and cells[self.anchor] not in MISSING
        return not self.is_row(cells)
