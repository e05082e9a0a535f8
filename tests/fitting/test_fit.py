import json

import jax
import numpy as np
import pytest

import jaxgran as jg
from tests.gases import DATA, EXAMPLES, binary, close, generic

SPHERES, DISKS = jg.Mixture(alpha=0.5, beta=0.5), jg.Mixture(alpha=0.5, beta=0.5, geometry="disks")
RATIOS = ("Ttr2/Ttr1", "Trot1/Ttr1", "Trot2/Ttr1")
PAIRS = [f"{kind}_{pair}" for kind in ("alpha", "beta") for pair in (11, 12, 22)]
SHARES = np.array([0, 0.25, 0.5, 0.75])


def compositions(gas, fractions=(0.2, 0.4, 0.6, 0.8), names=RATIOS, drive=None):
    states = [jg.homogeneous_state(gas.replace(fraction_1=x), drive) for x in fractions]
    return {"fraction_1": fractions} | {
        name: np.array([state.ratio(name) for state in states]) for name in names
    }


def driven_disks(alpha, beta, shares=SHARES):
    gas = DISKS.replace(alpha=alpha, beta=beta)
    theta = [jg.homogeneous_state(gas, jg.WhiteNoise(1, share)).ratio("theta") for share in shares]
    return {"rotational_share": shares, "theta": np.array(theta)}


def said(result, words):
    return any(words in sentence for sentence in result.warnings)


def test_the_shipped_example():
    result = jg.fit(binary(), EXAMPLES / "binary_spheres_cooling.csv")
    assert result.values == pytest.approx({"alpha": 0.8592, "beta": 0.0598}, abs=5e-5)
    assert (
        result.converged,
        result.dof,
        result.undetermined,
        result.at_bound,
        result.alternatives,
    ) == (True, 10, (), (), ())
    assert said(result, "errors were widened")
    assert said(result, "bias is not in them")
    close(result.gas.alpha, result.values["alpha"])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("0.7_beta0", (0.7094, -0.0204)),
        ("0.7_beta-0.7", (0.7080, -0.7038)),
        ("0.9_beta-0.7", (0.9014, -0.7008)),
        ("0.9_beta0", (0.9046, -0.0187)),
    ],
)
def test_published_molecular_dynamics(published, name, expected):
    close(
        list(jg.fit(DISKS, published / f"driven_disks_alpha{name}.csv").values.values()),
        expected,
        0,
        5e-4,
    )


@pytest.mark.parametrize(("alpha", "beta"), [(0.85, 0.1), (0.05, -0.9), (0.99, 0.95), (0.4, -0.5)])
def test_noise_free_tables_give_their_coefficients_back(alpha, beta):
    result = jg.fit(binary(), compositions(binary(alpha=alpha, beta=beta)))
    assert result.values == pytest.approx({"alpha": alpha, "beta": beta}, abs=1e-6)
    assert result.converged
    assert not result.alternatives


def test_six_pair_coefficients_need_several_compositions():
    truth, start = generic("spheres"), generic("spheres").replace(alpha=0.5, beta=0)
    result = jg.fit(start, compositions(truth, (0.1, 0.3, 0.5, 0.7, 0.9)), PAIRS)
    close(list(result.values.values()), [0.62, 0.77, 0.91, 0.23, -0.41, 0.68], 0, 1e-4)
    result = jg.fit(start, compositions(truth, (0.5,) * 5), PAIRS)
    assert set(result.undetermined) == set(PAIRS)
    assert said(result, "several compositions")


@pytest.mark.slow
def test_any_name_in_si_units_from_a_far_start():
    truth = jg.Mixture(
        mass=[2e-9, 7e-9], diameter=[1e-4, 1.5e-4], density=1e9, kappa=0.3, alpha=0.8, beta=0.2
    )
    table = compositions(truth, drive=jg.WhiteNoise(1, 0.35))
    result = jg.fit(
        truth.replace(mass_2=1, kappa=0.6), table, ["mass_2", "kappa", "rotational_share"]
    )
    close(list(result.values.values()), [7e-9, 0.3, 0.35], 1e-6, 0)
    close(result.drive.rotational_share, 0.35, 1e-6)


def test_smooth_grains_and_fixed_names():
    truth = jg.Mixture(mass=[1, 4], alpha=0.7, geometry=jg.smooth(4)).replace(alpha_12=0.9)
    table = compositions(truth, names=["Ttr2/Ttr1"])
    assert jg.fit(truth.replace(alpha=1), table, fixed={"alpha_12": 0.9}).values == pytest.approx(
        {"alpha": 0.7}
    )


def test_one_ratio_of_one_species_fixes_only_a_curve():
    result = jg.fit(SPHERES, {"theta": 0.6, "theta_err": 0.001})
    assert result.undetermined == ("alpha", "beta")
    assert result.errors == {"alpha": np.inf, "beta": np.inf}
    assert said(result, "a time series")
    assert "undetermined" in str(result)


def test_a_drive_without_spin_determines_beta_alone():
    result = jg.fit(
        DISKS, {"rotational_share": [0] * 4, "theta": [0.249, 0.251] * 2, "theta_err": 0.002}
    )
    assert result.undetermined == ("alpha",)
    # θ = (1+β)/(2(2−β)), whose slope at β = 0 is 3/8.
    assert result.values["beta"] == pytest.approx(0, abs=1e-4)
    assert result.errors["beta"] == pytest.approx(0.001 / (3 / 8), rel=1e-3)
    low, high = (0.25 * np.exp(sign * 1.96 * 0.004) for sign in (-1, 1))
    close(result.intervals["beta"], [(4 * t - 1) / (2 * t + 1) for t in (low, high)], 0.01)
    assert said(result, "rotational_share")


def test_ratios_cannot_tell_the_power():
    result = jg.fit(DISKS, DATA / "tables" / "clean.csv", ["alpha", "beta", "power"])
    assert result.undetermined == ("power",)
    assert result.values["alpha"] == pytest.approx(0.8, abs=5e-4)
    assert result.intervals["power"] == (0, np.inf)


def test_errors_so_large_that_anything_fits():
    assert jg.fit(DISKS, driven_disks(0.8, 0) | {"theta_err": 500}).undetermined == (
        "alpha",
        "beta",
    )


@pytest.mark.parametrize("errors", [{}, {"theta_err": 0.01}])
def test_both_solutions_are_reported(errors):
    result = jg.fit(SPHERES.replace(alpha=0.9), {"theta": 0.6} | errors, "beta")
    found = [values["beta"] for values in (result.values, *result.alternatives)]
    close(found, [0.04497, -0.71865], 0, 1e-5)
    assert np.isnan(result.errors["beta"]) == said(result, "No errors can be given") == (not errors)
    low, high = result.intervals["beta"]
    assert not errors or -0.73 < low < found[1] < found[0] < high < 0.08
    assert not result.undetermined


def test_a_ratio_below_the_models_least_is_a_misfit_and_not_a_flat_direction():
    result = jg.fit(SPHERES.replace(alpha=0.9), {"theta": 0.2, "theta_err": 0.001}, "beta")
    assert said(result, "No values of the free parameters reach these data")
    assert not result.undetermined
    assert 0.01 < result.errors["beta"] < 1


def test_a_value_at_its_bound():
    table = driven_disks(1, 0.2) | {"theta_err": 0.01}
    table["theta"] = table["theta"] * [1, 0.997, 0.997, 0.997]
    result = jg.fit(DISKS, table)
    assert result.at_bound == ("alpha",)
    assert result.values["alpha"] == result.intervals["alpha"][1] == 1
    assert 0.98 < result.intervals["alpha"][0] < 1


@pytest.mark.parametrize("errors", [{}, {"theta_err (%)": 1}])
def test_unreachable_data_name_their_worst_row(errors):
    table = driven_disks(0.8, 0) | errors
    table["theta"][2] *= 5
    assert said(jg.fit(DISKS, table), "Worst: row 3, theta")


def test_errors_intervals_and_correlation_match_the_linearised_model():
    truth, sigma = binary(), 1e-3
    table = compositions(truth)
    slopes = [
        jg.sensitivities(truth.replace(fraction_1=x), RATIOS, "alpha,beta")
        for x in table["fraction_1"]
    ]
    jacobian = np.vstack([s / s["value"] for s in slopes]) / sigma
    curvature = np.linalg.inv(jacobian.T @ jacobian)
    # Three ratios over one denominator, each of whose temperatures has half of its variance.
    shared = np.kron(np.eye(4), (np.eye(3) + 1) / 2)
    covariance = curvature @ jacobian.T @ shared @ jacobian @ curvature
    errors = np.sqrt(np.maximum(np.diag(covariance), np.diag(curvature)))
    result = jg.fit(truth, table | {f"{name}_err": sigma * table[name] for name in RATIOS})
    assert errors[0] > 1.05 * np.sqrt(curvature[0, 0])
    close(list(result.errors.values()), errors, 1e-6)
    close(np.ptp(list(result.intervals.values()), axis=1), 2 * 1.96 * errors, 0.01)
    steps = errors[0] * np.array([-2, 1])
    close(result.delta_chi2(alpha=0.85 + steps), [4, 1], 0.02)


def test_the_correlation_is_that_of_the_linearised_model():
    truth = DISKS.replace(alpha=0.8, beta=-0.2)
    slopes = [jg.sensitivities(truth, "theta", "alpha,beta", jg.WhiteNoise(1, s)) for s in SHARES]
    jacobian = np.vstack([s / s["value"] for s in slopes])
    covariance = np.linalg.inv(jacobian.T @ jacobian)
    result = jg.fit(DISKS, driven_disks(0.8, -0.2) | {"theta_err (%)": 1})
    close(result.correlation[0, 1], covariance[0, 1] / np.sqrt(np.diag(covariance).prod()), 1e-6)


def test_the_answer_does_not_depend_on_which_species_is_first():
    names, generator = ["Ttr1", "Ttr2", "Trot1", "Trot2"], np.random.default_rng(0)
    table, scale = compositions(binary(), names=names), np.array([1, 1e-3, 7, 1e-12])
    noisy = {name: table[name] * scale * np.exp(0.02 * generator.normal(size=4)) for name in names}
    swapped = {name[:-1] + "21"[int(name[-1]) - 1]: values for name, values in noisy.items()}
    first = jg.fit(binary(), noisy | {"fraction_1": table["fraction_1"]})
    mirror = binary(mass=[4, 1], diameter=[1.5, 1])
    second = jg.fit(
        mirror, {n: swapped[n] for n in names} | {"fraction_1": 1 - np.array(table["fraction_1"])}
    )
    assert first.values == pytest.approx(second.values, abs=1e-8)
    assert first.errors == pytest.approx(second.errors, rel=1e-6)
    assert first.dof == 4 * 3 - 2
    exact = jg.fit(binary(), table | {name: table[name] * scale for name in names})
    assert exact.values == pytest.approx({"alpha": 0.85, "beta": 0.1}, abs=1e-6)


def test_a_derived_column_is_not_counted_twice():
    table = compositions(binary(), names=[*RATIOS, "theta_2"])
    result = jg.fit(binary(), table)
    assert result.dof == 10
    assert said(result, "theta_2 follows from the other columns")


def test_a_long_table_uses_every_row():
    generator, exact = np.random.default_rng(1), driven_disks(0.8, -0.2)
    table = {name: np.tile(column, 250) for name, column in exact.items()}
    result = jg.fit(
        DISKS, table | {"theta": table["theta"] * np.exp(0.01 * generator.normal(size=1000))}
    )
    assert result.dof == 998
    assert abs(result.values["alpha"] - 0.8) < 3 * result.errors["alpha"] < 0.003


def test_a_second_fit_with_other_rows_compiles_nothing():
    jg.fit(binary(), compositions(binary()))
    table, compiled = compositions(binary(alpha=0.6), (0.3, 0.5, 0.7)), []
    other = binary(mass_2=3)

    def listen(event, _seconds, **_):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    jg.fit(other, table)
    assert not compiled
    jax.jit(lambda x: x + 1)(1.0)
    assert compiled


def test_a_single_precision_program_gets_a_double_precision_fit():
    table = driven_disks(0.8, -0.2)
    with jax.enable_x64(False):
        result = jg.fit(jg.Mixture(alpha=0.5, beta=0, geometry="disks"), table)
        assert result.gas.alpha.dtype == np.float32
        assert result.delta_chi2(alpha=0.7) > 100
    assert result.values == pytest.approx({"alpha": 0.8, "beta": -0.2}, abs=1e-9)


def test_json_is_strict_and_a_users_text_stays_text_in_a_notebook():
    result = jg.fit(SPHERES, {"theta": 0.6, "theta_err": 0.001, "<script>x</script>": 1})
    document = json.loads(result.to_json(), parse_constant=pytest.fail)
    assert (document["format_version"], document["errors"]["alpha"]) == (1, None)
    assert "&lt;script&gt;" in result._repr_html_()
    assert "<script>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": {"Ttr3/Ttr1": 1}}, "names species 3"),
        ({"data": {"theta_1": 1, "alpha": 0.5}}, "alpha is both free and a column"),
        ({"data": {"theta_1": 1, "kappa": 0.9}}, "row 1: kappa must be"),
        ({"data": {"Ttr1": [1, 2]}}, "nothing to fit"),
        ({"data": {"Ttr1/Ttr1": 1}}, "always 1"),
        ({"data": {"time": [0, 1], "theta_1": [1, 2]}}, "needs an absolute temperature"),
        ({"data": {"time": [0, 1], "Ttr1": [1, 2], "mass_1": [1, 2]}}, "mass_1 must not vary"),
        ({"data": 5}, "data must be"),
        ({"free": []}, "at least one"),
        ({"free": ["beat"]}, "did you mean beta"),
        ({"gas": binary(beta=-1), "free": "alpha"}, "row 1: the theory has no value"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jg.fit(**{"gas": binary(), "data": {"theta_1": 0.6}} | arguments)
