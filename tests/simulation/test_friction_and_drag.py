import jax
import numpy as np
import pandas as pd
import pytest

import jaxgran as jg
from experiments.references import own_references
from tests.gases import EXAMPLES, close

from .test_simulate import KEY, assert_agrees


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("case", [0, slow(1), slow(2), slow(3), slow(4), slow(5)])
def test_against_event_by_event_monte_carlo(case):
    assert_agrees(own_references("friction_and_drag")[case], 0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "gas"),
    [
        ("series_spheres", jg.Mixture(alpha=0.75, beta=-0.1)),
        ("series_spheres_friction", jg.Mixture(alpha=0.9, beta=0.4, friction=0.2)),
    ],
)
def test_a_cooling_run_follows_event_by_event_monte_carlo(name, gas):
    table, start = pd.read_csv(EXAMPLES / f"{name}.csv")[2:], jg.State(1, 0)
    size = {"particles": 400_000, "collisions": 22, "time_step": 0.5}
    run = jg.simulate(gas, key=KEY, state=start, **size).history
    assert run.time[-1] > table["time"].max()
    for column in ("Ttr1", "Trot1"):
        logs = np.interp(table["time"], run.time[1:], np.log(run.ratio(column)[1:]))
        close(np.exp(logs), table[column], 0.012)


@pytest.mark.slow
def test_under_drag_alone_the_run_ends_when_collisions_die_out():
    gas, drag = jg.Mixture(alpha=1, beta=1, geometry="disks", friction=1e6), jg.Drag(0.4, 0.4)
    with pytest.warns(RuntimeWarning, match="collisions die out"):
        run = jg.simulate(gas, drag, key=jax.random.key(1))
    close(run.history.ratio("T"), np.exp(-0.8 * run.history.time), 1e-9, 0)
    # The collision frequency falls as exp(−γt).
    nu = jg.rates(gas, jg.State(1, 1)).mean_collision_frequency
    close(run.history.collisions[-1], nu / 0.4, 0.03)
    assert not run.steady


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_history_at_chosen_times_follows_drag_between_the_frames():
    gas, times = jg.Mixture(alpha=1, beta=-1, density=1e-6), np.linspace(0, 3, 14)
    run = jg.simulate(gas, jg.Drag(0.7), key=KEY, state=jg.State(4, 1), times=times)
    close(run.history.t_tr[:, 0], 4 * np.exp(-1.4 * times), 0.004)
