"""Cutting a text file or a workbook into rows of cells, without interpreting them."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from .source import WORKBOOK, check_size, decodings

SPACES = "spaces"
_ALIGNED = "aligned"
_SEPARATORS = ("\t", ";", ",", "|", _ALIGNED, SPACES)
# A spreadsheet's error values, such as #N/A, start with # too.
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|NV\b)#*|%+|//)")
_LONGEST_CELL = 20  # lines
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\x00\x1a]|\x1b\\[[0-9;]*m")


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Any]
    comment: bool = False


class Reading(NamedTuple):
    """One way to cut a file into rows."""

    rows: Callable[[], Iterator[Row]]
    separator: str = ""
    sheet: str = ""


def tidy(cell: Any) -> Any:
    """Text in one normal form, and "" for nothing. Other values stay as they are."""
    if not isinstance(cell, str):
        return "" if cell is None else cell
    # NFKC would turn the exponent of 10⁻³ into plain digits.
    cell = re.sub("(?<=10)(?=[⁻⁺⁰¹²³⁴-⁹])", "^", cell) if not cell.isascii() else cell
    return unicodedata.normalize("NFKC", cell).strip()


def readings(source: str, data: bytes, limit: int) -> Iterator[list[Reading]]:
    """For each way to decode the file, the ways to cut it: by separator, or by sheet."""
    if data.startswith(WORKBOOK):
        yield _sheets(source, data, limit)
    else:
        for text in decodings(data):
            lines = re.split(r"\r\r\n|\r\n|\r|\n", _INVISIBLE.sub("", text))
            yield [Reading(partial(_text_rows, lines, each), each) for each in _SEPARATORS]


def _text_rows(lines: list[str], separator: str) -> Iterator[Row]:
    index = 0
    while index < len(lines):
        mark = _COMMENT.match(lines[index])
        line, used = lines[index][mark.end() if mark else 0 :], 1
        if separator in (SPACES, _ALIGNED):
            cells = _split_at_spaces(tidy(line), 2 if separator == _ALIGNED else 1)
        elif '"' in line:
            following = [] if mark else lines[index + 1 : index + _LONGEST_CELL]
            cells, used = _split_quoted([line, *following], separator)
        else:
            cells = line.split(separator)
        cells = [tidy(cell) for cell in cells]
        if any(cells) and not line.startswith("```"):
            yield Row(index + 1, cells, bool(mark))
        index += used


def _split_quoted(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The first record, and how many lines it takes: a quoted cell may hold line breaks."""
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:  # a stray quote must not swallow the rows below it
        return [cell.strip(' "') for cell in lines[0].split(separator)], 1


def _split_at_spaces(line: str, spaces: int) -> list[str]:
    """Split at gaps, except within quotes, `0.18 ± 0.01`, `Trot / Ttr` and `time (s)`."""
    line = re.sub(r"\s*(±|\+/-|/)\s*", r"\1", re.sub(r"\s#\s.*", "", line))
    line = re.sub(r"\s+(?=[(\[])", "\0", line).replace("\t", "  ")
    word = r"\S+" if spaces == 1 else r"\S+(?: \S+)*"
    return [cell.strip('"').replace("\0", " ") for cell in re.findall(rf'"[^"]*"|{word}', line)]


def _sheets(path: str, data: bytes, limit: int) -> list[Reading]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked <= limit:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
                sheets = {sheet.title: _sheet_rows(sheet) for sheet in book.worksheets}
    except Exception as error:  # openpyxl raises a dozen kinds for a damaged file
        raise ValueError(f"{path} is not an xlsx workbook that can be read ({error})") from None
    check_size(path, unpacked, limit)
    return [Reading(rows.__iter__, sheet=title) for title, rows in sheets.items()]


def _sheet_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs record them wrongly
    rows = []
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = [tidy(value) for value in values]
        mark = _COMMENT.match(cells[0]) if cells and isinstance(cells[0], str) else None
        if mark:
            cells[0] = cells[0][mark.end() :].strip()
        if any(cell != "" for cell in cells):
            rows.append(Row(number, cells, bool(mark)))
    return rows
