"""The table of a LAMMPS log: the rows of its runs, completed from its settings."""

import itertools
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from .cells import Row
from .clocks import timestep_option
from .lammps_log import Run, Settings, read_runs
from .layout import Table
from .log_runs import chosen_runs, column_name, numbered, runs_meet
from .log_units import column_factors
from .quantities import match_measured
from .renaming import Renaming
from .walls import Enclosure, rectangular

_MOLECULAR_UNITS = ("real", "metal", "electron")


class Thermo(NamedTuple):
    table: Table
    conventions: list[str]
    dimensions: int | None
    enclosure: Enclosure


def read_thermo(
    source: str, text: str, rename: Renaming, run: int | str | None, timestep: float | None
) -> Thermo:
    """The rows of the chosen runs, with energies as sums, and the time, count and volume."""
    runs, notes = chosen_runs(source, read_runs(source, text), rename, run)
    settings = runs[-1].settings
    if settings.units in _MOLECULAR_UNITS:
        raise ValueError(
            f"{source} has units {settings.units}, in which an energy is not mass × velocity²; "
            "use units si, cgs, micro, nano or lj"
        )
    header = list(rename.names or runs[0].header)
    names = [column_name(rename(heading)) for heading in header]
    rows = [Row(row.number, list(row.cells)) for each in runs for row in each.rows]
    conventions = [f"{numbered(runs)} of the log: rows {rows[0].number} to {rows[-1].number}"]
    added = _missing_columns(source, runs, names, timestep, conventions)
    for k, name in enumerate(names):
        if match_measured(name):
            factors = [column_factors(source, each, k, name, conventions, notes) for each in runs]
            _multiply(rows, k, itertools.chain(*factors))
    for name, cells in added.items():
        header.append(name)
        for row, cell in zip(rows, cells, strict=True):
            row.cells.append(cell)
    notes += [*[note for each in runs for note in each.notes][:10], *_cautions(settings)]
    table = Table(source, header, _once_each(runs, rows), notes=tuple(dict.fromkeys(notes)))
    return Thermo(
        table, list(dict.fromkeys(conventions)), settings.dimensions, _enclosure(settings)
    )


def _multiply(rows: list[Row], column: int, factors: Iterable[float]) -> None:
    for row, factor in zip(rows, factors, strict=True):
        if factor != 1:
            row.cells[column] = float(row.cells[column]) * factor


def _once_each(runs: list[Run], rows: list[Row]) -> list[Row]:
    """Without the first print of the row at which two runs meet."""
    repeated = {a.rows[-1].number for a, b in itertools.pairwise(runs) if runs_meet(a, b)}
    return [row for row in rows if row.number not in repeated]


def _missing_columns(
    source: str, runs: list[Run], names: list[str], timestep: float | None, conventions: list[str]
) -> dict[str, list[float]]:
    """The time, count and volume from the rest of the log, where no column has them."""
    added, header = {}, runs[0].header
    if not ("time" in names or "Time" in header):
        times = _times(runs, names.index("step")) if "step" in names else None
        if times is not None:
            added["time"] = times
            if timestep is None:
                conventions.append(
                    f"time = Step × the log's timestep, {runs[-1].settings.timestep}"
                )
        elif timestep is None and "step" in names:
            raise ValueError(
                f"{source} has no Time column and shows no fixed time step; give "
                f"{timestep_option()}"
            )
    if not ("count" in names or "Atoms" in header) and all(run.atoms for run in runs):
        added["count"] = [float(run.atoms or 0) for run in runs for _ in run.rows]
    volumes = [_volume(run.settings) for run in runs]
    if not ("volume" in names or "Volume" in header) and all(volumes):
        added["volume"] = [v for v, run in zip(volumes, runs, strict=True) for _ in run.rows]
        conventions.append(f"volume = that of the log's box, {volumes[-1]:.8g}")
    return added


def _times(runs: list[Run], step_column: int) -> list[float] | None:
    """Each row's time, through runs whose time steps may differ."""
    times: list[float] = []
    for k, run in enumerate(runs):
        length = run.settings.timestep
        if length is None or run.settings.has_fix("dt/reset"):
            return None
        origin = float(runs[k - 1].rows[-1].cells[step_column]) if k else 0.0
        start = times[-1] if k else 0.0
        times += [start + (float(row.cells[step_column]) - origin) * length for row in run.rows]
    return times


def _volume(settings: Settings) -> float:
    """The volume of a box that cannot have changed since it was printed, or else 0."""
    changing = settings.has_fix("deform", "npt", "nph", "press/") or re.search(
        "[sm]", settings.boundary
    )
    if settings.edges is None or settings.dimensions is None or changing:
        return 0.0
    return math.prod(settings.edges[: settings.dimensions])


def _enclosure(settings: Settings) -> Enclosure:
    dimensions = settings.dimensions or 3
    walled = sum(side != "p" for side in settings.boundary.split()[:dimensions])
    sides = settings.edges[:dimensions] if settings.edges and _volume(settings) else None
    return rectangular(sides, walled or settings.has_fix("wall"), dimensions)


def _cautions(settings: Settings) -> list[str]:
    notes = []
    if settings.has_fix("gravity", "deform"):
        notes.append("The run has gravity or a deforming box, so flow may count as temperature.")
    if settings.has_fix("langevin", "viscous"):
        notes.append(
            "The run has a bath or a drag, which is not read from the log. Check that the fit "
            "has it: drag and spin_drag, and for fix langevin also power and rotational_share."
        )
    integrators = [words for words in settings.fixes.values() if words[0].endswith("/sphere")]
    if settings.dimensions == 2 and any("disc" not in words for words in integrators):
        notes.append(
            "Without the keyword disc, LAMMPS gives 2D grains the inertia of spheres, so the gas "
            "needs kappa = 0.4."
        )
    return notes
