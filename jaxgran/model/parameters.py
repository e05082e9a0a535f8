"""Reading and changing a gas and its drive together, by parameter name."""

from collections.abc import Iterable, Mapping, Sequence

import jax.numpy as jnp
from jaxtyping import Array

from .arrays import Values
from .drive import WhiteNoise, check_setup
from .mixture import Mixture, changed
from .names import DRIVE_KINDS, Parameter, parse_parameter, parse_parameters

Setup = tuple[Mixture, WhiteNoise | None]


def implied_drive(drive: WhiteNoise | None, names: Iterable[str]) -> WhiteNoise | None:
    """`drive`, or default white noise if there is none and a name speaks of one."""
    if drive is None and any(parse_parameter(name).kind in DRIVE_KINDS for name in names):
        return WhiteNoise()
    return drive


def apply(gas: Mixture, drive: WhiteNoise | None, values: Mapping[str, Values]) -> Setup:
    """`Mixture.replace`, extended to the names of the drive. Traceable."""
    changes = dict(zip(parse_parameters(values, gas.n_species), values.values(), strict=True))
    of_gas = {p.name: value for p, value in changes.items() if p.kind not in DRIVE_KINDS}
    if len(of_gas) < len(changes):
        drive = drive or WhiteNoise()
        power = drive.power
        if any(
            p.kind == "power" and (p.index or jnp.ndim(jnp.asarray(changes[p]))) for p in changes
        ):
            power = jnp.broadcast_to(power, (gas.n_species,))
        drive = WhiteNoise(
            changed(power, "power", changes),
            changed(drive.rotational_share, "rotational_share", changes),
        )
    gas = gas.replace(**of_gas) if of_gas else gas
    check_setup(gas, drive)
    return gas, drive


def read(gas: Mixture, drive: WhiteNoise | None, parameter: Parameter) -> Array:
    """The value of a parameter: a scalar, or the whole array for a general name."""
    if parameter.kind not in DRIVE_KINDS:
        return getattr(gas, parameter.kind)[parameter.index]
    if drive is None:
        raise ValueError(f"{parameter.name} belongs to a drive, and the gas is cooling freely")
    value = getattr(drive, parameter.kind)
    return value[parameter.index] if value.ndim else value


def nudged(
    gas: Mixture,
    drive: WhiteNoise | None,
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
