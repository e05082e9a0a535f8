"""A plain table with one particle a row, in any form that `read_measurements` accepts."""

import re
from collections.abc import Iterator

import numpy as np

from ..files import PathLike
from ..tables.cells import tidy
from ..tables.columns import cell_error, read_columns
from ..tables.layout import Table, Vocabulary, read_table
from .snapshot import PARTICLE_COLUMNS, Snapshot

SIZE_LIMIT = 200 * 10**6
_CLOCKS = ("step", "time", "frame")
_NAMES = {
    **{name: name for name in (*PARTICLE_COLUMNS, *_CLOCKS)},
    **{alias + axis: "omega" + axis for alias in ("w", "ω", "spin") for axis in "xyz"},
    **dict.fromkeys(("omega", "ω", "spin"), "omegaz"),
    **{"species": "type", "m": "mass", "κ": "kappa", "timestep": "step", "t": "time"},
}


def _name(heading: str) -> str | None:
    return _NAMES.get(re.sub(r"[(\[].*[)\]]|[\s_-]", "", tidy(heading)).casefold())


def read_particle_table(path: PathLike) -> Iterator[Snapshot]:
    vocabulary = Vocabulary(
        lambda heading: _name(heading) is not None,
        lambda heading: _name(heading) in ("vx", "vy", "vz"),
        lambda _: "is not a LAMMPS dump, a DynamO configuration, or a table with a column vx",
    )
    columns = read_table(path, vocabulary, _columns, SIZE_LIMIT)
    clocks = [columns[name] for name in _CLOCKS if name in columns] or [
        0 * next(iter(columns.values()))
    ]
    _, frame_of = np.unique(np.transpose(clocks), axis=0, return_inverse=True)
    order = np.argsort(frame_of.ravel(), kind="stable")
    for rows in np.split(order, np.cumsum(np.bincount(frame_of.ravel()))[:-1]):
        yield Snapshot(
            str(path),
            {name: values[rows] for name, values in columns.items()},
            step=int(columns["step"][rows[0]]) if "step" in columns else None,
            time=float(columns["time"][rows[0]]) if "time" in columns else None,
        )


def _columns(table: Table) -> dict[str, np.ndarray]:
    positions: dict[str, int] = {}
    for k, heading in enumerate(table.header):
        if (name := _name(heading)) and positions.setdefault(name, k) != k:
            raise ValueError(f"{table.source}: duplicate column {heading!r}")
    labels = [str(row.cells[positions["type"]]) for row in table.rows if "type" in positions]
    named = {"type": np.unique(labels, return_inverse=True)[1] + 1.0} if labels else {}
    if all(label[:1].isalpha() for label in labels):  # species such as "glass" and "steel"
        positions.pop("type", None)
    numbers = read_columns(table, positions.values())
    for k, (values, _) in numbers.items():
        if np.isnan(values).any():
            raise cell_error(table, int(np.argmax(np.isnan(values))), k, "is not a number")
    return named | {name: numbers[k][0] for name, k in positions.items()}
