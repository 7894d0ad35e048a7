"""A file's bytes: unpacked, recognized by what they hold, and decoded."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any, Literal

from .._support.checks import DataWarning, show, warn
from .._support.memory import memory_limit

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
# UTF-32's little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Reading text takes about this many bytes for each one in the file.
_GROWTH = 30
_NOT_TEXT = "it is not text, Parquet or Excel; if it is text, pass its encoding="


def _read(file: Any) -> bytes:
    most, parts = memory_limit() // _GROWTH, []
    while part := file.read(2**24):
        parts.append(part)
        if 2**24 * (len(parts) - 1) > most:
            raise MemoryError(f"the file holds over {most / 1e9:.1f} GB, too much for this machine")
    return "".join(parts).encode() if parts and isinstance(parts[0], str) else b"".join(parts)


def _unpack(content: bytes) -> bytes:
    for magic, opener in _OPENERS.items():
        if content.startswith(magic):
            return _read(opener(io.BytesIO(content)))
    if kind_of(content) != "zip":
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [
            n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")
        ]
        if len(names) != 1:
            raise ValueError(f"the archive must hold one file, not {show(names)}; unpack it first")
        return _read(archive.open(names[0]))


def read_content(source: Any) -> bytes:
    """Return the bytes of a path or an open file, unpacked if they are compressed."""
    if isinstance(source, str | os.PathLike):
        with Path(source).expanduser().open("rb") as file:
            content = _read(file)
    elif hasattr(source, "read"):
        content = _read(source)
    else:
        raise TypeError(f"path must be a path or an open file, not a {type(source).__name__}")
    try:
        return _unpack(content)
    except (OSError, EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(f"the compressed data are damaged or cut short ({error})") from error


def kind_of(content: bytes) -> Literal["parquet", "excel", "zip", "text"]:
    """Tell the format from the content, since names often mislead."""
    if content.startswith(b"PAR1") and b"\x00" in content[:4096]:
        return "parquet"
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return "excel"
    if not content.startswith(b"PK\x03\x04"):
        return "text"
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return "excel" if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()) else "zip"


def _detect(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 6 > 3 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def decode(content: bytes, encoding: str | None) -> str:
    """Return the text, with plain line ends."""
    try:
        text = content.decode(encoding or _detect(content))
    except LookupError:
        raise ValueError(f"encoding={show(encoding)} is not a known encoding") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        lenient = content.decode("utf-8", "replace")
        n_bad = lenient.count("\ufffd")
        n_other = len(lenient) - len(lenient.encode("ascii", "ignore"))
        if encoding or _detect(content) != "utf-8" or 4 * n_bad < n_other:
            raise ValueError(
                f"line {line} is not in {error.encoding}; mend it, or give the right encoding="
            ) from None
        if b"\x00" in content.rstrip(b"\x00"):
            raise ValueError(_NOT_TEXT) from None
        # Windows-1252 is Latin-1 but for these, and so no two labels become one.
        others = {n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 160)}
        text = content.decode("latin-1").translate(others)
        example = text[error.start - min(error.start, 15) : error.start + 15].strip()
        warn(
            f"the file is not UTF-8, so it was read as Windows-1252. If {show(example)} near line "
            f"{line} looks wrong, pass encoding=, such as 'cp1251' or 'shift_jis'",
            DataWarning,
        )
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ValueError(_NOT_TEXT)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
