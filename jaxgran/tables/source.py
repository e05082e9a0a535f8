"""Opening a user's file: standard input, binary formats, size limits and text encodings."""

import codecs
import contextlib
import io
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from ..files import PathLike
from .packing import CHUNK, unpacked

STANDARD_INPUT = "-"
WORKBOOK = b"PK\x03\x04"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Those in which a header may spell θ or a cell ±. Numbers are the same in all of them.
_CODE_PAGES = ("cp1252", "utf-8", "cp1253", "gbk", "cp932", "cp949", "cp950", "mac_roman")
_AS_TEXT = "save it as CSV or xlsx"
_WITH_PANDAS = "and write a table with pandas.DataFrame.to_csv"
_VTK = "a VTK file; open it in ParaView, and use File > Save Data to write CSV"
_UNREADABLE = {
    rb"(?:\xef\xbb\xbf)?\s*# vtk DataFile|(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>\s*)?<VTKFile": _VTK,
    rb"(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>\s*)?<(?:TrackMate|Tracks nTracks)": (
        "TrackMate's XML; open it in TrackMate, and export the table of spots as CSV"
    ),
    rb"PK\x03\x04.{26}[^\x00-\x1f]{1,200}\.npy": (
        f"a NumPy .npz archive; load it with numpy.load, {_WITH_PANDAS}"
    ),
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": f"an OpenDocument file; {_AS_TEXT}",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB .mat file; write CSV from MATLAB with writetable",
    rb"\x80[\x02-\x05]": (
        f"a Python pickle, which could run code and is never loaded; if you trust it, load it "
        f"yourself {_WITH_PANDAS}"
    ),
    rb"\xdf\x65\xdf\x65\xdf\x65\xdf\x65": "a HOOMD GSD file; export extended XYZ from OVITO",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it with zstd -d, or use gzip or bzip2",
    rb"\xfd7zXZ\x00": "compressed with xz; unpack it with xz -d, or use gzip or bzip2",
    rb".\xff{7}DUMP": "a binary LAMMPS dump; convert it with LAMMPS's binary2txt, or dump text",
    rb"LammpS RestartT": "a LAMMPS restart file; write a text dump from it with write_dump",
    rb"\xd0\xcf\x11\xe0": f"an xls or password-protected workbook; {_AS_TEXT}",
    rb"\x89HDF": f"an HDF5 file; {_AS_TEXT}",
    rb"CDF[\x01\x02\x05]": f"a NetCDF file; {_AS_TEXT}",
    rb"\x93NUMPY": f"a NumPy array; {_AS_TEXT}",
    rb"PAR1\x15": f"a Parquet file; {_AS_TEXT}",
    rb"%PDF": f"a PDF document; {_AS_TEXT}",
    rb"\x89PNG|\xff\xd8\xff": f"an image; {_AS_TEXT}",
}
_CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_BEGINNING = 4096  # bytes


def source_name(path: PathLike) -> str:
    """What messages call a file."""
    return "standard input" if path == STANDARD_INPUT else str(path)


def can_reopen(path: PathLike) -> bool:
    """Whether a file can be read a second time, without disturbing the first."""
    return path != STANDARD_INPUT and not str(path).startswith("/dev/") and os.path.isfile(path)


class _Chunks(io.RawIOBase):
    """An iterator of bytes as a file."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        if not self._rest:
            self._rest = memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


@contextlib.contextmanager
def open_binary(
    path: PathLike, on_read: Callable[[int], object] | None = None
) -> Iterator[io.BufferedReader]:
    """A file's bytes, unpacked if they are gzip or bzip2, whatever the file is called.

    The stream cannot seek, since `-` is standard input. Reading it may raise `Damaged` or
    `Truncated`. `on_read` is told the size of each piece that is taken from the disk.
    """
    source = source_name(path)
    with _opened(path) as file:
        chunks = unpacked(source, _read_chunks(source, file, on_read))
        first = next(chunks, b"")
        _refuse_binary(source, first[:_BEGINNING])
        yield io.BufferedReader(_Chunks(itertools.chain([first], chunks)), CHUNK)


def beginning(stream: io.BufferedReader) -> bytes:
    """The first few thousand bytes of a stream that was just opened, which stay unread."""
    return stream.peek()[:_BEGINNING]


def _opened(path: PathLike) -> contextlib.AbstractContextManager[IO[bytes]]:
    if path == STANDARD_INPUT:
        return contextlib.nullcontext(sys.stdin.buffer)
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"expected the path of a file; got {type(path).__name__}")
    try:
        return open(path, "rb")
    except OSError as error:
        reason = "it is a folder" if os.path.isdir(path) else (error.strerror or "").lower()
        raise ValueError(f"cannot read {path}: {reason}") from None


def _read_chunks(
    source: str, file: IO[bytes], on_read: Callable[[int], object] | None
) -> Iterator[bytes]:
    try:
        while chunk := file.read(CHUNK):
            if on_read:
                on_read(len(chunk))
            yield chunk
    except OSError as error:
        raise ValueError(f"cannot read {source}: {error.strerror or error}") from None


def _refuse_binary(source: str, start: bytes) -> None:
    for magic, what in _UNREADABLE.items():
        if re.match(magic, start, re.DOTALL):
            raise ValueError(f"{source} is {what}")
    if start.startswith(WORKBOOK) or marked_encoding(start):
        return
    if len(_CONTROL_BYTES.findall(start)) > max(3, len(start) / 100):
        raise ValueError(
            f"{source} is a binary file, or a damaged one. Only text and xlsx can be read; "
            "LAMMPS's binary2txt converts a binary dump"
        )


def check_size(source: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"{source} is larger than the limit of {limit // 10**6} MB for a table")


def read_bytes(path: PathLike, limit: int, stream: IO[bytes] | None = None) -> bytes:
    """A whole file, unpacked. `stream` is that file, if it is open already."""
    if stream is None:
        with open_binary(path) as opened:
            return read_bytes(path, limit, opened)
    source = source_name(path)
    if path != STANDARD_INPUT:
        check_size(source, Path(path).stat().st_size, limit)
    data = stream.read(limit + 1)
    check_size(source, len(data), limit)
    if not data.strip():
        raise ValueError(f"{source} is empty")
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
