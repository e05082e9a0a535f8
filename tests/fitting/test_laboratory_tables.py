"""Tables of simulated cells, of few grains or seen by a camera, whose coefficients are known."""

import pytest

import jaxgran as jg
from tests.gases import DATA

from .test_fit import said

INPUTS = DATA / "inputs"
pytestmark = pytest.mark.slow


def holds(result, **truth):
    return all(low < truth[name] < high for name, (low, high) in result.intervals.items())


def test_the_monte_carlo_gas_leaves_the_allowance_for_the_density():
    gas = jg.Mixture(alpha=0.5, geometry="smooth3", chi="enskog").replace(packing_fraction=0.2)
    result = jg.fit(gas, INPUTS / "dense_periodic.csv", fixed={"repeats": 40}, refine=True)
    assert holds(result, alpha=0.8)


@pytest.mark.parametrize(("name", "count"), [("pucks30_constant_contacts", 30), ("pucks5_lab", 5)])
def test_the_curve_goes_through_a_mean_of_many_shots(name, count):
    pucks = {"mass": 0.0285, "diameter": 0.05, "geometry": "disks", "chi": "enskog"}
    gas = jg.Mixture(alpha=0.5, beta=0, box=jg.Box(0.66, alpha=0.9), count=count, **pucks)
    result = jg.fit(gas, INPUTS / f"{name}.csv", refine=True)
    assert result.reliable
    assert holds(result, alpha=0.71, beta=0.45)
    assert count == 5 or result.trials[0].misfit < 0.04  # least squares of the theory has 3.9%


def test_a_camera_that_sees_neither_spins_nor_all_grains():
    box = jg.Box([0.06, 0.05, 0.05], alpha=0.9, beta=0.25, friction=0.1)
    beads = {"mass": 3.6e-5, "diameter": 0.003, "chi": "enskog", "beta": 0.2, "friction": 0.1}
    gas = jg.Mixture(alpha=0.5, box=box, count=300, **beads)
    films = [jg.read_measurements(INPUTS / f"camera_{k}.csv", since=1.3) for k in (1, 2)]
    result = jg.fit(gas, films, "alpha", refine=True)
    assert result.reliable
    assert holds(result, alpha=0.85)
    assert result.plain.values["alpha"] > 0.8
    assert 0.05 < result.initial["Trot1@1"] / result.initial["Ttr1@1"] < 5
    assert not said(result, "start settled")
