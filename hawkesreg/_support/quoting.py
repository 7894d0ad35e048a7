"""Identifiers that stand for a formula's `quoted names`; formulaic fails on some of those."""

import re

_ALIAS = re.compile(r"_quoted_([0-9a-f]+)_")
# The characters of a formula that a message quotes in full.
_LONGEST = 400


def alias(name: str) -> str:
    """Return the identifier for a name."""
    return f"_quoted_{name.encode().hex()}_"


def shorten(text: str) -> str:
    """Cut the middle out of a long formula, or of a message that quotes one."""
    half = _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[:half]} ... {text[-half:]}"


def unalias(code: str, quote: str = "`") -> str:
    """Put the names back into `code`."""
    return _ALIAS.sub(lambda match: quote + bytes.fromhex(match[1]).decode() + quote, code)
