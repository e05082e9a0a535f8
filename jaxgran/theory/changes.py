"""Table 1: what one collision changes."""

import equinox as eqx
import jax
from jaxtyping import Array

from ..model.arrays import Values
from .collision import Velocities, as_motion
from .friction import refuse_friction
from .pairs import Pair
from .restitution import at_speed
from .vectors import from_velocity, to_spin, to_velocity


class CollisionalQuantities(eqx.Module):
    """One value for each of the seven quantities ψ of the paper's first two tables.

    Attributes:
        momentum: ψ = m_i v_i.
        angular_momentum: ψ = I_i ω_i.
        translational: ψ = m_i v_i².
        rotational: ψ = I_i ω_i².
        pair_translational: ψ = m_i v_i² + m_j v_j².
        pair_rotational: ψ = I_i ω_i² + I_j ω_j².
        energy: ψ = E_ij, the kinetic energy of both grains.
    """

    momentum: Array
    angular_momentum: Array
    translational: Array
    rotational: Array
    pair_translational: Array
    pair_rotational: Array
    energy: Array


@jax.jit
def collisional_changes(
    pair: Pair, velocities: Velocities, normal: Values
) -> CollisionalQuantities:
    """(𝔅 − 1)ψ, the change of each quantity in a collision along σ̂ = `normal` (Table 1)."""
    refuse_friction(pair.friction, "collisional_changes (Table 1)", "use collide")
    geometry, motion = pair.geometry, as_motion(pair, velocities)
    n, g, s = from_velocity(geometry, "normal", normal), motion.relative, motion.rim(pair)
    pair = at_speed(pair, g @ n)
    m_i, m_ij, kappa_ij = pair.mass_i, pair.reduced_mass, pair.reduced_kappa
    a, b = pair.alpha_bar, pair.beta_bar
    g_n = g @ n
    n_g, n_s, n_v = n.cross(g), n.cross(s), n.cross(motion.v_i)
    # The squared sliding velocity at the contact, a bracket that five rows share.
    sliding = n_g @ n_g + n_s @ n_s + 2 * (n_g @ s)
    momentum = n * (-m_ij * a * g_n) - (g - n * g_n - n_s) * (m_ij * b)
    angular_momentum = (n_g + s - n * (s @ n)) * (-m_ij * pair.diameter_i / 2 * b)
    return CollisionalQuantities(
        momentum=to_velocity(geometry, momentum),
        angular_momentum=to_spin(geometry, angular_momentum),
        translational=m_ij**2 * a**2 / m_i * g_n**2
        - 2 * m_ij * a * g_n * (motion.v_i @ n)
        + m_ij**2 * b**2 / m_i * sliding
        - 2 * m_ij * b * (n_g @ n_v + n_v @ s),
        rotational=m_ij**2 * b**2 / (m_i * pair.kappa_i) * sliding
        - m_ij * b * pair.diameter_i * (n_s @ n.cross(motion.omega_i) + n_g @ motion.omega_i),
        pair_translational=-m_ij * (1 - pair.alpha**2) * g_n**2
        + m_ij * b**2 * sliding
        - 2 * m_ij * b * (n_g @ n_g + n_g @ s),
        pair_rotational=m_ij * b**2 / kappa_ij * sliding - 2 * m_ij * b * (n_s @ n_s + n_g @ s),
        energy=-m_ij * (1 - pair.alpha**2) / 2 * g_n**2
        - m_ij * kappa_ij / (1 + kappa_ij) * (1 - pair.beta**2) / 2 * sliding,
    )
