"""The sheets of an xlsx workbook as rows of cells."""

import io
import re
import warnings
import zipfile
from typing import Any

from .cells import COMMENT, Reading, Row, check_width, tidy
from .numbers import Percentage, Unsaved
from .source import check_size

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
# In a number format, _ pads by the width of the next character, and * fills with it.
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_LAST_ROW = 2**20  # of any sheet

Place = tuple[int, int]


def sheets(source: str, data: bytes, limit: int) -> list[Reading]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            found = _sheets(archive, data) if unpacked <= limit else {}
    except Exception as error:  # openpyxl raises a dozen kinds for a damaged file
        raise ValueError(f"{source} is not an xlsx workbook that can be read ({error})") from None
    check_size(source, unpacked, limit)
    for rows in found.values():
        for row in rows:
            check_width(source, len(row.cells) - row.cells.count(""))
    return [Reading(rows.__iter__, sheet=title) for title, rows in found.items()]


def _sheets(archive: zipfile.ZipFile, data: bytes) -> dict[str, list[Row]]:
    parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
    values = _cells(data, saved_values=True)
    formulas = _cells(data, saved_values=False) if any(map(_FORMULA.search, parts)) else {}
    never_calculated = any(map(_NEVER_CALCULATED.search, parts))
    found = {}
    for title, cells in values.items():
        written = [at for at, cell in formulas.get(title, {}).items() if cell.data_type == "f"]
        contents = {at: _content(cell) for at, cell in cells.items()}
        unsaved = _unsaved(cells, written, never_calculated)
        found[title] = _rows(contents | dict.fromkeys(unsaved, Unsaved()))
    return found


def _cells(data: bytes, saved_values: bool) -> dict[str, dict[Place, Any]]:
    """Each sheet's cells that hold anything, by row and column."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values)
        found = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record them wrongly
            found[sheet.title] = {
                (number, column): cell
                for number, row in enumerate(sheet.iter_rows(max_row=_LAST_ROW), start=1)
                for column, cell in enumerate(row)
                # A formula may have given empty text, which is a saved value.
                if cell.value is not None or cell.data_type == "str"
            }
    return found


def _unsaved(cells: dict[Place, Any], formulas: list[Place], never_calculated: bool) -> list[Place]:
    """The formulas that no spreadsheet has worked out. A script saves nothing for them, or 0."""
    if never_calculated and all(cells[at].value == 0 for at in formulas if at in cells):
        return formulas
    return [at for at in formulas if at not in cells]


def _content(cell: Any) -> Any:
    is_number = isinstance(cell.value, int | float) and not isinstance(cell.value, bool)
    if is_number and "%" in _LITERAL_IN_FORMAT.sub("", cell.number_format):
        return Percentage(cell.value)
    return tidy(cell.value)


def _rows(contents: dict[Place, Any]) -> list[Row]:
    by_number: dict[int, list[Any]] = {}
    for number, column in sorted(at for at, content in contents.items() if content != ""):
        cells = by_number.setdefault(number, [])
        cells += [""] * (column - len(cells)) + [contents[number, column]]
    rows = []
    for number, cells in by_number.items():
        mark = COMMENT.match(cells[0]) if isinstance(cells[0], str) else None
        if mark:
            cells[0] = cells[0][mark.end() :].strip()
        if any(cell != "" for cell in cells):
            rows.append(Row(number, cells, comment=bool(mark)))
    return rows
