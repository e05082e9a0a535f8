"""Table 5: the closed forms for one species."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..model.arrays import Scalar, masked
from ..model.mixture import Mixture
from ..model.state import FullState, State, spell_out
from ..model.units import reduce_gas
from .friction import refuse_friction
from .production import per_rotational_temperature
from .restitution import refuse_exponent


class MonodisperseRates(eqx.Module):
    """The rates of one species as scalars, named as in `Rates`."""

    collision_frequency: Scalar
    production_tr: Scalar
    production_rot: Scalar
    cooling_rate: Scalar
    cooling_tr: Scalar
    cooling_rot: Scalar
    spin_decay: Scalar
    equipartition: Float[Array, " 3"]


def monodisperse_rates(gas: Mixture, state: State) -> MonodisperseRates:
    """Table 5, for a gas of one species."""
    refuse_friction(gas.friction, "monodisperse_rates (Table 5)", "use jaxgran.rates")
    refuse_exponent(gas.alpha_exponent, "monodisperse_rates (Table 5)", "use jaxgran.rates")
    if gas.n_species != 1:
        raise ValueError(f"gas must have one species; got {gas.n_species}")
    return _closed_forms(gas, spell_out(gas, state))


@jax.jit
def _closed_forms(gas: Mixture, state: FullState) -> MonodisperseRates:
    d, d_rot = gas.geometry.d_tr, gas.geometry.d_rot
    alpha, beta, kappa = gas.alpha[0, 0], gas.beta[0, 0], gas.kappa[0]
    t_tr = state.t_tr[0]
    # T^rot and κmσ²Ω²/(4 d_rot), both in units of T^tr.
    theta, spin = state.t_rot[0] / t_tr, state.spin_temperature(gas)[0] / t_tr
    area = gas.chi[0, 0] * gas.density[0] * gas.diameter[0] ** (d - 1)
    nu = 2 * math.pi ** ((d - 1) / 2) / math.gamma(d / 2) * area * jnp.sqrt(t_tr / gas.mass[0])
    sliding, imbalance = 1 + (theta + spin) / kappa, 1 - theta - spin
    rough = kappa * (1 + beta) / (1 + kappa) ** 2
    rubbing = d_rot / d * kappa * (1 - beta**2) / (1 + kappa) * sliding
    exchange = nu / d * 2 * rough * imbalance
    found = MonodisperseRates(
        collision_frequency=nu,
        production_tr=nu
        / d
        * (1 - alpha**2 + 2 * d_rot / d * rough * (kappa * (1 - beta) / 2 * sliding + imbalance)),
        production_rot=per_rotational_temperature(
            nu / d * 2 * rough * ((1 - beta) / 2 * sliding - imbalance), theta
        ),
        cooling_rate=nu * (1 - alpha**2 + rubbing) / (d + d_rot * theta),
        cooling_tr=nu / d * (1 - alpha**2),
        cooling_rot=per_rotational_temperature(nu / d * rough * (1 - beta) * sliding, theta),
        spin_decay=2 * nu * (1 + beta) / (d * (1 + kappa)),
        equipartition=jnp.array(
            [0, d_rot / d * (1 + kappa) * exchange, per_rotational_temperature(-exchange, theta)]
        ),
    )
    return masked(reduce_gas(gas)[2] & state.is_valid(gas), found)
