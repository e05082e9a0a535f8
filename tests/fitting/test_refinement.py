import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter

import jaxgran as jg
from tests.gases import EXAMPLES, binary, central_difference, close

from .test_fit import DISKS, RATIOS, SHARES, SPHERES, compositions, driven_disks, said
from .test_series import DILUTE, TIMES

TRUTH = {"alpha": 0.8, "beta": -0.2}


def assert_recovers(result, alpha, beta):
    assert result.converged
    assert result.values["alpha"] == pytest.approx(alpha, abs=0.003)
    assert result.values["beta"] == pytest.approx(beta, abs=0.012)


@pytest.mark.slow
def test_the_shipped_example_loses_its_bias():
    result = jg.fit(binary(), EXAMPLES / "binary_spheres_cooling.csv", refine=True)
    assert_recovers(result, 0.85, 0.1)
    assert result.plain.values["beta"] == pytest.approx(0.0598, abs=1e-4)
    assert result.chi2_per_dof < 3
    assert "plain" in str(result)
    assert not said(result, "bias is not in them")


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "beta"), [(0.7, 0), (0.9, -0.7)])
def test_published_molecular_dynamics(published, alpha, beta):
    table = published / f"driven_disks_alpha{alpha}_beta{beta}.csv"
    assert_recovers(jg.fit(DISKS, table, refine=True), alpha, beta)


def simulator(noise=0.0, offset=lambda values: 0.0):
    """Driven disks whose ln θ is off by a defect that depends on the values."""

    def run(values, seed):
        table = driven_disks(**values)
        defect = 0.03 + 1.5 * (values["alpha"] - 0.8) * SHARES + offset(values)
        scatter = noise * np.random.default_rng(seed).normal(size=4)
        return table | {"theta": table["theta"] * np.exp(defect + scatter)}

    return run


@pytest.fixture(scope="module")
def table():
    return simulator()(TRUTH, 0) | {"theta_err (%)": 0.3}


@pytest.fixture(scope="module")
def refined(table):
    return jg.fit(DISKS, table, refine=simulator(), progress=False)


def test_a_simulator_removes_a_defect_and_its_slope(refined):
    assert abs(refined.plain.values["beta"] - TRUTH["beta"]) > 0.01
    assert refined.values == pytest.approx(TRUTH, abs=1e-6)
    assert refined.converged
    assert [each.runs for each in refined.refinement] == [6] * refined.rounds
    assert "rms misfit\n  1 " in str(refined)


def test_the_errors_are_those_of_the_simulators_slopes(refined):
    def logs(point):
        return np.log(simulator()(dict(zip(TRUTH, point, strict=True)), 0)["theta"])

    jacobian = central_difference(logs, list(TRUTH.values())) / 0.003
    errors = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))
    close(list(refined.errors.values()), errors, 1e-3)
    assert abs(refined.plain.errors["alpha"] / errors[0] - 1) > 0.03


def test_the_refined_loss_holds_the_defect_in_its_model(refined, table):
    loss = refined.loss
    close(loss.measured[:, 0], table["theta"])
    other = simulator()({"alpha": 0.78, "beta": -0.15}, 0)["theta"][:, None]
    assert loss({"alpha": 0.78, "beta": -0.15}, measured=other) < 1e-6
    close(jg.fit_many(loss, [other]).values["alpha"], 0.78, 1e-5)


def test_a_simulators_noise_enters_the_errors(table, refined):
    noisy = jg.fit(DISKS, table, refine=simulator(noise=0.014), progress=False)
    # The mean of about twelve runs has 0.4%, beside the table's 0.3%.
    assert 1.3 < noisy.errors["beta"] / refined.errors["beta"] < 2.5


def test_refined_ratios_share_their_noise_as_plain_ones_do():
    def theory(values, seed):
        return compositions(binary(**values))

    table = compositions(binary()) | {f"{name}_err (%)": 0.1 for name in RATIOS}
    result = jg.fit(binary(), table, refine=theory, progress=False)
    assert result.errors == pytest.approx(result.plain.errors, rel=1e-3)


def test_a_refinement_that_does_not_settle_says_so(table):
    calls = itertools.count()
    wavering = simulator(offset=lambda _: 0.3 * (-1) ** (next(calls) // 6))
    result = jg.fit(DISKS, table, refine=wavering, progress=False)
    assert not result.converged
    assert said(result, "did not settle in 6 rounds")


def wandering_run(values, seed, noise=0.004):
    """A run that starts where it likes, cools 10% slower than the theory, and drifts."""
    generator = np.random.default_rng(seed)
    gas = SPHERES.replace(**values, **DILUTE)
    run = jg.evolve(gas, jg.State(generator.uniform(0.9, 1.1), 0), 0.9 * TIMES)
    drift = np.exp(lfilter([noise], [1, -0.95], generator.normal(size=(2, 41)) * (TIMES > 0)))
    return {"time": TIMES, "Ttr1": run.t_tr[:, 0] * drift[0], "Trot1": run.t_rot[:, 0] * drift[1]}


def test_the_scatter_of_a_simulators_runs_gives_a_series_its_errors(capsys):
    truth = {"alpha": 0.8, "beta": -0.3}
    result = jg.fit(SPHERES, wandering_run(truth, 0), fixed=DILUTE, refine=wandering_run)
    assert "A round takes 6 runs" in capsys.readouterr().err
    assert not said(result, "strays")
    # The truth about the errors: the scatter of the fits of many such runs.
    tables = [pd.DataFrame(wandering_run(truth, seed)).iloc[:, 1:] for seed in range(1, 41)]
    fits = jg.fit_many(result.loss, tables)
    for name, value in truth.items():
        assert result.intervals[name][0] < value < result.intervals[name][1]
        assert 0.6 < result.errors[name] / fits.values[name].std() < 1.8
    top, _ = jg.plot.fit(result, Figure().subplots(2))
    assert len(top.collections) == 2  # a band for each column


def test_a_run_that_strays_further_than_the_replicas_is_pointed_out():
    table = wandering_run({"alpha": 0.8, "beta": -0.3}, 0)
    table["Ttr1"] *= np.exp(0.1 * np.sin(TIMES / 5))
    result = jg.fit(SPHERES, table, fixed=DILUTE, refine=wandering_run, progress=False)
    assert said(result, "strays from the refined model")


@pytest.mark.parametrize("rows", [slice(30, None), slice(10, 25), slice(0, 5)])
def test_a_column_of_a_simulator_is_not_continued_over_missing_rows(rows):
    calls = []

    def damaged(values, seed):
        calls.append(seed)
        run = {name: np.array(column) for name, column in wandering_run(values, seed).items()}
        run["Trot1"][rows] = np.nan
        return run

    table = wandering_run({"alpha": 0.8, "beta": -0.3}, 0)
    with pytest.raises(ValueError, match=f"has no Trot1 for row {max(rows.start + 1, 2)} "):
        jg.fit(SPHERES, table, fixed=DILUTE, refine=damaged, progress=False)
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("refine", "message"),
    [
        ("lmp -in in.cell", "a function simulator"),
        ([simulator()] * 2, "2 simulators for 1 trial"),
        (lambda *_: None, "the simulator's result: data must be"),
        (lambda *_: {"theta": [1, 2]}, "has 2 rows"),
        (lambda *_: {"Trot/T": [1] * 4}, "has no theta for row 1"),
        (lambda *_: {"rotational_share": 0.5, "theta": [1] * 4}, "a simulator of its own setting"),
    ],
)
def test_a_bad_simulator_is_refused(table, refine, message):
    with pytest.raises(ValueError, match=message):
        jg.fit(DISKS, table, refine=refine, progress=False)
