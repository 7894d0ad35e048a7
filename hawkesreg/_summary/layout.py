"""Fit text to the width of a page, without ever cutting a number."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from .._data.display import columns

WIDTH = 88
SPACING = 2
# A column of text gives way down to this width.
_NARROWEST = 12
# What is never divided: a number, or else one character.
_ATOM = re.compile(r"[-+]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?%?|.", re.S)
# The pieces between which a line may break, from the best places to the worst.
_PIECES = (re.compile(r"[^ ]* *"), re.compile(r"[^:(\[]*[:(\[]* *"), _ATOM)
_GAP = "..."


def abridge(text: str, width: int) -> str:
    """Leave out the middle of a text that is too wide, since labels often differ at one end."""
    if columns(text) <= width:
        return text
    atoms, room = _ATOM.findall(text), width - len(_GAP)
    head, tail = 0, len(atoms)
    while True:
        before = room
        if (size := columns(atoms[tail - 1])) <= room:
            tail, room = tail - 1, room - size
        if (size := columns(atoms[head])) <= room:
            head, room = head + 1, room - size
        if room == before:
            return "".join([*atoms[:head], _GAP, *atoms[tail:]])


def _pieces(text: str, width: int, level: int = 0) -> list[str]:
    if columns(text.rstrip()) <= width or level == len(_PIECES):
        return [text]
    return [p for part in _PIECES[level].findall(text) for p in _pieces(part, width, level + 1)]


def wrap(text: str, width: int, indent: str = "") -> list[str]:
    """Break a text into lines: at blanks, and within a word only if it is too wide alone."""
    lines = [""]
    for piece in _pieces(text, width - len(indent)):
        if lines[-1] and piece.strip() and columns(lines[-1] + piece.rstrip()) > width:
            lines.append(indent)
        lines[-1] += piece
    return [line.rstrip() for line in lines]


def share_width(table: Sequence[Sequence[str]], kinds: str) -> list[int]:
    """Return the widths of the columns: the widest texts give way, or all columns grow."""
    by_column = list(zip(*table, strict=True))
    widths = [max(map(columns, column)) for column in by_column]
    least = [
        width if kind == "r" else max(_NARROWEST, *map(len, _ATOM.findall(" ".join(column) + " ")))
        for width, kind, column in zip(widths, kinds, by_column, strict=True)
    ]
    spare = WIDTH - SPACING * (len(widths) - 1) - sum(widths)
    for _ in range(-spare):
        if able := [place for place, width in enumerate(widths) if width > least[place]]:
            widths[max(able, key=widths.__getitem__)] -= 1
    for _ in range(spare):
        widths[widths.index(min(widths))] += 1
    return widths


def _fit_column(cells: Sequence[str], width: int, kind: str) -> list[list[str]]:
    if kind == "n":
        short = [abridge(cell, width) for cell in cells]
        if len(set(short)) == len(set(cells)) and _GAP not in set(short) - set(cells):
            return [[cell] for cell in short]
    return [wrap(cell, width) for cell in cells]


def break_rows(
    table: Sequence[Sequence[str]], widths: Sequence[int], kinds: str
) -> list[Sequence[str]]:
    """Return the cells of each line. Names are abridged unless two would then read the same."""
    fitted = map(_fit_column, zip(*table, strict=True), widths, kinds)
    return [line for row in zip(*fitted, strict=True) for line in zip_longest(*row, fillvalue="")]
