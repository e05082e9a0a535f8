"""Fits with the Gaussian-sum closure, on data from programs that know nothing of it."""

import jax
import numpy as np
import pytest

import jaxgran as jg
from tests.gases import EXAMPLES, binary, close

from .test_fit import DISKS, SPHERES, said

CLOSURE = {"closure": "gaussian-sum"}
EXAMPLE = EXAMPLES / "binary_spheres_cooling.csv"


@pytest.fixture(scope="module")
def example():
    return jg.fit(binary(), EXAMPLE, **CLOSURE)


def test_the_shipped_example_has_no_bias(example):
    for name, truth in {"alpha": 0.85, "beta": 0.1}.items():
        assert example.values[name] == pytest.approx(truth, abs=0.002)
        assert example.intervals[name][0] < truth < example.intervals[name][1]
    assert example.chi2_per_dof < 2
    assert example.reliable
    assert said(example, "include the closure's own")


def test_the_maxwellian_fit_stands_beside_it(example):
    assert example.plain.values == pytest.approx({"alpha": 0.8592, "beta": 0.0598}, abs=5e-5)
    assert said(example.plain, 'closure="gaussian-sum"')
    assert "Maxwellian" in str(example)
    assert (example.to_dict()["format_version"], example.plain.to_dict()["format_version"]) == (
        2,
        1,
    )


def test_perfect_data_still_have_the_closures_own_error(example):
    data = example.data
    exact = {name: column * np.exp(example.residuals[name]) for name, column in data.values.items()}
    errors = {f"{name}_err": 1e-7 * column for name, column in exact.items()}
    result = jg.fit(binary(), data.parameters | exact | errors, **CLOSURE)
    assert result.values == pytest.approx(example.values, abs=1e-6)
    assert 3e-4 < result.errors["beta"] < 3e-3


@pytest.mark.slow
def test_many_fits_have_the_same_values_and_errors(example):
    loss = jg.loss(binary(), EXAMPLE, **CLOSURE)
    fits = jg.fit_many(loss, [loss.measured])
    close(2 * loss(example.values), example.chi2, 1e-6)
    for name, error in example.errors.items():
        close(fits.values[name], example.values[name], 0, error / 100)
        close(fits.errors[name], error, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "beta"), [(0.7, 0), (0.7, -0.7), (0.9, 0), (0.9, -0.7)])
def test_published_molecular_dynamics(published, alpha, beta):
    result = jg.fit(DISKS, published / f"driven_disks_alpha{alpha}_beta{beta}.csv", **CLOSURE)
    assert result.values == pytest.approx({"alpha": alpha, "beta": beta}, abs=0.002)


@pytest.mark.slow
def test_a_simulated_run_with_friction():
    table = EXAMPLES / "series_spheres_friction.csv"
    result = jg.fit(SPHERES, table, "alpha,beta,friction", fixed={"density": 1}, **CLOSURE)
    assert result.values["alpha"] == pytest.approx(0.9, abs=0.004)
    assert result.values["friction"] == pytest.approx(0.2, abs=0.008)


@pytest.mark.slow
def test_small_gases_get_true_errors_and_no_false_alarm():
    truth, pulls = {"alpha": 0.89, "beta": 0.09}, []
    for key in jax.random.split(jax.random.key(0), 10):
        with pytest.warns(RuntimeWarning):  # that so short a run is not steady
            run = jg.simulate(
                jg.Mixture(**truth), key=key, state=jg.State(1, 0), particles=5000, collisions=12
            ).history
        table = {"time": run.time[:32], "Ttr1": run.t_tr[:32, 0], "Trot1": run.t_rot[:32, 0]}
        result = jg.fit(SPHERES, table, fixed={"density": 1}, **CLOSURE)
        assert not said(result, "Sliding contacts")
        assert not said(result, "No values of the free parameters")
        pulls += [(result.values[k] - value) / result.errors[k] for k, value in truth.items()]
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.5


@pytest.mark.slow
def test_refinement_works_on_top_of_it(example):
    result = jg.fit(binary(), EXAMPLE, refine=True, **CLOSURE)
    assert result.converged
    assert result.plain.values == example.values
    assert result.values == pytest.approx({"alpha": 0.85, "beta": 0.1}, abs=0.005)
    assert said(result, "removed by simulation")


@pytest.mark.slow
def test_an_interval_follows_its_valley_past_the_plateau_of_sticking_contacts():
    """What fits with friction held anywhere inside its interval must lie inside alpha's."""
    run = jg.read_measurements(EXAMPLES / "hertz_cooling.log", "KinEng=Etr,c_rot=Erot")
    gas = jg.Mixture(alpha=0.5, beta=0, chi="enskog")
    result = jg.fit(gas, run, ["alpha", "beta", "friction"], **CLOSURE)
    assert result.plain.intervals["friction"][1] == np.inf
    held = jg.fit(gas, run, ["alpha", "beta"], fixed={"friction": 0.5})
    assert result.plain.values["alpha"] < held.values["alpha"] < result.plain.intervals["alpha"][1]
    inside = {"friction": 0.98 * result.intervals["friction"][1]}
    held = jg.fit(gas, run, ["alpha", "beta"], fixed=inside, **CLOSURE)
    assert result.values["alpha"] + 0.02 < held.values["alpha"] < result.intervals["alpha"][1]
