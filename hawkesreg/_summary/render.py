"""statsmodels' tables, with users' labels kept as text in every format.

statsmodels passes cells through to HTML, LaTeX and CSV as they are, so those three are ours.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._data.display import columns, printable, shorten

WIDTH = 88
_SPACING = 2
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        **{"[": "{[}", "]": "{]}", "*": "{*}", '"': "\\texttt{\\char34}"},
        "\\": "\\textbackslash{}",
        "~": "\\textasciitilde{}",
        "^": "\\textasciicircum{}",
        "<": "\\textless{}",
        ">": "\\textgreater{}",
        "|": "\\textbar{}",
        "`": "\\textasciigrave{}",
    }
)
_NEGATIVE_NUMBER = re.compile(r"-[\d,]*\.?\d+(e[+-]\d+)?%?")


def _fit(text: str, width: int, align: str) -> str:
    """Pad or cut `text` to `width`."""
    text = shorten(text, width)
    padding = " " * (width - columns(text))
    return text + padding if align == "l" else padding + text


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
    """A table of strings; `aligns` has an 'l' or an 'r' for each column."""

    def __init__(
        self, title: str, headers: Sequence[str], rows: Sequence[Sequence[str]], aligns: str
    ) -> None:
        self._headers, self._aligns = list(headers), aligns
        self._rows = [[printable(cell) for cell in row] for row in rows]
        super().__init__(self._rows, headers=self._headers or None, title=title)

    @property
    def _lines(self) -> list[list[str]]:
        return [self._headers, *self._rows] if self._headers else self._rows

    def _widths(self) -> list[int]:
        """Share out the page: the widest columns give way, or all of them grow."""
        widths = [max(map(columns, column)) for column in zip(*self._lines, strict=True)]
        spare = WIDTH - _SPACING * (len(widths) - 1) - sum(widths)
        for _ in range(-spare):
            widths[widths.index(max(widths))] -= 1
        for _ in range(spare):
            widths[widths.index(min(widths))] += 1
        return widths

    def as_text(self, **_: Any) -> str:
        """Return the table in fixed width."""
        widths = self._widths()
        lines = [
            (" " * _SPACING).join(map(_fit, line, widths, self._aligns)).rstrip()
            for line in self._lines
        ]
        if self._headers:
            return "\n".join([self.title, "-" * WIDTH, *lines])
        return "\n".join([self.title.center(WIDTH).rstrip(), "=" * WIDTH, *lines])

    def as_html(self, **_: Any) -> str:
        """Return the table in HTML."""
        sides = ["left" if align == "l" else "right" for align in self._aligns]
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
        """Return the table in LaTeX, which needs no package."""
        rows = [
            " & ".join(cell.translate(_LATEX) for cell in line) + r" \\" for line in self._lines
        ]
        if self._headers:
            rows.insert(1, r"\hline")
        lines = [
            rf"\textbf{{{self.title.translate(_LATEX)}}}\\*[2pt]",
            rf"\begin{{tabular}}{{{self._aligns}}}",
            *(r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
        ]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        """Return the table as comma-separated values."""
        return _csv([[self.title], *self._lines])


class Report(Summary):
    """Tables, then notes."""

    def __init__(self, tables: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        self.add_extra_txt([f"[{n}] {printable(note)}" for n, note in enumerate(notes, start=1)])

    @property
    def _notes(self) -> list[str]:
        return ["Notes:", *self.extra_txt.split("\n")] if self.extra_txt else []

    def as_text(self) -> str:
        """Return the summary in fixed width."""
        notes = [
            textwrap.fill(note, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
            for note in self._notes
        ]
        return "\n".join(["\n\n".join(t.as_text() for t in self.tables), "=" * WIDTH, *notes])

    def as_html(self) -> str:
        """Return the summary in HTML."""
        notes = (f"<p>{_html(note)}</p>" for note in self._notes)
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        """Return the summary in LaTeX."""
        notes = (r"\noindent " + note.translate(_LATEX) for note in self._notes)
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        """Return the summary as comma-separated values."""
        notes = _csv([[note] for note in self._notes])
        return "\n".join([*(table.as_csv() for table in self.tables), notes])

    def __repr__(self) -> str:
        return self.as_text()
