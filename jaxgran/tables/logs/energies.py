"""Undoing the conventions of thermo's columns: kelvins, energies per atom, a sphere's inertia."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...model.observables import Observable
from ..quantities import Form, match_measured, match_stand_in
from ..renaming import columns_option
from .contents import (
    BOTH,
    ENERGY,
    FORMULA,
    MEAN_ENERGY,
    SPIN,
    STRESS,
    TEMPERATURE,
    TENSOR,
    TRANSLATION,
    Content,
    content_of,
)
from .runs import ThermoRun, change_in_count, count_of, why_uncounted
from .settings import AGREEMENT, ALL, SPHERE_KAPPA

_NAMES = {TRANSLATION: ("Ttr", "Etr"), SPIN: ("Trot", "Erot"), BOTH: ("T", "E")}
_HOLDS = {TRANSLATION: "translation only", SPIN: "spin only", BOTH: "both translation and spin"}


@dataclass
class Remarks:
    """What is said of a log besides its numbers."""

    notes: list[str] = field(default_factory=list)
    conventions: list[str] = field(default_factory=list)


def norm_of(run: ThermoRun, continued: bool | None, remarks: Remarks) -> bool | None:
    """Whether a run prints per atom: as its numbers prove, or else as its commands say.

    `continued` is that answer for the run before, if this one repeats its last row.
    """
    settings, energy, temperature = run.settings, run.named("ke"), run.named("temp")
    stated = continued if settings.per_atom is None else settings.per_atom
    atoms = settings.atoms or run.atoms
    if energy is None or not atoms or atoms < 10 or settings.thermo_temp != "thermo_temp":
        return stated
    start = settings.start_temperature if temperature is None else temperature[0]
    if not start or not energy[0] > 0 or (temperature is None and stated is not None):
        return stated
    for dimensions in [settings.dimensions] if settings.dimensions else [3, 2]:
        summed = dimensions * (atoms - 1) / 2 * settings.boltzmann * start
        for per_atom, expected in ((False, summed), (True, summed / atoms)):
            if math.isclose(energy[0], expected, rel_tol=max(AGREEMENT, 2 / atoms)):
                if stated == (not per_atom):
                    remarks.notes.append(
                        "KinEng and Temp contradict the thermo_modify norm that the log shows. "
                        f"They prove norm {'yes' if per_atom else 'no'}, which was used."
                    )
                return per_atom
    if temperature is not None and settings.units and not settings.modified.get("thermo_temp"):
        remarks.notes.append(
            f"KinEng and Temp do not agree for {atoms} free grains in units {settings.units}. "
            "Something that the log does not show holds some grains, or changes these columns."
        )
    return stated


@dataclass
class ThermoColumn:
    """One measured column of one run, and the name that the user gave it."""

    source: str
    run: ThermoRun
    k: int
    name: str
    is_named_sum: bool  # whether that name says that it is a sum, as Etr_summed does
    per_atom: bool | None
    remarks: Remarks

    def __post_init__(self) -> None:
        self.heading, self.settings = self.run.header[self.k], self.run.settings
        self.content = content_of(self.run.keywords[self.k], self.settings)
        stand_in = match_stand_in(self.name)
        self.form = stand_in.form if stand_in else None
        measured = match_measured(self.name)
        assert measured is not None
        self.measured: Observable = measured

    def values(self) -> np.ndarray:
        """The column as its name means it."""
        content, values = self.content, self.run.column(self.k)
        if content.fault:
            raise self._refusal(content.fault)
        if content.doubt:
            self.remarks.notes.append(
                f"{self.heading} {content.doubt}. It was read as {self.name}."
            )
        if self.run.keywords[self.k].startswith("f_"):  # a fix prints 0 until it has a value
            values[np.logical_and.accumulate(values == 0)] = np.nan
        if content.kind == FORMULA:
            formula = self.settings.variables.get(self.run.keywords[self.k][2:], "a formula")
            self.remarks.conventions.append(f"{self.heading} is {formula[:80]}, taken as it stands")
        if (self.settings.shear_rate or 0) < 0:  # x is mirrored
            values *= np.sign(self.measured.magnitude(1))
        if content.component:
            return self._component(values)
        is_axial = self.measured.is_directional and self.measured.is_temperature and not self.form
        if is_axial and content.kind == TEMPERATURE and content.doubt:  # as of temp/partial
            return values * self._boltzmann()
        if content.motion:
            self._check_kind()
            values = self._of_named_motion(values)
        if content.kind == TEMPERATURE:
            return values * self._boltzmann()
        return (
            values * self._atoms_factor() if self.form in (Form.SUMMED, Form.PER_GRAIN) else values
        )

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"{self.source}: {self.heading} {reason}")

    def _renamed(self, name: str) -> str:
        return columns_option(f"{self.heading}={name}")

    def _component(self, values: np.ndarray) -> np.ndarray:
        content = self.content
        if (
            self.form
            or self.measured.denominator
            or self.measured.numerator.kind != content.component
        ):
            what = "one entry of compute temp's tensor" if content.kind == TENSOR else "a stress"
            raise self._refusal(f"is {what}, so call it {content.component}")
        if content.kind == TENSOR:
            if content.group == ALL and self.settings.held_atoms:
                raise self._refusal(f"is a sum over all atoms, but {self.settings.held_atoms}")
            if content.extensive and self.per_atom is None:
                raise self._refusal("may be divided by thermo_modify norm, which the log hides")
            self.remarks.conventions.append(f"{self.name} = Σ m v² in {self.heading} / its atoms")
            whole = self._count(ALL) if content.extensive and self.per_atom else 1
            return values * whole / self._count(content.group)
        if content.kind == STRESS and content.is_mean:
            self.remarks.conventions.append("each stress is a mean over the steps before its row")
        else:
            self.remarks.notes.append(
                "The stress is that of single steps, in which few grains touch, so it is very "
                "noisy. Print its mean by fix ave/time."
            )
        return values

    def _check_kind(self) -> None:
        content, is_energy = self.content, self.form in (Form.SUMMED, Form.PER_GRAIN)
        temperature, energy = _NAMES[content.motion]
        if content.kind == TEMPERATURE and (self.form or self.measured.denominator):
            raise self._refusal(f"is a temperature, so call it {temperature}")
        if content.kind == ENERGY and not is_energy:
            raise self._refusal(f"is an energy, so call it {energy}")
        if content.kind == MEAN_ENERGY and self.form is not Form.PER_GRAIN:
            raise self._refusal(f"is one grain's mean energy, so call it {energy}_per_grain")
        if content.group == ALL and self.form is not Form.SUMMED and self.settings.held_atoms:
            raise self._refusal(
                f"is a mean over all atoms, but {self.settings.held_atoms}. Print a compute of "
                "the gas's own group"
            )

    def _of_named_motion(self, values: np.ndarray) -> np.ndarray:
        held, named = self.content.motion, self.measured.numerator.kind
        # Every compute of spins takes I = 0.4 m r² (`compute_erotate_sphere.cpp`).
        inertia = (self.settings.kappa or SPHERE_KAPPA) / SPHERE_KAPPA
        if inertia != 1 and held != TRANSLATION and named != TRANSLATION:
            self.remarks.conventions.append(
                f"{self.heading} has a sphere's inertia, so its spin was multiplied by {inertia:g} "
                "for the run's disks"
            )
        if held == named and (held != BOTH or inertia == 1):
            return values * inertia if held == SPIN else values
        if (held, named) == (TRANSLATION, BOTH):
            self.remarks.notes.append(
                f"{self.heading} holds translation only, so it is {self.name} only if the grains "
                f"have no spin. Otherwise call it {_NAMES[held][bool(self.form)]}."
            )
            return values
        spin = self._spin_beside() if held == BOTH and named != SPIN else None
        if spin is not None and named == BOTH:
            return values + (inertia - 1) * spin
        if spin is not None:
            self.remarks.conventions.append(
                f"{self.heading} includes the spin, which was taken off"
            )
            return values - spin
        if held == named:
            raise self._refusal(
                "takes a sphere's inertia for the run's disks. Print a compute ke and a compute "
                "erotate/sphere"
            )
        through = " through compute temp/sphere" if held == BOTH else ""
        raise self._refusal(
            f"holds {_HOLDS[held]}{through}, so call it {_NAMES[held][bool(self.form)]}"
        )

    def _spin_beside(self) -> np.ndarray | None:
        """Another column with the spin's energy of the same atoms, printed in the same way."""
        wanted = Content(ENERGY, SPIN, self.content.group, self.content.extensive)
        for k, keyword in enumerate(self.run.keywords):
            if self.content.kind == ENERGY and content_of(keyword, self.settings) == wanted:
                return self.run.column(k)
        return None

    def _boltzmann(self) -> float:
        settings = self.settings
        if (change := change_in_count(self.run)) and not self.content.has_dynamic_dof:
            raise self._refusal(
                f"divides by the number of atoms at the run's start. {change}. Use the energies, "
                "with a column atoms"
            )
        if settings.units is None:
            self.remarks.notes.append(
                f"The log does not show its units. {self.heading} was taken as in units lj."
            )
        if settings.boltzmann != 1:
            self.remarks.conventions.append(
                f"{self.heading} is in kelvins, and was multiplied by {settings.boltzmann}"
            )
        return settings.boltzmann

    def _atoms_factor(self) -> np.ndarray | float:
        """What undoes `norm`, which divides by the number of all atoms whatever the group."""
        extensive, group = self.content.extensive, self.content.group
        is_divided = False if False in (extensive, self.per_atom) else extensive and self.per_atom
        if self.form is Form.PER_GRAIN:
            if is_divided is False and self.content.kind == ENERGY:
                raise self._refusal(f"is a sum (norm no), so call it {self.name.partition('_')[0]}")
            is_of_all = group == ALL or not extensive
            return 1.0 if is_of_all else self._count(ALL) / self._count(group)
        if is_divided:
            self.remarks.conventions.append(
                f"{self.heading} was printed per atom (norm yes), and multiplied back"
            )
            return self._count(ALL)
        if is_divided is None and not self.is_named_sum:
            self._may_be_divided()
        return 1.0

    def _may_be_divided(self) -> None:
        choice = (
            f"If it did, use {self._renamed(self.name + '_per_grain')}, and if not "
            f"{self._renamed(self.name + '_summed')}"
        )
        doubt = "thermo_modify norm may have divided it by the number of atoms"
        if self.settings.units is not None:
            reason = f", and {self.settings.gap}" if self.settings.gap else ""
            raise self._refusal(f"is not known to be a sum: {doubt}{reason}. {choice}")
        self.remarks.notes.append(f"{self.heading} was taken as a sum, but {doubt}. {choice}.")

    def _count(self, group: str) -> np.ndarray:
        if (count := count_of(self.run, group)) is None:
            name = self.name.partition("_")[0] + "_per_grain"
            remedy = f" Or use {self._renamed(name)}." if self.content.group == ALL else ""
            raise self._refusal(f"is printed per atom. {why_uncounted(self.run, group)}{remedy}")
        return count
