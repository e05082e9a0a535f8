import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree

import jaxgran as jg
from jaxgran import theory
from tests.gases import ROUGH, central_difference, close, generic, generic_state

from .test_maxwellian import pair_state


@pytest.mark.parametrize("geometry", ROUGH)
def test_rates_collect_the_pairs_and_sum_them(geometry):
    gas, state = generic(geometry), generic_state(geometry)
    r, d, d_rot = jg.rates(gas, state), gas.geometry.d_tr, gas.geometry.d_rot
    for name, value in vars(theory.pair_rates(theory.pair(gas, 0, 1), pair_state(state))).items():
        close(getattr(r, name)[..., 0, 1], value)
    nu = np.asarray(r.collision_frequency)
    close(0.021 * nu[0, 1], 0.013 * nu[1, 0])
    close(r.total_tr, r.production_tr[:, 0] + r.production_tr[:, 1])
    close(r.total_rot, r.production_rot[:, 0] + r.production_rot[:, 1])
    close(r.total_collision_frequency, nu[:, 0] + nu[:, 1])
    close(r.mean_collision_frequency, (21 * nu[0].sum() + 13 * nu[1].sum()) / 34)
    expected = (21 * (d * 1.2 + d_rot * 0.7) + 13 * (d * 2.1 + d_rot * 1.6)) / (34 * (d + d_rot))
    close(theory.global_temperature(gas, state), expected)
    lost = gas.density @ (d * state.t_tr * r.total_tr + d_rot * state.t_rot * r.total_rot)
    close(r.cooling_rate, lost / (0.034 * (d + d_rot) * expected))


def test_mean_free_time_of_a_dense_hard_sphere_fluid():
    gas = jg.Mixture(alpha=1, beta=-1, density=0.5, chi="enskog")
    mean_free_time = 1 / jg.rates(gas, jg.State(1, 1)).mean_collision_frequency
    assert mean_free_time == pytest.approx(0.13057, abs=5e-6)
    assert mean_free_time == pytest.approx(0.13031, rel=3e-3)  # molecular dynamics, from DynamO


@given(
    alpha=st.floats(0, 1), beta=st.floats(-1, 1), theta=st.floats(1e-3, 1e3), spin=st.floats(-1, 1)
)
def test_collisions_never_create_energy(alpha, beta, theta, spin):
    gas = generic("disks").replace(alpha=alpha, beta=beta)
    t_rot = np.array([theta, 1.0])
    r = jg.rates(gas, jg.State([1, 2], t_rot, np.array([1, spin]) * np.sqrt(t_rot / gas.inertia)))
    assert min(r.cooling_rate, r.cooling_tr.min(), r.cooling_rot.min()) >= 0


def test_splitting_and_relabelling_species_changes_nothing():
    gas, state, order = generic("spheres"), generic_state("spheres"), np.array([1, 0, 1])
    values = {k: np.asarray(v) for k, v in gas.to_dict().items() if k != "geometry"}
    values = {k: v[np.ix_(*[order] * v.ndim)] for k, v in values.items()}
    split = jg.Mixture(**values | {"density": values["density"] * [0.3, 1, 0.7]})
    old, new = jg.rates(gas, state), jg.rates(split, jax.tree.map(lambda a: a[order], state))
    close(new.total_tr, old.total_tr[order])
    close(new.total_rot, old.total_rot[order])
    close(new.cooling_rate, old.cooling_rate)


@pytest.mark.parametrize(("x64", "rtol"), [(True, 1e-10), (False, 1e-4)])
def test_changing_units_changes_nothing(x64, rtol):
    gas, state = generic("spheres"), generic_state("spheres")
    expected, (gas, state) = jg.rates(gas, state), jax.device_get((gas, state))
    kg, metre, joule = 1e-9, 1e-4, 1e-12
    second = metre * np.sqrt(kg / joule)
    with jax.enable_x64(x64):
        scaled = {
            "mass": gas.mass * kg,
            "diameter": gas.diameter * metre,
            "density": gas.density / metre**3,
        }
        in_si = jg.Mixture(**gas.to_dict() | scaled)
        found = jg.rates(
            in_si, jg.State(state.t_tr * joule, state.t_rot * joule, state.spin / second)
        )
    for name, value in vars(found).items():
        unit = metre if name == "mean_free_path" else 1 / second
        close(np.asarray(value, float) / unit, getattr(expected, name), rtol, atol=rtol / 1000)


def all_rates(p):
    gas = generic("disks").replace(alpha=p[0], beta=p[1], kappa_1=p[2], density_2=p[3])
    return ravel_pytree(jg.rates(gas, jg.State([1.2, 2.1], [0.7, 1.6], [p[4], p[4] / 3])))[0]


value, forward = jax.jit(all_rates), jax.jit(jax.jacfwd(all_rates))
reverse, second = jax.jit(jax.jacrev(all_rates)), jax.jit(jax.jacfwd(forward))


POINT = np.array([0.7, 0.2, 0.45, 0.3, 0.8])
EDGES = [(0, 0), (0, 1), (1, 1), (1, -1), (3, 0), (4, 0)]


def test_derivatives_match_finite_differences():
    close(forward(POINT), central_difference(value, POINT), rtol=1e-6, atol=1e-8)


@pytest.mark.slow
def test_reverse_derivatives_are_the_forward_ones():
    close(reverse(POINT), forward(POINT))


@pytest.mark.parametrize("derivative", [forward, pytest.param(reverse, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("k", "edge"), EDGES)
def test_derivatives_are_finite_at_the_edges(k, edge, derivative):
    assert np.isfinite(derivative(np.where(np.arange(5) == k, edge, POINT))).all()


@pytest.mark.slow
def test_second_derivatives_match_finite_differences_and_are_finite_at_the_edges():
    close(second(POINT), central_difference(forward, POINT), rtol=1e-6, atol=1e-7)
    for k, edge in EDGES:
        assert np.isfinite(second(jnp.asarray(POINT).at[k].set(edge))).all()


def test_derivatives_are_nan_free_beside_a_bad_point():
    def total(kappa, alphas):
        def zeta(alpha):
            return jg.rates(
                jg.Mixture(alpha=alpha, beta=0, kappa=kappa), jg.State(1, 2)
            ).cooling_rate

        return jnp.nansum(jax.vmap(zeta)(jnp.array(alphas)))

    slope = jax.jit(jax.grad(total))
    close(3 * slope(0.4, [0.8, 1.5, np.nan]), slope(0.4, [0.8] * 3))
