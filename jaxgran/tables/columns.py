"""A table's columns as arrays of numbers, and how messages point to their cells."""

from collections.abc import Iterable, Sequence

import numpy as np

from .layout import Table
from .numbers import NumberReader


def cell_error(table: Table, row: int, column: int, problem: str) -> ValueError:
    place = f"{table.source}, row {table.rows[row].number}, column {table.header[column]!r}"
    return ValueError(f"{place}: {str(table.rows[row].cells[column])[:60]!r} {problem}")


def read_columns(table: Table, columns: Iterable[int]) -> dict[int, np.ndarray]:
    """Columns as arrays of shape (2, rows): the values, and the errors written beside them."""
    if not table.rows:
        raise ValueError(f"{table.source} has a header but no rows of data")
    columns = list(columns)
    reader = NumberReader((row.cells[k] for row in table.rows for k in columns), table.separator)
    found = {k: np.empty((2, len(table.rows))) for k in columns}
    for r, row in enumerate(table.rows):
        for k in columns:
            try:
                found[k][0, r], found[k][1, r] = reader.read(row.cells[k])
            except ValueError as problem:
                raise cell_error(table, r, k, str(problem)) from None
    return found


def listed(items: Sequence[object] | np.ndarray, most: int) -> str:
    return ", ".join(map(str, items[:most])) + (", …" if len(items) > most else "")


def listed_rows(rows: np.ndarray) -> str:
    return f"{'rows' if len(rows) > 1 else 'row'} {listed(rows, 8)}"
