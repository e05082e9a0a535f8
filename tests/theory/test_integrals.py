import math

import jax
import numpy as np
import pytest

from jaxgran import theory
from tests.gases import ROUGH, close, generic

from .independent import QUANTITIES, hemisphere, quantities, random_velocities


@pytest.mark.parametrize("geometry", [*ROUGH, "smooth1", "smooth4"])
def test_table_2_follows_from_quadrature_of_the_rule(geometry):
    gas, generator = generic(geometry), np.random.default_rng(2)
    pair, d = theory.pair(gas, 0, 1), gas.geometry.d_tr
    samples = [random_velocities(gas, generator) for _ in range(2)]
    expected, swept = dict.fromkeys(QUANTITIES, 0.0), 0.0
    for before in samples:
        relative = before.v_i - before.v_j
        normals, weights = hemisphere(relative)
        weights = weights * (normals @ relative) / len(samples)
        after = jax.vmap(theory.collide, in_axes=(None, None, 0))(pair, before, normals)
        old, new = quantities(gas, before), quantities(gas, after)
        expected = {name: expected[name] + weights @ (new[name] - old[name]) for name in QUANTITIES}
        swept += weights.sum()

    terms = [theory.two_body_terms(pair, sample) for sample in samples]
    averages = jax.tree.map(lambda *values: np.mean(values, axis=0), *terms)
    area = 1.23 * 1.25 ** (d - 1)
    scale = -math.gamma(1.5 + d / 2) / math.pi ** ((d - 1) / 2) / (1.3 * 3.7 / 5)
    integrals = theory.collisional_integrals(pair, averages)
    scaled = theory.scaled_integrals(pair, averages)
    for name in QUANTITIES:
        close(getattr(integrals, name), area * 0.021 * 0.013 * expected[name])
        close(getattr(scaled, name), scale * expected[name])
    close(averages.speed / (math.sqrt(2) * theory.mean_free_path(pair)), area * 0.013 * swept)


def test_grains_at_relative_rest_contribute_nothing():
    same = theory.Velocities(np.ones(3), np.ones(3), np.ones(3), np.arange(3.0))
    for term in jax.tree.leaves(theory.two_body_terms(theory.pair(generic("spheres")), same)):
        close(term, 0)


def test_slow_grains_count():
    slow = theory.Velocities(np.array([0.3, 0.4]), np.zeros(2), 0.0, 0.0)
    close(theory.two_body_terms(theory.pair(generic("disks")), slow).speed, 0.5)


def test_a_tracer_has_a_mean_free_path_but_gives_none():
    gas = generic("disks").replace(density_1=0)
    close(theory.mean_free_path(theory.pair(gas, 0, 1)), 1 / (2**1.5 * 1.23 * 0.013 * 1.25))
    assert theory.mean_free_path(theory.pair(gas, 1, 0)) == np.inf
