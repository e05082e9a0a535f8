"""A gas in its own units, with harmless numbers in place of bad ones.

Every solver starts here. Scaling by species 1 lets SI magnitudes work in float32, and the
stand-ins keep a bad point of a batch from putting NaN into the gradients of the others.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from .arrays import Flag, Scalar, every, masked
from .checks import range_of, symmetric_entries
from .contact import enskog_contact_values, packing_fraction
from .drive import Drive, forcing_of, is_heated, parts_of
from .forcing import Forcing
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
    if gas.has_walls or gas.alpha_exponent is not None:
        raise ValueError("these equations take no gas with walls or with an alpha_exponent")
    geometry = gas.geometry
    given = {kind: getattr(gas, kind) for kind in ("alpha", "beta", *SPECIES_KINDS)}
    if gas.given_chi is not None:
        given["chi"] = gas.given_chi
    if gas.friction is not None:
        given["friction"] = gas.friction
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
    gas: Mixture, drive: Drive, units: Units, temperature: Scalar | None = None
) -> tuple[Forcing, Scalar, Flag]:
    """The drive's forcing in units of a temperature, that temperature, and the drive's validity.

    `gas` is the reduced one. The default temperature is the drive's own, or 1 if it only damps.
    """
    valid = jnp.all(jnp.array([part.is_valid(gas) for part in parts_of(drive).values()]))
    # The drive's numbers are in the user's units, so it must see the gas in those too.
    gas = _restored(gas, units)
    forcing = forcing_of(masked(valid, drive, 0.5), gas)
    if temperature is None and is_heated(drive):
        added = gas.geometry.d_tr * forcing.tr.heating + gas.geometry.d_rot * forcing.rot.heating
        power = jax.lax.stop_gradient(jnp.max(added / (2 * gas.mass)))
        valid &= power > 0
        temperature = units.driven_temperature(masked(valid, power, 1))
    elif temperature is None:
        temperature = jnp.ones(())
    rate = units.rate(temperature)
    return forcing.rescaled(heating=1 / (temperature * rate), damping=1 / rate), temperature, valid


def _restored(gas: Mixture, units: Units) -> Mixture:
    """A reduced gas in the user's units again, still with its harmless numbers."""
    density = 1 / (units.path * units.diameter ** (gas.geometry.d_tr - 1))
    return eqx.tree_at(
        lambda mixture: (mixture.mass, mixture.diameter, mixture.density),
        gas,
        (gas.mass * units.mass, gas.diameter * units.diameter, gas.density * density),
    )
