"""The collision rule, its inverse and its Jacobian."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..model.arrays import Values
from .friction import impulse_share, refuse_friction
from .pairs import Pair
from .restitution import at_speed, refuse_exponent
from .vectors import Vector, from_spin, from_velocity, to_spin, to_velocity

_NOT_ONE_TO_ONE = "a contact that slid and one that stuck can end alike"


class Velocities(NamedTuple):
    """The motion of two grains.

    Attributes:
        v_i: Velocity of grain i, shape (d_tr,).
        v_j: Velocity of grain j.
        omega_i: Spin of grain i: shape (3,) for spheres, a scalar for disks, None if smooth.
        omega_j: Spin of grain j.
    """

    v_i: Values
    v_j: Values
    omega_i: Values = None
    omega_j: Values = None


class Motion(NamedTuple):
    """`Velocities` as vectors."""

    v_i: Vector
    v_j: Vector
    omega_i: Vector
    omega_j: Vector

    @property
    def relative(self) -> Vector:
        """v_ij = v_i − v_j."""
        return self.v_i - self.v_j

    def rim(self, pair: Pair) -> Vector:
        """S_ij = (σ_i ω_i + σ_j ω_j)/2."""
        return self.omega_i * (pair.diameter_i / 2) + self.omega_j * (pair.diameter_j / 2)


def as_motion(pair: Pair, velocities: Velocities) -> Motion:
    """Check the shapes of a user's arrays and turn them into vectors."""
    geometry = pair.geometry
    return Motion(
        from_velocity(geometry, "v_i", velocities.v_i),
        from_velocity(geometry, "v_j", velocities.v_j),
        from_spin(geometry, "omega_i", velocities.omega_i),
        from_spin(geometry, "omega_j", velocities.omega_j),
    )


def impulse_vector(pair: Pair, motion: Motion, normal: Vector, restituting: bool = False) -> Vector:
    """Q_ij = m_ij ᾱ (v_ij·σ̂)σ̂ + m_ij β̄ [v_ij − (v_ij·σ̂)σ̂ − σ̂×S_ij].

    The restituting impulse Q_ij⁻ has ᾱ/α and β̄/β instead. Friction caps the second term.
    """
    approach = motion.relative @ normal
    if restituting:
        refuse_exponent(pair.alpha_exponent, "the restituting rule", "use collide")
    pair = at_speed(pair, approach)
    alpha_bar, beta_bar = pair.alpha_bar, pair.beta_bar
    if restituting:
        refuse_friction(pair.friction, "the restituting rule", _NOT_ONE_TO_ONE)
        alpha_bar, beta_bar = alpha_bar / pair.alpha, beta_bar / pair.beta
    head_on = normal * approach
    sliding = motion.relative - head_on - normal.cross(motion.rim(pair))
    if pair.friction is not None:
        beta_bar = beta_bar * impulse_share(pair, approach, sliding @ sliding)
    return head_on * (pair.reduced_mass * alpha_bar) + sliding * (pair.reduced_mass * beta_bar)


def after_impulse(pair: Pair, motion: Motion, normal: Vector, impulse: Vector) -> Motion:
    """v_i − Q/m_i, v_j + Q/m_j, and ω − (σ/2I) σ̂×Q for both, where σ/2I = 2/(κmσ)."""
    torque = normal.cross(impulse)
    return Motion(
        motion.v_i - impulse * (1 / pair.mass_i),
        motion.v_j + impulse * (1 / pair.mass_j),
        motion.omega_i - torque * (2 / (pair.kappa_i * pair.mass_i * pair.diameter_i)),
        motion.omega_j - torque * (2 / (pair.kappa_j * pair.mass_j * pair.diameter_j)),
    )


def _apply_rule(
    pair: Pair, velocities: Velocities, normal: Values, restituting: bool
) -> Velocities:
    geometry = pair.geometry
    motion, axis = as_motion(pair, velocities), from_velocity(geometry, "normal", normal)
    after = after_impulse(pair, motion, axis, impulse_vector(pair, motion, axis, restituting))
    spins = [to_spin(geometry, omega) for omega in after[2:] if geometry.d_rot]
    return Velocities(to_velocity(geometry, after.v_i), to_velocity(geometry, after.v_j), *spins)


@jax.jit
def collide(pair: Pair, velocities: Velocities, normal: Values) -> Velocities:
    """The velocities after a collision. `normal` is σ̂, the unit vector from grain i to j.

    Examples:
        >>> disks = jg.theory.pair(jg.Mixture(alpha=0.5, beta=0, geometry="disks"))
        >>> head_on = jg.theory.Velocities([1, 0], [0, 0], 0, 0)
        >>> jg.theory.collide(disks, head_on, [1, 0]).v_j.tolist()
        [0.75, 0.0]
    """
    return _apply_rule(pair, velocities, normal, restituting=False)


@jax.jit
def restitute(pair: Pair, velocities: Velocities, normal: Values) -> Velocities:
    """The velocities that `collide` turns into the given ones. Not finite at α = 0 or β = 0."""
    return _apply_rule(pair, velocities, normal, restituting=True)


@jax.jit(static_argnames="restituting")
def impulse(pair: Pair, velocities: Velocities, normal: Values, restituting: bool = False) -> Array:
    """Q_ij, the momentum that grain i hands to grain j, or Q_ij⁻ if `restituting`."""
    axis = from_velocity(pair.geometry, "normal", normal)
    vector = impulse_vector(pair, as_motion(pair, velocities), axis, restituting)
    return to_velocity(pair.geometry, vector)


@jax.jit
def collision_jacobian(pair: Pair) -> Array:
    """|∂(after)/∂(before)| = α|β|^(d_tr−1): α|β| for disks, αβ² for spheres, α if smooth."""
    refuse_friction(pair.friction, "collision_jacobian", "differentiate collide with jax.jacfwd")
    refuse_exponent(pair.alpha_exponent, "collision_jacobian", "differentiate collide")
    return pair.alpha * jnp.abs(pair.beta) ** (pair.geometry.d_tr - 1)
