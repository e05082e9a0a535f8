"""Reading and changing a gas and its drive together, by parameter name."""

from collections.abc import Iterable, Mapping, Sequence

import jax.numpy as jnp
from jaxtyping import Array

from .arrays import Values
from .box import FIELDS, require_part
from .checks import changed
from .drive import DRIVE_TYPES, Drive, DrivePart, as_drive, check_setup, parts_of
from .mixture import Mixture
from .names import BOX_KINDS, DRIVE_KINDS, LIST_KINDS, Parameter, parse_parameter, parse_parameters

Setup = tuple[Mixture, Drive]


def implied_drive(drive: Drive, names: Iterable[str]) -> Drive:
    """`drive`, with the default of each part that it lacks and that a name speaks of."""
    kinds, parts = {parse_parameter(name).kind for name in names}, parts_of(drive)
    for part in DRIVE_TYPES:
        if part not in parts and kinds & set(part.kinds()):
            parts[part] = part.implied()
    return as_drive(parts)


def apply(gas: Mixture, drive: Drive, values: Mapping[str, Values]) -> Setup:
    """`Mixture.replace`, extended to the names of the drive. Traceable."""
    changes = dict(zip(parse_parameters(values, gas.n_species), values.values(), strict=True))
    of_gas = {p.name: value for p, value in changes.items() if p.kind not in DRIVE_KINDS}
    if len(of_gas) < len(changes):
        parts = parts_of(implied_drive(drive, values))
        drive = as_drive({k: _changed_part(p, changes, gas.n_species) for k, p in parts.items()})
    gas = gas.replace(**of_gas) if of_gas else gas
    check_setup(gas, drive)
    return gas, drive


def _changed_part(part: DrivePart, changes: dict[Parameter, Values], n_species: int) -> DrivePart:
    arguments = {}
    for kind in part.kinds():
        value = getattr(part, kind)
        by_species = any(
            p.index or jnp.ndim(jnp.asarray(new)) for p, new in changes.items() if p.kind == kind
        )
        if by_species and kind in LIST_KINDS:
            value = jnp.broadcast_to(value, (n_species,))
        arguments[kind] = changed(value, kind, changes)
    return type(part)(**arguments)


def read(gas: Mixture, drive: Drive, parameter: Parameter) -> Array:
    """The value of a parameter: a scalar, or the whole array for a general name."""
    if parameter == Parameter("count"):
        return gas.count.sum()  # as one number sets it
    if parameter.kind not in DRIVE_KINDS:
        if parameter.kind in BOX_KINDS:
            require_part(gas.box, parameter.name)
            array = getattr(gas.box, FIELDS[parameter.kind])
        else:
            array = getattr(gas, parameter.kind)
        if array is None:
            raise ValueError(f"{parameter.name} has no value, as the gas has no {parameter.kind}")
        return array[parameter.index]
    for part in parts_of(drive).values():
        if parameter.kind in part.kinds():
            value = getattr(part, parameter.kind)
            return value[parameter.index] if value.ndim else value
    reason = "the gas is cooling freely" if drive is None else "this gas's drive lacks it"
    raise ValueError(f"{parameter.name} belongs to a drive, and {reason}")


def nudged(
    gas: Mixture,
    drive: Drive,
    names: Sequence[str],
    steps: Sequence[Array] | Array,
    relative: bool = False,
) -> Setup:
    """The setup with each parameter moved by its step; to be differentiated at `steps = 0`.

    A general name moves all its entries at once: by the same amount, or if `relative` by the
    same factor. The names apply one after another, so each derivative holds the others fixed.
    """
    parameters = parse_parameters(names, gas.n_species)
    # Contact values go last: a nudge fixes Enskog's, which must first follow the densities.
    for k in sorted(range(len(names)), key=lambda k: parameters[k].kind == "chi"):
        parameter = parameters[k]
        value = read(gas, drive, parameter)
        step = steps[k] * value if relative else steps[k]
        if parameter.kind == "packing_fraction":
            # Through the densities, since a dilute model may have a nominal φ above 1.
            parameter, value, step = Parameter("density"), gas.density, gas.density * (step / value)
        gas, drive = apply(gas, drive, {parameter.name: value + step})
    return gas, drive
