"""Refuse work that cannot fit in memory, before any of it is allocated."""

from contextlib import suppress
from pathlib import Path

import psutil

# A container's limit, under cgroups version 2 and 1; psutil reports the host's memory.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """Return the bytes that this process could use at most."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(size: float, task: str, advice: str) -> None:
    """Raise MemoryError if `task`, which takes `size` bytes, cannot fit."""
    limit = memory_limit()
    if size > limit:
        raise MemoryError(
            f"{task} needs about {size / 1e9:,.1f} GB of memory, "
            f"and this machine has {limit / 1e9:,.1f} GB. {advice}"
        )
