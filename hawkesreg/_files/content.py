"""A file's bytes: opened, unpacked, and recognized by what they hold."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal

from .._support.checks import show
from .._support.memory import TooLargeError, memory_limit

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
# At its peak, reading delimited text takes about this many bytes for each one in the file.
TEXT_GROWTH = 4
# What the libraries raise for damaged data, and for a password or an unknown method.
_DAMAGE = (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
_PIECE = 2**22


def size_of(stream: BinaryIO) -> int:
    """Return the length of a stream, and rewind it."""
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    return size


def start_of(stream: BinaryIO, size: int) -> bytes:
    """Return the first bytes of a stream, and rewind it."""
    stream.seek(0)
    start = stream.read(size)
    stream.seek(0)
    return start


def _copy(file: Any) -> BinaryIO:
    """Return the rest of a file in memory."""
    most, copy = memory_limit() // (TEXT_GROWTH + 1), io.BytesIO()
    while piece := file.read(_PIECE):
        copy.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
        if copy.tell() > most:
            raise TooLargeError(
                f"it holds over {most / 1e9:,.1f} GB, which is more than the memory allows; "
                "split it, or read it with Dask"
            )
    return copy


def kind_of(stream: BinaryIO) -> Literal["parquet", "xlsx", "other sheets", "zip", "text"]:
    """Tell the format from the content, since names often mislead."""
    start = start_of(stream, 4096)
    if start.startswith(b"PAR1") and b"\x00" in start:
        return "parquet"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return "other sheets"
    if not start.startswith(b"PK\x03\x04"):
        return "text"
    try:
        with zipfile.ZipFile(stream) as archive:
            names = set(archive.namelist())
    except _DAMAGE as error:
        raise ValueError(f"the ZIP archive is damaged or cut short ({error})") from error
    if {"xl/workbook.bin", "mimetype"} & names:
        return "other sheets"
    return "xlsx" if "[Content_Types].xml" in names else "zip"


def _unpack(stream: BinaryIO) -> BinaryIO:
    for magic, opener in _OPENERS.items():
        if start_of(stream, len(magic)) == magic:
            return _copy(opener(stream))
    if kind_of(stream) != "zip":
        return stream
    with zipfile.ZipFile(stream) as archive:
        names = [
            n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")
        ]
        if len(names) != 1:
            raise ValueError(f"the archive must hold one file, not {show(names)}; unpack it first")
        return _copy(archive.open(names[0]))


@contextmanager
def open_content(source: Any) -> Iterator[BinaryIO]:
    """Open a path or an open file as a stream that can be read again, unpacked if need be."""
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            source = stack.enter_context(Path(source).expanduser().open("rb"))
        elif not hasattr(source, "read"):
            raise TypeError(f"path must be a path or an open file, not a {type(source).__name__}")
        in_place = isinstance(source, io.BufferedReader | io.BytesIO) and source.seekable()
        stream = source if in_place and source.tell() == 0 else _copy(source)
        try:
            stream = _unpack(stream)
        except _DAMAGE as error:
            raise ValueError(f"the compressed data are damaged or cut short ({error})") from error
        yield stream
