"""Cells of text: find the separator and the header, and leave out what surrounds the table."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._data.dates import looks_like_date
from .._support.checks import LINES, show
from .numerals import looks_like_number

_SAMPLE = 300
SPACES = " "
# Where several fit, the earlier wins: commas and spaces also occur inside cells.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)

Row = tuple[int, list[str]]


def _is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def _reader(text: str, sep: str) -> Any:
    lines = io.StringIO(text)
    spaced = (line.replace("\t", " ").strip() + "\n" for line in lines) if sep == SPACES else lines
    return csv.reader(spaced, delimiter=sep, skipinitialspace=True)


def _rows(text: str, sep: str, most: int | None = None) -> list[Row]:
    """Return the rows that are not blank, with their line numbers."""
    reader = _reader(text, sep)
    try:
        return list(
            islice(((reader.line_num, row) for row in reader if "".join(row).strip()), most)
        )
    except csv.Error as error:
        raise ValueError(
            f"line {reader.line_num} cannot be split ({error}); is a quote left open?"
        ) from None


def _usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    """Return the commonest number of cells in the later rows, and the share of all that have it."""
    width = Counter(len(cells) for _, cells in rows[len(rows) // 3 :]).most_common(1)[0][0]
    return width, float(np.mean([len(cells) == width for _, cells in rows]))


def find_separator(text: str) -> str:
    """Return the separator that splits the lines most evenly."""
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return declared[1]
    shares = {}
    for sep in _SEPARATORS:
        rows = _rows(text[:1_000_000], sep, _SAMPLE)
        width, share = _usual_width(rows) if rows else (1, 0.0)
        if width > 1:
            shares[sep] = share
    best = max(shares.values(), default=0.0)
    return next((sep for sep, share in shares.items() if share >= max(best - 0.25, 0.4)), "\t")


def split_text(text: str, sep: str) -> list[Row]:
    """Return the rows, without comments at the top unless the last one names the columns."""
    rows = _rows(text, sep)
    for number, (line, cells) in enumerate(rows):
        if not cells[0].startswith(("#", "%")):
            break
        first = cells[0].lstrip("#% ")
        rows[number] = line, [first, *cells[1:]] if first else cells[1:] if sep == SPACES else cells
    return [
        (line, cells)
        for line, cells in rows
        if cells and not re.fullmatch(r"[-=+|:\s]{3,}", "".join(cells))
    ]


def _kinds(cells: Sequence[str]) -> list[bool]:
    return [_is_value(cell.strip()) for cell in cells]


def _find_header(rows: Sequence[Row], width: int, hints: set[str]) -> int | None:
    """Return the first row that names a time column; or else the first of words above values."""
    top = [[cell.strip() for cell in cells] for _, cells in rows[:50]]
    filled = int(np.median([sum(map(bool, cells)) for _, cells in rows[-20:]]))
    candidates = [
        number
        for number, cells in enumerate(top)
        if not any(_kinds(cells)) and sum(map(bool, cells)) >= max(filled - 1, min(filled, 2))
    ]
    named = [n for n in candidates if hints & {cell.casefold() for cell in top[n]}]
    if named := [n for n in named if len(top[n]) == width] or named:
        return named[0]
    for number in candidates:
        below = _kinds(top[number + 1]) if number + 1 < len(top) else []
        if any(below) and all(_kinds(cells) != below for cells in top[:number]):
            return number
    return 0 if width > 1 and top[0] == [str(n) for n in range(width)] else None


def _mend_width(
    names: list[str], body: list[Row], width: int, sep: str
) -> tuple[list[str], list[Row]]:
    """Explain a header shorter than the rows: by R's row names, or by dates with a space."""
    numbered = all(cells[0].strip() == str(n) for n, (_, cells) in enumerate(body[:50], 1))
    if width == len(names) + 1 and numbered and len(body) > 2:
        return names, [(line, cells[1:]) for line, cells in body]
    if sep == SPACES and width > len(names):
        sample, extra = next(cells for _, cells in body if len(cells) == width), width - len(names)
        for first in range(len(names)):
            stop = first + extra + 1
            if looks_like_date(" ".join(sample[first:stop])) and ":" not in sample[first][:3]:
                return names, [
                    (n, [*c[:first], " ".join(c[first:stop]), *c[stop:]]) for n, c in body
                ]
    return names, body


def to_table(
    rows: list[Row],
    sep: str | None,
    header: bool | None,
    names: Sequence[Any] | None,
    hints: set[str],
) -> tuple[pd.DataFrame, bool]:
    """Return stripped cells, indexed by line, and whether the columns have names."""
    if not rows:
        raise ValueError("it is empty")
    width, _ = _usual_width(rows[:_SAMPLE])
    at = None if header is False else _find_header(rows, width, hints)
    if at is None and header:
        at = next(number for number, (_, cells) in enumerate(rows) if len(cells) == width)
    if at is None:
        first = next(
            (n for n, (_, c) in enumerate(rows[:50]) if len(c) == width and any(_kinds(c))), 0
        )
        if first and header is None and names is None:
            raise ValueError(
                f"line {rows[first - 1][0]}, {show(rows[first - 1][1])}, is neither data nor a "
                f"header for the {width} columns below it; pass header=False to skip it, or sep= "
                "if the lines are split wrongly"
            )
        labels, body = [""] * width, rows[first:]
    else:
        title, body = rows[at][1], rows[at + 1 :]
        # Files that were joined repeat their header.
        body = [row for row in body if row[1] != title]
        labels, body = _mend_width([cell.strip() for cell in title], body, width, sep or "")
    if not body:
        raise ValueError("it has a header but no rows")
    for line, cells in body:
        if len(cells) != len(labels) and (sep == SPACES or "".join(cells[len(labels) :]).strip()):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the table has {len(labels)} columns: "
                f"{show((sep or ' ').join(cells))}. Quote the cells that hold the separator, or "
                "pass sep="
            )

    index = pd.Index([line for line, _ in body], name=LINES)
    blanks = [""] * len(labels)
    table = pd.DataFrame([(cells + blanks)[: len(labels)] for _, cells in body], index=index)
    table = table.apply(lambda column: column.str.strip())
    used = [n for n, label in enumerate(labels) if label or table[n].ne("").any()]
    if names is not None and len(names) != len(used):
        raise ValueError(f"names has {len(names)} entries, but the table has {len(used)} columns")
    chosen = [labels[n] or f"column_{n + 1}" for n in used] if names is None else list(names)
    if repeated := [name for name, count in Counter(chosen).items() if count > 1]:
        raise ValueError(f"two columns are called {show(repeated[0])}; pass names= for all of them")
    return table[used].set_axis(chosen, axis=1), at is not None or names is not None
