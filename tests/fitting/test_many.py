import subprocess
import sys

import numpy as np
import pytest

import jaxgran as jg
from tests.gases import ROOT, close

from .test_fit import DISKS, SPHERES, driven_disks
from .test_series import DILUTE, exact_run

TRUTH, SIGMA = {"alpha": 0.8, "beta": -0.2}, 0.01


def table(theta):
    return {"rotational_share": [0, 0.25, 0.5, 0.75], "theta": theta, "theta_err": SIGMA * theta}


@pytest.fixture(scope="module")
def loss():
    return jg.loss(DISKS, table(driven_disks(**TRUTH)["theta"]))


@pytest.fixture(scope="module")
def tables(loss):
    noise = np.random.default_rng(0).normal(size=(1000, *loss.measured.shape))
    return loss.measured * np.exp(SIGMA * noise)


@pytest.fixture(scope="module")
def fits(loss, tables):
    return jg.fit_many(loss, tables)


def test_each_is_what_fit_gives(tables, fits):
    for k in (0, 499, 999, np.argmax(fits.chi2)):  # the last has its errors widened
        single = jg.fit(DISKS, table(tables[k, :, 0]))
        close(fits.chi2[k], single.chi2, 1e-6)
        for name, error in single.errors.items():
            close(fits.values[name][k], single.values[name], 0, error / 100)
            close(fits.errors[name][k], error, 1e-3)


def test_the_intervals_cover_the_truth(fits):
    assert fits.converged.all()
    for name, truth in TRUTH.items():
        low, high = fits.intervals[name]
        assert 0.93 < np.mean((low < truth) & (truth < high)) < 0.97


def test_a_fit_that_fails_spoils_no_other(loss, tables, fits):
    spoiled, bad = tables.copy(), [3, 4, 700]
    spoiled[bad, 1, 0] = np.nan, -1, np.inf
    found = jg.fit_many(loss, spoiled)
    assert np.flatnonzero(~found.converged).tolist() == bad
    assert np.isnan(found.values["alpha"][bad]).all()
    close(np.delete(found.values["beta"], bad), np.delete(fits.values["beta"], bad))


def test_tables_far_from_the_first_are_fitted_and_kept_in_bounds(loss, tables):
    truths = [(0.1, -0.9), (0.99, 0.9), (0.4, 0.5), (1, 0.2)]
    exact = np.array([driven_disks(*truth)["theta"] for truth in truths])
    exact[-1, 1:] *= 0.99  # as if alpha were above 1
    found = jg.fit_many(loss, np.resize(exact, tables.shape))
    close(np.transpose(list(found.values.values()))[:3], truths[:3], 0, 1e-6)
    assert found.values["alpha"][3] == found.intervals["alpha"][1][3] == 1


@pytest.mark.slow
def test_three_devices_share_the_tables_in_single_precision():
    code = """
import jax, numpy as np, jaxgran as jg
jax.config.update("jax_num_cpu_devices", 3)
gas, betas = jg.Mixture(alpha=0.5, beta=0.5), np.linspace(-0.8, 0.8, 7)
loss = jg.loss(gas, {"theta": 1, "rotational_share": 0}, "beta")
fits = jg.fit_many(loss, (0.4 * (1 + betas) / (1.8 - betas)).reshape(-1, 1, 1))
np.testing.assert_allclose(fits.values["beta"], betas, atol=1e-4)
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


@pytest.mark.slow
def test_many_series():
    loss = jg.loss(SPHERES, exact_run(), fixed=DILUTE)
    other = exact_run(alpha=0.6, beta=0.4)[["Ttr1", "Trot1"]].to_numpy()
    fits = jg.fit_many(loss, [loss.measured, other])
    close(list(fits.values.values()), [[0.8, 0.6], [-0.3, 0.4], [1, 1]], 0, 1e-5)
