"""The entry point for particle snapshots."""

import io
import os
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from ..files import PathLike
from ..model.arrays import Values
from ..model.checks import POSITIVE, as_numbers, range_of
from ..model.geometry import Geometry, as_geometry
from ..tables.source import beginning, marked_encoding, open_binary
from .dynamo import read_configuration
from .lammps import read_dump
from .particle_table import read_particle_table
from .snapshot import Snapshot
from .temperatures import measure_snapshot

if TYPE_CHECKING:
    import pandas


def measure(
    paths: PathLike | Iterable[PathLike],
    geometry: str | Geometry = "spheres",
    *,
    kappa: Values = None,
    mass: Values = None,
    diameter: Values = None,
    timestep: float | None = None,
) -> "pandas.DataFrame":
    """Per-species temperatures from particle snapshots, one row a frame, ready for `fit`.

    As in the paper, velocities are relative to the mixture's flow, spins are not relative to
    their mean, and sums are divided by the number of particles.

    Args:
        paths: LAMMPS `dump custom` files, DynamO configurations or plain particle tables, which
            may be compressed with gzip or bzip2. Files with steps are put in their order.
        geometry: `"spheres"`, `"disks"`, or `smooth(d)` for particles without spin.
        kappa: κ, as a scalar or per species. The default is DynamO's own value, 2/5 for LAMMPS
            (in two dimensions too), and that of a uniform grain for a table.
        mass: The masses, if the file has none.
        diameter: The diameters, if the file has none.
        timestep: The length of a step, which turns `step` into `time`.

    Returns:
        `step` and `time` where they are known, `Ttr1`, `Trot1` and so on, and each species'
        `mass_1`, `diameter_1`, `kappa_1` and, if the file has a box, `density_1`.
    """
    import pandas

    geometry = as_geometry(geometry)
    if geometry.d_tr > 3:
        raise ValueError(f"geometry must have at most 3 dimensions; got {geometry.name}")
    given = {
        k: v for k, v in (("kappa", kappa), ("mass", mass), ("diameter", diameter)) if v is not None
    }
    for name, value in given.items():
        as_numbers(name, value, range_of(name, geometry))
    if timestep is not None:
        as_numbers("timestep", timestep, POSITIVE)
    notes: dict[str, None] = {}
    files, types = [], None
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        rows = []
        for snapshot in _snapshots(path):
            measured = measure_snapshot(snapshot, geometry, given)
            if measured.types != (types := types or measured.types):
                raise ValueError(
                    f"{snapshot.source} has the species {measured.types}, not {types} as before"
                )
            rows.append(_clocks(snapshot, timestep) | measured.row)
            notes |= dict.fromkeys(measured.notes)
        files += [rows] if rows else []
    if not files:
        raise ValueError(f"no complete frame was found in {paths}")
    if all("step" in rows[0] for rows in files):  # a shell lists dump.100 before dump.20
        files.sort(key=lambda rows: rows[0]["step"])
    table = pandas.DataFrame([row for rows in files for row in rows])
    if "step" in table and (table["step"].diff() <= 0).any():
        notes["Steps repeat or go back: the frames may be of several runs or processors."] = None
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return table


def _clocks(snapshot: Snapshot, timestep: float | None) -> dict[str, Any]:
    time = snapshot.time
    if timestep is not None:
        if snapshot.step is None:
            raise ValueError(f"timestep was given, but {snapshot.source} has no step number")
        time = snapshot.step * timestep
    return {k: value for k, value in (("step", snapshot.step), ("time", time)) if value is not None}


def _snapshots(path: PathLike) -> Iterator[Snapshot]:
    """The frames of one file, whose format is told by how it begins."""
    with open_binary(path) as stream:
        start = beginning(stream)
        encoding = marked_encoding(start) or "utf-8-sig"
        text = start.decode(encoding, errors="replace").lstrip()
        if text.startswith("ITEM:"):
            with io.TextIOWrapper(stream, encoding, errors="replace") as lines:
                yield from read_dump(str(path), lines)
        elif text.startswith("<"):
            yield from read_configuration(str(path), stream)
        else:
            yield from read_particle_table(path)
