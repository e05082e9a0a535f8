import itertools

import jax
import numpy as np
import pytest

from jaxgran import theory
from tests.gases import ROUGH, close, generic, generic_state

from .independent import inertias, legendre, sphere


def maxwellian_nodes(gas, state):
    """Weighted pairs of grains that integrate every two-body average exactly."""
    d, d_rot = gas.geometry.d_tr, gas.geometry.d_rot
    a, b = np.asarray(state.t_tr / gas.mass)
    radii, radial = legendre(0, 9 * np.sqrt(a + b), 28)
    radial = radial * radii ** (d - 1) * np.exp(-(radii**2) / (2 * (a + b)))
    # The averages are at most quadratic in ĝ, and in each spin, so the axes ±e_k suffice.
    directions = np.concatenate([np.eye(d), -np.eye(d)])
    spins = np.asarray(state.spin).reshape(2, d_rot)
    variances = np.asarray(state.t_rot) / inertias(gas) * d_rot - (spins**2).sum(axis=1)
    axes = np.concatenate([np.eye(d_rot), -np.eye(d_rot)])
    omegas = [spins[k] + np.sqrt(variances[k]) * axes for k in (0, 1)]
    r, e, i, j = np.array(list(itertools.product(*map(range, (28, 2 * d, 2 * d_rot, 2 * d_rot))))).T
    relative = radii[r, None] * directions[e]
    # v_i enters linearly, so its mean at a given v_ij stands for it.
    shape = (-1, *gas.geometry.spin_shape)
    nodes = relative * a / (a + b), -relative * b / (a + b), omegas[0][i], omegas[1][j]
    grains = theory.Velocities(*nodes[:2], *(omega.reshape(shape) for omega in nodes[2:]))
    return grains, radial[r] / radial[r].sum()


def pair_state(state):
    return theory.PairState(*state.t_tr, *state.t_rot, *state.spin)


@pytest.mark.parametrize("geometry", ROUGH)
def test_table_3_follows_from_quadrature(geometry):
    gas, state = generic(geometry), generic_state(geometry)
    pair, d = theory.pair(gas, 0, 1), gas.geometry.d_tr
    grains, weights = maxwellian_nodes(gas, state)
    terms = jax.vmap(theory.two_body_terms, in_axes=(None, 0))(pair, grains)
    found = theory.maxwellian_averages(pair, pair_state(state))
    for name, values in vars(terms).items():
        close(getattr(found, name), weights @ values, rtol=1e-9, atol=1e-12)
    shadow = sphere(d - 1)[1].sum() / (d - 1)  # of a unit ball
    expected = 1.23 * 0.013 * shadow * 1.25 ** (d - 1) * (weights @ terms.speed)
    close(theory.collision_frequency(pair, pair_state(state)), expected, rtol=1e-9)


def test_no_mean_spin_is_zero_mean_spin():
    pair = theory.pair(generic("disks"), 0, 1)
    absent = theory.maxwellian_averages(pair, theory.PairState(1.2, 2.1, 0.7, 1.6))
    zero = theory.maxwellian_averages(pair, theory.PairState(1.2, 2.1, 0.7, 1.6, 0.0, 0.0))
    jax.tree.map(close, absent, zero)


def test_one_mean_spin_alone_couples_to_nothing():
    pair, plain = theory.pair(generic("disks"), 0, 1), theory.PairState(1.2, 2.1, 0.7, 1.6)
    for state in (plain._replace(spin_i=0.5), plain._replace(spin_j=0.5)):
        close(
            theory.maxwellian_averages(pair, state).rim_squared,
            theory.maxwellian_averages(pair, plain).rim_squared,
        )
