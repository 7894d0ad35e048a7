"""Refuse work that cannot fit in memory, before any of it is allocated."""

import sys
from collections.abc import Iterator

import psutil

from . import cgroups


class TooLargeError(MemoryError, ValueError):
    """Work that was refused for its size. No allocation has failed, so the caller can go on."""


def _left_by_resource_limits() -> Iterator[int]:
    """Yield what ``ulimit -v`` and ``ulimit -d`` leave. Both count the libraries that are loaded.

    Windows has no such limits, and macOS does not hold ordinary allocations to them.
    """
    if sys.platform == "linux":
        import resource

        for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                yield max(limit - getattr(psutil.Process().memory_info(), field), 0)


def memory_limit() -> int:
    """Return the bytes that new work in this process could use at most."""
    machine = psutil.virtual_memory().total
    return min([machine, *cgroups.memory_limits(), *_left_by_resource_limits()])


def require_memory(size: float, task: str, advice: str) -> None:
    """Raise TooLargeError if `task`, which takes `size` bytes, cannot fit."""
    limit = memory_limit()
    if size > limit:
        raise TooLargeError(
            f"{task} needs about {_gigabytes(size)} GB of memory, "
            f"and this process can use {_gigabytes(limit)} GB. {advice}"
        )


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f}" if 1e9 <= size < 1e21 else f"{size / 1e9:.2g}"
