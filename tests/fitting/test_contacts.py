"""Fits with friction and drag, and what they admit that they cannot tell."""

import json

import numpy as np
import pytest

import jaxgran as jg
from tests.gases import DATA, EXAMPLES, close

from .test_fit import SPHERES, said

SHARES = np.array([0, 0.1, 0.3, 0.5, 0.8])
FREE = ("alpha", "beta", "friction")
GLASS = SPHERES.replace(beta=0.44, packing_fraction=0.01)
LOG = {"columns": "KinEng=Etr,c_rot=Erot"}


def driven(noise=1e-4, **contact):
    gas = SPHERES.replace(**contact)
    theta = np.array([jg.homogeneous_state(gas, jg.WhiteNoise(1, s)).theta[0] for s in SHARES])
    return {"rotational_share": SHARES, "theta": theta, "theta_err": noise * theta}


def test_driven_states_give_all_three_coefficients():
    result = jg.fit(SPHERES, driven(alpha=0.9, beta=0.4, friction=0.2), FREE)
    assert result.values == pytest.approx({"alpha": 0.9, "beta": 0.4, "friction": 0.2}, abs=1e-5)
    assert result.reliable
    assert not said(result, "contacts")
    assert "of the collisions stick" in str(result)
    document = json.loads(result.to_json())
    assert document["format_version"] == 2
    close(jg.Mixture(**document["gas"]).friction, 0.2, 1e-4)


def test_where_contacts_slide_beta_is_not_to_be_quoted():
    result = jg.fit(SPHERES, driven(0.01, alpha=0.9, beta=0.4, friction=0.02), FREE)
    assert result.sticking < 0.1
    assert said(result, "Nearly all contacts slide")


def test_where_contacts_stick_friction_has_only_a_lower_limit():
    result = jg.fit(SPHERES, driven(0.01, alpha=0.9, beta=0.4, friction=20), FREE)
    low, high = result.intervals["friction"]
    assert 0.1 < low < 5
    assert high == np.inf
    assert said(result, "only a lower limit")


@pytest.mark.slow
def test_cooling_ratios_with_friction_are_pointed_to_a_time_series():
    result = jg.fit(SPHERES.replace(beta=0.4, friction=0.5), {"theta": 0.7}, "alpha")
    assert not result.reliable
    assert said(result, "Fit a time series")


@pytest.mark.slow
def test_a_langevin_bath_gives_its_drag():
    gas, powers = SPHERES.replace(alpha=0.8, beta=0.1), np.array([0.01, 0.1, 1, 10])
    states = [jg.homogeneous_state(gas, (jg.WhiteNoise(p, 0.3), jg.Drag(0.4))) for p in powers]
    table = {"power": powers, "rotational_share": 0.3, "theta": [s.theta[0] for s in states]}
    result = jg.fit(gas.replace(alpha=0.5), table, "alpha,drag")
    assert result.values == pytest.approx({"alpha": 0.8, "drag": 0.4}, rel=1e-5)
    assert result.to_dict()["format_version"] == 2


@pytest.mark.slow
def test_drag_alone_is_fitted_to_a_run():
    gas, times = SPHERES.replace(alpha=0.8, beta=0.1, density=0.1), np.linspace(0, 10, 21)
    run = jg.evolve(gas, jg.State(1, 0), times, jg.Drag(0.1))
    table = {"time": times, "Ttr1": run.t_tr[:, 0], "Trot1": run.t_rot[:, 0]}
    result = jg.fit(gas.replace(alpha=0.5, beta=0.5), table, "alpha,beta,drag")
    assert result.values == pytest.approx({"alpha": 0.8, "beta": 0.1, "drag": 0.1}, abs=1e-5)


@pytest.mark.slow
def test_simulated_glass_beads():
    result = jg.fit(GLASS, EXAMPLES / "series_glass.csv", "alpha,friction")
    assert result.values["alpha"] == pytest.approx(0.97, abs=0.006)
    assert result.values["friction"] == pytest.approx(0.092, abs=0.008)


@pytest.mark.slow
def test_a_lammps_run_with_friction_is_recognised_and_then_fitted():
    log, enskog = jg.read_measurements(EXAMPLES / "friction.log", **LOG), {"chi": "enskog"}
    without = jg.fit(SPHERES, log, fixed=enskog)
    assert said(without, "fit again with free=['alpha', 'beta', 'friction']")
    assert said(without, "larger than a finite gas explains")
    result = jg.fit(SPHERES, log, FREE, fixed=enskog)
    assert result.values["alpha"] == pytest.approx(0.85, abs=0.02)
    assert result.values["friction"] == pytest.approx(0.1, abs=0.02)
    assert "How the table was read" in str(result)


@pytest.mark.slow
def test_refinement_removes_the_bias_of_a_gas_with_friction():
    case = json.loads((EXAMPLES / "friction_and_drag_states.json").read_text())[0]
    theta, error = case["ratios"]["Trot1/Ttr1"]
    gas, drive = jg.Mixture(**case["gas"]), jg.WhiteNoise(**case["white_noise"])
    result = jg.fit(gas, {"theta": theta, "theta_err": error}, "friction", drive, refine=True)
    plain, refined = (abs(each.values["friction"] - 0.24) for each in (result.plain, result))
    assert refined < min(0.003, plain / 2)


def test_a_version_2_fit_gives_its_gas_back():
    document = json.loads((DATA / "formats" / "fit_v2.json").read_text("utf-8"))
    assert (document["format_version"], document["closure"]) == (2, "gaussian-sum")
    assert document["plain"]["closure"] == "maxwellian"
    close(jg.Mixture(**document["gas"]).friction, document["values"]["friction"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fixed": {"friction": 0}}, "friction must be"),
        ({"data": {"theta": 0.6, "mu": -0.1}}, "row 1, column 'mu'.* > 0"),
        ({"fixed": {"drag": -1, "power": 1}}, "drag must be"),
        ({"fixed": {"drag": 1}}, "under drag alone"),
        ({"free": "alpha,drag"}, "under drag alone"),
        (
            {
                "gas": jg.Mixture(alpha=0.9, mass=[1, 2], geometry=jg.smooth(3)),
                "data": {"Ttr2/Ttr1": 1.1},
                "free": "friction",
            },
            "friction.*smooth|smooth.*friction",
        ),
        ({"closure": "sonine"}, "closure must be"),
        ({"start": "settled"}, "has no time column"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jg.fit(**{"gas": SPHERES, "data": {"theta": 0.6}} | arguments)
