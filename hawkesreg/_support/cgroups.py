"""The limits that Linux control groups put on this process, as in a container or a batch job.

A group is bound by its own limit and by those of all its ancestors. Other systems have no such
files, and so no limits.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _unescape(field: str) -> str:
    """Undo the octal escapes with which the kernel writes spaces in a mount's paths."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _mounts(process: Path, controller: str) -> Iterator[tuple[int, str, Path]]:
    """Yield the version, top group and folder of each mount that may have `controller`."""
    for line in _lines(process / "mountinfo"):
        with suppress(ValueError):
            mount, system = line.split(" - ", 1)
            (top, folder), (kind, _, options) = mount.split(" ")[3:5], system.split(" ")
            if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
                yield 2 if kind == "cgroup2" else 1, _unescape(top), Path(_unescape(folder))


@cache
def _folders(process: Path, controller: str) -> list[Path]:
    """Return the folders of the process's group, and of each ancestor that is visible."""
    own = {}
    for line in _lines(process / "cgroup"):
        with suppress(ValueError):
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own[1 if controllers else 2] = PurePosixPath(path)
    folders = []
    for version, top, folder in _mounts(process, controller):
        # A container may see only its own group, at the top of the mount and under another name.
        folders.append(folder)
        if version in own and own[version].is_relative_to(top) and ".." not in own[version].parts:
            steps = own[version].relative_to(top).parts
            folders += [folder.joinpath(*steps[: depth + 1]) for depth in range(len(steps))]
    return folders


def _numbers(folder: Path, *names: str) -> list[int]:
    """Return the numbers in some files; none if a file is missing, or says "max" or -1."""
    words = [word for name in names for line in _lines(folder / name) for word in line.split()]
    return [int(word) for word in words] if all(word.isdecimal() for word in words) else []


def memory_limits() -> Iterator[int]:
    """Yield each limit on memory, in bytes."""
    for folder in _folders(_PROCESS, "memory"):
        yield from _numbers(folder, "memory.max") or _numbers(folder, "memory.limit_in_bytes")


def cpu_quotas() -> Iterator[float]:
    """Yield each quota of processor time, in cores."""
    for folder in _folders(_PROCESS, "cpu"):
        found = _numbers(folder, "cpu.max")
        found = found or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(found) == 2 and all(found):
            yield found[0] / found[1]
