"""Identifiers that stand for a formula's `quoted names`; formulaic fails on some of those."""

import re

_ALIAS = re.compile(r"_quoted_([0-9a-f]+)_")


def alias(name: str) -> str:
    """Return the identifier for a name."""
    return f"_quoted_{name.encode().hex()}_"


def unalias(code: str, quote: str = "`") -> str:
    """Put the names back into `code`."""
    return _ALIAS.sub(lambda match: quote + bytes.fromhex(match[1]).decode() + quote, code)
