"""A restitution that depends on the speed of impact."""

import math

import jax.numpy as jnp
from scipy.integrate import quad

import jaxgran as jg
from jaxgran.theory.restitution import averaged
from tests.gases import close

LAW = {"alpha_exponent": 0.2, "reference_speed": 1}
SMOOTH = jg.Mixture(alpha=0.8, geometry=jg.smooth(3), **LAW)


def test_check_values():
    found = averaged(jg.theory.pair(SMOOTH), jnp.array([1.0, 2.0])).alpha
    close(found, [0.77888420, 0.76506167], 0, 6e-9)


def test_a_collision_has_the_restitution_of_its_normal_speed():
    pair = jg.theory.pair(SMOOTH)
    after = jg.theory.collide(pair, jg.theory.Velocities([32, 5, 0], [0, 0, 0]), [1, 0, 0])
    close(after.v_j[0] - after.v_i[0], 32 * 0.8**2)


def test_the_rates_follow_from_quadrature_of_the_collision_rule():
    gas = jg.Mixture(mass=[1, 3], alpha=0.6, geometry=jg.smooth(1), **LAW).replace(
        alpha_exponent=0.7
    )
    (a, b), pair = (1.3, 0.8 / 3), jg.theory.pair(gas, 0, 1)

    def loss(g):
        # It is linear in the velocity of grain j, so the mean of that at this g serves.
        before = jg.theory.Velocities([a / (a + b) * g], [-b / (a + b) * g])
        after = float(jg.theory.collide(pair, before, [1.0]).v_i[0])
        density = math.exp(-(g**2) / (2 * (a + b))) / math.sqrt(2 * math.pi * (a + b))
        return 2 * g * density * (before.v_i[0] ** 2 - after**2)

    found = jg.rates(gas, jg.State([1.3, 0.8])).production_tr[0, 1]
    close(found, quad(loss, 0, 15)[0] / 1.3, 1e-7)
