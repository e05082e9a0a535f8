"""The gas and the drive that a command line describes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..model.arrays import Values
from ..model.checks import as_numbers, count_species, range_of
from ..model.drive import DRIVE_TYPES, Drive, WhiteNoise
from ..model.geometry import as_geometry
from ..model.mixture import Mixture
from ..model.names import (
    LIST_KINDS,
    pair_without_value,
    parse_parameter,
    parse_parameters,
)
from ..model.parameters import Setup, apply, implied_drive
from ..tables.quantities import is_size
from .options import parse_numbers, split_assignment


def parse_settings(settings: Iterable[str], geometry: str) -> dict[str, Values]:
    """The values of `--set` under their standard names, each checked against its range."""
    pairs = [split_assignment("--set", text, "mass=1,4") for text in settings]
    values: dict[str, Values] = {}
    for parameter, (name, text) in zip(parse_parameters(n for n, _ in pairs), pairs, strict=True):
        if name == "chi" and text.lower() == "enskog":
            values[name] = "enskog"
            continue
        numbers = parse_numbers(name, text)
        if len(numbers) > 1 and name not in LIST_KINDS:
            raise ValueError(
                f"{name} takes one number, with a decimal point; got {text!r}. For one pair or "
                "species use a name such as alpha_12 or fraction_1"
            )
        as_numbers(name, numbers, range_of(parameter.kind, as_geometry(geometry)))
        values[parameter.name] = numbers if len(numbers) > 1 else numbers[0]
    return values


def split_sizes(settings: Iterable[str]) -> tuple[dict[str, Values], tuple[str, ...]]:
    """The `count` and `volume` among the settings, which describe a table; and the rest."""
    sizes: dict[str, Values] = {}
    rest = []
    for setting in settings:
        name, text = split_assignment("--set", setting, "mass=1,4")
        if name in sizes:
            raise ValueError(f"{name} is given twice")
        if is_size(name):
            sizes[name] = parse_numbers(name, text)
        else:
            rest.append(setting)
    return sizes, tuple(rest)


class Described(NamedTuple):
    """A gas of the right kind and size, and the settings that are still to be applied to it."""

    gas: Mixture
    drive: Drive
    settings: dict[str, Values]

    def setup(self) -> Setup:
        return apply(*self)


def describe(
    geometry: str, drive: str | None, settings: Iterable[str], varied: Iterable[str] = ()
) -> Described:
    """The gas of a command line. `varied` are the names that are free, swept or columns."""
    values, kind = parse_settings(settings, geometry), as_geometry(geometry)
    names = [*values, *varied]
    lists = {name: np.asarray(value) for name, value in values.items() if np.ndim(value)}
    needed = max((parse_parameter(name).species_needed for name in names), default=1)
    n = count_species(lists, {}) if lists else needed
    parameters = {parse_parameter(name, n) for name in names}
    for coefficient in ("alpha", "beta") if kind.d_rot else ("alpha",):
        if name := pair_without_value(coefficient, parameters, n):
            raise ValueError(f"{name} has no value; give it with --set {name}=VALUE")
    for part in DRIVE_TYPES if drive == "none" else ():
        if named := sorted(p.name for p in parameters if p.kind in part.kinds()):
            raise ValueError(f"{named[0]} implies {part.label}, but --drive is none")
    # The coefficients here are placeholders: each is replaced, or is only where a fit starts.
    gas = Mixture(alpha=0.8, beta=0 if kind.d_rot else None, mass=np.ones(n), geometry=kind)
    return Described(
        gas, implied_drive(WhiteNoise() if drive == "white-noise" else None, names), values
    )
