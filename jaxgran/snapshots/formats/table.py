"""A table with one particle a row: velocities, as ParaView exports them, or tracked positions."""

import re
from collections.abc import Iterator

import numpy as np

from ...tables.renaming import columns_option
from ...tables.units import LENGTH, TIME, base_units, convert, parse_unit
from ..headings import CLOCKS, LABELS, Meaning, meaning
from ..labels import distinct, note_odd_ids, without_excluded
from ..particle_rows import Rows, holds_tracks, read_rows
from ..request import ParticleFile
from ..snapshot import Clocks, Snapshot, count_rows, take_rows
from ..species import set_option
from ..tracks import SCALED, snapshots_of_tracks

_LAMMPS_LOG = re.compile(r"LAMMPS \(\d+ \w+ \d{4}")
_PIXELS = re.compile("px|pix")
_TRACKPY = {"raw_mass", "ecc", "signal", "ep"}


def recognises(file: ParticleFile) -> bool:
    return True


def read(file: ParticleFile) -> Iterator[Snapshot]:
    rows = read_particles(file)
    if not count_rows(rows.columns):
        return iter(())
    if holds_tracks(rows.columns):
        return snapshots_of_tracks(rows.columns, rows.units, file)
    if file.request.fps and "id" in rows.columns:
        file.note("The frame rate sets only the time: the file's velocities are used as they are.")
    return split_frames(rows.columns, rows.header, file)


def read_particles(file: ParticleFile) -> Rows:
    """The whole table in one system of units, without the particles that are excluded."""
    if file.start.startswith("NO_OF_FRAMES") and "MARKER_NAMES" in file.start:
        raise ValueError(
            f"{file.name} is an export of Qualisys, whose columns are markers, not grains. Join "
            "each grain's markers into its centre and its angle first, and save those as a table "
            "of tracks"
        )
    if _LAMMPS_LOG.match(file.start):
        raise ValueError(f"{file.name} is a LAMMPS log, which holds no particles; give it to fit")
    rows = read_rows(file)
    if "mass" in rows.columns and _is_of_trackpy(rows):
        _drop_brightness(rows, file)
    if rows.units.get("time") in ("frame", "frames"):
        rows.columns.setdefault("frame", rows.columns.pop("time"))
    _convert_units(rows, file)
    columns = without_excluded(rows.columns, file)
    rows.columns.clear()  # so that each column is freed once it is used
    if "id" in columns and count_rows(columns):
        note_odd_ids(columns["id"], file)
    return rows._replace(columns=columns)


def _is_of_trackpy(rows: Rows) -> bool:
    """Even without `characterize`, its columns begin y, x, mass, in that unusual order."""
    begins_so = " y x mass " in f" {' '.join(rows.header)} " and "x" in rows.columns
    return begins_so or len(_TRACKPY & set(rows.header)) > 1


def _drop_brightness(rows: Rows, file: ParticleFile) -> None:
    if "mass" in file.request.renaming.new_names.values():
        return
    del rows.columns["mass"]
    if not {"mass", "material_density"} & set(file.request.given):
        raise ValueError(
            f"{file.name} has no column mass: in trackpy's tables that is a brightness. "
            f"Give the grains' mass with {set_option('mass')}, or if the column does hold it, use "
            f"{columns_option('mass=mass')}"
        )


def _convert_units(rows: Rows, file: ParticleFile) -> None:
    names = [name for name in rows.columns if name not in (*LABELS, "step", "frame")]
    if file.request.scale:  # it turns the file's lengths, whatever they are, into the user's
        unit = parse_unit(rows.units.get("x", ""))
        if unit and unit.dimension == LENGTH:
            file.note(f"The positions are in {rows.units['x']}, and were multiplied by the scale.")
        names = [name for name in names if name not in SCALED]
    units = {name: _unit(rows.units[name]) for name in names}
    conversion = convert(file.name, units)
    file.note(*conversion.notes)
    bases = base_units(units.values(), conversion.to_si)
    is_retimed = file.request.fps or file.request.timestep  # in a unit that the user chose
    file.state_units({base: word for base, word in bases.items() if base != TIME or not is_retimed})
    stated = set(units.values()) - {"", "1", "-"}
    unknown = sorted(unit for unit in stated if not (parse_unit(unit) or _PIXELS.match(unit)))
    if unknown and len(stated) > 1:
        file.note(f"{file.name}: the unit {unknown[0]!r} is not known, and was not converted.")
    for name in names:
        rows.columns[name] *= conversion.factors[name]


def _unit(text: str) -> str:
    """A heading may be in capitals throughout."""
    return text.lower() if text.isupper() and not parse_unit(text) else text


def _frame_keys(columns: dict[str, np.ndarray], header: list[str]) -> list[str]:
    """The clocks that tell frames apart. Each row of a frame may have a timestamp of its own."""
    clocks = [name for name in CLOCKS if name in columns]
    is_timestamp = Meaning("time", is_usual=True) not in map(meaning, header)
    counters = [name for name in clocks if name != "time"]
    return counters if counters and is_timestamp else clocks


def split_frames(
    columns: dict[str, np.ndarray], header: list[str], file: ParticleFile
) -> Iterator[Snapshot]:
    keys = _frame_keys(columns, header)
    order = np.lexsort([columns[key] for key in reversed(keys)] or [np.zeros(count_rows(columns))])
    changes = np.zeros(len(order) - 1, bool)
    for key in keys:
        changes |= np.diff(columns[key][order]) != 0
    by_size = Meaning("type", is_usual=True) not in map(meaning, header)
    by_type = "type" in columns and not (by_size or file.request.size_classes)
    types = tuple(distinct(columns["type"])[0]) if by_type else ()
    for rows in np.split(order, np.flatnonzero(changes) + 1):
        frame = take_rows(columns, rows)
        clocks = Clocks(**{name: float(frame.pop(name).min()) for name in CLOCKS if name in frame})
        yield Snapshot(file.name, frame, clocks=clocks, known_types=types, sorted_by_size=by_size)
