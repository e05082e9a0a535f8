"""A gas between walls. The slopes' check values come from a separate program."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgran as jg
from jaxgran.closures.maxwellian import Maxwellian
from jaxgran.model.box import WallFactors
from jaxgran.model.mixture import with_wall_factors
from jaxgran.model.state import spell_out
from jaxgran.states.equations import net_slopes
from jaxgran.theory.walls import wall_shares
from tests.gases import close

CELL = jg.Box([40, 30, 30], alpha=0.8, beta=0.3, friction=0.15)
SPHERES = jg.Mixture(alpha=0.9, beta=0.4, friction=0.2, chi="enskog", box=CELL, count=500)
SHAKEN = SPHERES.replace(amplitude=0.5, frequency=1 / math.pi)
DISKS = jg.Mixture(
    geometry="disks",
    mass=[1, 3],
    diameter=[1, 2],
    alpha=0.85,
    beta=0,
    chi="enskog",
    box=jg.Box(100, "round", alpha=0.9, beta=-0.2),
    count=[100, 50],
)


@jax.jit
def slopes(gas, state):
    """dT^tr/dt and dT^rot/dt from collisions and walls, in the user's units."""
    state, closure = spell_out(gas, state), Maxwellian()
    shape = closure.start(gas, state)
    net = net_slopes(closure, gas, state, shape, closure.collisions(gas, state, shape), ())
    return jnp.concatenate([net.t_tr, net.t_rot])


@pytest.mark.parametrize(
    ("gas", "state", "expected"),
    [
        (SPHERES, jg.State(1, 0.5), [-0.04890727, -0.01820680]),
        (SHAKEN, jg.State(1, 0.5), [-0.02846034, -0.01767715]),
        (
            DISKS,
            jg.State([1, 1.5], [0.5, 0.7]),
            [-0.01993749, -0.05235947, -0.01362635, -0.01597496],
        ),
    ],
)
def test_check_values(gas, state, expected):
    close(slopes(gas, state), expected, 0, 6e-9)


def test_elastic_smooth_walls_take_nothing():
    gas, state = DISKS.replace(alpha=1, beta=-1, wall_alpha=1, wall_beta=-1), jg.State(1.3, 0.5)
    close(slopes(gas, state), 0, 0, 1e-16)
    assert wall_shares(gas.replace(alpha=0.8), jnp.ones(2), jnp.ones(2)).energy < 1e-14


def test_the_shares_of_a_dilute_gas():
    # Hits at (S/V)√(T/2πm) × 2/(1 + α_w), each of which takes (1 − α_w²)T. A pair takes (1 − α²)T.
    gas = DISKS.replace(box=jg.Box(1e6, "round", alpha=0.5), count=5e5, mass=1, diameter=1, beta=-1)
    n = 5e5 / (math.pi * 0.25e12)
    wall, grain = 4e-6 / math.sqrt(2 * math.pi) / 0.75, 2 * math.sqrt(math.pi) * n
    lost = wall * 0.75, grain * (1 - 0.85**2) / 2
    expected = wall / (wall + grain), lost[0] / sum(lost), 1 / (2 * math.sqrt(2) * n)
    close(wall_shares(gas, jnp.ones(2), jnp.ones(2)), expected, 1e-4)


def test_splitting_a_species_in_two_changes_nothing():
    split = jg.Mixture(
        **DISKS.to_dict() | {"mass": 1, "diameter": 1, "density": 1, "chi": 1}, count=[110, 40]
    )
    box = jg.Box(100, "round", alpha=0.9, beta=-0.2)
    whole = jg.Mixture(geometry="disks", alpha=0.85, beta=0, box=box, count=150)
    close(slopes(split, jg.State(1, 0.4)), np.repeat(slopes(whole, jg.State(1, 0.4)), 2))


def test_each_factor_scales_its_own_terms():
    def with_factors(gas, *factors):
        return slopes(with_wall_factors(gas, WallFactors(*factors)), jg.State(1, 0.5))

    close(with_factors(SHAKEN, 1, 1, 1), [-0.02846034, -0.01767715], 0, 6e-9)
    elastic = SHAKEN.replace(alpha=1, beta=-1)
    normal, tangential, heating = (with_factors(elastic, *row) for row in np.eye(3))
    close(normal + heating, with_factors(elastic.replace(wall_beta=-1), 1, 1, 1))
    close(2 * normal + 3 * tangential + 5 * heating, with_factors(elastic, 2, 3, 5))
    assert normal[0] < 0 < heating[0]
