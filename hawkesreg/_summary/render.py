"""statsmodels' tables, with users' labels kept as text in every format.

statsmodels passes cells through to HTML, LaTeX and CSV as they are, so those three are ours.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._data.display import columns, printable, shorten

WIDTH = 88
_SPACING = 2
# A column of labels gives way down to this width, and a label takes up about so many lines at most.
_NARROWEST, _MOST_LINES = 12, 4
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


def _wrap(text: str, width: int) -> list[str]:
    """Break a label into lines: after a blank, a colon or a bracket, so that numbers stay whole."""
    lines = [""]
    for word in re.findall(r"[^ :(\[]*[ :(\[]*", shorten(text, _MOST_LINES * width)):
        if lines[-1] and columns(lines[-1] + word.rstrip()) > width:
            lines.append("")
        for character in word:
            if columns(lines[-1] + character.strip()) > width:
                lines.append("")
            lines[-1] += character
    return [line.rstrip() for line in lines]


def _fill(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _pad(text: str, width: int, align: str) -> str:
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
        """Share out the page: the widest labels give way, or all columns grow. Numbers never do."""
        widths = [max(map(columns, column)) for column in zip(*self._lines, strict=True)]
        spare = WIDTH - _SPACING * (len(widths) - 1) - sum(widths)
        labels = [place for place, align in enumerate(self._aligns) if align == "l"]
        for _ in range(-spare):
            if widths[widest := max(labels, key=widths.__getitem__)] > _NARROWEST:
                widths[widest] -= 1
        for _ in range(spare):
            widths[widths.index(min(widths))] += 1
        return widths

    def as_text(self, **_: Any) -> str:
        """Return the table in fixed width."""
        widths = self._widths()
        lines = [
            (" " * _SPACING).join(map(_pad, part, widths, self._aligns)).rstrip()
            for line in self._lines
            for part in zip_longest(*map(_wrap, line, widths), fillvalue="")
        ]
        if self._headers:
            return "\n".join([_fill(self.title), "-" * WIDTH, *lines])
        title = (line.center(WIDTH).rstrip() for line in _fill(self.title).split("\n"))
        return "\n".join([*title, "=" * WIDTH, *lines])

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
    """Warnings, which a reader should act on; then tables; then notes. `extra_txt` has both texts."""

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
        warnings, notes = ([_fill(line, "    ") for line in lines] for lines in self._texts)
        tables = "\n\n".join(table.as_text() for table in self.tables)
        return "\n".join([*warnings, *[""] * bool(warnings), tables, "=" * WIDTH, *notes])

    def as_html(self) -> str:
        """Return the summary in HTML."""
        warnings, notes = ([f"<p>{_html(line)}</p>" for line in lines] for lines in self._texts)
        return "\n".join([*warnings, *(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        """Return the summary in LaTeX."""
        warnings, notes = (
            [r"\noindent " + line.translate(_LATEX) for line in lines] for lines in self._texts
        )
        return "\n\n".join([*warnings, *(t.as_latex_tabular() for t in self.tables), *notes])

    def as_csv(self) -> str:
        """Return the summary as comma-separated values."""
        warnings, notes = (_csv([[line] for line in lines]) for lines in self._texts)
        return "\n".join(filter(None, [warnings, *(t.as_csv() for t in self.tables), notes]))

    def __repr__(self) -> str:
        return self.as_text()
