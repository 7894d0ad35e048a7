"""Refuse work that is too large, before any of it is allocated."""

import math
import sys
from typing import Any

import psutil

from . import cgroups
from .checks import check_count, is_number, show

# Small work is served from heaps that are mapped already, and glibc reserves this much for each.
_HEAP = 64 * 2**20


class TooLargeError(MemoryError, ValueError):
    """Work that was refused for its size. No allocation has failed, so the caller can go on."""


def address_space_left() -> float:
    """Return the bytes that ``ulimit -v`` and ``ulimit -d`` leave, which may be infinite.

    Both count all that is mapped, such as the gigabyte that Arrow reserves. Windows has no such
    limits, and macOS does not hold ordinary allocations to them.
    """
    left = math.inf
    if sys.platform == "linux":
        import resource

        for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                left = min(left, max(limit - getattr(psutil.Process().memory_info(), field), 0))
    return left


def memory_limit() -> int:
    """Return the bytes that new work in this process could use at most."""
    unmapped = max(address_space_left(), _HEAP)
    return int(min(psutil.virtual_memory().total, unmapped, *cgroups.memory_limits()))


def require_memory(size: float, task: str, advice: str) -> None:
    """Raise TooLargeError if `task`, which takes `size` bytes, cannot fit."""
    limit = memory_limit()
    if size > limit:
        raise TooLargeError(
            f"{task} needs about {_gigabytes(size)} GB of memory, "
            f"and this process can use {_gigabytes(limit)} GB. {advice}"
        )


def check_at_most(name: str, value: Any, most: int, advice: str) -> int:
    """Return `value` as a whole number from 1 to `most`."""
    if is_number(value) and most < value < math.inf:
        raise TooLargeError(f"{name} may be at most {most:,}, not {show(value)}; {advice}")
    return check_count(name, value)


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f}" if 1e9 <= size < 1e18 else f"{size / 1e9:.2g}"
