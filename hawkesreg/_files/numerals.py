"""Numbers as text, with either decimal mark and with separators of thousands."""

import re
from collections.abc import Sequence

import numpy as np

# Separators of thousands that are never a decimal mark.
_SPACERS = (
    " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
)
_MINUS = "\N{MINUS SIGN}"
_OTHER = {".": ",", ",": "."}


def _pattern(mark: str, whole: str, signs: str) -> re.Pattern[str]:
    return re.compile(
        rf"[{signs}]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


PATTERNS = {
    mark: _pattern(
        mark,
        rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+|[0-9]{{1,3}}(?:[{_SPACERS}][0-9]{{3}})+",
        f"-+{_MINUS}",
    )
    for mark, other in _OTHER.items()
}
# What pandas reads as it stands.
PLAIN = {mark: _pattern(mark, "[0-9]+", "-+") for mark in _OTHER}


def looks_like_number(text: str) -> bool:
    """Whether `text` is a number with one decimal mark or the other."""
    return any(pattern.fullmatch(text) for pattern in PATTERNS.values())


def possible_marks(texts: Sequence[str]) -> str:
    """Return the decimal marks under which every value is a number."""
    fitting = (mark for mark, pattern in PATTERNS.items() if all(map(pattern.fullmatch, texts)))
    return "".join(fitting) if texts else ""


def first_marked(texts: Sequence[str]) -> str | None:
    """Return the first number that has a point or a comma."""
    return next((text for text in texts if "." in text or "," in text), None)


def to_numbers(texts: Sequence[str], mark: str) -> np.ndarray:
    """Convert text that suits `mark`: to integers if it can, and else to the nearest floats."""
    changes = str.maketrans(mark + _MINUS, ".-", _OTHER[mark] + _SPACERS)
    plain = np.array("\n".join(texts).translate(changes).split("\n"), dtype=object)
    try:
        return plain.astype(np.int64)
    except (ValueError, OverflowError):
        return plain.astype(np.float64)
