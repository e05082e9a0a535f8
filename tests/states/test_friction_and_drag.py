import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgran as jg
from experiments.extreme_mixtures import check
from tests.gases import central_difference, close

DISKS = jg.Mixture(
    geometry="disks",
    mass=[1, 3],
    diameter=[1, 1.5],
    density=0.5,
    alpha=0.82,
    beta=0.3,
    friction=0.33,
)
SPHERES = jg.Mixture(alpha=0.9, beta=0.4, friction=0.2)


def bath(power=(1.0, 1.0), share=0.2, drag=(0.3, 0.5), spin_drag=0.2):
    return jg.WhiteNoise(power, share), jg.Drag(drag, spin_drag)


def test_known_states():
    state = jg.homogeneous_state(SPHERES, jg.WhiteNoise(1, 0))
    close([state.t_tr[0], state.t_rot[0]], [0.65740876, 0.13878238], 0, 1e-8)
    state = jg.homogeneous_state(DISKS, bath(share=0.0, drag=(0, 0), spin_drag=0))
    close([state.t_tr, state.t_rot], [[1.36332981, 2.09266124], [0.43889558, 0.54510125]], 0, 1e-8)
    assert state.reliable


def test_a_steady_state_balances_collisions_noise_and_drag():
    state = jg.homogeneous_state(DISKS, bath())
    rates = jg.rates(DISKS, state)
    close(rates.total_tr + 2 * np.array([0.3, 0.5]), 0.8 * DISKS.mass / state.t_tr)
    close(rates.total_rot + 2 * 0.2, 0.4 * DISKS.mass / state.t_rot)
    close(state.cooling_rate, rates.cooling_rate)


@pytest.mark.slow
def test_a_gas_in_a_bath_ends_in_its_steady_state():
    state = jg.homogeneous_state(DISKS, bath())
    run = jg.evolve(DISKS, jg.State(5, 0), [0, 200], bath())
    close([run.t_tr[-1], run.t_rot[-1]], [state.t_tr, state.t_rot], 1e-7)
    assert run.reliable


def test_elastic_grains_take_the_temperature_of_a_langevin_bath():
    # T = (1 − ε)mP/(2γ) = εmP/γ_s = 0.8 for both species.
    drive = bath(power=(1, 1 / 3), drag=(0.5, 0.5), spin_drag=0.25)
    for beta in (1, -1):
        state = jg.homogeneous_state(DISKS.replace(alpha=1, beta=beta, friction=1e30), drive)
        close([state.t_tr, state.t_rot], 0.8)


def test_drag_alone_gives_the_exact_cooling_law():
    # dT/dt = −ζ₀T^(3/2) − 2γT is linear in 1/√T.
    gas, times = jg.Mixture(alpha=0.8, geometry=jg.smooth(3)), np.array([0, 0.3, 2, 40])
    zeta = jg.rates(gas, jg.State(1)).cooling_rate
    expected = ((1 + zeta / 1.4) * np.exp(0.7 * times) - zeta / 1.4) ** -2
    run = jg.evolve(gas, jg.State(1), times, jg.Drag(0.7))
    close(run.t_tr[:, 0], expected, 1e-7, 0)


@pytest.mark.slow
def test_under_drag_alone_the_collisions_are_finite_in_number():
    gas = jg.Mixture(alpha=0.8, geometry=jg.smooth(3))
    last = float(jg.evolve(gas, jg.State(1), [0, 0.3, 2, 40], jg.Drag(0.7)).collisions[-1])
    reached = [
        jg.evolve(gas, jg.State(1), [0, end], jg.Drag(0.7), "collisions")
        for end in (0.9 * last, 1.1 * last)
    ]
    assert [bool(each.converged) for each in reached] == [True, False]


def test_spin_drag_brakes_the_mean_spin():
    start = jg.State(1, 2, [1, -0.5])
    run = jg.evolve(DISKS.replace(beta=-1), start, [0, 3], bath(share=0.0))
    close(run.spin[-1], np.exp(-0.6) * start.spin, 1e-7)
    close(run.t_rot[-1], 2 * np.exp(-1.2), 1e-7)


def test_a_cooling_gas_with_friction_is_not_trusted_for_long():
    state = jg.homogeneous_state(SPHERES)
    assert (state.converged, state.reliable) == (True, False)


@pytest.mark.slow
def test_nor_are_its_late_history_and_its_sensitivities():
    short, long = (
        jg.evolve(SPHERES, jg.State(1, 0), [0, n], clock="collisions") for n in (15, 100)
    )
    assert (short.reliable, long.reliable, long.converged) == (True, False, True)
    with pytest.warns(RuntimeWarning, match="may have no lasting ratio"):
        assert not jg.sensitivities(SPHERES, "theta", "friction").attrs["reliable"]


@pytest.mark.slow
def test_derivatives_match_finite_differences_beside_a_bad_point():
    @jax.jit
    def ratio(p):
        drive = bath(drag=(0.3, p[1]), spin_drag=p[2])
        return jg.homogeneous_state(DISKS.replace(friction_12=p[0]), drive).ratio("Trot2/Ttr1")

    def total(p):
        return jnp.nansum(jax.vmap(ratio)(jnp.array([p, -p])))

    point = jnp.array([0.2, 0.5, 0.1])
    close(jax.jit(jax.grad(total))(point), central_difference(ratio, point), 1e-6)


@pytest.mark.slow
def test_many_species_that_are_two_relabelled():
    many = jg.Mixture(
        **DISKS.to_dict()
        | {"mass": [1, 3] * 3, "diameter": [1, 1.5] * 3, "density": 0.5 / 3, "kappa": 0.5}
        | {"alpha": 0.82, "beta": 0.3, "friction": 0.33, "chi": 1}
    )
    found = jg.homogeneous_state(many, bath(power=1.0, drag=(0.3, 0.5) * 3))
    close(found.t_rot, np.tile(jg.homogeneous_state(DISKS, bath()).t_rot, 3))


@pytest.mark.slow
def test_extreme_driven_mixtures_all_converge_and_balance():
    failures, imbalance, _ = check(1000, 2, driven=True, friction=True)
    assert failures == 0
    assert imbalance < 1e-10
