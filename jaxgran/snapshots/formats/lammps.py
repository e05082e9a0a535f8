"""The text of `dump custom`, from LAMMPS and LIGGGHTS."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...tables.renaming import columns_option
from ...tables.units import SI
from ..lines import CutOff, Lines, each_frame, named_positions, numbers_in, whole_number
from ..request import ParticleFile
from ..snapshot import OPEN, PERIODIC, WALLED, Clocks, Domain, Snapshot, domain_from_edges
from ..species import set_option

_MARK = "ITEM:"
_BOX = "BOX BOUNDS"
_UNITS = {"si": ("kg", "m", "s"), "cgs": ("g", "cm", "s"), "micro": ("pg", "μm", "μs")}


def recognises(file: ParticleFile) -> bool:
    return file.start.startswith(_MARK)


def read(file: ParticleFile) -> Iterator[Snapshot]:
    return each_frame(file, partial(_frame, file), _MARK)


def _frame(file: ParticleFile, source: str, line: str, lines: Lines) -> Snapshot:
    items, header = _items(line, lines)
    if lacking := [title for title in ("TIMESTEP", "NUMBER OF ATOMS", _BOX) if title not in items]:
        raise ValueError(f"it has no ITEM: {lacking[0]}")
    count = whole_number(items["NUMBER OF ATOMS"][0], "the number of atoms")
    is_liggghts = _is_of_liggghts(header, lines.last_heading, items[_BOX][1])
    if "UNITS" in items:
        file.state_units(dict(zip(SI, _UNITS.get(items["UNITS"][0].strip(), ()), strict=False)))
    is_tilted = len(items[_BOX][1].split()) > 2
    columns = lines.particles(count, len(header), named_positions(header, file, is_tilted))
    if "type" not in columns and not file.request.size_classes:
        file.note(
            "The dump has no column type, so only mass and size tell species apart. If the type "
            f"has another name, use {columns_option('NAME=type')}."
        )
    clocks = Clocks(
        step=whole_number(items["TIMESTEP"][0], "the step"),
        time=numbers_in(items["TIME"][0], 1, "the time")[0] if "TIME" in items else None,
    )
    box, by_size = _box(*items[_BOX]), "type" not in header
    return Snapshot(
        source,
        columns,
        box,
        clocks,
        always_spheres=not is_liggghts,
        sorted_by_size=by_size,
        kappa_note=_kappa_note(is_liggghts),
    )


def _is_of_liggghts(header: list[str], header_line: str, bounds: str) -> bool:
    """Only LIGGGHTS can dump `density`. It also ends the header with a space, and rounds bounds."""
    is_rounded = all(len(word) < 15 for word in bounds.split())
    return "density" in header or (is_rounded and header_line.rstrip("\r\n").endswith(" "))


def _kappa_note(is_liggghts: bool) -> str:
    if is_liggghts:
        return (
            "the dump is written as LIGGGHTS writes, whose 2D particles are disks. If it is from "
            f"an old LAMMPS, use {set_option('kappa', '0.4')}"
        )
    return (
        "LAMMPS gives 2D particles the inertia of spheres. If the run used the keyword disc, or "
        f"was one of LIGGGHTS, use {set_option('kappa', '0.5')}"
    )


def _items(line: str, lines: Lines) -> tuple[dict[str, list[str]], list[str]]:
    """The lines of each item above the atoms, and the names of the atoms' columns."""
    items = {}
    while not (title := " ".join(line.split()[1:])).startswith("ATOMS"):
        if not line:
            raise CutOff
        if not line.startswith(_MARK):
            raise ValueError(f"expected a line 'ITEM: …'; got {line[:60]!r}")
        if title.startswith("ENTRIES"):
            raise ValueError("it is a dump local, which holds contacts; use dump custom")
        if title.startswith(_BOX):
            items[_BOX] = [title, *lines.take(3)]
        else:
            items[title] = lines.take(1)
        line = lines.heading()
    return items, title.split()[1:]


def _boundary(flags: str) -> str:
    """`flags` has a letter for each face: p periodic, f fixed, s and m shrink-wrapped."""
    if "s" in flags or "m" in flags:
        return OPEN
    return WALLED if "f" in flags else PERIODIC


def _box(title: str, *rows: str) -> Domain:
    flags = [word for word in title.split() if len(word) == 2 and set(word) <= set("pfsm")]
    boundaries = tuple(map(_boundary, flags if len(flags) == 3 else ["pp"] * 3))
    width = min(max(len(rows[0].split()), 2), 4)
    bounds = np.array([numbers_in(row, width, "a line of the box") for row in rows])
    if width == 4:  # a general triclinic box, as edge vectors and an origin
        return domain_from_edges(bounds[:, :3], boundaries)
    lengths = bounds[:, 1] - bounds[:, 0]
    if width == 2:
        return Domain(tuple(lengths), boundaries)
    xy, xz, yz = bounds[:, 2]  # the bounds of a tilted box enclose its tilt
    lengths -= [np.ptp([0, xy, xz, xy + xz]), abs(yz), 0]
    return Domain(tuple(lengths), boundaries, (xy, xz, yz))
