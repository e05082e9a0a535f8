"""States and evolutions between walls."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgran as jg
from jaxgran.states.homogeneous import solve_state
from tests.gases import central_difference, close
from tests.theory.test_walls import DISKS, SHAKEN, SPHERES, slopes

SUM = {"closure": "gaussian-sum"}
NOISE = jg.WhiteNoise(0.01, 0.2)


def test_evolve_has_those_slopes_in_any_units():
    mass, length, time = 3.5e-5, 3e-3, 0.02
    energy = mass * (length / time) ** 2
    box = jg.Box(length * np.array([40, 30, 30]), alpha=0.8, beta=0.3, friction=0.15)
    shaking = {"amplitude": 0.5 * length, "frequency": 1 / (math.pi * time)}
    gas = SPHERES.replace(box=box, mass=mass, diameter=length, count=500, **shaking)
    run = jg.evolve(gas, jg.State(energy, energy / 2), time * np.array([0, 1e-5, 1e5]))
    found = np.hstack([run.t_tr, run.t_rot]) / energy
    close((found[1] - found[0]) / 1e-5, [-0.02846034, -0.01767715], 1e-5)
    settled = jg.homogeneous_state(SHAKEN)
    close(found[2], [settled.t_tr[0], settled.t_rot[0]], 1e-7)
    assert (run.converged, run.reliable, settled.reliable) == (True, False, False)


def test_a_box_that_grows_tends_to_none():
    endless = jg.homogeneous_state(DISKS.replace(box=None), NOISE).t_rot
    boxes = [jg.Box(size, "round", alpha=0.9, beta=-0.2) for size in (1e5, 1e7)]
    near, nearer = (
        jg.homogeneous_state(DISKS.replace(box=b), NOISE).t_rot / endless for b in boxes
    )
    close(near - 1, 100 * (nearer - 1), 0.01)
    close(near, 1, 0.002)


@pytest.mark.slow
def test_the_faster_form_solves_the_same_equations_with_the_same_derivatives():
    def temperatures(p, dense):
        gas = DISKS.replace(wall_alpha_2=p[0], count_1=100 * p[1], diameter_2=p[2])
        state = solve_state(gas, None, dense=dense)
        return jnp.array([*state.t_tr, *state.t_rot, state.cooling_rate])

    point = jnp.array([0.7, 1.2, 1.0])  # equal diameters, where the small and the large swap
    general = jax.jit(jax.jacrev(lambda p: (temperatures(p, True),) * 2, has_aux=True))
    slope, found = general(point)
    close(found, temperatures(point, False))
    close(slope, central_difference(lambda p: temperatures(p, False), point, 1e-6), 1e-5, 1e-9)
    gas = DISKS.replace(wall_alpha_2=0.7, count_1=120, diameter_2=1)
    close(slopes(gas, jg.State(found[:2], found[2:4])), -found[4] * found[:4])


def test_a_narrow_box_is_not_trusted():
    for size, reliable in ((100, True), (3.5, False)):
        box = jg.Box(size, "round", alpha=0.9, beta=-0.2)
        state = jg.homogeneous_state(DISKS.replace(box=box, count=[0.5, 0.5]), NOISE)
        assert (state.converged, state.reliable) == (True, reliable)


@pytest.mark.slow
def test_a_traced_box_that_is_too_narrow_is_nan():
    def in_box(size):
        box = jg.Box(size, "round", alpha=0.9, beta=-0.2)
        return jg.homogeneous_state(DISKS.replace(box=box, count=[0.5, 0.5]), NOISE)

    states = jax.vmap(in_box)(jnp.array([100, 3.5, 1.9]))
    assert states.converged.tolist() == [True, True, False]
    assert states.reliable.tolist() == [True, False, False]


@pytest.mark.slow
def test_the_closure_keeps_maxwellians_between_elastic_walls_and_starts_as_they_do():
    rough = DISKS.replace(alpha=1, beta=1, wall_alpha=1, wall_beta=1)
    run = jg.evolve(rough, jg.State(1, 1), [0, 1e-5, 300], **SUM)
    close([run.t_tr[-1], run.t_rot[-1]], 1, 1e-8)
    close(run.cumulants["a20"][-1], 0, 0, 1e-7)
    run = jg.evolve(DISKS, jg.State([1, 1.5], [0.5, 0.7]), [0, 1e-5, 300], **SUM)
    found = np.diff(np.hstack([run.t_tr, run.t_rot]), axis=0)[0] / 1e-5
    close(found, [-0.01993749, -0.05235947, -0.01362635, -0.01597496], 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("dense", [False, True])
def test_random_shaken_mixtures_with_friction_all_settle(dense):
    def settle(u):
        box = jg.Box(
            10 * 30 ** u[:3],
            alpha=0.3 + 0.7 * u[3],
            beta=2 * u[4] - 1,
            friction=0.01 * 100 ** u[5],
            amplitude=1,
            frequency=1e-3 * 1e6 ** u[6],
        )
        masses = {"mass": [1, 0.01 * 1e4 ** u[7]], "count": [3 * 100 ** u[8], 3 * 30 ** u[9]]}
        grains = {
            "alpha": 0.3 + 0.7 * u[10],
            "beta": 2 * u[11] - 1,
            "friction": 0.01 * 100 ** u[12],
        }
        gas = jg.Mixture(**masses, **grains, box=box, chi="enskog")
        state = solve_state(gas, None, dense=dense)
        both = jnp.concatenate([state.t_tr, state.t_rot])
        return slopes(gas, jg.State(state.t_tr, state.t_rot)) / (both * state.cooling_rate)

    close(jax.jit(jax.vmap(settle))(np.random.default_rng(0).uniform(size=(2000, 13))), 0, 0, 1e-8)
