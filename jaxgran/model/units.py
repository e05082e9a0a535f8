"""A gas in its own units, with harmless numbers in place of bad ones.

Every solver starts here. Scaling by species 1 lets SI magnitudes work in float32, and the
stand-ins keep a bad point of a batch from putting NaN into the gradients of the others.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from .arrays import Flag, Scalar, masked
from .checks import is_symmetric, range_of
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
    per_species = {kind: getattr(gas, kind) for kind in SPECIES_KINDS}
    per_pair = {"alpha": gas.alpha, "beta": gas.beta, "chi": gas.chi}
    valid = gas.density.sum() > 0
    for kind, array in (per_species | per_pair).items():
        valid &= jnp.all(range_of(kind, geometry).holds(array))
    for matrix in per_pair.values():
        valid &= is_symmetric(matrix)
    if gas.given_chi is None:
        valid &= gas.packing_fraction < 1
    safe = masked(valid, gas, 0.25 / gas.n_species)
    mass, diameter, density = jax.lax.stop_gradient(
        (safe.mass[0], safe.diameter[0], safe.density.sum())
    )
    reduced = Mixture(
        alpha=(safe.alpha + safe.alpha.T) / 2,
        beta=(safe.beta + safe.beta.T) / 2 if geometry.d_rot else None,
        chi=(safe.chi + safe.chi.T) / 2,
        mass=safe.mass / mass,
        diameter=safe.diameter / diameter,
        density=safe.density / density,
        kappa=safe.kappa,
        geometry=geometry,
    )
    return reduced, Units(mass, diameter, 1 / (density * diameter ** (geometry.d_tr - 1))), valid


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
