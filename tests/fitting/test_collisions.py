"""Fits of single collisions. The films' dynamics and rule share no code with jaxgran's."""

import json

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from click.testing import CliRunner

import jaxgran as jg
from experiments.films import Contact, Scene, shoot
from jaxgran.cli.app import commands
from tests.gases import ROOT

DISKS = jg.Mixture(alpha=0.5, beta=0, geometry="disks")
PAIR, WALL = Contact(0.8, 0.3, 0.25, 0.04, 0.08), Contact(0.9, 0.1)
SCENE = Scene(60, pair=PAIR, wall=WALL, flights=14, noise=0.003)
BOXED = DISKS.replace(box=jg.Box(SCENE.side))
TRUTH = {"alpha": 0.8, "beta": 0.3, "friction": 0.25, "wall_alpha": 0.9, "wall_beta": 0.1}
FORMATS = ROOT / "tests" / "data" / "formats"


@pytest.fixture(scope="module")
def hits(tmp_path_factory):
    return shoot(SCENE, 1).find(tmp_path_factory.mktemp("film"))


@pytest.fixture(scope="module")
def pairs(hits):
    return hits[hits.species_j > 0]


@pytest.fixture(scope="module")
def result(hits):
    return jg.fit(BOXED, hits, list(TRUTH))


def assert_found(fit, truth, largest_error):
    for name, value in truth.items():
        assert abs(fit.values[name] - value) < 3.5 * fit.errors[name] < 3.5 * largest_error, name


def says(fit, words):
    return any(words in sentence for sentence in fit.warnings)


def test_the_coefficients_and_their_scatter_are_found(result, pairs):
    assert_found(result, TRUTH, 0.02)
    assert result.reliable
    assert result.converged
    assert result.scatter["alpha"] == pytest.approx(PAIR.alpha_scatter, rel=0.2)
    assert result.scatter["beta"] == pytest.approx(PAIR.beta_scatter, rel=0.3)
    assert result.scatter["wall_alpha"] < 0.01
    # The error of a mean, and not that of the far smaller noise.
    assert result.errors["alpha"] == pytest.approx(0.04 / len(pairs) ** 0.5, rel=0.35)
    assert "these scatter: alpha by 0.0" in repr(result)


def test_the_log_density_is_that_of_the_intervals(result):
    moved = result.values | {"wall_alpha": result.intervals["wall_alpha"][1]}
    fall = result.log_density(result.values) - result.log_density(moved)
    assert float(fall) == pytest.approx(1.96**2 / 2, rel=0.1)
    assert jax.grad(result.log_density)(moved)["wall_alpha"] < 0
    assert result.log_density(moved | {"alpha": 1.1}) == -np.inf


def test_the_loss_is_least_near_the_truth(hits):
    loss = jg.loss(BOXED, hits, list(TRUTH))
    for name, value in TRUTH.items():
        assert loss(TRUTH) < min(loss(TRUTH | {name: value + step}) for step in (-0.08, 0.08))
    assert np.isnan(loss(TRUTH | {"alpha": 1.1}))


def test_outliers_are_set_aside_and_drawn(hits):
    spoilt, rows = hits.copy(), np.flatnonzero(hits.species_j > 0)[:200:10]
    for axis in "xy":
        spoilt.loc[rows, f"v{axis}_i_after"] -= 2 * hits.loc[rows, f"n{axis}"]
    fit = jg.fit(BOXED, spoilt, list(TRUTH))
    assert_found(fit, TRUTH, 0.02)
    assert set(rows + 1) <= set(fit.trials[0].set_aside)
    speeds, walton = jg.plot.collisions(fit)
    assert len(speeds.collections[1].get_offsets()) >= len(rows)
    assert speeds.lines[0].get_ydata() == pytest.approx(fit.values["alpha"])
    # Walton's two lines, for disks with κ = 1/2.
    (x, y), (alpha, beta, friction, *_) = walton.lines[0].get_data(), fit.values.values()
    assert y == pytest.approx(np.maximum(-beta * x, x - 3 * friction * (1 + alpha)))
    with pytest.raises(ValueError, match=r"plot\.collisions"):
        jg.plot.fit(fit)
    plt.close("all")


def test_a_rule_that_the_collisions_contradict_is_not_reliable(pairs):
    fit = jg.fit(DISKS, pairs)
    assert not fit.reliable
    assert says(fit, "Free friction too")
    held = jg.fit(DISKS.replace(friction=0.25, beta=0.6), pairs, "alpha")
    assert not held.reliable
    assert says(held, "a change of beta by -0.")


@pytest.mark.slow
def test_walls_are_left_out_without_a_box_and_checked_with_one(hits, pairs):
    free = "alpha,beta,friction"
    bare, boxed = jg.fit(DISKS, hits, free), jg.fit(BOXED, hits, free)
    assert len(bare.data) == len(pairs)
    assert says(bare, f"Left out {len(hits) - len(pairs)} collision(s) with a wall")
    assert boxed.values == pytest.approx(bare.values, abs=1e-3)
    assert boxed.reliable
    assert says(boxed, "free wall_alpha")


def test_what_no_collision_shows_is_undetermined(pairs):
    fit = jg.fit(BOXED, pairs, list(TRUTH))
    assert fit.undetermined == ("wall_alpha", "wall_beta")


def test_a_restitution_that_falls_with_the_speed(pairs):
    table, normal = pairs.copy(), pairs[["nx", "ny"]].to_numpy()
    before, after = (
        np.sum(
            (pairs[[f"vx_i_{s}", f"vy_i_{s}"]].values - pairs[[f"vx_j_{s}", f"vy_j_{s}"]].values)
            * normal,
            1,
        )
        for s in ("before", "after")
    )
    wanted = -before * 0.8 ** (np.abs(before) ** 0.3) + (after + 0.8 * before)
    for grain, sign in (("i", 1), ("j", -1)):
        table[[f"vx_{grain}_after", f"vy_{grain}_after"]] += (
            sign * (wanted - after)[:, None] * normal / 2
        )
    assert says(jg.fit(DISKS, table, "alpha,beta,friction"), "changes with the speed")
    fit = jg.fit(DISKS.replace(reference_speed=1), table, "alpha,beta,friction,alpha_exponent")
    assert_found(fit, {"alpha": 0.8, "alpha_exponent": 0.3}, 0.06)


@pytest.mark.slow
def test_the_masses_and_kappa_of_a_mixture_of_spheres(tmp_path):
    scene = Scene(60, 3, masses=(1, 3), diameters=(1, 1.3), pair=Contact(0.8, 0.3), noise=0.003)
    table = shoot(scene, 2).find(tmp_path, box=None)
    table = table.assign(
        mass_i=table.mass_i**1.3, mass_j=table.mass_j**1.3, kappa_i=0.6, kappa_j=0.6
    )
    gas = jg.Mixture(alpha=0.5, beta=0, mass=[1, 1])
    fit = jg.fit(gas, table, "alpha,alpha_12,beta,mass_2,kappa")
    truth = {"alpha": 0.8, "alpha_12": 0.8, "beta": 0.3, "mass_2": 3, "kappa": 0.4}
    assert_found(fit, truth, 0.01)


def test_smooth_grains(tmp_path):
    shot = shoot(Scene(30, pair=Contact(0.8, -1), shape="periodic"), 3)
    shot = shot._replace(tracks=shot.tracks.drop(columns="angle"))
    fit = jg.fit(jg.Mixture(alpha=0.5, geometry="smooth2"), shot.find(tmp_path, geometry="smooth2"))
    assert_found(fit, {"alpha": 0.8}, 0.003)
    assert len(jg.plot.collisions(fit)) == 1
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "agree"), [(0.8, True), (0.7, False)])
def test_a_joint_fit_says_when_temperatures_disagree(pairs, alpha, agree):
    gas, shares = DISKS.replace(alpha=alpha, beta=0.3, friction=0.25), [0, 0.25, 0.75]
    theta = [jg.homogeneous_state(gas, jg.WhiteNoise(1, s)).theta[0].item() for s in shares]
    ratios = {"rotational_share": shares, "theta": theta, "theta_err (%)": 0.3}
    fit = jg.fit(DISKS, [pairs, ratios], "alpha,beta,friction")
    assert says(fit, "disagree") != agree
    assert fit.reliable == agree
    assert fit.scatter["alpha"] == pytest.approx(PAIR.alpha_scatter, rel=0.2)
    assert list(fit.residuals) == ["normal", "slip", "theta"]
    assert "Joint fit to 2 trials" in repr(fit)
    with pytest.raises(ValueError, match="tells nothing of its noise"):
        jg.fit(DISKS, [pairs, {"rotational_share": shares, "theta": theta}], "alpha,beta,friction")


@pytest.mark.parametrize(
    ("gas", "options", "message"),
    [
        (jg.Mixture(alpha=0.5, beta=0), {}, 'collisions of disks; give geometry="disks"'),
        (DISKS, {"free": "alpha,density"}, "density is free, but .* cannot tell it"),
        (DISKS, {"free": "wall_alpha"}, "belongs to a box"),
        (DISKS, {"refine": True}, "cannot be refined"),
        (DISKS, {"start": "settled"}, "have no start"),
    ],
)
def test_bad_input_is_refused(pairs, gas, options, message):
    with pytest.raises(ValueError, match=message):
        jg.fit(gas, pairs, **options)


@pytest.mark.slow
def test_the_command_writes_version_4_and_a_figure(hits, result, tmp_path):
    hits.to_csv(tmp_path / "hits.csv", index=False)
    words = ["fit", str(tmp_path / "hits.csv"), "--geometry", "disks", "--json"]
    words += ["--box", f"closed:{SCENE.side}", "--free", "alpha", "--plot", str(tmp_path / "a.png")]
    words += [w for k, x in TRUTH.items() if k != "alpha" for w in ("--set", f"{k}={x}")]
    document = json.loads(CliRunner().invoke(commands, words, catch_exceptions=False).stdout)
    assert document["values"]["alpha"] == pytest.approx(result.values["alpha"], abs=0.002)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    sample = json.loads((FORMATS / "fit_v4.json").read_text("utf-8"))
    assert document["format_version"] == sample["format_version"] == 4
    assert sample.keys() <= document.keys()
    assert sample["trials"][0].keys() <= document["trials"][0].keys()
    assert jg.Mixture(**sample["gas"]).alpha[0, 0].item() == pytest.approx(
        sample["values"]["alpha"]
    )
