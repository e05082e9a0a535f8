"""The entry points for tables of measurements."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..files import PathLike
from ..model.names import as_names, parameter_names, unknown_name
from ..model.observables import match_observable, observable_names
from .cells import Row, tidy
from .columns import SKIP, interpret, no_measurements
from .headers import understand
from .layout import Table, Vocabulary, read_table
from .measurements import Measurements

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
    names, renamings = _parse_columns(columns)

    def rename(heading: str) -> str:
        return renamings.get(
            _plain(heading), renamings.get(_plain(heading.split(" [")[0]), heading)
        )

    def is_measurement(heading: str) -> bool:
        found = understand(rename(heading))
        return found is not None and not found.is_error and bool(match_observable(found.name))

    def read(table: Table) -> Measurements:
        present = {
            _plain(part) for heading in table.header for part in (heading, heading.split(" [")[0])
        }
        if absent := [old for old in renamings if old not in present]:
            raise ValueError(f"{path} has no column {absent[0]!r} to rename; it has {table.header}")
        return interpret(table, rename)

    vocabulary = Vocabulary(lambda h: bool(understand(rename(h))), is_measurement, no_measurements)
    return read_table(path, vocabulary, read, SIZE_LIMIT, names, sheet)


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


def _plain(heading: str) -> str:
    return re.sub(r"\s+", "", tidy(heading)).casefold()


def _parse_columns(columns: Any) -> tuple[list[str], dict[str, str]]:
    if isinstance(columns, Mapping):
        pairs = [(str(old), str(new)) for old, new in columns.items()]
    else:
        pairs = [
            (old, new.strip())
            for old, _, new in (n.rpartition("=") for n in as_names(columns or ()))
        ]
    for _, new in pairs:
        if new != SKIP and understand(new) is None:
            raise unknown_name(
                new, [*observable_names(2), "theta_err", "time", *parameter_names(2)]
            )
    names, renamings = (
        [new for old, new in pairs if not old],
        {_plain(o): new for o, new in pairs if o},
    )
    if names and renamings:
        raise ValueError("columns must either name every column in order, or rename with old=new")
    return names, renamings
