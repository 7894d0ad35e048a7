"""LaTeX that needs no package, and compiles whatever the labels are."""

import re
from collections.abc import Sequence

_ESCAPES = str.maketrans(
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
# TeX would join two of these into a dash or a quotation mark.
_LIGATURE = re.compile(r"([-',])(?=\1)")
# pdfTeX's default font encoding lacks some Latin letters, and stops with an error at them.
_LATIN_LETTERS = (
    r"\ifdefined\pdfstrcmp\ifnum\pdfstrcmp{\encodingdefault}{OT1}=0 "
    r"\fontencoding{T1}\selectfont\fi\fi"
)


def escape(text: str) -> str:
    """Return the source that prints `text`."""
    return _LIGATURE.sub(r"\1\\mbox{}", text.translate(_ESCAPES))


def _fallback(character: str) -> str:
    """Have pdfTeX print a small box with the code point of a character that it does not know."""
    name, code = rf"u8:\detokenize{{{character}}}\endcsname", f"{ord(character):04X}"
    digits = rf"\tiny\offinterlineskip\hbox{{{code[:-2]}}}\kern.5pt\hbox{{{code[-2:]}}}"
    box = rf"\frame{{\vbox{{{digits}}}}}"
    return rf"\ifcsname {name}\else\expandafter\def\csname {name}{{{box}}}\fi"


def group(lines: Sequence[str]) -> str:
    """Join lines of source in a group of small type, with what their characters need."""
    foreign = sorted({c for line in lines for c in line if not c.isascii()})
    setup = [_LATIN_LETTERS, *map(_fallback, foreign)] if foreign else []
    return "\n".join([r"\begingroup\footnotesize", *setup, *lines, r"\par\endgroup"])
