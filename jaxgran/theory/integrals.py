"""Table 2: the exact collisional integrals, in terms of two-body averages."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .angular import angular_coefficient
from .changes import CollisionalQuantities
from .collision import Velocities, as_motion
from .friction import refuse_friction
from .pairs import Pair
from .restitution import refuse_exponent
from .vectors import to_spin, to_velocity


class TwoBodyAverages(eqx.Module):
    """The averages ⟪·⟫ over pairs of grains on which the integrals depend, with g = |v_ij|.

    Attributes:
        speed: ⟪g⟫.
        speed_cubed: ⟪g³⟫.
        drift: ⟪g v_ij⟫, a vector.
        work: ⟪g v_i·v_ij⟫.
        lift: ⟪v_ij × S_ij⟫, a vector.
        lift_work: ⟪S_ij·(v_i × v_ij)⟫.
        rim: 3⟪g S_ij⟫ − ⟪(v_ij·S_ij) v_ij/g⟫, shaped like a spin.
        rim_squared: 3⟪g S_ij²⟫ − ⟪(v_ij·S_ij)²/g⟫.
        rim_spin: 3⟪g ω_i·S_ij⟫ − ⟪(v_ij·S_ij)(v_ij·ω_i)/g⟫.
    """

    speed: Array
    speed_cubed: Array
    drift: Array
    work: Array
    lift: Array
    lift_work: Array
    rim: Array
    rim_squared: Array
    rim_spin: Array


@jax.jit
def two_body_terms(pair: Pair, velocities: Velocities) -> TwoBodyAverages:
    """What stands inside each ⟪·⟫, for one pair of grains. Average it over many pairs."""
    geometry, motion = pair.geometry, as_motion(pair, velocities)
    g, s = motion.relative, motion.rim(pair)
    moving = g @ g > 0
    divisor = jnp.sqrt(jnp.where(moving, g @ g, 1))
    speed = jnp.where(moving, divisor, 0)
    rim = s * (3 * speed) - g * ((g @ s) / divisor)
    return TwoBodyAverages(
        speed=speed,
        speed_cubed=speed**3,
        drift=to_velocity(geometry, g * speed),
        work=speed * (motion.v_i @ g),
        lift=to_velocity(geometry, g.cross(s)),
        lift_work=s @ motion.v_i.cross(g),
        rim=to_spin(geometry, rim),
        rim_squared=rim @ s,
        rim_spin=rim @ motion.omega_i,
    )


@jax.jit
def scaled_integrals(pair: Pair, averages: TwoBodyAverages) -> CollisionalQuantities:
    """𝒦_ij[ψ] for the seven quantities (Table 2)."""
    refuse_friction(pair.friction, "Table 2 of the collisional integrals", "use pair_rates")
    refuse_exponent(pair.alpha_exponent, "Table 2 of the collisional integrals", "use pair_rates")
    d = pair.geometry.d_tr
    a, b, kappa_ij = pair.alpha_bar, pair.beta_bar, pair.reduced_kappa
    mu = pair.reduced_mass / pair.mass_i
    across = (d - 1) / 2
    lift = math.sqrt(math.pi) * math.gamma(3 / 2 + d / 2) / math.gamma(1 + d / 2)
    g3, s2 = averages.speed_cubed, averages.rim_squared
    sliding = (d - 1) * g3 + s2
    return CollisionalQuantities(
        momentum=(a + across * b) * averages.drift - lift / 2 * b * averages.lift,
        angular_momentum=pair.diameter_i / 4 * b * averages.rim,
        translational=2 * (a + across * b) * averages.work
        - mu * (a**2 + across * b**2) * g3
        - lift * b * averages.lift_work
        - mu * b**2 / 2 * s2,
        rotational=pair.diameter_i / 2 * b * averages.rim_spin
        - mu * b**2 / (2 * pair.kappa_i) * sliding,
        pair_translational=(1 - pair.alpha**2 + across * b * (2 - b)) * g3 - b**2 / 2 * s2,
        pair_rotational=b / (2 * kappa_ij) * (2 * kappa_ij - b) * s2
        - across * b**2 / kappa_ij * g3,
        energy=(1 - pair.alpha**2) / 2 * g3
        + kappa_ij * (1 - pair.beta**2) / (4 * (1 + kappa_ij)) * sliding,
    )


def change_per_grain(pair: Pair, averages: TwoBodyAverages) -> CollisionalQuantities:
    """𝒥_ij[ψ]/n_i, which stays finite for a tracer."""
    b3 = angular_coefficient(3, pair.geometry.d_tr)
    factor = -b3 * pair.reduced_mass * (pair.density_j * pair.cross_section)
    return jax.tree.map(lambda scaled: factor * scaled, scaled_integrals(pair, averages))


@jax.jit
def collisional_integrals(pair: Pair, averages: TwoBodyAverages) -> CollisionalQuantities:
    """𝒥_ij[ψ] = −B₃ χ_ij m_ij n_i n_j σ_ij^(d_tr−1) 𝒦_ij[ψ]: change per unit volume and time."""
    return jax.tree.map(lambda change: pair.density_i * change, change_per_grain(pair, averages))


def frequency_at_speed(pair: Pair, speed: Array | float) -> Array:
    """ν_ij = B₁ χ_ij n_j σ_ij^(d_tr−1) ⟪g⟫, for ⟪g⟫ = `speed`."""
    return angular_coefficient(1, pair.geometry.d_tr) * pair.density_j * pair.cross_section * speed


@jax.jit
def mean_free_path(pair: Pair) -> Array:
    """λ_ij = ⟪g⟫/(√2 ν_ij). Infinite if species j is a tracer."""
    inverse = frequency_at_speed(pair, math.sqrt(2))
    present = pair.density_j > 0
    return jnp.where(present, 1 / jnp.where(present, inverse, 1), jnp.inf)
