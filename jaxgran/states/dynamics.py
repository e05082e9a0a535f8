"""The equations of motion in variables that stay of order 1, on either clock."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..closures.closure import Closure, Shape, Weights
from ..model.forcing import Forcing
from ..model.mixture import Mixture
from ..model.state import FullState
from .equations import net_slopes

# Keeps a rejected trial step finite, since an overflow there would reach the gradients.
LARGEST_EXPONENT = 60.0


class Variables(NamedTuple):
    """A state with the overall temperature taken out, so that it may fall by any amount."""

    log_scale: Array  # ln T_1^tr
    log_tr: Array  # ln(T_i^tr/T_1^tr)
    theta: Array  # T_i^rot/T_i^tr; no logarithm, as it may be 0
    spin: Array  # Ω_i/√T_1^tr
    other_clock: Array  # collisions in time, or ln(1 + time) in collisions
    shape: Shape  # the closure's own

    def scaled_state(self) -> FullState:
        """The state scaled to T_1^tr = 1."""
        t_tr = _bounded_exp(self.log_tr)
        return FullState(t_tr, self.theta * t_tr, self.spin)


# The size below which the error of each variable counts as absolute. The closure's weights nearly
# cancel, so an error in them moves the temperatures far less.
ERROR_FLOORS = (1, 1, 1e-3, 1e-2, 1, 1e3)


def _bounded_exp(exponent: Array) -> Array:
    return jnp.exp(jnp.minimum(exponent, LARGEST_EXPONENT))


class Dynamics(eqx.Module):
    """A gas and its forcing in the gas's own units, with a closure and a clock."""

    gas: Mixture
    forcing: Forcing | None
    closure: Closure
    in_collisions: bool = eqx.field(static=True)

    def start(self, state: FullState, weights: Weights | None = None) -> Variables:
        """The variables of a state, whose distributions are Maxwellian unless `weights` say."""
        return Variables(
            log_scale=jnp.log(state.t_tr[0]),
            log_tr=jnp.log(state.t_tr / state.t_tr[0]),
            theta=state.t_rot / state.t_tr,
            spin=state.spin / jnp.sqrt(state.t_tr[0]),
            other_clock=jnp.zeros(()),
            shape=self.closure.start(self.gas, state, weights),
        )

    def slopes(self, y: Variables) -> tuple[Variables, Array]:
        """dy per unit of the clock, and the largest collision frequency on that clock."""
        state, log_speed = y.scaled_state(), y.log_scale / 2
        # These rates hold at T_1^tr = 1; the true ones are √T_1^tr times as large.
        effect = self.closure.collisions(self.gas, state, y.shape)
        mean_frequency = jnp.sum(self.gas.fraction * effect.frequency)
        if self.in_collisions:
            pace, log_tick = 1 / mean_frequency, -log_speed - jnp.log(mean_frequency)
            d_clock = _bounded_exp(log_tick - y.other_clock)
        else:
            pace, log_tick = _bounded_exp(log_speed), jnp.zeros(())
            d_clock = pace * mean_frequency
        effect = jax.tree.map(lambda rate: pace * rate, effect)
        forcing = self.forcing and self.forcing.rescaled(
            heating=_bounded_exp(log_tick - y.log_scale), damping=_bounded_exp(log_tick)
        )
        net = net_slopes(self.closure, self.gas, state, y.shape, effect, forcing)
        d_log_tr = net.t_tr / state.t_tr
        slope = Variables(
            log_scale=d_log_tr[0],
            log_tr=d_log_tr - d_log_tr[0],
            theta=net.t_rot / state.t_tr - y.theta * d_log_tr,
            spin=net.spin - y.spin * d_log_tr[0] / 2,
            other_clock=d_clock,
            shape=net.shape,
        )
        return slope, jax.lax.stop_gradient(effect.frequency.max())
