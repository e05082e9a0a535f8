"""What a fit of a run says of a slip of units, of a poor curve, and of its file's own facts."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxgran as jg
from jaxgran.cli.app import commands
from jaxgran.fitting.trials.misfit import check_constant
from jaxgran.tables.read import as_measurements
from tests.gases import DATA, close

INPUTS = DATA / "inputs"
SMOOTH = jg.Mixture(alpha=0.5, geometry="smooth3")
DILUTE = {"packing_fraction": 0.01}
TIMES = np.linspace(0, 200, 41)
SLIP, SMOOTH_MISFIT = "slip of units", "larger than a finite gas"
ENERGIES = "--columns KinEng=Etr,c_rot=Erot"


def haff():
    """Haff's law for spheres of mass and diameter 1 with α = 0.9, at a packing fraction of 0.01."""
    return (1 + 4 * 0.01 * (1 - 0.9**2) / np.sqrt(np.pi) * TIMES) ** -2


def fitted(time, t_tr):
    result = jg.fit(SMOOTH, {"time": time, "Ttr": t_tr}, "alpha", fixed=DILUTE)
    return result.values["alpha"], " ".join(result.warnings)


def command(path, line):
    return CliRunner().invoke(commands, ["fit", str(path), *line.split(), "--json"])


def report(path, line):
    result = command(path, line)
    assert result.exit_code == 0, result.output
    found = json.loads(result.stdout)
    return found["values"], " ".join(found["warnings"])


def test_a_sound_run_draws_none_of_these_warnings():
    alpha, said = fitted(TIMES, haff() * np.random.default_rng(0).lognormal(0, 0.01, len(TIMES)))
    close(alpha, 0.9, rtol=0.002)
    assert not any(words in said for words in (SLIP, SMOOTH_MISFIT))


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "extreme"), [(1e3, 1), (1e-3, 0)])
def test_times_in_another_unit_are_called_a_slip(factor, extreme):
    alpha, said = fitted(factor * TIMES, haff())
    close(alpha, extreme, atol=1e-3)
    assert f"at an alpha near {extreme}. That is how a {SLIP} looks" in said


def test_a_slow_misfit_does_not_pass_for_noise():
    said = fitted(TIMES, haff() * np.exp(0.05 * np.sin(2 * np.pi * TIMES / 200)))[1]
    assert f"{SMOOTH_MISFIT} explains: Ttr is off by" in said


def test_a_density_may_vary_by_a_lost_grain_and_no_more():
    data = as_measurements({"time": [0, 1], "Ttr": [2, 1]})
    check_constant(data, "density_1", np.array([1, 0.999]))
    with pytest.raises(ValueError, match=r'between 0\.99 and 1\..*0\.995.*"density_1=_"'):
        check_constant(data, "density_1", np.array([1, 0.99]))
    with pytest.raises(ValueError, match="mass must not vary"):
        check_constant(data, "mass", np.array([1, 0.999]))


def test_grains_that_leave_are_named_as_the_cause():
    result = command(INPUTS / "evaporate.log", ENERGIES)
    assert result.exit_code == 2
    assert all(words in result.output for words in ("--until", "--set density=", "fix evaporate"))


def test_the_units_of_the_headings_are_held_against_the_diameter(tmp_path):
    pd.DataFrame({"time (s)": TIMES, "Ttr (J)": haff()}).to_csv(tmp_path / "t.csv", index=False)
    said = report(tmp_path / "t.csv", "--geometry smooth3 --set packing_fraction=0.01")[1]
    assert "the grains' diameter is 1 m" in said


@pytest.mark.slow
def test_a_given_diameter_is_held_against_the_logs():
    log = INPUTS / "thermostat.log"
    assert "diameter = 1, but the gas has 0.5" in report(log, f"{ENERGIES} --set diameter=0.5")[1]


@pytest.mark.slow
def test_energies_per_grain_that_are_taken_for_sums_are_called_a_slip():
    path = INPUTS / "lmp_ave_time_variable_ke.txt"
    line = "--geometry smooth3 --timestep 0.0005 --set count=2048 --set packing_fraction=0.03"
    assert SLIP in report(path, f"{line} --columns v_ke=Etr")[1]
    values, said = report(path, f"{line} --columns v_ke=Etr_per_grain --set chi=enskog")
    close(values["alpha"], 0.9, rtol=1e-3)
    assert SLIP not in said


@pytest.mark.slow
def test_the_curve_of_a_run_that_is_printed_late_stays_near_least_squares():
    path, spheres = INPUTS / "liggghts_fix_print_late_start.txt", "--set diameter=0.002"
    line = f"{spheres} --set mass=1.0472e-5 --set count=1500 --set volume=2.16e-4"
    line += " --columns time,Etr,Erot --free alpha,beta,friction"
    # Plain least squares reaches between 1 and 2%.
    assert json.loads(command(path, line).stdout)["trials"][0]["misfit"] < 0.025


@pytest.mark.slow
def test_yades_total_energy_gives_its_alpha():
    spheres = "--set count=900 --set diameter=0.002 --set mass=1.0472e-5 --set volume=1.25e-4"
    law = "--set beta=0.85 --set friction=0.3 --set chi=enskog --start Trot=0 --free alpha"
    values, _ = report(INPUTS / "yade_total_energy.txt", f"--columns Ek=E {spheres} {law}")
    close(values["alpha"], 0.86, rtol=0.01)
