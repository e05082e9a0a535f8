"""The entry points for tables of measurements."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..files import PathLike
from ..model.names import parameter_names, unknown_name
from ..model.observables import match_observable, observable_names
from .cells import Row, tidy
from .columns import interpret, no_measurements
from .headers import understand
from .layout import Table, Vocabulary, read_table
from .measurements import Measurements
from .renaming import parse_renaming

SIZE_LIMIT = 50 * 10**6


def read_measurements(
    path: PathLike,
    columns: str | Iterable[str] | Mapping[str, str] | None = None,
    *,
    sheet: str | None = None,
) -> Measurements:
    """Read a table of temperatures or ratios: CSV, TSV, whitespace columns or xlsx, to 50 MB.

    Args:
        path: The file. Its encoding, separator, decimal mark and header row are detected.
        columns: A name for every column in order, or renamings as `"old=new"` or a dict. The name
            `_` skips a column.
        sheet: The sheet to read, if a workbook has tables on several.

    Raises:
        ValueError: Something is ambiguous or wrong. The message gives the row and the column.
    """
    rename = parse_renaming(columns, _check_name)

    def is_measurement(heading: str) -> bool:
        found = understand(rename(heading))
        return found is not None and not found.is_error and bool(match_observable(found.name))

    def read(table: Table) -> Measurements:
        rename.check_present(table.source, table.header)
        return interpret(table, rename)

    vocabulary = Vocabulary(lambda h: bool(understand(rename(h))), is_measurement, no_measurements)
    return read_table(path, vocabulary, read, SIZE_LIMIT, rename.names, sheet)


def as_measurements(data: Any) -> Measurements:
    """`Measurements` from a path, a DataFrame or a dict of columns, with the same checks."""
    if isinstance(data, Measurements):
        return data
    if isinstance(data, str | os.PathLike):
        return read_measurements(data)
    if not hasattr(data, "items"):
        raise ValueError(
            f"data must be a path, a DataFrame, a dict of columns or Measurements; got {type(data)}"
        )
    if any(understand(str(name)) for name in getattr(getattr(data, "index", None), "names", ())):
        data = data.reset_index()
    header, columns = [str(name) for name, _ in data.items()], [_cells(c) for _, c in data.items()]
    lengths = {len(column) for column in columns if column.ndim}
    if len(lengths) > 1 or any(column.ndim > 1 for column in columns):
        shapes = {name: column.shape for name, column in zip(header, columns, strict=True)}
        raise ValueError(f"columns must be 1-D and of one length; got shapes {shapes}")
    cells = zip(
        *(np.broadcast_to(c, max(lengths, default=1)).tolist() for c in columns), strict=True
    )
    return interpret(
        Table("the table", header, [Row(k + 1, list(row)) for k, row in enumerate(cells)])
    )


def _cells(column: Any) -> np.ndarray:
    array = np.asarray(column)
    if array.dtype.kind in "fiu":
        return array.astype(float)
    return np.vectorize(lambda cell: tidy(cell if cell is None else str(cell)), [object])(array)


def _check_name(new: str) -> None:
    if understand(new) is None:
        raise unknown_name(new, [*observable_names(2), "theta_err", "time", *parameter_names(2)])
