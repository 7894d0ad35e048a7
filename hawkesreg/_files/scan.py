"""Verify delimited text before pandas reads it, and mend the lines that it would misread.

A line with the right number of cells, whose quotes enclose whole cells, is ordinary. Only the
others are split in Python, and are then rewritten or left out.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from .._support._text import survey_lines
from .._support.arrays import Bools, Ints
from .._support.checks import LINES, DataWarning, counted, show, warn
from .content import size_of
from .decoding import read_blocks
from .layout import TextLayout
from .options import SPACES, ReadOptions
from .splitting import LONGEST_CELL, Splitter
from .table import BadLines, check_extent

_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'
# A block has at least so many bytes, and so many for each column, to repay a call of pandas.
_BLOCK, _BLOCK_PER_COLUMN = 2**20, 2**12
# Stands for a line break within a cell; decoded text has none of these.
BREAK = "\r"
# Stands for a separator that takes more than a byte.
WIDE_SEP = "\x1f"


class Survey(NamedTuple):
    """What `survey_lines` finds."""

    n_lines: int
    odd_lines: Ints
    longest: Ints
    leading_zeros: Bools
    blanks: Bools
    ends: Ints


@dataclass(frozen=True)
class Block:
    """Ordinary lines, with their numbers.

    Attributes
    ----------
    stand_ins
        Characters in the cells that stand for others.
    expected_rows
        About how many rows the file has, if the rest of it is like this block.
    """

    data: bytes
    sep: str
    quoted: bool
    survey: Survey
    lines: pd.Index
    stand_ins: dict[str, str]
    expected_rows: int


def _single_spaces(data: bytes, quoted: bool) -> bytes:
    """Leave one space between the cells, and none around a line."""
    letters = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    blank = letters == _SPACE
    if quoted:
        inside = np.logical_xor.accumulate(letters == _QUOTE)
        ends = np.flatnonzero(letters == _NEWLINE)
        blank &= inside == np.repeat(np.r_[False, inside[ends[:-1]]], np.diff(ends, prepend=-1))
    spare = blank & np.r_[True, blank[:-1] | (letters[:-1] == _NEWLINE)]
    return (letters[~spare] if spare.any() else letters).tobytes().replace(b" \n", b"\n")


class Scanner:
    """Reads the rows of a file as blocks of ordinary lines."""

    def __init__(
        self, stream: BinaryIO, sep: str, layout: TextLayout, options: ReadOptions
    ) -> None:
        self._stream, self._layout, self._given_sep = stream, layout, sep
        self._sep = sep if sep.isascii() else WIDE_SEP
        quoted = False if layout.has_message else options.quoted
        self._quoted = quoted is not False
        self._splitter = Splitter(self._sep, quoted, layout.width, layout.is_row)
        names = [f'"?{re.escape(name)}"?' for name in layout.title or []]
        title = f"\n{re.escape(self._sep).join(names)}(?=\n)".encode()
        self._title = re.compile(title) if re.search(rb"[0-9]", title) else None
        self._size = size_of(stream)
        self._block_size = max(_BLOCK, _BLOCK_PER_COLUMN * layout.width)
        self._bad_lines = BadLines(options)
        self._strays: list[tuple[int, str]] = []
        self._n_rows = self._n_mended = self._n_bytes = 0

    def _survey(self, data: bytes) -> Survey:
        layout = self._layout
        joins = layout.has_message or bool(layout.date_cells)
        sep = ord(self._sep)
        return Survey(
            *survey_lines(data, sep, self._quoted, layout.width, layout.has_message, joins)
        )

    def _odd_lines(self, data: bytes, survey: Survey) -> list[int]:
        odd = survey.odd_lines.tolist()
        # A repeated header passes for ordinary if a name has a digit.
        if self._title is not None:
            line = place = 0
            for found in self._title.finditer(b"\n" + data):
                line, place = line + data.count(b"\n", place, found.start()), found.start()
                odd.append(line)
        return sorted(odd)

    def _rewritten(self, cells: list[str], number: int) -> str | None:
        """Return a row as an ordinary line, or None if it is left out."""
        layout, sep = self._layout, self._sep
        if layout.is_noise(cells):
            self._check_fields(cells, number)
            return None
        too_few = len(cells) < layout.width and sep == SPACES and not layout.has_message
        if too_few or (any(cells[layout.width :]) and not layout.has_message):
            self._bad_lines.add(
                f"line {number} has {counted(len(cells), 'cell')}, but the table has "
                f"{counted(layout.width, 'column')}: {show(self._given_sep.join(cells))}",
                ". Quote the cells that hold the separator, or pass sep= or names=",
            )
            return None
        cells = [*cells, *[""] * (layout.width - len(cells))]
        if not self._quoted:
            return sep.join(cells if layout.has_message else cells[: layout.width])
        line = io.StringIO()
        csv.writer(line, delimiter=sep, lineterminator="\n").writerow(cells[: layout.width])
        return line.getvalue()[:-1].replace("\n", BREAK)

    def _check_fields(self, cells: list[str], number: int) -> None:
        if cells[0].lower() in ("#fields", "#fields:") and cells[1:] != self._layout.title:
            raise ValueError(f"line {number} names other columns than before; split the file there")

    def _mend(
        self, data: bytes, odd: list[int], first: int, stop: int
    ) -> tuple[bytes, Ints, bytes, int]:
        """Mend the rows that begin before line `stop` of a block, whose first line is `first`.

        Returns them, their numbers, the lines after them, and how many lines they took.
        """
        lines = data.decode().split("\n")[:-1]
        mended: list[str | None] = list(lines)
        done = 0
        for place in odd:
            if done <= place < stop:
                record = self._splitter.record(lines, place)
                if record.stray and not self._layout.is_noise(record.cells):
                    self._strays.append((first + place, lines[place][:80]))
                done = place + record.n_lines
                row = self._rewritten(record.cells, first + place)
                mended[place:done] = [row, *[None] * (record.n_lines - 1)]
                # Filling up short rows can make a small file a large table.
                self._n_mended += row is not None
                if row is not None and self._n_mended % 256 == 0:
                    advice = "Pass sep= or header= if they were misjudged."
                    check_extent(self._n_mended, self._layout.width, self._n_bytes, advice)
        stop = max(stop, done)
        kept = np.flatnonzero([line is not None for line in mended[:stop]])
        text = "".join(f"{line}\n" for line in mended[:stop] if line is not None)
        return text.encode(), first + kept, "".join(f"{n}\n" for n in lines[stop:]).encode(), stop

    def _joined(self, data: bytes, survey: Survey, lines: pd.Index) -> tuple[bytes, str]:
        """Join the cells of a date, and of a message; return the text and its separator."""
        letters = np.frombuffer(data, np.uint8).copy()
        ends = survey.ends.reshape(survey.n_lines, -1)
        inner = list(self._layout.date_cells[:-1])
        beside = ends[:, inner]
        quoted = ((letters[beside - 1] == _QUOTE) | (letters[beside + 1] == _QUOTE)).any(axis=1)
        if self._quoted and quoted.any():
            raise ValueError(f"line {lines[quoted][0]} has a quote within its date; pass sep=")
        if self._sep != SPACES:  # The comma before milliseconds.
            letters[beside] = ord(".")
            return letters.tobytes(), self._sep
        letters[np.delete(ends, [*inner, -1], axis=1)] = _TAB
        return letters.tobytes(), "\t"

    def _block(self, data: bytes, survey: Survey, lines: pd.Index) -> Block:
        layout, sep = self._layout, self._sep
        if layout.date_cells or layout.has_message:
            data, sep = self._joined(data, survey, lines)
            width = layout.width - len(layout.date_cells[1:])
            survey = Survey(*survey_lines(data, ord(sep), self._quoted, width, False, False))
        stand_ins = {BREAK: "\n"}
        if not self._given_sep.isascii():
            stand_ins[WIDE_SEP] = self._given_sep
        used = {stand_in: text for stand_in, text in stand_ins.items() if stand_in.encode() in data}
        n_left = len(lines) * max(self._size - self._n_bytes, 0) // max(len(data), self._block_size)
        self._n_rows += len(lines)
        expected = self._n_rows + n_left
        return Block(data, sep, self._quoted, survey, lines.rename(LINES), used, expected)

    def _body(self) -> Iterator[tuple[bytes, bool]]:
        """Yield the text after the header, with separators of one byte."""
        skipped = self._layout.first_line - 1
        for data, is_last in read_blocks(self._stream, self._block_size):
            if skipped:
                *before, data = data.split(b"\n", skipped)
                skipped -= len(before)
            if self._sep == SPACES:
                data = data and _single_spaces(data, self._quoted and b'"' in data)
            elif self._sep != self._given_sep:
                data = data.replace(self._given_sep.encode(), self._sep.encode())
            yield data, is_last

    def blocks(self) -> Iterator[Block]:
        """Yield the rows."""
        first, rest = self._layout.first_line, b""
        self._n_rows = self._n_mended = self._n_bytes = 0
        for fresh, is_last in self._body():
            self._n_bytes += len(fresh)
            data, rest = rest + fresh, b""
            if not data:
                continue
            survey = self._survey(data)
            n_lines = survey.n_lines
            lines = pd.RangeIndex(first, first + n_lines)
            if odd := self._odd_lines(data, survey):
                # A quoted cell near the end may go on in the next block.
                safe = len(data) if is_last else max(len(data) - LONGEST_CELL, 0)
                stop = data.count(b"\n", 0, safe)
                data, numbers, rest, n_lines = self._mend(data, odd, first, stop)
                survey, lines = self._survey(data) if data else survey, pd.Index(numbers)
            first += n_lines
            if data:
                yield self._block(data, survey, lines)

    def report(self) -> None:
        """Warn of what was guessed or left out."""
        self._bad_lines.report()
        if self._strays:
            number, line = self._strays[0]
            warn(
                f"a stray quote was kept as text in {counted(len(self._strays), 'line')}, so that "
                f"no row is lost (first: line {number}, {show(line)}). Pass quoted=True if quoted "
                "cells do hold lines that look like rows, or quoted=False if no cell is quoted",
                DataWarning,
            )
        if self._layout.has_message:
            warn(
                "the lines have different numbers of words, so the last column took the rest of "
                "each line; pass sep= if they are separated otherwise, or names= for other columns",
                DataWarning,
            )
