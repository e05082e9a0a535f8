"""The paper's closure: Maxwellian velocities, independent of the spins."""

import jax.numpy as jnp
from jaxtyping import Array

from ..model.mixture import Mixture
from ..model.state import FullState
from ..model.terms import Terms
from ..theory.maxwellian import PairState, collision_frequency, pair_state
from ..theory.pairs import Pair
from ..theory.production import losses_per_collision, over_impacts, spin_decay_per_collision
from .closure import Collisions, Isotropic, Losses, PartnerLosses, Shape, Weights


class Maxwellian(Isotropic):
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
        self, gas: Mixture, state: FullState, shape: Shape, effect: Collisions, terms: Terms
    ) -> Shape:
        return shape

    def weights(self, gas: Mixture, state: FullState, shape: Shape) -> Weights:
        return jnp.ones((gas.n_species, 1))
