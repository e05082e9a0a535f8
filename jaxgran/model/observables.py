"""The names of temperatures and their ratios: `Ttr1`, `T`, `Trot2/Ttr1`, `theta_2`."""

import re
from typing import Any, NamedTuple

from .geometry import Geometry
from .names import require_species, unknown_name


class Temperature(NamedTuple):
    """`kind` is `Ttr`, `Trot` or `T`. `species` counts from 0, and is None if left out."""

    kind: str
    species: int | None

    @property
    def name(self) -> str:
        return self.kind + ("" if self.species is None else str(self.species + 1))

    def evaluate(self, geometry: Geometry, fraction: Any, t_tr: Any, t_rot: Any) -> Any:
        """Its value, from arrays whose last axis is the species."""
        if self.kind == "T":
            per_species = mean_temperature(geometry, t_tr, t_rot)
            if self.species is None:
                weights = fraction.reshape(*fraction.shape[:-1], *_spacer(fraction, t_tr), -1)
                return (weights * per_species).sum(axis=-1)
        else:
            per_species = t_tr if self.kind == "Ttr" else t_rot
        return per_species[..., self.species or 0]


def _spacer(fraction: Any, temperatures: Any) -> tuple[int, ...]:
    """Axes of length 1 that stand for the time axis, which the composition lacks."""
    return (1,) * (temperatures.ndim - fraction.ndim)


def mean_temperature(geometry: Geometry, t_tr: Any, t_rot: Any) -> Any:
    """T_i = (d_tr T_i^tr + d_rot T_i^rot)/(d_tr + d_rot)."""
    d_tr, d_rot = geometry.d_tr, geometry.d_rot
    return (d_tr * t_tr + d_rot * t_rot) / (d_tr + d_rot) if d_rot else t_tr


class Observable(NamedTuple):
    """A temperature, or a ratio of two."""

    numerator: Temperature
    denominator: Temperature | None = None

    @property
    def parts(self) -> tuple[Temperature, ...]:
        return tuple(part for part in self if part is not None)

    @property
    def name(self) -> str:
        return "/".join(part.name for part in self.parts)

    @property
    def identity(self) -> tuple[str, ...]:
        """Equal for two spellings of one quantity, such as `theta` and `Trot1/Ttr1`."""
        return tuple(f"{p.name}1" if _lacks_species(p) else p.name for p in self.parts)

    def evaluate(self, geometry: Geometry, fraction: Any, t_tr: Any, t_rot: Any) -> Any:
        """Its value, from NumPy or JAX arrays whose last axis is the species."""
        top, *bottom = (part.evaluate(geometry, fraction, t_tr, t_rot) for part in self.parts)
        return top / bottom[0] if bottom else top


def _lacks_species(temperature: Temperature) -> bool:
    return temperature.species is None and temperature.kind != "T"


def match_observable(name: str) -> Observable | None:
    """The temperature or ratio that `name` spells, if any."""
    if theta := re.fullmatch(r"theta(?:_([1-9]\d*))?", name):
        name = f"Trot{theta[1] or ''}/Ttr{theta[1] or ''}"
    parts = []
    for text in name.split("/", maxsplit=1):
        match = re.fullmatch(r"(Ttr|Trot|T)([1-9]\d*)?", text.strip())
        if match is None:
            return None
        parts.append(Temperature(match[1], int(match[2]) - 1 if match[2] else None))
    return Observable(*parts)


def standard_ratios(geometry: Geometry, n_species: int) -> list[str]:
    """Every other temperature over `Ttr1`: a complete set of independent ratios."""
    names = [f"Ttr{i + 1}/Ttr1" for i in range(1, n_species)]
    return names + [f"Trot{i + 1}/Ttr1" for i in range(n_species) if geometry.d_rot]


def temperature_names(geometry: Geometry, n_species: int) -> list[str]:
    """`Ttr1`, `Ttr2` and so on, then `Trot1` and so on if the grains spin."""
    kinds = ("Ttr", "Trot") if geometry.d_rot else ("Ttr",)
    return [f"{kind}{i + 1}" for kind in kinds for i in range(n_species)]


def observable_names(n_species: int) -> list[str]:
    """The names to suggest for a gas."""
    species = range(1, min(n_species, 4) + 1)
    partial = [f"{kind}{i}" for kind in ("Ttr", "Trot") for i in species]
    ratios = [f"{top}/{bottom}" for bottom in partial for top in partial if top != bottom]
    means = [f"T{i}" for i in species]
    return ["theta", *(f"theta_{i}" for i in species), *partial, "T", *means, *ratios]


def parse_observable(name: str, geometry: Geometry, n_species: int) -> Observable:
    """The temperature or ratio that `name` spells, checked against a gas."""
    observable = match_observable(name) if isinstance(name, str) else None
    if observable is None:
        raise unknown_name(name, observable_names(n_species))
    for part in observable.parts:
        require_species(name, (part.species or 0) + 1, n_species)
        if _lacks_species(part) and n_species > 1:
            raise ValueError(
                f"{name} needs a species number in a gas of {n_species} species, "
                "as in theta_1 or Trot2/Ttr1"
            )
        if part.kind == "Trot" and not geometry.d_rot:
            raise ValueError(f"{name} needs spin, and {geometry.name} grains have none")
    return observable


def evaluate_named(name: str, geometry: Geometry, fraction: Any, t_tr: Any, t_rot: Any) -> Any:
    """The temperature or ratio called `name`."""
    observable = parse_observable(name, geometry, t_tr.shape[-1])
    return observable.evaluate(geometry, fraction, t_tr, t_rot)
