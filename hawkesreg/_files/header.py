"""Work out a table's layout from its first rows: its comments, its titles and its header."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._data.dates import looks_like_date
from .._support.checks import DataWarning, show, warn
from .layout import SAMPLE_CELLS, TextLayout, is_comment, is_rule, is_value, usual_width
from .log_lines import Body, fit_names, fit_without_names
from .options import SPACES, ReadOptions, listed
from .splitting import Row
from .table import check_width
from .time_columns import TIME_NAMES

# The rows after any comments among which the header is.
_TOP = 50
# What W3C's and Zeek's logs put before the names of their columns.
_FIELDS = re.compile(r"#\s*fields:?(\s+|$)", re.IGNORECASE)


def _kinds(cells: Sequence[str]) -> list[bool]:
    """Return which cells are values rather than words."""
    return [is_value(cell) for cell in cells[:SAMPLE_CELLS]]


def _split_comments(rows: list[Row], sep: str) -> tuple[list[Row], list[Row]]:
    """Return the comments at the top without their marks, and the other rows."""
    comments, usual = [], _kinds(rows[-1][1])
    for line, cells in rows:
        # Channels and tags begin with the mark too.
        is_tag = re.match(r"[#%]\S", cells[0]) and any(usual) and _kinds(cells) == usual
        if is_tag or not is_comment(cells[0]):
            break
        first = _FIELDS.sub("", cells[0]).lstrip("#% ")
        marks_only = not first and (sep == SPACES or _FIELDS.match(cells[0]))
        bare = cells[1:] if marks_only else [first, *cells[1:]]
        comments.append((line, bare[1:] if bare[:1] == ["Fields:"] else bare))
    return [row for row in comments if any(row[1])], rows[len(comments) :]


def _begins_like(cells: list[str], usual: list[str]) -> bool:
    return all(looks_like_date(row[0]) for row in (cells, usual)) and len(cells) > 2


def _find_header(comments: list[Row], body: Body, width: int, options: ReadOptions) -> Row | None:
    """Return the first row that names a time column; or else the first of words above values."""
    rest, sep = list(body.rows), body.sep
    hints = {str(name).casefold() for name in listed(options.time) or TIME_NAMES[:-1]}
    filled = int(np.median([sum(map(bool, cells)) for _, cells in rest[-20:]]))
    usual = _kinds(rest[-1][1])

    def is_wide(cells: list[str]) -> bool:
        return sum(map(bool, cells)) >= max(filled - 1, min(filled, 2))

    def names_time(cells: list[str]) -> bool:
        places = [n for n, cell in enumerate(cells) if cell.casefold() in hints]
        if not places or not any(_kinds(cells)):
            return bool(places)
        # Other names may be numbers, such as years; a title that gives a date is no header.
        above_values = any(n < len(usual) and usual[n] for n in places)
        return above_values and len(cells) == width and not any(map(looks_like_date, cells))

    if named := [row for row in comments + rest[:_TOP] if is_wide(row[1]) and names_time(row[1])]:
        return next((row for row in named if len(row[1]) == width), named[0])
    top = [row for row in comments[-1:] if len(row[1]) == width] + rest[:_TOP]
    kinds = [_kinds(cells) for _, cells in top]
    for number, below in enumerate(kinds[1:]):
        if sep == SPACES and number and _begins_like(top[number - 1][1], rest[-1][1]):
            break  # Words after a line of a log continue its message.
        is_words = is_wide(top[number][1]) and not any(kinds[number])
        if is_words and any(below) and below not in kinds[:number]:
            return top[number]
    # pandas numbers columns without names from 0.
    if width > 1 and rest[0][1] == [str(n) for n in range(width)]:
        return rest[0]
    return next((row for row in top if len(row[1]) == width), top[0]) if options.header else None


def _first_row(body: Body, width: int, options: ReadOptions) -> int:
    """Return the number of rows above a table without a header."""
    rows = body.rows
    is_log = body.sep == SPACES and body.date_cells()

    def is_data(row: Row) -> bool:
        fits = len(row[1]) == width or (is_log and replace(body, rows=[row]).date_cells())
        return bool(fits) and any(_kinds(row[1]))

    first = next((number for number, row in enumerate(rows[:_TOP]) if is_data(row)), 0)
    if first and options.header is None and options.names is None:
        line, cells = rows[first - 1]
        raise ValueError(
            f"line {line}, {show(cells)}, is neither data nor a header for the {width} columns "
            "below it; pass header=False to skip it, or sep= if the lines are split wrongly"
        )
    return first


def _doubt_skipped(above: Sequence[Row], body: Body) -> None:
    """Warn if the rows above the table look like its own."""
    usual = _kinds(body.rows[-1][1])
    if alike := [line for line, cells in above if any(usual) and _kinds(cells) == usual]:
        warn(
            f"line {alike[0]} looks like a row, but was skipped since it stands above the header; "
            "pass header=False, and names=, to read it",
            DataWarning,
        )


def _below(header: Row, rest: list[Row], width: int, body: Body) -> tuple[TextLayout, Body]:
    """Return the layout that a header describes, and the rows below it."""
    line, title = header
    labels = title
    if body.sep == SPACES and len(title) > width:
        # Names of several words, in columns that are lined up.
        spaced = re.split(r"\s{2,}|\t", body.lines[line - 1].lstrip("#% ").strip())
        labels = spaced if len(spaced) > 1 else title
    check_width(len(labels), "its header may be split wrongly, which sep= mends")
    rows = [row for row in rest if row[0] > line and row[1] != title]
    if not rows:
        raise ValueError("it has a header but no rows")
    body = replace(body, rows=[row for row in rows if not row[1][0].startswith("#")] or rows)
    _doubt_skipped([row for row in rest if row[0] < line], body)
    return TextLayout(len(labels), labels, rows[0][0], title), body


def _anchor(body: Body, width: int) -> int | None:
    cells = next((cells for _, cells in body.rows[::-1] if len(cells) >= width), [])
    places = range(min(len(cells), width, SAMPLE_CELLS))
    found = [n for test in (looks_like_date, is_value) for n in places if test(cells[n])]
    return found[0] if found else None


def find_layout(
    rows: list[Row], options: ReadOptions, lines: Sequence[str] = (), sep: str = ""
) -> TextLayout:
    """Return the layout of a table that begins with `rows`, which `sep` split from `lines`."""
    rows = [row for row in rows if not is_rule(row[1])]
    comments, rest = _split_comments(rows, sep) if sep and rows else ([], rows)
    if not rest:
        raise ValueError("it has no rows" if rows else "it is empty")
    width, _ = usual_width([row for row in rest if not row[1][0].startswith("#")] or rest)
    check_width(width, "if each line has the times of one node, pass layout='rows'")
    body = Body(rest, lines, sep)
    header = None if options.header is False else _find_header(comments, body, width, options)
    if header is None:
        body = replace(body, rows=rest[_first_row(body, width, options) :])
        layout = TextLayout(width, [""] * width, body.rows[0][0])
    else:
        layout, body = _below(header, rest, width, body)
    if options.names and sep in (SPACES, ",") and len(options.names) != layout.width:
        named = replace(layout, width=len(options.names), labels=list(map(str, options.names)))
        fitted = fit_names(named, body, given=True)
        layout = fitted if fitted != named or (sep == SPACES and width == named.width) else layout
    elif header is not None:
        layout = fit_names(layout, body)
    elif options.names is None:
        layout = fit_without_names(layout, body)
    return replace(layout, anchor=_anchor(body, layout.width))
