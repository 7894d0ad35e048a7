"""Real data that ships with the package."""

from ._ridgecrest import ridgecrest

__all__ = ["ridgecrest"]
