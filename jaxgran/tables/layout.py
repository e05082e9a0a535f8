"""Finding the table in a file: its separator or sheet, its header, and its rows of data."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from ..language import spelled
from .cells import SPACES, Reading, Row, text_readings
from .numbers import is_missing, is_number
from .source import WORKBOOK, decodings
from .units import parse_unit
from .workbook import sheets

Result = TypeVar("Result")
_HEADER_WITHIN = 500  # rows
_UNIT = re.compile(r"[(\[].*[)\]]|(1/)?[^\d\s]{1,4}(\^?-?\d)?|units?|unitless|dimensionless", re.I)
_RULE = re.compile(r"[-=:+_ ]{3,}|")
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert", re.I)


class Table(NamedTuple):
    source: str
    header: list[str]
    rows: list[Row]
    separator: str = ""
    notes: tuple[str, ...] = ()


class Vocabulary(NamedTuple):
    """What a header looks like for one kind of table."""

    is_known: Callable[[str], bool]
    is_essential: Callable[[str], bool]
    complaint: Callable[[list[str]], str]  # why there is no table, given the likeliest header
    is_optional: Callable[[str], bool] = lambda _: False  # a known column that may be untidy


def find_table(
    source: str,
    data: bytes,
    vocabulary: Vocabulary,
    interpret: Callable[[Table], Result],
    limit: int,
    names: Sequence[str] | None = None,
    sheet: str | None = None,
) -> Result:
    """Interpret the table in a file's bytes. `names` replace the header, or stand for none.

    Of several decodings, the one that understands most of the header and then reads wins.
    """
    found, failures = [], []
    for ways in _readings(source, data, limit):
        try:
            found.append(_best_reading(source, _chosen(source, ways, sheet), vocabulary, names))
        except ValueError as error:
            failures.append(error)
    most = max((score for score, _, _ in found), default=None)
    errors = []
    for _, reading, header in (each for each in found if each[0] == most):
        try:
            return interpret(_table(source, reading, header, vocabulary))
        except ValueError as error:
            errors.append(error)
    raise (errors or failures)[0]


def _readings(source: str, data: bytes, limit: int) -> Iterator[list[Reading]]:
    """For each way to decode the file, the ways to cut it: by sheet, or by separator."""
    if data.startswith(WORKBOOK):
        yield sheets(source, data, limit)
    else:
        yield from (text_readings(source, text) for text in decodings(data))


def _chosen(source: str, ways: list[Reading], sheet: str | None) -> list[Reading]:
    chosen = [way for way in ways if sheet is None or way.sheet == sheet]
    if not chosen:
        titles = ", ".join(repr(way.sheet) for way in ways if way.sheet) or "none"
        raise ValueError(f"{source} has no sheet {sheet!r}; its sheets: {titles}")
    return chosen


def _width(row: Row) -> int:
    return max((k + 1 for k, cell in enumerate(row.cells) if cell != ""), default=0)


def _header_score(row: Row, separator: str, vocabulary: Vocabulary) -> int:
    """How many different names a row holds, or 0 if it is no header."""
    texts = [cell for cell in row.cells if isinstance(cell, str) and cell and not is_number(cell)]
    known = [text for text in texts if vocabulary.is_known(text)]
    from_lammps = row.cells[0] == "TimeStep"
    mostly_unknown = 2 * len(known) < len(row.cells)
    prose = separator == SPACES and row.comment and mostly_unknown and not from_lammps
    return 0 if prose or not any(map(vocabulary.is_essential, known)) else len(set(known))


def _own_header(top: list[Row], separator: str, vocabulary: Vocabulary) -> tuple[tuple, Row] | None:
    scored = [(_header_score(row, separator, vocabulary), row) for row in top]
    ranked = [((score, not row.comment), row) for score, row in scored if score]
    return max(ranked, key=lambda each: each[0], default=None)


def _given_header(top: list[Row], names: Sequence[str]) -> tuple[tuple, Row] | None:
    """`names`, placed above the first row that has a number in one of their columns."""

    def numbers(row: Row) -> int:
        return sum(is_number(c) for c, name in zip(row.cells, names, strict=False) if name != "_")

    rows = [row for row in top if not row.comment and numbers(row)]
    fitting = [row for row in rows if _width(row) <= len(names) <= len(row.cells)]
    if not fitting:
        return None
    first = next(row for row in rows if row in fitting or all(map(is_number, row.cells)))
    return (sum(map(numbers, fitting)),), Row(first.number - 1, list(names))


def _best_reading(
    source: str, ways: list[Reading], vocabulary: Vocabulary, names: Sequence[str] | None
) -> tuple[tuple, Reading, Row]:
    tops = [list(itertools.islice(way.rows(), _HEADER_WITHIN)) for way in ways]
    candidates, transposed = [], False
    for way, top in zip(ways, tops, strict=True):
        found = _given_header(top, names) if names else _own_header(top, way.separator, vocabulary)
        if _is_transposed(top, way.separator, vocabulary, names):
            transposed = True
        elif found and way.separator == "\t" and _has_runs_of_tabs(top, found[1]):
            candidates.append((found[0], _without_gaps(way), _filled(found[1])))
        elif found:
            candidates.append((found[0], way, found[1]))
    if len(titles := [way.sheet for _, way, _ in candidates if way.sheet]) > 1:
        option = spelled(python="sheet=…", command="--sheet")
        raise ValueError(f"{source} has tables on the sheets {titles}; choose one with {option}")
    if transposed and not any(way.sheet for _, way, _ in candidates):
        raise ValueError(
            f"{source} is transposed: its quantities are in rows, each after its name. Save it "
            "with one column for each quantity, and their names in the first row"
        )
    if candidates:
        return max(candidates, key=lambda each: each[0])
    raise _no_table(source, tops, vocabulary, names)


def _filled(row: Row) -> Row:
    return row._replace(cells=[cell for cell in row.cells if cell != ""])


def _without_gaps(reading: Reading) -> Reading:
    """As between spaces, a missing cell then shifts the others, which `_aligned` refuses."""
    return Reading(lambda: map(_filled, reading.rows()), SPACES)


def _has_runs_of_tabs(top: list[Row], header: Row) -> bool:
    """Whether several tabs are one gap, as between YADE's headings, and not empty cells."""

    def places(row: Row) -> list[int]:
        return [k for k, cell in enumerate(row.cells) if cell != ""]

    rows, names = (
        [row for row in top if row.number > header.number and not row.comment],
        places(header),
    )
    if not rows or names[0] or any(len(places(row)) != len(names) for row in rows):
        return False
    is_packed = all(len(names) == _width(row) >= len(row.cells) - 1 for row in rows)
    is_ragged = any(len(row.cells) != len(header.cells) for row in rows)
    return (is_packed or is_ragged) and any(places(row) != names for row in rows)


def _is_transposed(
    top: list[Row], separator: str, vocabulary: Vocabulary, names: Sequence[str] | None
) -> bool:
    """Whether each row of numbers starts with a name, and no header says that those are labels."""
    labels = set()
    for row in (row for row in top if not row.comment and any(map(is_number, row.cells))):
        label, *rest = _filled(row).cells
        if is_number(label) or not all(map(is_number, rest)):
            return False
        labels.add(str(label))
    # Under the user's names, T1 and T2 may well be the labels of runs.
    known = [
        x for x in labels if vocabulary.is_known(x) and not (names and vocabulary.is_essential(x))
    ]
    headers = (row for row in top if not any(map(is_number, row.cells)))
    has_header = any(
        _header_score(row, separator, vocabulary) and _width(row) > 1 for row in headers
    )
    return len(labels) > 1 and bool(known) and not has_header


def _no_table(
    source: str, tops: list[list[Row]], vocabulary: Vocabulary, names: Sequence[str] | None
) -> ValueError:
    """Why no header was found, judged by the reading that has the most numbers."""
    top = max(
        tops, key=lambda rows: sum(is_number(c) for row in rows for c in row.cells), default=[]
    )
    data = next((r for r in top if not r.comment and any(map(is_number, r.cells))), None)
    if data is None:
        return ValueError(f"{source} holds no table of numbers")
    if names:
        return ValueError(f"{source} has {_width(data)} columns, but columns names {len(names)}")
    above = [row for row in top if row.number < data.number and _width(row) > _width(data) / 2]
    header = [str(cell) for cell in above[-1].cells] if above else []
    return ValueError(f"{source} {vocabulary.complaint(header)}")


def _table(source: str, reading: Reading, header: Row, vocabulary: Vocabulary) -> Table:
    names = [str(cell) for cell in header.cells]
    used = [k for k, name in enumerate(names) if vocabulary.is_known(name)]
    rows, notes = _rows_below(source, reading, header, used, vocabulary)
    needed = [k for k in used if not vocabulary.is_optional(names[k])] or used
    if len(rows) > 1 and _holds_units(rows[0], needed):
        notes.append(f"Row {rows[0].number} was read as units.")
        names = _with_units(names, rows.pop(0))
    while len(rows) > 1 and len(names) > 1 and _is_footnote(rows[-1], reading.separator):
        notes.append(f"Row {rows.pop().number} holds only text and was skipped.")
    rows = [_aligned(source, row, names, needed, reading) for row in rows]
    return Table(source, names, rows, reading.separator, tuple(notes[:10]))


def _rows_below(
    source: str, reading: Reading, header: Row, used: list[int], vocabulary: Vocabulary
) -> tuple[list[Row], list[str]]:
    """The rows under the header, without rules, comments and totals; and notes on those."""
    rows, notes = [], []
    for row in reading.rows():
        if row.number <= header.number:
            if not row.comment and len(used) > 1 and _is_full(row, used):
                raise ValueError(f"{source}, row {row.number}: numbers stand above the header")
        elif row.cells == header.cells or all(_RULE.fullmatch(str(cell)) for cell in row.cells):
            continue
        elif row.comment:
            if _header_score(row, reading.separator, vocabulary) > 1:
                raise ValueError(f"{source}, row {row.number}: a second, different header")
            if _is_full(row, used):
                notes.append(f"Row {row.number} is commented out and was skipped.")
        elif _SUMMARY.fullmatch(str(next(cell for cell in row.cells if cell != "")).rstrip(":")):
            notes.append(f"Row {row.number} is a total or a mean and was skipped.")
        else:
            rows.append(row)
    return rows, notes


def _is_full(row: Row, used: list[int]) -> bool:
    return all(k < len(row.cells) and is_number(row.cells[k]) for k in used)


def _with_units(names: list[str], row: Row) -> list[str]:
    units = [str(cell).strip("()[]") for cell in row.cells] + [""] * len(names)
    return [f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=False)]


def _holds_units(row: Row, used: list[int]) -> bool:
    cells = [row.cells[k] for k in used if k < len(row.cells)]
    words = [cell for cell in cells if not is_missing(cell) or cell == "-"]
    return bool(words) and all(
        isinstance(word, str) and (_UNIT.fullmatch(word) or parse_unit(word)) for word in words
    )


def _is_footnote(row: Row, separator: str) -> bool:
    first = row.cells[0]
    prose = separator == SPACES or _width(row) == 1
    return prose and not (is_missing(first) or any(map(is_number, row.cells)))


def _aligned(source: str, row: Row, names: list[str], used: list[int], reading: Reading) -> Row:
    """The row with one cell for each name. Any doubt about which is which is an error."""
    cells: list[Any] = row.cells
    if reading.sheet:  # a sheet has no separators to go wrong
        return row._replace(cells=(cells + [""] * len(names))[: len(names)])
    last = max(used, default=0)
    spaced = len(reading.separator) > 1
    # Free text in a last column may hold the separator, but never after a number.
    spills = _width(row) > len(names) and (last + 1 == len(names) or is_number(cells[last + 1]))
    shifted = spaced and len(cells) < len(names) and len(used) < last + 1
    if spills or shifted or len(cells) <= last:
        raise ValueError(
            f"{source}, row {row.number}: {_width(row)} cells, but the header has {len(names)} "
            f"({', '.join(names)}). Write nan for a missing value, and check the separator"
        )
    if spaced and len(cells) < len(names):  # nothing tells which of the later cells is missing
        cells = cells[: last + 1]
    return row._replace(cells=(cells + [""] * len(names))[: len(names)])
