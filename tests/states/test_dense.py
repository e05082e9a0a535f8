"""The equations of many species, whose batches go on the last axis."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgran as jg
from jaxgran.states import linear
from jaxgran.states.dense import BATCHED_SPECIES
from tests.gases import central_difference, close


def split_binary(parts, alpha, mass, **others):
    """Two species, of which the second is cut into identical parts."""
    return jg.Mixture(
        mass=[1] + [mass] * parts,
        diameter=[1] + [1.5] * parts,
        density=[1] + [1 / parts] * parts,
        alpha=alpha,
        beta=0.1,
        **others,
    )


def test_elimination_matches_numpy_in_nested_batches_and_transposed():
    random = np.random.default_rng(0)
    matrices = random.normal(size=(3, 5, 5)) + 6 * np.eye(5)
    rights = random.normal(size=(4, 5))
    over_rights = jax.vmap(linear.solve_unpivoted, in_axes=(None, 0))
    found = jax.jit(jax.vmap(over_rights, in_axes=(0, None)))(matrices, rights)
    close(found, np.linalg.solve(matrices, rights.T[None]).swapaxes(1, 2))
    inverse = jax.jit(jax.jacrev(linear.solve_unpivoted, argnums=1))(matrices[0], rights[0])
    close(inverse, np.linalg.inv(matrices[0]))


@pytest.mark.parametrize(
    ("parts", "drive", "others"),
    [
        (2, None, {}),
        pytest.param(3, (jg.WhiteNoise(), jg.Drag(0.3)), {"friction": 0.2}, marks=pytest.mark.slow),
        pytest.param(max(BATCHED_SPECIES), None, {}, marks=pytest.mark.slow),
    ],
)
def test_a_split_species_behaves_as_one_in_nested_batches_with_a_bad_point(parts, drive, others):
    def outputs(parts, alpha, mass):
        state = jg.homogeneous_state(split_binary(parts, alpha, mass, **others), drive)
        return [state.t_tr[-1], state.t_rot[0], state.t_rot[-1], state.cooling_rate]

    alphas, masses = np.array([0.3, 0.9, 1.5]), np.array([0.01, 4])
    over_masses = jax.vmap(lambda alpha, mass: outputs(parts, alpha, mass), in_axes=(None, 0))
    found = np.stack(jax.jit(jax.vmap(over_masses, in_axes=(0, None)))(alphas, masses), axis=-1)
    close(found[:2], [[outputs(1, alpha, mass) for mass in masses] for alpha in alphas[:2]])
    assert np.isnan(found[2]).all()


@pytest.mark.slow
@pytest.mark.parametrize("slides", [False, True])
def test_second_derivatives_in_a_batch_match_finite_differences(slides):
    def cooling_rate(p):
        if slides:  # the search then takes a Jacobian that is exact only at the root
            gas = jg.Mixture(alpha=p[0], beta=0.1, friction=p[1])
            return jg.homogeneous_state(gas, jg.WhiteNoise()).cooling_rate
        return jg.homogeneous_state(split_binary(2, p[0], p[1])).cooling_rate

    points = jnp.array([[0.7, 3.0], [0.9, 0.2]])
    found = jax.jit(jax.vmap(jax.hessian(cooling_rate)))(points)
    slope = jax.jit(jax.grad(cooling_rate))
    close(found, [central_difference(slope, point) for point in points], 1e-6, 1e-8)


def test_the_inverse_for_tpus_pivots():
    matrix = np.random.default_rng(0).normal(size=(6, 6)) * (1 - np.eye(6))
    close(linear.pivoted_inverse(matrix), np.linalg.inv(matrix))
