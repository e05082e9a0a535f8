"""The table of a LAMMPS log: which of its runs are read, and what their columns hold."""

import itertools
import math
import re
from typing import NamedTuple

from ..language import spelled
from .cells import Row
from .clocks import timestep_option
from .columns import listed
from .headers import understand
from .lammps_log import Run, Settings, read_runs
from .layout import Table
from .quantities import Form, match_measured, match_stand_in
from .renaming import SKIP, Renaming, columns_option

# LAMMPS's own values, for the unit styles in which an energy is mass × velocity².
_BOLTZMANN = {
    "lj": 1.0,
    "si": 1.3806504e-23,
    "cgs": 1.3806504e-16,
    "micro": 1.3806504e-8,
    "nano": 0.013806504,
}
_MOLECULAR_UNITS = ("real", "metal", "electron")
_EXTENSIVE_KEYWORDS = ("KinEng", "TotEng")
_EXTENSIVE_COMPUTES = re.compile(
    r"((ke|erotate)(/sphere|/asphere|/rigid)?|reduce(/region \S+)? sum) "
)


class Thermo(NamedTuple):
    table: Table
    conventions: list[str]
    dimensions: int | None


def read_thermo(
    source: str, text: str, rename: Renaming, run: int | str | None, timestep: float | None
) -> Thermo:
    """The rows of the chosen runs, with energies as sums, and the time, count and volume."""
    runs, notes = _chosen(source, read_runs(source, text), rename, run)
    settings = runs[-1].settings
    if settings.units in _MOLECULAR_UNITS:
        raise ValueError(
            f"{source} has units {settings.units}, in which an energy is not mass × velocity²; "
            "use units si, cgs, micro, nano or lj"
        )
    header = list(rename.names or runs[0].header)
    names = [_name(rename(heading)) for heading in header]
    rows = [Row(row.number, list(row.cells)) for each in runs for row in each.rows]
    conventions = [f"{_numbered(runs)} of the log: rows {rows[0].number} to {rows[-1].number}"]
    added = _missing_columns(source, runs, names, timestep, conventions)
    for k, name in enumerate(names):
        if match_measured(name):
            factors = [
                f for each in runs for f in _scale(source, each, k, name, conventions, notes)
            ]
            for row, factor in zip(rows, factors, strict=True):
                row.cells[k] = row.cells[k] if factor == 1 else float(row.cells[k]) * factor
    for name, cells in added.items():
        header.append(name)
        for row, cell in zip(rows, cells, strict=True):
            row.cells.append(cell)
    notes += [*[note for each in runs for note in each.notes][:10], *_cautions(settings)]
    table = Table(source, header, _once_each(runs, rows), notes=tuple(dict.fromkeys(notes)))
    return Thermo(table, list(dict.fromkeys(conventions)), settings.dimensions)


def _name(heading: str) -> str:
    understood = None if heading == SKIP else understand(heading)
    return "" if understood is None or understood.is_error else understood.name


def _numbered(runs: list[Run]) -> str:
    first, last = runs[0].number, runs[-1].number
    return f"run {first}" if first == last else f"runs {first} to {last}"


def _run_option(text: object) -> str:
    python = f'run="{text}"' if ":" in str(text) else f"run={text}"
    return spelled(python=python, command=f"--run {text}")


def _has_columns(run: Run, rename: Renaming) -> bool:
    if rename.names:
        return len(rename.names) == len(run.header)
    measures = any(match_measured(_name(rename(heading))) for heading in run.header)
    return measures and not rename.absent(run.header)


def _chosen(
    source: str, runs: list[Run], rename: Renaming, asked: int | str | None
) -> tuple[list[Run], list[str]]:
    """The runs that were asked for, or else the last unbroken stretch that has the columns."""
    if not runs:
        raise ValueError(
            f"{source} is a LAMMPS log without a table of thermo output; use thermo_style custom "
            "with one line a step, not multi or yaml"
        )
    if asked is not None:
        runs = _asked_for(source, runs, asked)
    suitable = [run for run in runs if _has_columns(run, rename)]
    if not suitable or (asked is not None and len(suitable) < len(runs)):
        raise _lacks_columns(source, runs, rename)
    if asked is not None:
        if any(run.header != runs[0].header for run in runs):
            raise ValueError(f"{source}: {_numbered(runs)} do not all have the same columns")
        return runs, []
    stretches = [[suitable[0]]]
    for run in suitable[1:]:
        if _continues(stretches[-1][-1], run):
            stretches[-1].append(run)
        else:
            stretches.append([run])
    # `run 0` prints one row, which is no series.
    stretches = [s for s in stretches if any(len(run.rows) > 1 for run in s)] or stretches
    last = stretches[-1]
    if len(stretches) == 1:
        return last, []
    others = listed([_numbered(stretch) for stretch in stretches[:-1]], 8)
    note = (
        f"Read {_numbered(last)} only. The same columns are in {others}, but then came "
        f"{last[0].change or 'a break in the output'}. Choose with "
        f"{_run_option(stretches[-2][0].number)}, or join with "
        f"{_run_option(f'{stretches[-2][0].number}:{last[-1].number}')}."
    )
    return last, [note]


def _asked_for(source: str, runs: list[Run], asked: int | str) -> list[Run]:
    match = re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", str(asked).strip())
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if not 1 <= first <= last <= len(runs):
        raise ValueError(
            f"run must be a number or FIRST:LAST, and {source} has {_numbered(runs)}; got {asked!r}"
        )
    return runs[first - 1 : last]


def _lacks_columns(source: str, runs: list[Run], rename: Renaming) -> ValueError:
    headers = {" ".join(run.header): run.number for run in reversed(runs)}
    held = listed([f"run {number} has {header}" for header, number in reversed(headers.items())], 5)
    if rename.new_names:
        wanted = f"the columns {', '.join(rename.new_names)}, with a temperature among them"
    else:
        wanted = f"{len(rename.names)} columns" if rename.names else "a column that is known"
    return ValueError(
        f"{source} is a LAMMPS log, and no run has {wanted}: {held}. Name the kinetic energies, "
        f"as in {columns_option('KinEng=Etr,c_rot=Erot')}"
    )


def _continues(before: Run, after: Run) -> bool:
    is_next = after.number == before.number + 1 and after.header == before.header
    return is_next and not after.change and _meet(before, after)


def _meet(before: Run, after: Run) -> bool:
    """Whether one run starts at the moment at which the other ends."""
    end, start = before.rows[-1].cells, after.rows[0].cells
    clock = next((name for name in ("Time", "Step") if name in after.header), None)
    if clock is None:
        return end == start
    return end[after.header.index(clock)] == start[after.header.index(clock)]


def _once_each(runs: list[Run], rows: list[Row]) -> list[Row]:
    """Without the first print of the row at which two runs meet."""
    repeated = {a.rows[-1].number for a, b in itertools.pairwise(runs) if _meet(a, b)}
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


def _scale(
    source: str, run: Run, k: int, name: str, conventions: list[str], notes: list[str]
) -> list[float]:
    """For each row, what undoes LAMMPS's conventions in column `k`, which is called `name`."""
    heading, settings, unchanged = run.header[k], run.settings, [1.0] * len(run.rows)
    stand_in = match_stand_in(name)
    summed = stand_in is not None and stand_in.form is Form.SUMMED
    compute = " ".join(settings.computes.get(heading[2:].partition("[")[0], []))
    compute = compute if heading.startswith("c_") else ""
    if heading == "Temp" or compute.startswith("temp"):
        if stand_in:
            raise ValueError(f"{source}: {heading} is a temperature, so call it Ttr or Trot")
        boltzmann = _BOLTZMANN.get(settings.units or "lj", 1.0)
        if settings.units is None and not settings.echoed:
            notes.append(f"The log does not show its units. {heading} was taken as in units lj.")
        if boltzmann != 1:
            conventions.append(f"{heading} is in kelvins, and was multiplied by {boltzmann}")
        return [boltzmann] * len(run.rows)
    if heading in _EXTENSIVE_KEYWORDS or _EXTENSIVE_COMPUTES.match(compute + " "):
        if not stand_in or stand_in.form is Form.PER_MASS:
            raise ValueError(f"{source}: {heading} is an energy, so call it Etr or Erot")
        if settings.per_atom and summed:
            conventions.append(f"{heading} was printed per atom (norm yes), and multiplied back")
            return _atoms(source, run)
        if settings.per_atom is False and not summed:
            raise ValueError(f"{source}: {heading} is a sum (norm no), so call it Etr or Erot")
        if settings.per_atom is not None:
            return unchanged
    if summed and _may_be_per_atom(settings):
        notes.append(
            f"{heading} was taken as a sum over the grains, but thermo_modify norm may have "
            f"divided it by their number. If so, use "
            f"{columns_option(f'{heading}={name}_per_grain')}."
        )
    return unchanged


def _may_be_per_atom(settings: Settings) -> bool:
    return settings.units in (None, "lj") if settings.per_atom is None else settings.per_atom


def _atoms(source: str, run: Run) -> list[float]:
    if "Atoms" in run.header:
        return [float(row.cells[run.header.index("Atoms")]) for row in run.rows]
    if run.atoms is None:
        raise ValueError(
            f"{source}: run {run.number} prints energies per atom, and ends before it tells their "
            f"number; use {columns_option('KinEng=Etr_per_grain')} and the like"
        )
    return [float(run.atoms)] * len(run.rows)


def _cautions(settings: Settings) -> list[str]:
    notes = []
    sides = settings.boundary.split()[: settings.dimensions or 3]
    if settings.has_fix("wall") or any(side != "p" for side in sides):
        notes.append(
            "The run has walls or open sides, and the model has none: what the grains lose there "
            "counts as lost in their collisions with each other."
        )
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
