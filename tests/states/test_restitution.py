"""A restitution that depends on the speed of impact."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgran as jg
from tests.gases import EXAMPLES, binary, central_difference, close

LAW = {"alpha_exponent": 0.2, "reference_speed": 1}
SMOOTH = jg.Mixture(alpha=0.8, geometry=jg.smooth(3), **LAW)


def test_an_exponent_of_zero_changes_nothing_and_has_finite_derivatives():
    def temperatures(p):
        gas = binary(friction=0.2, alpha_12=p[1], alpha_exponent=p[0], reference_speed=3)
        state = jg.homogeneous_state(gas, jg.WhiteNoise())
        return (jnp.concatenate([state.t_tr, state.t_rot]),) * 2

    both = jax.jit(jax.jacfwd(temperatures, has_aux=True))
    for alpha in (0.0, 0.7, 1.0):
        slope, found = both(jnp.array([0, alpha]))
        plain = jg.homogeneous_state(binary(friction=0.2, alpha_12=alpha), jg.WhiteNoise())
        close(found, [*plain.t_tr, *plain.t_rot], 1e-12)
        assert np.isfinite(slope).all()
    point = np.array([0.2, 0.7])
    close(both(point)[0], central_difference(lambda p: both(p)[1], point), 1e-6)
    cooling = jg.homogeneous_state(binary(alpha_exponent=0, reference_speed=3))
    close(cooling.t_tr, [1, 1.33095116], 1e-8)


def test_late_cooling_goes_as_a_power_of_five_thirds_in_any_units():
    def follow(mass, length, time):
        box = jg.Box(20 * length, alpha=0.7)
        sizes = {"mass": mass, "diameter": length, "reference_speed": length / time}
        gas, energy = SMOOTH.replace(box=box, count=200, **sizes), mass * (length / time) ** 2
        times = time * np.array([0, 10, 1e20, 1e21])
        return jg.evolve(gas, jg.State(3 * energy), times).t_tr[:, 0] / energy

    run = follow(1, 1, 1)
    close(np.log10(run[3] / run[2]), -5 / 3, 1e-3)
    close(follow(3e-5, 2e-3, 0.07), run, 1e-7, 0)


@pytest.mark.slow
def test_the_closure_follows_the_boltzmann_equation():
    table = pd.read_csv(EXAMPLES / "series_speed.csv")
    gas = jg.Mixture(alpha=0.8, beta=0.4, friction=0.15, **LAW)
    run = jg.evolve(gas, jg.State(table["Ttr"][0], 0), table["time"], closure="gaussian-sum")
    close([run.t_tr[:, 0], run.t_rot[:, 0]], [table["Ttr"], table["Trot"]], 0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jg.homogeneous_state(SMOOTH), "no lasting ratios; follow it with evolve"),
        (lambda: jg.sensitivities(SMOOTH, "cooling_rate", "alpha"), "no lasting ratios"),
        (lambda: jg.sweep(binary(), {"alpha_exponent": [0.2]}), "needs a reference_speed"),
        (lambda: jg.sweep(binary(reference_speed=1), {"alpha_exponent": [1]}), "no lasting ratios"),
        (lambda: jg.theory.monodisperse_rates(SMOOTH, jg.State(1)), "Table 5.* alpha_exponent"),
        (lambda: jg.theory.collision_jacobian(jg.theory.pair(SMOOTH)), "alpha_exponent"),
    ],
)
def test_what_does_not_hold_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
