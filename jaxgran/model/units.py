"""A gas in its own units, with harmless numbers in place of bad ones.

Every solver starts here. Scaling by species 1 lets SI magnitudes work in float32, and the
stand-ins keep a bad point of a batch from putting NaN into the gradients of the others.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from .arrays import Flag, Scalar, every, masked
from .checks import range_of, symmetric_entries
from .contact import enskog_contact_values, packing_fraction
from .drive import WhiteNoise
from .mixture import Mixture
from .names import SPECIES_KINDS
from .state import FullState


class Units(NamedTuple):
    """Species 1's mass and diameter, and 1/(nσ^(d−1)), the scale of the mean free path.

    They carry no derivatives, which is exact because no result depends on the choice of units.
    """

    mass: Scalar
    diameter: Scalar
    path: Scalar

    def speed(self, temperature: Scalar) -> Scalar:
        return jnp.sqrt(temperature / self.mass)

    def rate(self, temperature: Scalar) -> Scalar:
        return self.speed(temperature) / self.path

    def driven_temperature(self, power: Scalar) -> Scalar:
        """The temperature at which collisions turn energy over at about this power."""
        return self.mass * (power * self.path) ** (2 / 3)


def reduce_gas(gas: Mixture) -> tuple[Mixture, Units, Flag]:
    """The gas in its own units, those units, and whether its values were in range."""
    geometry = gas.geometry
    given = {kind: getattr(gas, kind) for kind in ("alpha", "beta", *SPECIES_KINDS)}
    if gas.given_chi is not None:
        given["chi"] = gas.given_chi
    # Each field is masked by its own flag, so one that a batch shares stays a single array.
    safe, valid = {}, jnp.array(True)
    for kind, array in given.items():
        in_range = every(range_of(kind, geometry).holds(array))
        if array.ndim == 2:
            in_range &= every(symmetric_entries(array))
            array = (array + array.T) / 2
        if kind == "density":
            in_range &= array.sum() > 0
        safe[kind], valid = masked(in_range, array, 0.25 / gas.n_species), valid & in_range
    if gas.given_chi is None:
        has_room = packing_fraction(geometry, safe["density"], safe["diameter"]) < 1
        density = masked(has_room, safe["density"], 0)
        safe["chi"] = enskog_contact_values(geometry, density, safe["diameter"])
        valid &= has_room
    mass, diameter, density = jax.lax.stop_gradient(
        (safe["mass"][0], safe["diameter"][0], safe["density"].sum())
    )
    for kind, scale in (("mass", mass), ("diameter", diameter), ("density", density)):
        safe[kind] /= scale
    units = Units(mass, diameter, 1 / (density * diameter ** (geometry.d_tr - 1)))
    return Mixture(**safe, geometry=geometry), units, valid


def reduce_state(gas: Mixture, state: FullState, units: Units) -> tuple[FullState, Scalar, Flag]:
    """The state in units of its `t_tr[0]`, that temperature, and whether it was in range."""
    valid = state.is_valid(gas)
    t_tr, t_rot = masked(valid, (state.t_tr, state.t_rot), 1)
    unit = jax.lax.stop_gradient(t_tr[0])
    spin = masked(valid, state.spin, 0) * (units.diameter / units.speed(unit))
    return FullState(t_tr / unit, t_rot / unit, spin), unit, valid


def reduce_drive(
    gas: Mixture, drive: WhiteNoise, units: Units, temperature: Scalar | None = None
) -> tuple[WhiteNoise, Scalar, Flag]:
    """The drive in units of a temperature (by default its own), that one, and its validity."""
    valid = drive.is_valid(gas)
    power, share = masked(valid, (drive.power, drive.rotational_share), 0.5)
    if temperature is None:
        valid &= power.max() > 0
        temperature = units.driven_temperature(masked(valid, jax.lax.stop_gradient(power.max()), 1))
    unit = temperature / units.mass * units.rate(temperature)
    return WhiteNoise(power / unit, share), temperature, valid
