"""Text in any encoding as UTF-8, in blocks of whole lines."""

import codecs
import io
from collections.abc import Iterator
from typing import BinaryIO

from .._support._text import plain_line_ends
from .._support.checks import DataWarning, show, warn
from .._support.memory import require_memory
from .content import TEXT_GROWTH, size_of, start_of

# UTF-32's little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = "it is not text, Parquet or Excel; if it is text, pass its encoding="
_PIECE = 2**18


def _detect(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 6 > 3 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _is_plain_utf8(stream: BinaryIO) -> bool:
    stream.seek(0)
    try:
        while piece := stream.read(_PIECE) + stream.readline():
            if b"\x00" in piece:
                return False
            if not piece.isascii():
                piece.decode()
    except UnicodeDecodeError:
        return False
    return True


def _as_windows_1252(content: bytes, place: int) -> str:
    if b"\x00" in content.rstrip(b"\x00"):
        raise ValueError(_NOT_TEXT) from None
    # Windows-1252 is Latin-1 but for these, and so no two labels become one.
    others = {n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 160)}
    text = content.decode("latin-1").translate(others)
    example, line = (
        text[max(place - 15, 0) : place + 15].strip(),
        content.count(b"\n", 0, place) + 1,
    )
    warn(
        f"the file is not UTF-8, so it was read as Windows-1252. If {show(example)} near line "
        f"{line} looks wrong, pass encoding=, such as 'cp1251' or 'shift_jis'",
        DataWarning,
    )
    return text


def _decode(content: bytes, encoding: str, guessed: bool) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise ValueError(f"encoding={show(encoding)} is not a known encoding") from None
    except UnicodeDecodeError as error:
        lenient = content.decode("utf-8", "replace")
        n_other = len(lenient) - len(lenient.encode("ascii", "ignore"))
        # A few bad bytes among many good characters are damage, not another encoding.
        if guessed and encoding == "utf-8" and 4 * lenient.count("\ufffd") >= n_other:
            return _as_windows_1252(content, error.start)
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} is not in {error.encoding}; mend it, or give the right encoding="
        ) from None


def as_utf8(stream: BinaryIO, encoding: str | None) -> BinaryIO:
    """Return the stream itself if it is UTF-8, and else a copy that is."""
    size = size_of(stream)
    task = f"reading {size / 1e9:,.1f} GB of text"
    require_memory(size * TEXT_GROWTH, task, "Split the file, or read it with Dask.")
    chosen = encoding or _detect(start_of(stream, 4096))
    if chosen.lower() in ("utf-8", "utf8", "utf-8-sig") and _is_plain_utf8(stream):
        return stream
    text = _decode(start_of(stream, size), chosen, guessed=not encoding).rstrip("\x00\x1a")
    if 0 < 10 * text.count("\x00") < len(text) and text[: text.index("\x00")].isascii():
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(
            f"line {line} has a NUL character. A crash may have left it, and then it must be "
            "removed; or else the file is not text, or needs its encoding="
        )
    if "\x00" in text:
        raise ValueError(_NOT_TEXT)
    return io.BytesIO(text.encode(errors="replace"))


def _plain(block: bytes) -> bytes:
    if b"\r" in block:
        block = plain_line_ends(block)
    # Files that were joined have a mark at each one's start.
    return block.replace(codecs.BOM_UTF8, b"") if codecs.BOM_UTF8[:1] in block else block


def read_blocks(stream: BinaryIO, size: int) -> Iterator[tuple[bytes, bool]]:
    """Yield lines with plain ends, about `size` bytes at a time, and whether they are the last.

    What is appended to the file meanwhile is not read.
    """
    left = size_of(stream)
    while left:
        block = stream.read(min(size, left))
        block += stream.readline(left - len(block))
        left = left - len(block) if block else 0
        block = _plain(block if left else block.rstrip(b"\x1a"))
        yield block if block.endswith(b"\n") else block + b"\n", not left


def read_start(stream: BinaryIO, size: int) -> tuple[str, bool]:
    """Return at most `size` bytes of the text, and whether that is all of it."""
    start = start_of(stream, size + 1)
    return _plain(start[:size].rstrip(b"\x1a")).decode(errors="ignore"), len(start) <= size
