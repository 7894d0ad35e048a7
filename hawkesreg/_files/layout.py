"""Work out from the first rows where the header is, and which cells make each column."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.dates import looks_like_date
from .._data.spellings import spelling_of
from .._data.zones import offset_minutes
from .._support.checks import DataWarning, show, warn
from .numerals import looks_like_number
from .options import SPACES, Options, listed
from .splitting import Row, Splitter
from .table import MISSING, check_width
from .time_columns import TIME_NAMES

# Rows that vote on the separator and the width; and those among which the header is.
_SAMPLE, _TOP = 300, 50
# Cells of a row that are looked at.
_LEFT = 200
# Where several fit, the earlier wins: commas and spaces also occur inside cells.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
# The most cells that a date takes, as in "Wed Jan 31 09:30:00 PM CET 2024".
_DATE_CELLS = 7
# In a log without a header, at most so many words after the date are columns; the rest is a message.
_LOG_WORDS = 4
_MILLISECONDS = re.compile(r"\d:\d\d:\d\d,\d{3,9}\]?[ \t]")
_RULE = re.compile(r"[-=+|:\s]{3,}")
# What W3C's and Zeek's logs put before the names of their columns.
_FIELDS = re.compile(r"#\s*fields:?(\s+|$)", re.IGNORECASE)


def _is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def _kinds(cells: Sequence[str]) -> list[bool]:
    return [_is_value(cell) for cell in cells[:_LEFT]]


@dataclass(frozen=True)
class Layout:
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
        return _is_value(cell) and (len(cells) >= self.width or looks_like_date(cell))

    def is_noise(self, cells: list[str]) -> bool:
        """Whether cells are a blank row, a rule, a comment or the header again."""
        if not any(cells) or cells == self.title or _RULE.fullmatch("".join(cells)):
            return True
        if not cells[0].startswith("#"):
            return False
        if self.anchor is not None and len(cells) == self.width:
            return not self.is_row(cells) and cells[self.anchor] not in MISSING
        return not self.is_row(cells)


def _usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    """Return the commonest number of cells in the later rows, and the share of all that have it."""
    width = Counter(len(cells) for _, cells in rows[len(rows) // 3 :]).most_common(1)[0][0]
    return width, float(np.mean([len(cells) == width for _, cells in rows]))


def _date_cells(rows: Sequence[Row], sep: str, size: int | None = None) -> range:
    """Return the longest run of cells, or one of this `size`, that is a date in most rows."""
    sizes = [size] if size else range(_DATE_CELLS, 1, -1)
    sample = [cells for _, cells in rows[:: len(rows) // 9 + 1]]

    def is_stamp(cells: list[str], size: int) -> bool:
        text = sep.join(cells)
        spelling = spelling_of(text) if len(cells) == size else None
        if spelling is None or not spelling.has_date or (len(sizes) > 1 and ":" not in text):
            return False
        # A short word or a small number after the time is more often a label than a zone.
        zone = text.encode()[slice(*spelling.zone)].decode().lower()
        if spelling.zone[1] < len(text.encode()) or zone != cells[-1].lower():
            return True
        return len(zone) > 2 and not np.isnan(offset_minutes(zone))

    for size in sizes:
        for first in range(min(max(map(len, sample)), _TOP) - size + 1):
            if 2 * sum(is_stamp(cells[first : first + size], size) for cells in sample) > len(
                sample
            ):
                return range(first, first + size)
    return range(0)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))


def find_separator(lines: Sequence[str], quoted: bool | None) -> str:
    """Return the separator that splits the lines most evenly."""
    if declared := re.fullmatch(r'"?sep=([^"])"?', lines[0], re.IGNORECASE):
        return declared[1]
    filled = [line for line in lines[: 10 * _SAMPLE] if line.strip()]
    lines = [line for line in filled if not _is_comment(line)] or filled
    shares = {}
    for sep in _SEPARATORS:
        rows = Splitter(sep, quoted).rows(lines, _SAMPLE)
        width, share = _usual_width(rows) if rows else (1, 0.0)
        # A comma before milliseconds separates nothing, unless a header has it too.
        if sep == "," and all(
            _MILLISECONDS.search(line.split(", ")[0]) for line in lines[1:4] or lines
        ):
            header = rows[0][1] if rows else []
            share *= len(header) == width and not _MILLISECONDS.search(lines[0])
        if width > 1:
            shares[sep] = share
    best = max(shares.values(), default=0.0)
    even = next((sep for sep, share in shares.items() if share >= max(best - 0.25, 0.4)), None)
    if even is None and SPACES in shares:
        # Messages make the lines of a log uneven.
        rows = Splitter(SPACES, False).rows(lines, _SAMPLE)
        return SPACES if _date_cells(rows, SPACES) or any(_kinds(rows[-1][1][:3])) else "\t"
    return even or "\t"


def without_comments(rows: list[Row], sep: str) -> tuple[list[Row], list[Row]]:
    """Return the comments at the top without their marks, and the other rows but for rules."""
    rows = [(line, cells) for line, cells in rows if not _RULE.fullmatch("".join(cells))]
    comments = []
    for line, cells in rows:
        # Channels and tags begin with the mark too.
        is_tag = re.match(r"#[^\W\d]", cells[0]) and _is_value("".join(cells[1:2]))
        if not _is_comment(cells[0]) or (is_tag and _is_like_most(cells, rows)):
            break
        first = _FIELDS.sub("", cells[0]).lstrip("#% ")
        marks_only = not first and (sep == SPACES or _FIELDS.match(cells[0]))
        bare = cells[1:] if marks_only else [first, *cells[1:]]
        comments.append((line, bare[1:] if bare[:1] == ["Fields:"] else bare))
    return [row for row in comments if any(row[1])], rows[len(comments) :]


def _is_like_most(cells: list[str], rows: list[Row]) -> bool:
    return _kinds(cells) == _kinds(rows[len(rows) * 2 // 3][1])


def _find_header(rows: Sequence[Row], n_comments: int, width: int, hints: set[str]) -> int | None:
    """Return the first row that names a time column; or else the first of words above values."""
    top, body = [cells for _, cells in rows[: n_comments + _TOP]], rows[n_comments:] or rows
    kinds = [_kinds(cells) for cells in top]
    filled = int(np.median([sum(map(bool, cells)) for _, cells in body[-20:]]))
    wide = [
        n for n, cells in enumerate(top) if sum(map(bool, cells)) >= max(filled - 1, min(filled, 2))
    ]
    usual = _kinds(body[-1][1])

    def names_time(number: int) -> bool:
        cells = top[number][:_LEFT]
        places = [n for n, cell in enumerate(cells) if cell.casefold() in hints]
        if not any(kinds[number]):
            return bool(places)
        # Other names may be numbers, such as years; a title that gives a date is no header.
        above_values = any(n < len(usual) and usual[n] for n in places)
        return above_values and len(top[number]) == width and not any(map(looks_like_date, cells))

    if named := [n for n in wide if names_time(n)]:
        return next((n for n in named if len(top[n]) == width), named[0])
    for number in (n for n in wide if not any(kinds[n])):
        below = kinds[max(number + 1, n_comments) :][:1] or [[]]
        if number < n_comments and (len(top[number]) != width or number + 1 < n_comments):
            continue
        if any(below[0]) and below[0] not in kinds[n_comments:number]:
            return number
    # pandas numbers columns without names from 0.
    return 0 if width > 1 and top[0] == [str(n) for n in range(width)] else None


def _ends_in_message(body: list[Row], width: int) -> bool:
    """Whether rows are longer than `width` because of words at their ends."""
    ends = [cells[width - 1 :] for _, cells in body[:_SAMPLE]]
    longer = [words for words in ends if len(words) > 1]
    worded = [words for words in ends if words and not _is_value(words[-1])]
    return len(longer) > len(ends) / 10 and len(worded) > len(ends) / 2


def _fit_names(layout: Layout, body: list[Row], width: int, sep: str) -> Layout:
    """Explain fewer names than cells: by R's row names, a date of several cells, or a message."""
    n_names = len(layout.labels)
    numbered = all(cells[0] == str(n) for n, (_, cells) in enumerate(body[:_TOP], 1))
    if width == n_names + 1 and numbered and len(body) > 2 and layout.title:
        return replace(layout, width=width, numbered=True)
    even = _usual_width(body[:_SAMPLE])[1] > 0.9
    fits = width > n_names and sep in (SPACES, ",") and (even or sep == ",")
    if fits and (span := _date_cells(body, sep, width - n_names + 1)):
        if sep == SPACES or all(
            len(cells[span[-1]]) == 3 for _, cells in body[:3] if len(cells) == width
        ):
            return replace(layout, width=width, date_cells=span)
    if sep != SPACES:
        return layout
    span = _date_cells(body, sep)
    if len(span) == 2 and layout.labels[span[0] : span[0] + 1] in (["date"], ["Date"], ["day"]):
        span = range(0)
    joined = replace(layout, width=n_names + len(span[1:]), date_cells=span, has_message=True)
    return joined if span.stop < joined.width and _ends_in_message(body, joined.width) else layout


def _without_names(layout: Layout, body: list[Row], sep: str) -> Layout:
    """Find a date of several cells and a message, in lines that no header explains."""
    if sep not in (SPACES, ","):
        return layout
    span, width = _date_cells(body, sep), layout.width
    if sep == ",":
        ends = (
            [cells[span[-1]] for _, cells in body if len(cells) == width] if len(span) == 2 else []
        )
        if not ends or not all(re.fullmatch("[0-9]{3}", end) for end in ends):
            return layout
        padded = any(end.startswith("0") for end in ends)
        taken = "milliseconds" if padded else "a column, not for milliseconds"
        warn(
            f"the three digits after the time, such as {show(ends[0])}, were taken for {taken}; "
            "names= settles it, by the number of columns",
            DataWarning,
        )
        span = span if padded else range(0)
    else:
        shortest = min(len(cells) for _, cells in body[:_SAMPLE])
        capped = max(min(shortest, span.stop + _LOG_WORDS + 1), span.stop + 1)
        if span and _usual_width(body[:_SAMPLE])[1] < 1 and _ends_in_message(body, capped):
            layout = replace(layout, width=capped, has_message=True)
        # A date and a time of day can stay apart, as columns that `time` may name.
        if len(span) == 2 and all(map(looks_like_date, body[-1][1][span.start : span.stop])):
            span = span if body[-1][1][span.start].startswith("[") else range(0)
    return replace(layout, date_cells=span, labels=[""] * (layout.width - len(span[1:])))


def _with_anchor(layout: Layout, body: list[Row]) -> Layout:
    cells = next((cells for _, cells in body[::-1] if len(cells) >= layout.width), [])[:_LEFT]
    dates, values = (
        [n for n, c in enumerate(cells) if test(c)] for test in (looks_like_date, _is_value)
    )
    return replace(layout, anchor=next(iter(dates or values), None))


def find_layout(rows: list[Row], sep: str, options: Options, lines: Sequence[str] = ()) -> Layout:
    """Return the layout of a table that begins with `rows`; `sep` is "" for a sheet."""
    comments, rest = without_comments(rows, sep) if sep else ([], rows)
    if not rest:
        raise ValueError("it has no rows" if rows else "it is empty")
    width, _ = _usual_width([row for row in rest[:_SAMPLE] if row[1][0][:1] != "#"] or rest)
    check_width(width, "if each line has the times of one node, pass layout='rows'")
    hints = {str(name).casefold() for name in listed(options.time) or TIME_NAMES[:-1]}
    rows = comments + rest
    at = None if options.header is False else _find_header(rows, len(comments), width, hints)
    if at is None and options.header:
        at = next((n for n, (_, cells) in enumerate(rows) if len(cells) == width), 0)
    if at is None:
        stamped = sep == SPACES and _date_cells(rest, sep)
        fits = (
            n
            for n, (_, cells) in enumerate(rest[:_TOP])
            if (len(cells) == width or (stamped and _date_cells([rest[n]], sep)))
            and any(_kinds(cells))
        )
        first = next(fits, 0)
        # A first row that is merely short is data.
        while (
            first
            and not stamped
            and any(_kinds(rest[first - 1][1]))
            and all(
                a == b
                for a, b in zip(_kinds(rest[first - 1][1]), _kinds(rest[first][1]), strict=False)
            )
        ):
            first -= 1
        if first and options.header is None and options.names is None:
            raise ValueError(
                f"line {rest[first - 1][0]}, {show(rest[first - 1][1])}, is neither data nor a "
                f"header for the {width} columns below it; pass header=False to skip it, or sep= "
                "if the lines are split wrongly"
            )
        body = rest[first:]
        layout = Layout(width, [""] * width, body[0][0])
    else:
        (line, title), body = rows[at], rows[max(at + 1, len(comments)) :]
        labels = title
        if sep == SPACES and len(title) > width:
            # Names of several words, in columns that are lined up.
            spaced = re.split(r"\s{2,}|\t", lines[line - 1].lstrip("#% ").strip())
            labels = spaced if len(spaced) > 1 else title
        check_width(len(labels), "its header may be split wrongly, which sep= mends")
        layout = Layout(len(labels), labels, body[0][0] if body else line + 1, title)
        body = [row for row in body if row[1] != title]
        body = [row for row in body if not row[1][0].startswith("#")] or body
        if not body:
            raise ValueError("it has a header but no rows")
    if options.names is not None and sep in (SPACES, ",") and len(options.names) != layout.width:
        named = replace(layout, width=len(options.names), labels=list(map(str, options.names)))
        fitted = _fit_names(named, body, width, sep)
        layout = fitted if fitted != named or (sep == SPACES and width == named.width) else layout
    elif layout.title is not None:
        layout = _fit_names(layout, body, width, sep)
    elif options.names is None:
        layout = _without_names(layout, body, sep)
    return _with_anchor(layout, body)
