"""Errors, intervals, maps and the posterior come from one likelihood."""

import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from click.testing import CliRunner

import jaxgran as jg
from jaxgran.cli.app import commands
from tests.gases import EXAMPLES, binary, close

from .test_boxes import CELL, cooling
from .test_fit import DISKS, RATIOS, SHARES, SPHERES, compositions, driven_disks, said
from .test_refinement import wandering_run
from .test_series import DILUTE, exact_run
from .test_trials import noisy_run


def shared_table(temperatures):
    """Ratios over one denominator, from (rows, 4) factors on Ttr1, Ttr2, Trot1 and Trot2."""
    table = compositions(binary())
    for name, top in zip(RATIOS, temperatures.T[1:], strict=True):
        table |= {name: table[name] * top / temperatures[:, 0], f"{name}_err (%)": 2**0.5}
    return table


def one_percent(*shape):
    return np.random.default_rng(0).lognormal(0, 0.01, shape)


FITS = {
    "ratios": lambda: jg.fit(binary(), shared_table(one_percent(4, 4))),
    "run": lambda: jg.fit(SPHERES, noisy_run(0), fixed=DILUTE),
    "box": lambda: jg.fit(CELL, cooling(2000, 0), fixed={"wall_alpha": jg.Normal(0.8, 0.02)}),
    "refined": lambda: jg.fit(
        SPHERES, wandering_run({"alpha": 0.8, "beta": -0.3}, 0), fixed=DILUTE, refine=wandering_run
    ),
}


@pytest.fixture(
    scope="module",
    params=["ratios", *(pytest.param(k, marks=pytest.mark.slow) for k in list(FITS)[1:])],
)
def result(request):
    return FITS[request.param]()


def test_the_curvature_of_the_log_density_gives_the_errors(result):
    best, errors = (np.array(list(each.values())) for each in (result.values, result.errors))

    def in_errors(steps):
        return result.log_density(dict(zip(result.values, best + errors * steps, strict=True)))

    gradient = jax.jit(jax.grad(in_errors))
    hessian = np.array([gradient(0.1 * step) - gradient(-0.1 * step) for step in np.eye(2)]) / 0.2
    close(gradient(np.zeros(2)), 0, 0, 0.02)
    close(np.sqrt(np.diag(np.linalg.inv(-hessian))), 1, 0.05)
    for outside in ({"alpha": 1.01, "beta": 0}, {"alpha": 0.5, "beta": -1.5}):
        assert result.log_density(outside) == -np.inf


def test_the_map_agrees_with_the_intervals(result):
    for name, ends in result.intervals.items():
        quantiles = np.sqrt(result.delta_chi2(**{name: np.array(ends)}))
        assert 1.94 < quantiles.min() <= quantiles.max() < 2.28  # t of 9 degrees, for twelve runs
    assert abs(result.delta_chi2(**result.values)) < 1e-3
    away = {name: value + 1.5 * result.errors[name] for name, value in result.values.items()}
    fall = result.log_density(result.values) - result.log_density(away)
    close(result.delta_chi2(**away), 2 * fall, 0.02)
    assert np.isnan(result.delta_chi2(alpha=1.1))


@pytest.mark.slow
def test_samples_scatter_as_refits_do():
    blackjax = pytest.importorskip("blackjax")
    result = jg.fit(binary(), shared_table(np.ones((4, 4))))
    errors = np.array([result.errors[name] for name in sorted(result.values)])
    sampler = blackjax.nuts(result.log_density, step_size=0.4, inverse_mass_matrix=errors**2)

    def step(state, key):
        state, _ = sampler.step(key, state)
        return state, state.position

    first = sampler.init(jax.tree.map(jnp.array, result.values))
    _, samples = jax.lax.scan(step, first, jax.random.split(jax.random.key(0), 1500))
    factors = one_percent(1000, 4, 4)
    refits = jg.fit_many(result.loss, result.loss.measured * factors[..., 1:] / factors[..., :1])
    for name in result.values:
        close(samples[name].std(), refits.values[name].std(), 0.15)


def precise(error=0.3):
    return driven_disks(0.8, -0.2) | {"theta_err (%)": error}


def test_an_uncertain_value_is_one_more_measurement():
    truth, names = DISKS.replace(alpha=0.8, beta=-0.2), "alpha,beta,kappa"
    slopes = [jg.sensitivities(truth, "theta", names, jg.WhiteNoise(1, s)) for s in SHARES]
    jacobian = np.vstack([*(s / s["value"] / 0.003 for s in slopes), [0, 0, 1 / 0.02]])
    covariance = np.linalg.inv(jacobian.T @ jacobian)
    result = jg.fit(DISKS, precise(), fixed={"kappa": jg.Normal(0.5, 0.02)})
    assert result.values == pytest.approx({"alpha": 0.8, "beta": -0.2}, abs=1e-6)
    close([*result.errors.values(), result.uncertain["kappa"][1]], np.diag(covariance) ** 0.5, 1e-4)
    # Its part of an error is how far the value moves when the mean moves by one error.
    moved = jg.fit(DISKS, precise(), fixed={"kappa": jg.Normal(0.502, 0.02)})
    close(result.budget["beta"]["kappa"], 10 * abs(moved.values["beta"] + 0.2), 0.02)
    assert "Where the errors come from" in str(result)
    assert json.loads(pickle.loads(pickle.dumps(result)).to_json())["budget"] == result.budget


def test_a_table_without_errors_weighs_an_uncertain_value_by_its_scatter():
    table = {name: np.tile(column, 50) for name, column in driven_disks(0.8, -0.2).items()}
    table["theta"] = table["theta"] * one_percent(200)
    fixed = {"kappa": jg.Normal(0.5, 0.02)}
    bare, given = (jg.fit(DISKS, table | more, fixed=fixed) for more in ({}, {"theta_err (%)": 1}))
    assert bare.errors == pytest.approx(given.errors, rel=0.06)


def test_trials_share_a_normal_only_if_it_is_the_same():
    def uncertain(*normals):
        trials = [jg.Trial(precise(), fixed={"kappa": normal}) for normal in normals]
        return list(jg.fit(DISKS, trials).uncertain)

    assert uncertain(*[jg.Normal(0.5, 0.02)] * 2) == ["kappa"]
    assert uncertain(jg.Normal(0.5, 0.02), jg.Normal(0.5, 0.02)) == ["kappa@1", "kappa@2"]


@pytest.mark.parametrize("setting", ["kappa=0.5+-0.02", "kappa=0.5 ± 2e-2"])
def test_the_command_takes_an_error(setting):
    table = str(EXAMPLES / "driven_disks.csv")
    done = CliRunner().invoke(
        commands, ["fit", table, "--geometry=disks", "--json", "--set", setting]
    )
    expected = jg.fit(DISKS, table, fixed={"kappa": jg.Normal(0.5, 0.02)})
    assert json.loads(done.stdout)["errors"] == pytest.approx(expected.errors, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jg.Normal(0.5, 0), "error of a Normal must be"),
        (lambda: jg.Normal([1, 2], 0.1), "one number"),
        (lambda: jg.fit(DISKS, precise(), fixed={"alpha": jg.Normal(0.8, 1)}), "both free and set"),
        (lambda: jg.fit(DISKS, precise(), fixed={"kappa": jg.Normal(7, 1)}), "kappa must be"),
        (lambda: jg.fit(DISKS, precise(), fixed={"drag": jg.Normal(0, 1)}), "mean must be > 0"),
        (lambda: jg.fit(DISKS, precise(), fixed={"repeats": jg.Normal(3, 1)}), "cannot have an"),
    ],
)
def test_a_bad_normal_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_test_of_independent_errors_is_pearsons():
    table = precise(1)
    table["theta"] = table["theta"] * [1.01, 0.98, 1.02, 0.99]
    result = jg.fit(DISKS, table)
    assert result.dof == 2
    close(
        [result.test.chance, result.test.excess],
        [np.exp(-result.chi2 / 2), (result.chi2 / 2) ** 0.5],
    )


def test_a_fit_that_fails_says_so_before_any_number():
    table = precise()
    table["theta"] = table["theta"] * [1, 1.05, 1, 1]
    result = jg.fit(DISKS, table)
    assert not result.test.passed
    assert not result.reliable
    assert str(result).index("NOT RELIABLE") < str(result).index("alpha")
    assert "Worst: row 2" in result.warnings[0]
    assert len(f"warning: {result.warnings[-1]}") <= 96  # the routine one
    assert jg.fit(DISKS, precise()).reliable


def test_every_group_of_duplicates_is_named():
    one, other = precise(), driven_disks(0.8, -0.201) | {"theta_err (%)": 0.3}
    result = jg.fit(DISKS, [one, other, one, other])
    assert said(result, "table 1 and table 3 hold the same")
    assert said(result, "table 2 and table 4 hold the same")


def test_names_that_trade_against_each_other_are_pointed_out():
    table = driven_disks(0.8, -0.2, np.array([0.5, 0.51, 0.52])) | {"theta_err (%)": 0.01}
    assert said(jg.fit(DISKS, table), "alpha and beta correlate by")
    assert not said(jg.fit(DISKS, precise()), "correlate")


def test_a_start_can_be_a_ratio():
    table = exact_run(first_spin=0.23)[["time", "Ttr1"]]
    table["Ttr1"] *= 4
    table["time"] /= 2
    gas = SPHERES.replace(beta=-0.3)
    result = jg.fit(gas, table, "alpha", fixed=DILUTE, start={"theta": 0.23})
    close([result.values["alpha"], *result.initial.values()], [0.8, 4, 0.92], 1e-5)


def test_a_cooling_gas_with_friction_has_no_settled_start():
    with pytest.raises(ValueError, match="friction has no settled start"):
        jg.fit(SPHERES, exact_run(), "alpha,friction", fixed=DILUTE, start="settled")


def test_the_curve_of_a_smooth_table_starts_at_its_first_row():
    table = exact_run()
    table["Ttr1"] *= np.exp(-((table.time / 60) ** 2) / 10)
    result = jg.fit(SPHERES, table, fixed=DILUTE)
    close(result.initial["Ttr1"], 1, 0.01)
    assert result.trials[0].misfit < 0.04  # that of the true values is 0.032
    assert not result.reliable


@pytest.mark.slow
def test_elastic_walls_are_pointed_out_unless_they_were_set():
    elastic, run = CELL.replace(wall_alpha=1), cooling(2000, 0)
    assert said(jg.fit(elastic, run), "walls were left elastic")
    assert not said(jg.fit(elastic, run, fixed={"wall_alpha": 1}), "walls were left elastic")
