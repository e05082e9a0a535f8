"""Opening a user's file: compression, size limits and text encodings."""

import bz2
import codecs
import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..files import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Those in which a header may spell θ or a cell ±. Numbers are the same in all of them.
_CODE_PAGES = ("cp1252", "utf-8", "cp1253", "gbk", "cp932", "cp949", "cp950", "mac_roman")
DAMAGED = (EOFError, OSError, zlib.error)


def open_binary(path: PathLike) -> IO[bytes]:
    """A file's bytes, unpacked if they are gzip or bzip2, whatever the file is called."""
    try:
        if not Path(path).is_file():  # a pipe can be opened only once
            return open(path, "rb")
        with open(path, "rb") as stream:
            magic = stream.read(3)
        opener: Any = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}.get(magic, open)
        return opener(path, "rb")
    except OSError as error:
        reason = "it is a folder" if Path(path).is_dir() else (error.strerror or "").lower()
        raise ValueError(f"cannot read {path}: {reason}") from None


def check_size(path: PathLike, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"{path} is larger than the limit of {limit // 10**6} MB for a table")


def read_bytes(path: PathLike, limit: int) -> bytes:
    with open_binary(path) as stream:
        check_size(path, Path(path).stat().st_size, limit)
        try:
            data = stream.read(limit + 1)
        except DAMAGED as error:
            raise ValueError(f"{path} is damaged: {error}") from None
    check_size(path, len(data), limit)
    if not data.strip():
        raise ValueError(f"{path} is empty")
    return data


def marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or the pattern of zero bytes says so."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
    if abs(even - odd) > len(start[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decodings(data: bytes) -> Iterator[str]:
    """The text of a file. A legacy code page is not marked, so it gives several candidates."""
    if encoding := marked_encoding(data):
        yield data.decode(encoding, errors="replace")
        return
    try:
        yield data.decode("utf-8")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        guess = from_bytes(data[:100_000]).best()
        for encoding in dict.fromkeys([*_CODE_PAGES, guess.encoding if guess else "cp1252"]):
            yield data.removeprefix(codecs.BOM_UTF8).decode(encoding, errors="replace")
