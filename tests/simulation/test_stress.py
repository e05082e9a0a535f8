import jax
import numpy as np
import pytest

import jaxgran as jg
from jaxgran.simulation.replicas import histories, settled
from tests.gases import close

KEY = jax.random.key(0)
DENSITY = 6 * 0.3 / np.pi
BOX = jg.Box((200 / DENSITY) ** (1 / 3), "periodic")
CONTACT = (1 - 0.3 / 2) / (1 - 0.3) ** 3  # Carnahan and Starling's, at a packing fraction of 0.3

pytestmark = pytest.mark.filterwarnings("ignore:The run of")


def test_elastic_spheres_have_carnahan_and_starlings_pressure():
    # Unequal masses change no pressure, but show a virial that takes the wrong one.
    gas = jg.Mixture(alpha=1, beta=-1, mass=[1, 5], box=BOX, count=[120, 80])
    run = jg.simulate(gas, key=KEY, state=jg.State(2, 2), particles=1600, collisions=600)
    close(run.history.ratio("pressure").mean(), 2 * DENSITY * (1 + 4 * 0.3 * CONTACT), 0.01)
    close([run.ratio("Pxx/Pzz"), run.ratio("Tx1/Ty2")], 1, 0.03)
    assert abs(run.ratio("Pxy/pressure")) < 4 * run.error("Pxy/pressure") < 0.02
    assert run.replicas[3].stress.shape == (len(run.history.time), 3, 3)
    close(run.ratio("a20_2"), run.cumulants["a20"][1])
    with pytest.raises(ValueError, match="Pxy falls for ever"):
        run.ratio("Pxy")


def test_the_stress_does_not_lag_behind_a_gas_that_cools_by_many_orders():
    gas = jg.Mixture(alpha=0.95, beta=-1, box=BOX, count=200)
    found = settled([(gas, None, None)] * 2, KEY, collisions=1500).further
    close(found["pressure"], DENSITY * (1 + 2 * 1.95 * 0.3 * CONTACT), 0.015)  # Enskog's p/T
    close(found["Tx"] + found["Ty"] + found["Tz"], [[3], [3]])


def test_walls_add_nothing_to_the_stress_and_a_failed_replica_has_none():
    gas = jg.Mixture(alpha=1, beta=-1, diameter=0.01, box=jg.Box([1, 2, 3]), count=10)
    cases = [(gas.replace(wall_alpha=0.5), None, jg.State(1, 1))]
    assert np.isnan(histories(cases, KEY, [0, 1e60]).further["Pxy"]).all()
    found = histories([(gas, None, jg.State(3, 1))], KEY, [0, 5, 10]).further
    close(found["pressure"], [[10 * 3 / 6] * 3], 1e-3)
    assert found["Tz"].shape == found["a11"].shape == (1, 3, 1)
