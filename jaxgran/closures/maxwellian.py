"""The paper's closure: Maxwellian velocities, independent of the spins."""

import jax.numpy as jnp
from jaxtyping import Array

from ..model.arrays import Flag, PerSpecies
from ..model.forcing import Forcing
from ..model.mixture import Mixture
from ..model.state import FullState
from ..theory.maxwellian import PairState, collision_frequency, pair_state
from ..theory.pairs import Pair
from ..theory.production import losses_per_collision, over_impacts, spin_decay_per_collision
from .closure import Closure, Collisions, Losses, PartnerLosses, Shape, Weights


class Maxwellian(Closure):
    """Temperatures and mean spins say everything, so the shape has no variables."""

    @property
    def size(self) -> int:
        return 0

    def start(self, gas: Mixture, state: FullState, weights: Weights | None = None) -> Shape:
        return jnp.zeros((gas.n_species, 0))

    def partner_losses(self, gas: Mixture, state: FullState, shape: Shape) -> PartnerLosses:
        def losses(pair: Pair, i: Array, j: Array | None) -> Losses:
            rims = gas.diameter[i] * state.spin[i]
            if j is None:
                both = PairState(state.t_tr[i], 0.0, state.t_rot[i], 0.0)
            else:
                both, rims = pair_state(pair, state, i, j), rims + gas.diameter[j] * state.spin[j]
            pair = over_impacts(pair, both)
            nu = collision_frequency(pair, both)
            tr, rot = losses_per_collision(pair, both)
            braking = spin_decay_per_collision(pair, both) / (2 * gas.diameter[i]) * rims
            return Losses(nu, nu * tr, nu * rot, nu * braking, moments=jnp.zeros(0))

        return losses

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
