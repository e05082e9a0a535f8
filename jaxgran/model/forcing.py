"""What any drive does to a gas. The equations and the simulation know a drive by this alone."""

from typing import Any, NamedTuple

import jax.numpy as jnp


class Bath(NamedTuple):
    """Random kicks and linear damping, acting on one temperature or on an array of them."""

    heating: Any  # dT/dt from the kicks
    damping: Any  # −d ln T/dt from the damping, which is twice that of a velocity

    def gain(self, temperature: Any) -> Any:
        """dT/dt from the bath."""
        return self.heating - self.damping * temperature


class Forcing(NamedTuple):
    """The baths of every species' translation and rotation."""

    tr: Bath
    rot: Bath

    @classmethod
    def none(cls, n_species: int) -> "Forcing":
        nothing = Bath(heating=jnp.zeros(n_species), damping=jnp.zeros(n_species))
        return cls(tr=nothing, rot=nothing)

    def rescaled(self, heating: Any, damping: Any) -> "Forcing":
        """With the heating and the damping multiplied by these factors."""
        return Forcing(*(Bath(b.heating * heating, b.damping * damping) for b in self))

    def joined(self) -> Bath:
        """One bath for all 2N temperatures, the translational ones first."""
        return Bath(*(jnp.concatenate(both) for both in zip(self.tr, self.rot, strict=True)))
