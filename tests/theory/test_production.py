import numpy as np
import pytest

import jaxgran as jg
from jaxgran import theory
from tests.gases import ROUGH, close, generic, generic_state

from .independent import inertias
from .test_maxwellian import pair_state


@pytest.mark.parametrize("geometry", ROUGH)
def test_table_4_follows_from_integrals_and_averages(geometry):
    gas, state = generic(geometry), generic_state(geometry)
    pair, d, d_rot = theory.pair(gas, 0, 1), gas.geometry.d_tr, gas.geometry.d_rot
    integrals = theory.collisional_integrals(
        pair, theory.maxwellian_averages(pair, pair_state(state))
    )
    found = theory.pair_rates(pair, pair_state(state))
    close(found.production_tr, -integrals.translational / (d * 0.021 * 1.2))
    close(found.production_rot, -integrals.rotational / (d_rot * 0.021 * 0.7))
    braking = 0.8 / 0.021 * integrals.angular_momentum / inertias(gas)[0]
    close(braking, -found.spin_decay / 2 * (0.8 * state.spin[0] + 1.7 * state.spin[1]))


@pytest.mark.parametrize("friction", [None, [[0.17, 0.29], [0.29, 0.53]]])
@pytest.mark.parametrize("geometry", ROUGH)
def test_cooling_and_equipartition_rates(geometry, friction):
    gas, state = generic(geometry).replace(friction=friction), generic_state(geometry)
    r, d, d_rot = jg.rates(gas, state), gas.geometry.d_tr, gas.geometry.d_rot
    n, kappa, tr, rot = (
        np.asarray(a)[:, None] for a in (gas.density, gas.kappa, state.t_tr, state.t_rot)
    )
    first, second, third = r.equipartition
    spin_part = d_rot * kappa * rot / (d * tr) * r.production_rot
    close(r.production_tr, spin_part + r.cooling_tr + first + second)
    close(r.production_rot, r.cooling_rot + third)
    for exchange in (n * tr * first, n * (d * tr * second + d_rot * (1 + kappa) * rot * third)):
        assert abs(exchange[0, 1]) > 1e-5
        close(exchange + exchange.T, 0)
    energy = np.sum(n * (d * tr + d_rot * rot))
    lost = n * (d * tr * r.cooling_tr + d_rot * (1 + kappa) * rot * r.cooling_rot)
    close(r.cooling_rate, lost.sum() / energy)
    close(
        r.cooling_rate,
        np.sum(n * (d * tr * r.production_tr + d_rot * rot * r.production_rot)) / energy,
    )


@pytest.mark.parametrize(
    "d", [pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow), 3, 7]
)
def test_smooth_grains_follow_the_smooth_formula(d):
    gas = generic(jg.smooth(d))
    r = jg.rates(gas, generic_state(gas.geometry))
    m, bar = 1.3 * 3.7 / 5, 1.77
    bracket = 2 * bar * 1.2 / m - bar**2 * (1.2 / 1.3 + 2.1 / 3.7)
    close(r.production_tr[0, 1], 2 * r.collision_frequency[0, 1] * m**2 / (d * 1.3 * 1.2) * bracket)
    close(r.production_rot, 0)


def test_without_spin_the_rotational_rate_is_minus_infinity():
    r = jg.rates(generic("disks"), jg.State(1, 0))
    assert (r.production_rot == -np.inf).all()
    assert np.isfinite(r.production_tr).all()
