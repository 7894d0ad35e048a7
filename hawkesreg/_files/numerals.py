"""Numbers as text, with either decimal mark and with separators of thousands."""

import re

import numpy as np
import pandas as pd

from .._support.checks import show

# Separators of thousands that are never a decimal mark.
_SPACERS = (
    "[ '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}]"
)
_MINUS = "\N{MINUS SIGN}"


def _pattern(decimal: str) -> str:
    point, other = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = (
        rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{other}[0-9]{{3}})+|[0-9]{{1,3}}(?:{_SPACERS}[0-9]{{3}})+)"
    )
    return rf"[-+{_MINUS}]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"


PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def looks_like_number(text: str) -> bool:
    """Whether `text` is a number with one decimal mark or the other."""
    return any(re.fullmatch(pattern, text) for pattern in PATTERNS.values())


def possible_marks(text: pd.Series) -> str:
    """Return the decimal marks under which every value is a number."""
    if not looks_like_number(text.iloc[0]):
        return ""
    return "".join(mark for mark, pattern in PATTERNS.items() if text.str.fullmatch(pattern).all())


def settle_mark(text: pd.Series, marks: str, usual: str | None, what: str) -> str:
    """Choose among the `marks` that suit a column; the file's `usual` one breaks a tie."""
    if len(marks) == 1 or usual:
        return marks if len(marks) == 1 else str(usual)
    marked = text[text.str.contains("[.,]")]
    if len(marked):
        raise ValueError(
            f"{what} has numbers such as {show(marked.iloc[0])}, in which the mark may be decimal "
            "or may separate thousands; pass decimal='.' or decimal=','"
        )
    return "."


def to_numbers(text: pd.Series, decimal: str) -> pd.Series:
    """Convert text that suits `decimal`: to integers if it can, and else to the nearest floats."""
    other = "," if decimal == "." else r"\."
    plain = text.str.replace(f"{other}|{_SPACERS}", "", regex=True).str.replace(_MINUS, "-")
    values = plain.str.replace(",", ".").to_numpy(object)
    try:
        return pd.Series(values.astype(np.int64), index=text.index)
    except (ValueError, OverflowError):
        return pd.Series(values.astype(np.float64), index=text.index)
