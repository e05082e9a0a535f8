"""A gas and its drive, prepared for the search for a long-time state."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..language import spelled
from ..model.arrays import Flag, PerSpecies, Scalar, every
from ..model.drive import Drive, is_heated
from ..model.forcing import Forcing
from ..model.mixture import Mixture
from ..model.units import Units, reduce_drive, reduce_gas


class Setting(NamedTuple):
    """Everything is in the gas's own units."""

    gas: Mixture
    forcing: Forcing | None  # None is free cooling
    spinless: Array  # the species that have no long-time T^rot
    dissipates: Flag  # whether collisions lose energy
    solvable: Flag
    units: Units
    temperature: Scalar  # the unit of temperature

    def heating_rate(self, t_tr: PerSpecies, t_rot: PerSpecies) -> Scalar:
        """d ln T/dt of the global temperature from the drive, which ζ equals in a steady state."""
        assert self.forcing is not None
        d_tr, d_rot = self.gas.geometry.d_tr, jnp.where(self.spinless, 0.0, self.gas.geometry.d_rot)
        gain = d_tr * self.forcing.tr.gain(t_tr) + d_rot * self.forcing.rot.gain(t_rot)
        energy = d_tr * t_tr + d_rot * t_rot
        return jnp.sum(self.gas.density * gain) / jnp.sum(self.gas.density * energy)


def check_lasting(drive: Drive) -> None:
    """Refuse a drive under which no gas has a long-time state."""
    if drive is not None and not is_heated(drive):
        remedy = spelled(
            python="drive=(WhiteNoise(power), Drag(drag)), or follow the gas with evolve",
            command="--set power=VALUE, or follow the gas with jaxgran evolve",
        )
        raise ValueError(
            "under drag alone the grains stop and collisions die out, so there is no long-time "
            f"state; add white noise with {remedy}"
        )


def prepare(given: Mixture, drive: Drive) -> Setting:
    check_lasting(drive)
    gas, units, valid = reduce_gas(given)
    present = gas.density > 0
    spinless = jax.vmap(every)((gas.beta == -1) | ~present[None, :])
    forcing, temperature = None, jnp.ones(())
    if drive is not None:
        forcing, temperature, drive_is_valid = reduce_drive(gas, drive, units)
        valid &= drive_is_valid
        # A bath that both kicks and damps the spin gives it a temperature without any collision.
        spinless &= (forcing.rot.heating == 0) | (forcing.rot.damping == 0)
    # A rough tracer would feel the undefined spin of a spinless bath.
    solvable = valid & every(~(spinless & present)[:, None] | (gas.beta == -1))
    beta = jnp.where(spinless[:, None] | spinless[None, :], -1, gas.beta)
    gas = eqx.tree_at(lambda mixture: mixture.beta, gas, beta)
    dissipates = _dissipates(gas)
    if forcing is not None:
        # The stand-in T^rot of a spinless species follows its T^tr, so it gets the same bath.
        rot = jax.tree.map(lambda tr, rot: jnp.where(spinless, tr, rot), forcing.tr, forcing.rot)
        forcing = forcing._replace(rot=rot)
        heated = _anywhere(present & (forcing.tr.heating + rot.heating > 0))
        damped = _anywhere(present & (forcing.tr.damping + rot.damping > 0))
        solvable &= heated & (dissipates | damped)
    return Setting(gas, forcing, spinless, dissipates, solvable, units, temperature)


def _anywhere(flags: Array) -> Flag:
    return ~every(~flags)


def _dissipates(gas: Mixture) -> Flag:
    rubs = jnp.abs(gas.beta) < 1 if gas.friction is None else gas.beta > -1
    present = gas.density > 0
    return _anywhere(((gas.alpha < 1) | rubs) & present[:, None] & present[None, :])
