"""The container: a ZIP file with one JSON tree, whose arrays are NumPy files beside it."""

import errno
import json
import math
import os
import stat
import uuid
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._support.memory import require_memory

FORMAT = "hawkesreg"
VERSION = 4
_TREE = "fit.json"


def _split(tree: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Return `tree` as strict JSON, and move its arrays to `arrays`."""
    if isinstance(tree, np.ndarray):
        name = f"{len(arrays)}.npy"
        arrays[name] = tree
        return {"$array": name}
    if isinstance(tree, dict):
        return {key: _split(value, arrays) for key, value in tree.items()}
    if isinstance(tree, list | tuple):
        return [_split(value, arrays) for value in tree]
    plain = tree.item() if isinstance(tree, np.generic) else tree
    return (
        {"$float": str(plain)} if isinstance(plain, float) and not math.isfinite(plain) else plain
    )


def _find_target(path: str | os.PathLike[str]) -> Path:
    """Return the file that `path` names, through any links, if it may be written."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {os.fspath(path)!r}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot save to {os.fspath(path)!r}: it is a folder or a device, not a file")
    # Moving a file into place asks only the folder, and os.access lets the superuser do anything.
    if target.exists() and not (
        target.stat().st_mode & stat.S_IWUSR and os.access(target, os.W_OK)
    ):
        raise PermissionError(
            errno.EACCES, "cannot save to a write-protected file", os.fspath(path)
        )
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(errno.EACCES, "cannot save in a protected folder", os.fspath(path))
    return target


def _copy_access(source: Path, copy: Path) -> None:
    """Give `copy` the mode of `source`; and its group and owner, as far as that is allowed."""
    status = source.stat()
    for owner in (-1, status.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(copy, owner, status.st_gid)
    copy.chmod(stat.S_IMODE(status.st_mode))


def write_archive(
    tree: dict[str, Any], path: str | os.PathLike[str], verify: Callable[[Any], None]
) -> None:
    """Write `tree` beside `path`, and move it there once `verify` has accepted the open file."""
    target = _find_target(path)
    arrays: dict[str, np.ndarray] = {}
    text = json.dumps(_split({"format": FORMAT, "version": VERSION, **tree}, arrays))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "x+b") as file:
            if target.exists():
                _copy_access(target, draft)
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(_TREE, text)
                for name, array in arrays.items():
                    with archive.open(name, "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
            file.seek(0)
            verify(file)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


class FormatError(ValueError):
    """A file that is sound, but not one that this release can read."""


def read_archive(file: Any) -> dict[str, Any]:
    """Return the tree in an open file. Damage shows as whichever error the readers raise."""
    if file.read(2) != b"PK":
        raise FormatError("it is not a file written by save(); a pickle needs pickle.load")
    with zipfile.ZipFile(file) as archive:
        if _TREE not in archive.namelist():
            raise FormatError("it is a ZIP file, but not one written by save(), or it is damaged")
        size = sum(member.file_size for member in archive.infolist())
        require_memory(2.0 * size, "loading this file", "Load it on a larger machine.")
        text = archive.read(_TREE)
        header = json.loads(text)
        if header["format"] != FORMAT:
            raise FormatError("it was not written by hawkesreg")
        if header["version"] > VERSION:
            raise FormatError(
                f"it has format version {header['version']}, from a newer hawkesreg; this one "
                f"reads up to version {VERSION}, so upgrade it"
            )

        def join(node: dict[str, Any]) -> Any:
            if "$array" not in node:
                return float(node["$float"]) if "$float" in node else node
            with archive.open(node["$array"]) as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
                if member.read(1):  # Reaching the end also verifies the checksum.
                    raise ValueError(f"{node['$array']} is longer than its header says")
            return array.astype(array.dtype.newbyteorder("="), copy=False)

        return json.loads(text, object_hook=join)
