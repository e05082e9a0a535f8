"""The equations of motion of temperatures and mean spins, in variables that stay of order 1."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..model.drive import WhiteNoise
from ..model.mixture import Mixture
from ..model.state import FullState
from ..theory.maxwellian import collision_frequency, pair_state
from ..theory.pairs import over_pairs, pair
from ..theory.production import losses_per_collision, spin_decay_per_collision

# Keeps a rejected trial step finite, since an overflow there would reach the gradients.
_LARGEST_EXPONENT = 60.0


class Variables(NamedTuple):
    """A state with the overall temperature taken out, so that it may fall by any amount."""

    log_scale: Array  # ln T_1^tr
    log_tr: Array  # ln(T_i^tr/T_1^tr)
    theta: Array  # T_i^rot/T_i^tr; no logarithm, as it may be 0
    spin: Array  # Ω_i/√T_1^tr
    other_clock: Array  # collisions in time, or ln(1 + time) in collisions

    def shape(self) -> FullState:
        """The state scaled to T_1^tr = 1."""
        t_tr = _bounded_exp(self.log_tr)
        return FullState(t_tr, self.theta * t_tr, self.spin)


def _bounded_exp(exponent: Array) -> Array:
    return jnp.exp(jnp.minimum(exponent, _LARGEST_EXPONENT))


def slopes(
    gas: Mixture, drive: WhiteNoise | None, y: Variables, in_collisions: bool
) -> tuple[Variables, Array]:
    """dy per unit of the clock, and the largest collision frequency on that clock."""
    state = y.shape()

    def of_pair(i: Array, j: Array) -> tuple[Array, ...]:
        constants = pair(gas, i, j)
        temperatures = pair_state(constants, state, i, j)
        nu = collision_frequency(constants, temperatures)
        tr, rot = losses_per_collision(constants, temperatures)
        rims = gas.diameter[i] * state.spin[i] + gas.diameter[j] * state.spin[j]
        braking = nu * spin_decay_per_collision(constants) / (2 * gas.diameter[i]) * rims
        return nu, nu * tr, nu * rot, braking

    nu, tr, rot, braking = (term.sum(axis=-1) for term in over_pairs(of_pair, gas.n_species))
    mean_nu = jnp.sum(gas.fraction * nu)
    # The rates above hold at T_1^tr = 1; the true ones are √T_1^tr times as large.
    log_speed = y.log_scale / 2
    pace = 1 / mean_nu if in_collisions else _bounded_exp(log_speed)
    d_log_tr, d_rot = -pace * tr / state.t_tr, -pace * rot / state.t_tr
    if drive is not None:
        per_clock = _bounded_exp(-y.log_scale - y.log_tr - in_collisions * log_speed)
        per_clock *= pace if in_collisions else 1
        heating_tr, heating_rot = drive.heating(gas)
        d_log_tr, d_rot = d_log_tr + per_clock * heating_tr, d_rot + per_clock * heating_rot
    d_clock = _bounded_exp(-y.other_clock - log_speed) if in_collisions else mean_nu
    d_spin = -pace * braking.T - y.spin * d_log_tr[0] / 2
    slope = Variables(
        d_log_tr[0], d_log_tr - d_log_tr[0], d_rot - y.theta * d_log_tr, d_spin, pace * d_clock
    )
    return slope, jax.lax.stop_gradient(pace * nu.max())
