"""Several tables in one fit."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter

import jaxgran as jg
from tests.gases import DATA, EXAMPLES, binary, close

from .test_fit import DISKS, SPHERES, driven_disks, said
from .test_series import DILUTE, TIMES, exact_run

TRUTH = {"alpha": 0.8, "beta": -0.3}


def noisy_run(seed, noise=0.003, **contact):
    wander = lfilter([noise], [1, -0.9], np.random.default_rng(seed).normal(size=(2, 141)))[:, 100:]
    run = exact_run(**contact)
    return run.assign(Ttr1=run.Ttr1 * np.exp(wander[0]), Trot1=run.Trot1 * np.exp(wander[1]))


@pytest.fixture(scope="module")
def runs():
    return [noisy_run(seed) for seed in range(4)]


@pytest.fixture(scope="module")
def joint(runs):
    return jg.fit(SPHERES, runs, fixed=DILUTE)


@pytest.mark.parametrize("with_errors", [True, False])
def test_the_halves_of_a_table_give_the_fit_of_the_whole(with_errors):
    table = pd.read_csv(EXAMPLES / "binary_spheres_cooling.csv")
    table = table if with_errors else table.filter(regex="(?<!_err)$")
    whole, halves = jg.fit(binary(), table), jg.fit(binary(), [table[:2], table[2:]])
    assert halves.values == pytest.approx(whole.values, abs=1e-9)
    assert halves.errors == pytest.approx(whole.errors, rel=1e-6)
    close(list(halves.intervals.values()), list(whole.intervals.values()), 1e-6)
    assert (halves.dof, halves.chi2) == (whole.dof, pytest.approx(whole.chi2))
    close(sum(trial.chi2 for trial in halves.trials), whole.chi2)


def test_four_runs_halve_the_errors_and_each_has_its_start(runs, joint):
    gas = SPHERES.replace(**DILUTE)
    plain = gas.replace(chi=float(gas.chi[0, 0]))  # without the allowance, which runs share
    singles = [jg.fit(plain, run).errors["alpha"] for run in runs]
    assert 0.4 < jg.fit(plain, runs).errors["alpha"] / np.mean(singles) < 0.62
    assert list(joint.loss.start) == [*TRUTH, "Ttr1@1", "Ttr1@2", "Ttr1@3", "Ttr1@4"]
    close(list(joint.initial.values()), [run.Ttr1[0] for run in runs], 0.01)
    assert not said(joint, "disagree")


def test_a_run_column_labels_the_trials(runs, joint):
    table = pd.concat([run.assign(run=label) for run, label in zip(runs, "abcd", strict=True)])
    result = jg.fit(SPHERES, table.sort_values("time", kind="stable"), fixed=DILUTE)
    assert result.values == pytest.approx(joint.values, abs=1e-9)
    assert result.trials[2].data.source == "the table, run c"


def test_the_report_and_the_figure_show_each_trial(joint, runs):
    misfit = np.sqrt(np.nanmean(np.square(list(joint.trials[3].residuals.values()))))
    assert f"table 4   41 times   {misfit:.2%}" in str(joint)
    tops, bottoms = jg.plot.fit(joint, Figure().subplots(2, 4))
    assert tops[3].get_title() == f"table 4: {misfit:.2%} rms"
    close(np.array(tops[3].lines[0].get_ydata(), float), runs[3].Ttr1)
    assert len(bottoms) == 4
    document = json.loads(pickle.loads(pickle.dumps(joint)).to_json())
    assert (document["format_version"], len(document["trials"])) == (3, 4)


def test_a_trial_that_disagrees_is_named(runs):
    result = jg.fit(SPHERES, [*runs[:2], noisy_run(9, alpha=0.74), runs[3]], fixed=DILUTE)
    assert said(result, "table 3 disagrees with the other trials")
    assert said(jg.fit(SPHERES, [runs[0], runs[0]], fixed=DILUTE), "counts twice")


def test_a_noisier_run_counts_for_less(runs):
    alone = jg.fit(SPHERES, runs[0], fixed=DILUTE)
    both = jg.fit(SPHERES, [runs[0], noisy_run(5, noise=0.06)], fixed=DILUTE)
    close(both.values["alpha"], alone.values["alpha"], 0, alone.errors["alpha"] / 2)


def test_runs_and_settled_states_mix_with_their_own_settings():
    gas = SPHERES.replace(**TRUTH)
    theta = jg.homogeneous_state(gas, jg.WhiteNoise(1, 0.4)).theta[0]
    trials = [
        jg.Trial(exact_run(), fixed=DILUTE, drive=None),
        {"Trot/Ttr": theta, "Trot/Ttr_err": 0.001},
    ]
    arguments = {"free": "alpha,beta,rotational_share", "fixed": {"density": 7}}
    result = jg.fit(SPHERES, trials, **arguments)
    assert result.values == pytest.approx(TRUTH | {"rotational_share": 0.4}, abs=1e-5)
    assert result.trials[0].drive is None
    assert result.loss.measured.shape == (42, 3)
    assert np.isnan(result.data.time[-1])
    close(result.data.time[:-1], TIMES)


def test_repeats_weigh_a_mean_as_its_runs():
    low, high = driven_disks(0.8, -0.2), driven_disks(0.8, -0.2)
    low["theta"], high["theta"] = low["theta"] * 0.99, high["theta"] * [1.02, 1, 1.02, 1]
    thrice = jg.fit(DISKS, [low, high, high, high]).values
    for mean in (high | {"repeats": 3}, jg.Trial(high, fixed={"repeats": 3})):
        assert jg.fit(DISKS, [low, mean]).values == pytest.approx(thrice, abs=1e-8)


@pytest.mark.slow
def test_the_loss_of_several_runs_serves_many_fits(joint):
    loss = joint.loss
    fits = jg.fit_many(loss, [loss.measured])
    for name, error in joint.errors.items():
        close(fits.values[name], joint.values[name], 0, error / 100)
        close(fits.errors[name], error, 0.02)


def test_a_version_3_fit_gives_each_trials_gas_back():
    document = json.loads((DATA / "formats" / "fit_v3.json").read_text("utf-8"))
    gases = [jg.Mixture(**trial["gas"]) for trial in document["trials"]]
    assert document["format_version"] == 3
    close([gas.count[0] for gas in gases], [800, 800])
    close(gases[1].alpha, document["values"]["alpha"])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "empty list"),
        ([{"theta": 1}, {"Ttr2/Ttr1": 1}], "table 2: .* names species 2"),
        ([{"theta": 1}, jg.Trial({"theta": 1}, fixed={"mass": [1, 2]})], "the same species"),
        ([{"theta": 1}, 5], "table 2: data must be"),
        ([jg.Trial({"theta": 1}, fixed={"alpha": 0.5})], "alpha is both free and set"),
        ([jg.Trial({"theta": 1}, drive="noise")], "drive must be"),
    ],
)
def test_bad_input_is_refused(data, message):
    with pytest.raises(ValueError, match=message):
        jg.fit(SPHERES, data)
