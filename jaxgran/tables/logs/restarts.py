"""The units of a run that starts from a restart file, which overrules the script's in silence."""

import dataclasses
import math

from .runs import ThermoRun
from .settings import AGREEMENT, BOLTZMANN, ScriptState

# With the styles that are refused, so that they are recognised.
_BOLTZMANN = BOLTZMANN | {"real": 0.0019872067, "metal": 8.617343e-5, "electron": 3.16681534e-6}


def with_proven_units(runs: list[ThermoRun]) -> list[ThermoRun]:
    """The runs, each in the units that any run from the same restart file proves."""
    proven = {run.settings.restart: units for run in runs if (units := _proven_units(run))}

    def settled(run: ThermoRun) -> ThermoRun:
        if (units := proven.get(run.settings.restart)) is None:
            return run
        settings = dataclasses.replace(run.settings, units=units, restart=None)
        return dataclasses.replace(run, settings=settings)

    return [settled(run) for run in runs]


def units_notes(settings: ScriptState) -> list[str]:
    if not (settings.restart and settings.units):
        return []
    return [
        "The run has the units of its restart file, which the log does not show. They were taken "
        f"to be the script's, {settings.units}. Print both temp and ke, which prove them."
    ]


def _proven_units(run: ThermoRun) -> str | None:
    """KinEng/Temp is Boltzmann's constant times half the freedoms, of all atoms or of one."""
    settings, energy, temperature = run.settings, run.named("ke"), run.named("temp")
    atoms = settings.atoms or run.atoms
    if energy is None or temperature is None or not atoms or not temperature[0] > 0:
        return None
    is_plain = settings.thermo_temp == "thermo_temp" and not settings.modified.get("thermo_temp")
    if not (settings.restart and is_plain):
        return None
    ratio, fitting = float(energy[0]) / float(temperature[0]), []
    tolerance = max(AGREEMENT, 2 / atoms)
    for units, boltzmann in _BOLTZMANN.items():
        per_atom = units == "lj" if settings.norm is None else settings.norm
        per_dimension = boltzmann * (atoms - 1) / 2 / (atoms if per_atom else 1)
        dimensions = [settings.dimensions] if settings.dimensions else [2, 3]
        if any(math.isclose(ratio, d * per_dimension, rel_tol=tolerance) for d in dimensions):
            fitting.append(units)
    if settings.units in fitting:
        return settings.units
    return fitting[0] if len(fitting) == 1 else None
