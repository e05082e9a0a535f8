import jax
import numpy as np
import pandas as pd
import pytest

import jaxgran as jg
from experiments.harness import DATA
from jaxgran.simulation.event_driven.frames import advance
from jaxgran.simulation.replicas import histories, settled
from tests.gases import close

KEY = jax.random.key(0)
CELL = jg.Mixture(alpha=0.9, beta=0.3, box=jg.Box([16, 12, 12]), count=100)


def test_each_replica_has_its_own_gas_and_start():
    elastic = CELL.replace(alpha=1, beta=-1)
    cases = [(elastic, None, jg.State(2, 0.5)), (CELL, None, jg.State(3, 0))]
    found = histories(cases, KEY, np.linspace(7, 17, 600))
    assert found.t_tr.shape == (2, 600, 1)
    assert not found.failed.any()
    close([found.t_tr[0], found.t_rot[0] * 4], 2, 1e-12)
    close([found.t_tr[1, 0], found.t_rot[1, 0]], [[3], [0]])
    assert found.t_tr[1, -1] < 1.5


def test_other_values_times_and_counts_compile_nothing(caplog):
    histories([(CELL, None, jg.State(1, 1))], KEY, [0, 1])
    cases = [(CELL.replace(alpha=0.5, count=170), None, jg.State(2, 0))] * 3
    with jax.log_compiles():
        histories(cases, KEY, np.arange(300) / 100)
        assert advance.__name__ not in caplog.text
        jax.jit(lambda x: x).lower(1.0)
    assert "Compiling" in caplog.text  # so a compilation would have been seen


def test_a_replica_that_fails_is_flagged_and_spares_the_others():
    cases = [(CELL.replace(wall_alpha=0.5), None, jg.State(1, 1))]
    cases.append((CELL.replace(wall_alpha=0.5), None, jg.State(1e-200, 1e-200)))
    found = histories(cases, KEY, [0, 1e60])
    assert found.failed.tolist() == [True, False]
    assert np.isnan(found.t_tr[0]).all()


@pytest.mark.parametrize(
    "name", [pytest.param("series_spheres_friction", marks=pytest.mark.slow), "series_speed"]
)
def test_monte_carlo_histories_follow_an_event_by_event_code(name):
    gas = jg.Mixture(alpha=0.9, beta=0.4, friction=0.2)
    if name == "series_speed":
        gas = gas.replace(alpha=0.8, friction=0.15, alpha_exponent=0.2, reference_speed=1)
    table = pd.read_csv(DATA / f"{name}.csv", comment="#")
    times, t_tr, t_rot = table.to_numpy().T[:3]
    found = histories([(gas, None, jg.State(t_tr[0], t_rot[0]))] * 8, KEY, times)
    close(found.t_tr.mean(axis=0)[:, 0], t_tr, 0.01)
    close(found.t_rot.mean(axis=0)[:, 0], t_rot, 0.02, 1e-12)


@pytest.mark.slow
def test_settled_temperatures_of_both_gases():
    bath = [(jg.WhiteNoise(power, 0.5), jg.Drag(0.1, 0.1)) for power in (0.6, 1.2)]
    found = settled([(CELL.replace(alpha=1, beta=1), drive, None) for drive in bath], KEY)
    close([found.t_tr, found.t_rot], [[[1], [2]]] * 2, 0.06)  # mP/(6γ)
    cooling = settled([(jg.Mixture(alpha=0.9, beta=0), None, None)], KEY)
    close([cooling.t_tr, cooling.t_rot], [[[1]], [[0.546]]], 0.01)
