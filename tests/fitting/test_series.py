import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxgran as jg
from tests.gases import EXAMPLES, close

from .test_fit import DISKS, SPHERES, said

LAMMPS = EXAMPLES / "lammps_cooling.txt"
DILUTE = {"packing_fraction": 0.02, "chi": "enskog"}
TIMES = np.linspace(0, 60, 41)


def exact_run(alpha=0.8, beta=-0.3, first_spin=0):
    gas = SPHERES.replace(alpha=alpha, beta=beta, **DILUTE)
    run = jg.evolve(gas, jg.State(1, first_spin), TIMES)
    return pd.DataFrame({"time": TIMES, "Ttr1": run.t_tr[:, 0], "Trot1": run.t_rot[:, 0]})


def test_a_lammps_run_gives_its_contact_law():
    result = jg.fit(SPHERES, LAMMPS, fixed=DILUTE)
    assert result.values == pytest.approx({"alpha": 0.8, "beta": -0.3}, abs=0.015)
    assert not said(result, "chi=enskog")
    assert not said(result, "Sliding contacts")


def test_the_report_shows_what_a_run_implies():
    result = jg.fit(SPHERES, exact_run(), fixed=DILUTE)
    gas = SPHERES.replace(alpha=0.8, beta=-0.3, **DILUTE)
    close(result.collisions, jg.evolve(gas, jg.State(1, 0), TIMES).collisions[-1], 1e-6)
    assert f"{result.collisions:.3g} collisions per grain" in str(result)
    assert "rms speed at the start: 1.732" in str(result)


@pytest.mark.slow
def test_without_trot_the_start_is_asked_for_and_then_used():
    table = exact_run()[["time", "Ttr1"]]
    result = jg.fit(SPHERES, table, fixed=DILUTE, start={"Trot": 0})
    assert result.values == pytest.approx({"alpha": 0.8, "beta": -0.3}, abs=1e-5)
    assert result.initial == pytest.approx({"Ttr1": 1, "Trot1": 0})
    assert not said(result, "no Trot")
    assert said(jg.fit(SPHERES, table, fixed=DILUTE), 'start={"Trot": 0}')


@pytest.mark.slow
def test_a_settled_run_of_ttr_alone_gives_one_coefficient():
    theta = jg.homogeneous_state(SPHERES.replace(alpha=0.8, beta=-0.3)).theta[0]
    table, gas = exact_run(first_spin=theta)[["time", "Ttr1"]], SPHERES.replace(beta=-0.3)
    result = jg.fit(gas, table, "alpha", fixed=DILUTE, start="settled")
    close([result.values["alpha"], result.initial["Trot1"]], [0.8, theta], 1e-5)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("rest", 'or "settled"'),
        ({"Trot2": 0}, "no temperature called 'Trot2'"),
        ({"Ttr": 0}, "starting Ttr must be"),
        ({"Trot": [0, 1]}, "must be one number"),
    ],
)
def test_a_bad_start_is_refused(start, message):
    with pytest.raises(ValueError, match=message):
        jg.fit(SPHERES, LAMMPS, fixed=DILUTE, start=start)


def test_a_start_without_spin_must_agree_with_the_first_row():
    with pytest.raises(ValueError, match=r"holds Trot1 at 0, but the first row .* Trot1 = 0\.2"):
        jg.fit(SPHERES, exact_run(first_spin=0.2), fixed=DILUTE, start={"Trot": 0})


def test_a_smooth_misfit_is_not_taken_for_noise():
    table, generator = exact_run(), np.random.default_rng(0)
    wander = lfilter([0.005], [1, -0.9], generator.normal(size=(2, 141)))[:, 100:]
    table[["Ttr1", "Trot1"]] *= np.exp(wander.T)
    assert not said(jg.fit(SPHERES, table, fixed=DILUTE), "larger than a finite gas explains")
    table["Ttr1"] *= np.exp(0.1 * np.sin(TIMES / 8))
    assert said(jg.fit(SPHERES, table, fixed=DILUTE), "larger than a finite gas explains")


@pytest.mark.slow
def test_a_default_that_matters_is_pointed_out():
    assert said(jg.fit(SPHERES.replace(packing_fraction=0.02), LAMMPS), "Set chi=enskog")
    assert said(jg.fit(SPHERES, LAMMPS), "needs the true density")


@pytest.mark.slow
def test_a_published_driven_transient(published):
    table, free = published / "driven_disks_transient.csv", ["alpha", "beta", "power"]
    result = jg.fit(DISKS, table, free, jg.WhiteNoise(1, 0.5), fixed={"density": 1})
    assert result.values["alpha"] == pytest.approx(0.7, abs=0.015)
    assert result.values["beta"] == pytest.approx(0, abs=0.025)


def test_the_first_row_is_not_taken_as_exact():
    table = exact_run()
    assert jg.fit(SPHERES, table, fixed=DILUTE).values == pytest.approx(
        {"alpha": 0.8, "beta": -0.3}, abs=1e-6
    )
    noise = 1 + 0.01 * np.random.default_rng(0).normal(size=(41, 2))
    noise[0] = 1.025
    table[["Ttr1", "Trot1"]] *= noise
    assert jg.fit(SPHERES, table, fixed=DILUTE).initial["Ttr1"] == pytest.approx(1, abs=0.012)


@pytest.mark.slow
def test_errors_allow_for_noise_that_a_run_remembers():
    generator, exact, pulls = np.random.default_rng(0), exact_run(), []
    # As a number, χ brings no allowance for the density, of which these exact runs need none.
    fixed = DILUTE | {"chi": float(SPHERES.replace(**DILUTE).chi[0, 0])}
    for _ in range(25):
        wander = lfilter([0.003], [1, -0.9], generator.normal(size=(2, 141)))[:, 100:]
        result = jg.fit(
            SPHERES,
            exact.assign(
                Ttr1=exact.Ttr1 * np.exp(wander[0]), Trot1=exact.Trot1 * np.exp(wander[1])
            ),
            fixed=fixed,
        )
        pulls += [
            (result.values[k] - truth) / result.errors[k]
            for k, truth in (("alpha", 0.8), ("beta", -0.3))
        ]
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.5  # near 4 for independent rows


@pytest.mark.slow
def test_the_power_of_a_run_in_si_units_needs_no_start():
    gas, times = (
        jg.Mixture(alpha=0.7, beta=0.2, mass=1e-9, diameter=1e-4, density=1e9),
        np.linspace(0, 20, 30),
    )
    run = jg.evolve(gas, jg.State(1e-12, 2e-12), times, jg.WhiteNoise(3e-5, 0.4))
    table = {
        "time": times,
        "Ttr1": run.t_tr[:, 0],
        "Trot1": run.t_rot[:, 0],
        "rotational_share": 0.4,
    }
    close(
        list(jg.fit(gas.replace(alpha=0.1), table, "alpha,beta,power").values.values()),
        [0.7, 0.2, 3e-5],
        1e-5,
        0,
    )
