"""Split lines into cells in Python: the sample, and the lines that are out of the ordinary."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from .options import SPACES

# The most characters in a cell that runs over several lines, as in the csv module.
LONGEST_CELL = 2**17
_BLANKS = re.compile(r"[ \t]+")

Row = tuple[int, list[str]]


class Record(NamedTuple):
    """A row's stripped cells, the lines that it takes, and whether a quote was kept as text."""

    cells: list[str]
    n_lines: int = 1
    stray: bool = False


class Splitter:
    """Splits rows so that a stray quote never swallows the rows after it.

    `is_row` says whether cells look like a row of the table, which has `width` of them.
    """

    def __init__(
        self,
        sep: str,
        quoted: bool | None,
        width: int | None = None,
        is_row: Callable[[list[str]], bool] = lambda cells: False,
    ) -> None:
        self._sep, self._quoted, self._width, self._is_row = sep, quoted, width, is_row
        # The last line that a quote ran on to in vain. No row before it tries that again, which
        # keeps the work linear.
        self._searched: tuple[Sequence[str], int] = (), 0

    def plain(self, line: str) -> list[str]:
        """Split a line in which quotes mean nothing."""
        cells = _BLANKS.split(line.strip()) if self._sep == SPACES else line.split(self._sep)
        return [cell.strip() for cell in cells]

    def _parse(self, lines: Iterator[str], **dialect: object) -> tuple[list[str], int]:
        if self._sep == SPACES:
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(
            (line + "\n" for line in lines),
            delimiter=self._sep,
            skipinitialspace=True,
            **dialect,  # type: ignore[arg-type]
        )
        return next(reader), reader.line_num

    def _strictly(self, lines: Iterator[str], **dialect: object) -> Record | None:
        """Return the row if all its quotes are in order, and it is not too wide."""
        try:
            cells, n_lines = self._parse(lines, strict=True, **dialect)
        except csv.Error:
            return None
        cells = [cell.strip() for cell in cells]
        return None if any(cells[self._width or len(cells) :]) else Record(cells, n_lines)

    def record(self, lines: Sequence[str], first: int) -> Record:
        """Return the row that begins in line `first`."""
        line = lines[first]
        if self._quoted is False or '"' not in line:
            return Record(self.plain(line))
        is_searched = self._searched[0] is lines and first < self._searched[1]
        ahead = iter(range(first, first + 1 if is_searched else len(lines)))
        record = self._strictly(lines[number] for number in ahead)
        if record is not None:
            others = lines[first + 1 : first + record.n_lines]
            if self._quoted or not any(self._is_row(self.plain(other)) for other in others):
                return record
        if not is_searched:
            self._searched = lines, next(ahead, len(lines)) - 1
        # Web servers and some databases put a backslash before a quote.
        if '\\"' in line and (record := self._strictly(iter([line]), escapechar="\\")):
            return record
        return self._leniently(line)

    def _leniently(self, line: str) -> Record:
        try:
            cells, _ = self._parse(iter([line]))
        except csv.Error:
            return Record(self.plain(line), stray=True)
        if cells[-1].endswith("\n"):  # The last quote is still open.
            whole = [cell.strip() for cell in cells[:-1]]
            return Record([*whole, *self.plain('"' + cells[-1])], stray=True)
        if len(cells) != self._width == len(plain := self.plain(line)):
            return Record(plain, stray=True)
        return Record([cell.strip() for cell in cells])

    def _rows(self, lines: Sequence[str]) -> Iterator[Row]:
        first = 0
        while first < len(lines):
            record = self.record(lines, first)
            if any(record.cells):
                yield first + 1, record.cells
            first += record.n_lines

    def rows(self, lines: Sequence[str], most: int | None = None) -> list[Row]:
        """Return the first rows that are not blank, with the numbers of their first lines."""
        return list(islice(self._rows(lines), most))
