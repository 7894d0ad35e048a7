"""Shares, units and labels as summaries and plots write them."""

import unicodedata

import numpy as np

from .clock import Clock


def percent(share: float) -> str:
    """Write a share; one that is undefined is left blank."""
    return f"{share:.1%}" if np.isfinite(share) else ""


def unit_name(clock: Clock) -> str:
    """Name the model's unit of time."""
    return {"D": "day", "W": "week", "h": "hour"}.get(clock.unit, clock.unit)


def known_unit(clock: Clock) -> str | None:
    """Name the model's unit. Numbers have none unless the user changed the default."""
    return None if clock.kind == "number" and clock.unit == "s" else unit_name(clock)


def per_unit(clock: Clock) -> str:
    """Name the unit of rates."""
    return f"per {known_unit(clock) or 'unit of time'}"


def printable(text: str) -> str:
    """Spell out line breaks and other control characters."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def columns(text: str) -> int:
    """Return the columns that `text` takes up in a terminal."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def shorten(text: str, width: int) -> str:
    """Cut the middle of a text that is too wide: labels often differ only at one end."""
    keep, whole = len(text), text
    while columns(text) > width:
        keep = min(keep - 1, width - 3)
        text = whole[: keep - keep // 2] + "..." + whole[len(whole) - keep // 2 :]
    return text
