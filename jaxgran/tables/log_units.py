"""Undoing LAMMPS's conventions in a thermo column: kelvins, and energies per atom."""

import re

from .lammps_log import Run, Settings
from .quantities import Form, match_stand_in
from .renaming import columns_option

# LAMMPS's own values, for the unit styles in which an energy is mass × velocity².
_BOLTZMANN = {
    "lj": 1.0,
    "si": 1.3806504e-23,
    "cgs": 1.3806504e-16,
    "micro": 1.3806504e-8,
    "nano": 0.013806504,
}
_EXTENSIVE_KEYWORDS = ("KinEng", "TotEng")
_EXTENSIVE_COMPUTES = re.compile(
    r"((ke|erotate)(/sphere|/asphere|/rigid)?|reduce(/region \S+)? sum) "
)


def column_factors(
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
