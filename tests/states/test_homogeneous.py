import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxgran as jg
from experiments.extreme_mixtures import check
from experiments.references import own_references
from tests.gases import ROUGH, binary, central_difference, close, generic


def test_known_states():
    cooling = jg.homogeneous_state(binary())
    close(cooling.t_tr, [1, 1.33095116], 1e-8)
    close(cooling.t_rot, [0.64611702, 1.31480100], 1e-8)
    disks = jg.Mixture(
        geometry="disks",
        mass=[1, 5],
        diameter=[1, 1.5],
        kappa=[0.5, 0.9],
        density=[0.01, 0.03],
        alpha=[[0.6, 0.8], [0.8, 0.9]],
        beta=[[0, -0.4], [-0.4, 0.7]],
    )
    driven = jg.homogeneous_state(disks, jg.WhiteNoise(2, 0.3))
    close(driven.t_tr, [25.740819, 53.173212], 1e-7)
    close(driven.t_rot, [8.433587, 59.020777], 1e-7)
    close(driven.cooling_rate, jg.rates(disks, driven).cooling_rate)


@pytest.mark.parametrize("geometry", ROUGH)
@given(alpha=st.floats(0, 0.999), beta=st.floats(-0.999, 1), kappa=st.floats(0.01, 2 / 3))
def test_one_species_driven_in_translation(geometry, alpha, beta, kappa):
    gas = jg.Mixture(alpha=alpha, beta=beta, kappa=kappa, geometry=geometry)
    theta = jg.homogeneous_state(gas, jg.WhiteNoise()).ratio("theta")
    close(theta, kappa * (1 + beta) / (1 - beta + 2 * kappa), 1e-9)


@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize("n", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_extreme_mixtures_all_converge_and_balance(n, driven):
    failures, imbalance, _ = check(1000, n, driven)
    assert failures == 0
    assert imbalance < 1e-10


@pytest.mark.parametrize("drive", [None, jg.WhiteNoise(2, 0.3)])
def test_a_hundred_species_that_are_two_relabelled(drive):
    gas, order = generic("spheres"), np.arange(100) % 4 // 3
    values = {k: np.asarray(v) for k, v in gas.to_dict().items() if k != "geometry"}
    values = {k: v[np.ix_(*[order] * v.ndim)] for k, v in values.items()}
    many = jg.Mixture(**values | {"density": values["density"] / np.bincount(order)[order]})
    found, expected = jg.homogeneous_state(many, drive), jg.homogeneous_state(gas, drive)
    close(found.t_tr, expected.t_tr[order])
    close(found.t_rot, expected.t_rot[order])
    close(found.cooling_rate, expected.cooling_rate)


@pytest.mark.parametrize("driven", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_single_precision_in_si_units(driven):
    def solve():
        gas = jg.Mixture(
            mass=[1e-9, 4e-9],
            diameter=[1e-4, 1.5e-4],
            density=[1e10, 2e10],
            alpha=0.85,
            beta=0.1,
            chi="enskog",
        )
        drive = jg.WhiteNoise(1e-2, 0.3) if driven else None

        def outputs(mass):
            state = jg.homogeneous_state(gas.replace(mass_2=mass), drive)
            return jnp.array([*state.t_tr, *state.t_rot, state.cooling_rate])

        return jax.jit(lambda mass: jax.jvp(outputs, (mass,), (mass,)))(4e-9)

    expected = solve()
    with jax.enable_x64(False):
        found = solve()
    assert found[0].dtype == np.float32
    close(found[0], expected[0], 1e-4, 0)
    close(found[1], expected[1], 1e-3, 0)


@pytest.mark.slow
@pytest.mark.parametrize("drive", [None, jg.WhiteNoise()])
def test_perfectly_smooth_grains_follow_the_smooth_theory(drive):
    def outputs(alpha, geometry):
        gas = jg.Mixture(mass=[1, 4], alpha=alpha, beta=-1, geometry=geometry)
        state = jg.homogeneous_state(gas, drive)
        return jnp.array([*state.t_tr, state.cooling_rate]), state

    slope, state = jax.jacrev(outputs, has_aux=True)(0.8, "spheres")
    assert state.converged
    assert np.isnan(state.t_rot).all()
    smooth = jg.Mixture(mass=[1, 4], alpha=0.8, geometry=jg.smooth(3))
    close(state.t_tr, jg.homogeneous_state(smooth, drive).t_tr)
    rates = jg.rates(smooth, state)
    close(
        rates.total_tr, state.cooling_rate if drive is None else 2 * smooth.mass / (3 * state.t_tr)
    )
    close(rates.cooling_rate, state.cooling_rate)
    close(slope, central_difference(lambda a: outputs(a[0], jg.smooth(3))[0], [0.8])[:, 0], 1e-6)


def test_one_smooth_species_among_rough_ones():
    gas = binary(beta_11=-1, beta_12=-1)
    state = jg.homogeneous_state(gas)
    assert np.isnan(state.t_rot).tolist() == [True, False]
    rates = jg.rates(gas, state)
    close([*rates.total_tr, rates.total_rot[1]], state.cooling_rate)


def test_a_rough_tracer_in_a_spinless_bath_has_no_state():
    assert not jg.homogeneous_state(binary(beta_11=-1, density_2=0)).converged


def test_elastic_rough_grains_reach_equipartition_and_cannot_be_driven():
    gas = binary(alpha=1, beta=1)
    state = jg.homogeneous_state(gas)
    close([state.t_tr, state.t_rot], 1)
    assert state.cooling_rate == 0
    driven = jg.homogeneous_state(gas, jg.WhiteNoise(2, 0.3))
    assert not driven.converged
    assert np.isnan(driven.t_tr).all()


def test_a_tracer_is_the_limit_of_a_rare_species():
    tracer, rare = (jg.homogeneous_state(binary(density_1=n)) for n in (0, 1e-12))
    close([tracer.t_tr, tracer.t_rot], [rare.t_tr, rare.t_rot], 1e-8)


def outputs(p):
    gas = generic("spheres").replace(alpha=p[0], beta=p[1], kappa_1=p[2], density_2=p[3])
    state = jg.homogeneous_state(gas)
    return jnp.array([state.t_tr[1], *state.t_rot, state.cooling_rate])


value, forward = jax.jit(outputs), jax.jit(jax.jacfwd(outputs))
reverse = jax.jit(jax.jacrev(outputs))
second = jax.jit(jax.hessian(lambda p: outputs(p)[2]))


POINT = np.array([0.7, 0.2, 0.45, 0.3])
EDGES = np.array([[0, 0.2, 0.4, 0.3], [1, 0.2, 0.4, 0.3], [1, 1, 0.4, 0.3], [0.7, 0.2, 0.4, 0]])


def test_derivatives_match_finite_differences():
    close(forward(POINT), central_difference(value, POINT), 1e-6, 1e-8)
    close(reverse(POINT), forward(POINT))


@pytest.mark.parametrize("point", EDGES)
def test_derivatives_are_finite_at_the_edges(point):
    assert all(np.isfinite(f(point)).all() for f in (forward, reverse))


@pytest.mark.slow
def test_second_derivatives_match_finite_differences_and_are_finite_at_the_edges():
    close(second(POINT), central_difference(forward, POINT)[2], 1e-6, 1e-7)
    assert all(np.isfinite(second(point)).all() for point in EDGES)


@pytest.mark.slow
def test_dense_derivatives_match_finite_differences():
    @jax.jit
    def ratio(p):
        gas = jg.Mixture(mass=[1, 2, 3, 4, 5], alpha=p[0], beta=0.1).replace(beta_25=p[1])
        return jg.homogeneous_state(gas, jg.WhiteNoise(1, p[2])).ratio("Trot5/Ttr1")

    point = jnp.array([0.8, -0.3, 0.2])
    close(jax.grad(ratio)(point), central_difference(ratio, point), 1e-6)


def test_a_bad_point_spoils_no_other():
    good = [0.8, 0.3, 4, 0.1, 0.5]
    bad = [[1.5, *good[1:]], [1, 1, *good[2:]], [0.8, 0.3, -4, 0.1, 0.5], [*good[:3], np.nan, 0.5]]
    bad += [[*good[:4], 1.2], [np.nan] * 5]

    def total(diameter, points):
        def ratio(p):
            names = dict(
                zip(("alpha", "beta", "mass_2", "packing_fraction", "fraction_1"), p, strict=True)
            )
            state = jg.homogeneous_state(
                binary(chi="enskog", diameter_2=diameter, **names), jg.WhiteNoise()
            )
            return state.ratio("Trot2/Ttr1"), state.converged

        ratios, converged = jax.vmap(ratio)(points)
        return jnp.where(converged, ratios, 0).sum(), (ratios, converged)

    slope = jax.jit(jax.grad(total, has_aux=True))
    mixed, (ratios, converged) = slope(1.5, jnp.array([good, *bad]))
    assert converged.tolist() == [True] + [False] * 6
    assert np.isnan(ratios[1:]).all()
    close(7 * mixed, slope(1.5, jnp.array([good] * 7))[0])


@pytest.mark.parametrize("source", ["boltzmann", "dynamo"])
def test_other_programs_agree_within_the_theorys_bias(source):
    for gas, drive, ratios in own_references(source):
        state = jg.homogeneous_state(gas, drive)
        for name, (expected, _) in ratios.items():
            close(state.ratio(name), expected, 0.12 if drive is None else 0.03)
