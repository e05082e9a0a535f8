"""The paper's closure: Maxwellian velocities, independent of the spins."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from ..model.arrays import Flag, PerSpecies
from ..model.forcing import Forcing
from ..model.mixture import Mixture
from ..model.state import FullState
from ..theory.maxwellian import collision_frequency, pair_state
from ..theory.pairs import over_pairs, pair
from ..theory.production import losses_per_collision, spin_decay_per_collision
from .closure import Closure, Collisions, Shape, Weights


class Maxwellian(Closure):
    """Temperatures and mean spins say everything, so the shape has no variables."""

    bias: ClassVar = (
        "in alpha about 0.005 at 0.9, 0.01 at 0.85 and 0.025 at 0.7, and in beta up to 0.06"
    )

    @property
    def size(self) -> int:
        return 0

    def start(self, gas: Mixture, state: FullState, weights: Weights | None = None) -> Shape:
        return jnp.zeros((gas.n_species, 0))

    def collisions(self, gas: Mixture, state: FullState, shape: Shape) -> Collisions:
        def of_pair(i: Array, j: Array) -> tuple[Array, ...]:
            constants = pair(gas, i, j)
            both = pair_state(constants, state, i, j)
            nu = collision_frequency(constants, both)
            tr, rot = losses_per_collision(constants, both)
            rims = gas.diameter[i] * state.spin[i] + gas.diameter[j] * state.spin[j]
            braking = spin_decay_per_collision(constants, both) / (2 * gas.diameter[i]) * rims
            return nu, nu * tr, nu * rot, nu * braking

        nu, tr, rot, braking = (term.sum(axis=-1) for term in over_pairs(of_pair, gas.n_species))
        return Collisions(frequency=nu, t_tr=-tr, t_rot=-rot, spin=-braking.T, probes=shape)

    def shape_slope(
        self, gas: Mixture, state: FullState, shape: Shape, effect: Collisions, forcing: Forcing
    ) -> Shape:
        return shape

    def weights(self, gas: Mixture, state: FullState, shape: Shape) -> Weights:
        return jnp.ones((gas.n_species, 1))

    def cumulants(self, gas: Mixture, state: FullState, shape: Shape) -> dict[str, PerSpecies]:
        names = ("a20", "a02", "a11") if gas.geometry.d_rot else ("a20",)
        return dict.fromkeys(names, jnp.zeros(gas.n_species))

    def holds(self, gas: Mixture, state: FullState, shape: Shape) -> Flag:
        return jnp.array(True)
