"""What feeds energy to the gas. No drive means free cooling."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .arrays import Flag, PerSpecies, Scalar, Values, is_concrete
from .checks import as_numbers, broadcast, count_species, range_of
from .mixture import Mixture


class WhiteNoise(eqx.Module):
    """Random kicks that heat every grain.

    Args:
        power: Energy added per unit mass and time: a scalar, or one value per species.
        rotational_share: The share ε of that energy which goes to spin, from 0 to 1.
    """

    power: Float[Array, " *species"]
    rotational_share: Scalar

    def __init__(self, power: Values = 1, rotational_share: Values = 0) -> None:
        power = as_numbers("power", power, range_of("power"))
        count_species({"power": power}, {})
        if is_concrete(power) and not power.any():
            raise ValueError("power must be > 0 for some species; leave the drive out for cooling")
        share = as_numbers("rotational_share", rotational_share, range_of("rotational_share"))
        self.power = jnp.asarray(power)
        self.rotational_share = broadcast("rotational_share", share, ())

    def heating(self, gas: Mixture) -> tuple[PerSpecies, PerSpecies]:
        """dT^tr/dt = 2(1−ε)mP/d_tr and dT^rot/dt = 2εmP/d_rot, from the kicks alone."""
        added, share = 2 * gas.mass * self.power, self.rotational_share
        return (1 - share) * added / gas.geometry.d_tr, share * added / max(gas.geometry.d_rot, 1)

    def is_valid(self, gas: Mixture) -> Flag:
        """The constructor's checks, for traced values."""
        share = self.rotational_share
        allowed = range_of("rotational_share").holds(share) if gas.geometry.d_rot else share == 0
        return allowed & jnp.all(range_of("power").holds(self.power))

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers and lists, from which `WhiteNoise(**...)` builds this drive again."""
        return {
            "power": np.asarray(self.power).tolist(),
            "rotational_share": float(self.rotational_share),
        }


def check_setup(gas: Mixture, drive: WhiteNoise | None) -> None:
    """Refuse a gas or a drive of the wrong type, and a drive that does not suit the gas."""
    if not isinstance(gas, Mixture):
        raise ValueError(f"gas must be a Mixture; got {type(gas).__name__}")
    if gas.mass.ndim != 1:
        raise ValueError("gas must be one mixture; map over a batch of them with jax.vmap")
    if drive is None:
        return
    if not isinstance(drive, WhiteNoise):
        raise ValueError(f"drive must be a WhiteNoise, or None for free cooling; got {drive!r}")
    count_species({"the gas": gas.mass, "power": drive.power}, {})
    share = drive.rotational_share
    if not gas.geometry.d_rot and is_concrete(share) and float(share) != 0:
        raise ValueError(
            f"rotational_share must be 0, as {gas.geometry.name} grains have no spin; got {share}"
        )
