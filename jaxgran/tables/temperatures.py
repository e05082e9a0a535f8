"""What a table means for a given gas: temperatures from energies, and densities from counts."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..language import spelled
from ..model.arrays import Values
from ..model.checks import POSITIVE, as_numbers
from ..model.mixture import Mixture
from ..model.names import Parameter, match_parameter
from ..model.observables import Temperature, parse_observable
from .columns import listed_rows
from .measurements import Measurements
from .quantities import Form, StandIn, is_energy, is_size, match_measured, match_stand_in
from .renaming import columns_option

_DENSEST = 0.6  # packing fraction: beyond it the gas is probably not the table's


class _Factor(NamedTuple):
    """What turns a column into a temperature, and that as a formula."""

    value: np.ndarray | float
    formula: str


def with_sizes(data: Measurements, settings: Mapping[str, Values]) -> Measurements:
    """`data` with the `count` and `volume` that `settings` give, which win over its own."""
    sizes: dict[str, np.ndarray] = {}
    for name, value in settings.items():
        if not is_size(name):
            continue
        as_numbers(name, value, POSITIVE)
        numbers = np.atleast_1d(np.asarray(value, float))
        if numbers.ndim > 1 or (len(numbers) > 1 and name != "count"):
            raise ValueError(f"{name} takes one number; got {value!r}")
        names = [name] if len(numbers) == 1 else [f"count_{i + 1}" for i in range(len(numbers))]
        sizes |= {each: np.full(len(data), n) for each, n in zip(names, numbers, strict=True)}
    given_one = {"count", "count_1"} & sizes.keys()
    own = {k: v for k, v in data.sizes.items() if not (given_one and k in ("count", "count_1"))}
    return dataclasses.replace(data, sizes=own | sizes)


def for_gas(
    data: Measurements, gas: Mixture, fixed: Mapping[str, Values], free: Iterable[str]
) -> tuple[Measurements, dict[str, Values]]:
    """The table as temperatures and parameters alone, and `fixed` without `count` and `volume`.

    The result's `conventions` say how each column became a temperature. Doing this twice changes
    nothing more.
    """
    data = with_sizes(data, fixed)
    fixed = {name: value for name, value in fixed.items() if not is_size(name)}
    free = list(free)
    if data.dimensions not in (None, gas.geometry.d_tr):
        kind = "disks" if data.dimensions == 2 else "spheres"
        option = spelled(python=f'geometry="{kind}"', command=f"--geometry {kind}")
        raise ValueError(f"{data.source} is of a run in {data.dimensions} dimensions; use {option}")
    counts = _counts(data, gas.n_species)
    composed = _with_composition(data, gas, counts, fixed, free)
    converted = _with_temperatures(composed, gas, counts, fixed, free)
    return dataclasses.replace(converted, sizes={}, headings={}), fixed


def _setting(name: str, example: str) -> str:
    python = f"[{example}]" if "," in example else example
    return spelled(python=f'fixed={{"{name}": {python}}}', command=f"--set {name}={example}")


def _shown(column: np.ndarray) -> str:
    return (
        f"{column[0]:.8g}" if np.ptp(column) == 0 else f"{column.min():.6g} to {column.max():.6g}"
    )


def _counts(data: Measurements, n_species: int) -> dict[int, np.ndarray]:
    """The number of grains of each species for which it is known. `count` is that of them all."""
    counts = {i: data.sizes[k] for i in range(n_species) if (k := f"count_{i + 1}") in data.sizes}
    lacking = [i for i in range(n_species) if i not in counts]
    if "count" in data.sizes and len(lacking) == 1:
        counts[lacking[0]] = data.sizes["count"] - sum(counts.values())
    return dict(sorted(counts.items()))


def _positive(data: Measurements, name: str, column: np.ndarray) -> np.ndarray:
    if (wrong := ~(column > 0)).any():
        raise ValueError(f"{data.source}, {listed_rows(data.rows[wrong])}: {name} must be > 0")
    return column


def _kinds(names: Iterable[str]) -> set[str]:
    return {parameter.kind for name in names if (parameter := match_parameter(name))}


def _with_composition(
    data: Measurements,
    gas: Mixture,
    counts: dict[int, np.ndarray],
    fixed: Mapping[str, Values],
    free: list[str],
) -> Measurements:
    """Densities from counts and a volume, or fractions from counts, unless they are named."""
    named = _kinds([*fixed, *free, *data.parameters])
    has_energies, has_volume = any(map(is_energy, data.values)), "volume" in data.sizes
    if len(counts) < gas.n_species:
        return _without_all_counts(data, gas, named) if has_volume else data
    gives_density = has_volume and not named & {"density", "packing_fraction", "fraction"}
    if not gives_density and not has_energies:
        return _noting(data, f"Did not use {', '.join(data.sizes)}.")
    numbers = [_positive(data, "count", count) for count in counts.values()]
    if gives_density:
        return _with_densities(data, gas, numbers, fixed, free)
    if has_volume:
        data = _noting(data, "Did not use the volume, since the density is given or free.")
    if len(numbers) == 1 or named & {"density", "fraction"}:
        return data
    fractions = {f"fraction_{i + 1}": n / sum(numbers) for i, n in enumerate(numbers[:-1])}
    return _adding(data, fractions, "count / total count")


def _without_all_counts(data: Measurements, gas: Mixture, named: set[str]) -> Measurements:
    if data.time is not None and not named & {"density", "packing_fraction"} and data.gives_density:
        raise _needs_count(data, gas, "the density needs each species' number of grains")
    return _noting(data, "Did not use the volume, which needs a count for every species.")


def _with_densities(
    data: Measurements,
    gas: Mixture,
    counts: list[np.ndarray],
    fixed: Mapping[str, Values],
    free: list[str],
) -> Measurements:
    volume = _positive(data, "volume", data.sizes["volume"])
    names = ["density"] if len(counts) == 1 else [f"density_{i + 1}" for i in range(len(counts))]
    densities = {name: count / volume for name, count in zip(names, counts, strict=True)}
    filled = gas.geometry.unit_volume * sum(
        density * _per_row("diameter", i, data, gas, fixed) ** gas.geometry.d_tr
        for i, density in enumerate(densities.values())
    )
    if np.max(filled) > _DENSEST and "diameter" not in _kinds(free):
        raise ValueError(
            f"{data.source}: its count and volume give a packing fraction of {np.max(filled):.3g}, "
            f"which is no gas. Give the grains' size, as in {_setting('diameter', '0.002')}"
        )
    return _adding(data, densities, "count / volume")


def _noting(data: Measurements, sentence: str) -> Measurements:
    return dataclasses.replace(data, warnings=(*data.warnings, sentence))


def _adding(data: Measurements, parameters: dict[str, np.ndarray], how: str) -> Measurements:
    said = [f"{name} = {how} = {_shown(column)}" for name, column in parameters.items()]
    return dataclasses.replace(
        data, parameters=data.parameters | parameters, conventions=(*data.conventions, *said)
    )


def _per_row(
    kind: str, species: int, data: Measurements, gas: Mixture, fixed: Mapping[str, Values]
) -> np.ndarray:
    """A species' mass or diameter in each row. The specific name wins, as in `replace`."""
    settings = {match_parameter(name): value for name, value in fixed.items()}
    values = np.broadcast_to(np.asarray(getattr(gas, kind), float)[species], len(data))
    for parameter in (Parameter(kind), Parameter(kind, (species,))):
        if parameter.name in data.parameters:
            values = data.parameters[parameter.name]
        elif parameter in settings:
            given = gas.replace(**{parameter.name: settings[parameter]})
            values = np.full(len(data), float(getattr(given, kind)[species]))
    return values


def _with_temperatures(
    data: Measurements,
    gas: Mixture,
    counts: dict[int, np.ndarray],
    fixed: Mapping[str, Values],
    free: list[str],
) -> Measurements:
    values, errors, said = {}, {}, []
    for name, column in data.values.items():
        heading, new_name = data.headings.get(name, name), name
        factor = _Factor(1.0, heading)
        if stand_in := match_stand_in(name):
            new_name = stand_in.temperature.name
            _check_species(data, gas, name, stand_in.temperature)
            factor = _factor(data, gas, stand_in, heading, counts, fixed, free)
            said.append(f"{new_name} = {factor.formula}")
        values[new_name] = column * factor.value
        if name in data.errors:
            errors[new_name] = data.errors[name] * factor.value
    conventions = (*said, *_as_they_stand(data, gas, fixed), *data.conventions)
    return dataclasses.replace(data, values=values, errors=errors, conventions=conventions)


def _check_species(data: Measurements, gas: Mixture, name: str, temperature: Temperature) -> None:
    try:
        parse_observable(temperature.name, gas.geometry, gas.n_species)
    except ValueError as error:
        raise ValueError(f"{data.source}: {name} gives {temperature.name}, but {error}") from None


def _factor(
    data: Measurements,
    gas: Mixture,
    stand_in: StandIn,
    heading: str,
    counts: dict[int, np.ndarray],
    fixed: Mapping[str, Values],
    free: list[str],
) -> _Factor:
    species = stand_in.temperature.species or 0
    if stand_in.form is Form.PER_MASS:
        if {Parameter("mass"), Parameter("mass", (species,))} & set(map(match_parameter, free)):
            raise ValueError(f"{data.source}: {heading} is per mass, so that mass cannot be free")
        mass = _per_row("mass", species, data, gas, fixed)
        return _Factor(mass, f"{heading} × mass {_shown(mass)}: a temperature per unit mass")
    freedoms = gas.geometry.d_tr if stand_in.temperature.kind == "Ttr" else gas.geometry.d_rot
    if stand_in.form is Form.PER_GRAIN:
        return _Factor(2 / freedoms, f"2 {heading} / {freedoms}: one grain's mean kinetic energy")
    if species not in counts:
        raise _needs_count(
            data, gas, f"{heading} is a summed energy, so it needs a count of grains"
        )
    count = _positive(data, "count", counts[species])
    formula = f"2 {heading} / ({freedoms} × {_shown(count)} grains): a summed kinetic energy"
    return _Factor(2 / (freedoms * count), formula)


def _needs_count(data: Measurements, gas: Mixture, reason: str) -> ValueError:
    example = ",".join(f"N{i + 1}" for i in range(gas.n_species)) if gas.n_species > 1 else "N"
    return ValueError(f"{data.source}: {reason}; give {_setting('count', example)}")


def _as_they_stand(data: Measurements, gas: Mixture, fixed: Mapping[str, Values]) -> list[str]:
    """Says that temperatures were taken as energies, and what to do if they are not."""
    plain = {
        name: heading
        for name, heading in data.headings.items()
        if (measured := match_measured(name)) and not (measured.denominator or match_stand_in(name))
    }
    if not plain:
        return []
    sentence = f"{', '.join(plain.values())}: taken as energies, such as m⟨v²⟩/{gas.geometry.d_tr}"
    masses = [_per_row("mass", i, data, gas, fixed) for i in range(gas.n_species)]
    renamings = [f"{h}={n}_per_mass" for n, h in plain.items() if match_stand_in(n + "_per_mass")]
    if renamings and (np.array(masses) != 1).any():
        sentence += f". If they are per unit mass, use {columns_option(','.join(renamings))}"
    return [sentence]
