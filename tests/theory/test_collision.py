import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree

from jaxgran import theory
from tests.gases import ROUGH, close, generic

from .independent import in_space, inertias, random_direction, random_velocities, spin_in_space


def collision(geometry, seed=0, **changes):
    gas, generator = generic(geometry).replace(**changes), np.random.default_rng(seed)
    before, normal = (
        random_velocities(gas, generator),
        random_direction(gas.geometry.d_tr, generator),
    )
    return gas, theory.pair(gas, 0, 1), before, normal


def check_laws(geometry, seed, alpha, beta):
    gas, pair, before, normal = collision(geometry, seed, alpha_12=alpha, beta_12=beta)
    mass, inertia, n = np.asarray(gas.mass), inertias(gas), in_space(normal)
    arms = np.asarray(gas.diameter)[:, None] / 2 * np.array([n, -n])  # centre to contact

    def laws(motion):
        v = np.array([in_space(motion.v_i), in_space(motion.v_j)])
        omega = np.array([spin_in_space(motion.omega_i), spin_in_space(motion.omega_j)])
        about_contact = inertia[:, None] * omega - mass[:, None] * np.cross(arms, v)
        at_contact = v + np.cross(omega, arms)
        return mass @ v, about_contact, at_contact[0] - at_contact[1]

    (p0, l0, w0), (p1, l1, w1) = laws(before), laws(theory.collide(pair, before, normal))
    close(p1, p0)
    close(l1, l0)
    close(w1 @ n, -alpha * (w0 @ n))
    close(np.cross(n, w1), -beta * np.cross(n, w0))


@pytest.mark.parametrize("geometry", ROUGH)
def test_momenta_are_conserved_and_restitution_is_as_defined(geometry):
    check_laws(geometry, 0, 0.77, -0.41)


@pytest.mark.parametrize("geometry", ROUGH)
@given(seed=st.integers(0, 10**6), alpha=st.floats(0, 1), beta=st.floats(-1, 1))
def test_the_laws_hold_for_any_coefficients(geometry, seed, alpha, beta):
    check_laws(geometry, seed, alpha, beta)


@pytest.mark.parametrize("geometry", [*ROUGH, "smooth1", "smooth5"])
def test_the_restituting_rule_undoes_a_collision(geometry):
    gas, pair, before, normal = collision(geometry)
    after = theory.collide(pair, before, normal)
    close(ravel_pytree(theory.restitute(pair, after, normal))[0], ravel_pytree(before)[0])
    handed_over = gas.mass[1] * (after.v_j - before.v_j)
    close(theory.impulse(pair, before, normal), handed_over)
    close(theory.impulse(pair, after, normal, restituting=True), -handed_over)


@pytest.mark.parametrize(
    ("geometry", "expected"),
    [("disks", 0.77 * 0.41), ("spheres", 0.77 * 0.41**2), ("smooth5", 0.77)],
)
def test_jacobian_of_the_map(geometry, expected):
    _, pair, before, normal = collision(geometry)
    flat, unravel = ravel_pytree(before)
    matrix = jax.jacfwd(lambda x: ravel_pytree(theory.collide(pair, unravel(x), normal))[0])(flat)
    close(abs(jnp.linalg.det(matrix)), expected)
    close(theory.collision_jacobian(pair), expected)


def test_wrong_shapes_and_species_are_refused():
    gas, pair, before, normal = collision("spheres")
    with pytest.raises(ValueError, match=r"normal must have shape \(3,\)"):
        theory.collide(pair, before, normal[:2])
    with pytest.raises(ValueError, match="omega_i must have shape"):
        theory.collide(pair, before._replace(omega_i=None), normal)
    with pytest.raises(ValueError, match="j must be from 0 to 1; got 2"):
        theory.pair(gas, 0, 2)
