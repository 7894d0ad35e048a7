"""statsmodels' tables, with users' labels kept as text in every format.

statsmodels passes cells through to HTML, LaTeX and CSV as they are, so those three are ours.
"""

import csv
import html
import io
import re
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._data.display import columns, printable
from . import latex
from .layout import SPACING, WIDTH, break_rows, share_width, wrap

_INDENT = " " * 4
_NEGATIVE_NUMBER = re.compile(r"-[\d,]*\.?\d+(e[+-]\d+)?%?")


def _pad(text: str, width: int, kind: str) -> str:
    padding = " " * (width - columns(text))
    return padding + text if kind == "r" else text + padding


def _hang(text: str) -> str:
    return "\n".join(wrap(text, WIDTH, _INDENT))


def _html(text: str) -> str:
    # Notebooks hand $...$ to MathJax unless an element breaks it up.
    return html.escape(text).replace("$", "<span>$</span>")


def _csv(rows: Sequence[Sequence[str]]) -> str:
    """Quote cells, and mark as text those that a spreadsheet would run as a formula."""

    def inert(cell: str) -> str:
        risky = cell.lstrip()[:1] in tuple("=+-@") and not _NEGATIVE_NUMBER.fullmatch(cell)
        return "'" + cell if risky else cell

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([map(inert, row) for row in rows])
    return out.getvalue()


class Table(SimpleTable):
    """A table of strings.

    `kinds` has a letter for each column: 'r' for numbers, which are aligned right and never give
    way; 'l' for text that may wrap; 'n' for the names of nodes, which may be abridged.
    """

    def __init__(
        self, title: str, headers: Sequence[str], rows: Sequence[Sequence[str]], kinds: str
    ) -> None:
        self._headers, self._kinds = list(headers), kinds
        self._rows = [[printable(cell) for cell in row] for row in rows]
        super().__init__(self._rows, headers=self._headers or None, title=title)

    @property
    def _lines(self) -> list[list[str]]:
        return [self._headers, *self._rows] if self._headers else self._rows

    def as_text(self, **_: Any) -> str:
        """Return the table in fixed width."""
        widths, title = share_width(self._lines, self._kinds), wrap(self.title, WIDTH)
        lines = [
            (" " * SPACING).join(map(_pad, cells, widths, self._kinds)).rstrip()
            for cells in break_rows(self._lines, widths, self._kinds)
        ]
        if self._headers:
            return "\n".join([*title, "-" * WIDTH, *lines])
        return "\n".join([*(line.center(WIDTH).rstrip() for line in title), "=" * WIDTH, *lines])

    def as_html(self, **_: Any) -> str:
        """Return the table in HTML."""
        sides = ["right" if kind == "r" else "left" for kind in self._kinds]
        rows = []
        for line in self._lines:
            tag = "th" if line is self._headers else "td"
            cells = (
                f'<{tag} style="text-align: {side}">{_html(cell)}</{tag}>'
                for cell, side in zip(line, sides, strict=True)
            )
            rows.append(f"<tr>{''.join(cells)}</tr>")
        caption = f"<caption>{_html(self.title)}</caption>"
        return "\n".join(['<table class="simpletable">', caption, *rows, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """Return the table in LaTeX, with the lines of the text, so that it fits a page."""
        broken = break_rows(self._lines, share_width(self._lines, self._kinds), self._kinds)
        rows = [" & ".join(map(latex.escape, cells)) + r" \\" for cells in broken]
        if self._headers:
            rows.insert(1, r"\hline")
        lines = [
            r"\setlength{\tabcolsep}{3pt}",
            rf"\textbf{{{latex.escape(self.title)}}}\\*[2pt]",
            rf"\begin{{tabular}}{{{self._kinds.replace('n', 'l')}}}",
            *(r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
        ]
        return latex.group([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        """Return the table as comma-separated values."""
        return _csv([[self.title], *self._lines])


class Report(Summary):
    """Warnings to act on, then tables, then notes. `extra_txt` has the warnings and the notes."""

    def __init__(
        self, tables: Sequence[Table], notes: Sequence[str], warnings: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self.tables, self._n_warnings = list(tables), len(warnings)
        texts = enumerate([*warnings, *notes], start=1)
        self.add_extra_txt([f"[{n}] {printable(text)}" for n, text in texts])

    @property
    def _texts(self) -> tuple[list[str], list[str]]:
        """The warnings and the notes, each under its heading unless there are none."""
        lines = self.extra_txt.split("\n") if self.extra_txt else []
        warnings, notes = lines[: self._n_warnings], lines[self._n_warnings :]
        return warnings and ["Warnings:", *warnings], notes and ["Notes:", *notes]

    def as_text(self) -> str:
        """Return the summary in fixed width."""
        warnings, notes = (list(map(_hang, lines)) for lines in self._texts)
        tables = "\n\n".join(table.as_text() for table in self.tables)
        return "\n".join([*warnings, *[""] * bool(warnings), tables, "=" * WIDTH, *notes])

    def as_html(self) -> str:
        """Return the summary in HTML."""
        warnings, notes = ([f"<p>{_html(line)}</p>" for line in lines] for lines in self._texts)
        return "\n".join([*warnings, *(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        """Return the summary in LaTeX."""
        warnings, notes = (
            lines and [latex.group([rf"\par\noindent {latex.escape(line)}" for line in lines])]
            for lines in self._texts
        )
        return "\n\n".join([*warnings, *(t.as_latex_tabular() for t in self.tables), *notes])

    def as_csv(self) -> str:
        """Return the summary as comma-separated values."""
        warnings, notes = (_csv([[line] for line in lines]) for lines in self._texts)
        return "\n".join(filter(None, [warnings, *(t.as_csv() for t in self.tables), notes]))

    def __repr__(self) -> str:
        return self.as_text()
