import numpy as np
import pytest

import jaxgran as jg
from jaxgran.fitting import refinement
from tests.gases import EXAMPLES, binary

from .test_fit import DISKS, driven_disks, said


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


def pretend_defects(monkeypatch, defects, noise):
    sequence = iter(defects)

    def fake(*_):
        return np.full((4, 1), next(sequence)), np.full((4, 1), noise), np.zeros(4, bool)

    monkeypatch.setattr(refinement, "_defects", fake)


def test_simulation_noise_enters_the_errors(monkeypatch):
    table = driven_disks(0.8, -0.2)
    pretend_defects(monkeypatch, [0] * 9, 0.004)
    result = jg.fit(DISKS, table | {"theta_err": 0.003 * table["theta"]}, refine=True)
    assert result.errors["beta"] == pytest.approx(result.plain.errors["beta"] * 5 / 3, rel=1e-6)
    assert jg.fit(DISKS, table, refine=True).errors["beta"] == pytest.approx(
        result.errors["beta"] * 4 / 5, rel=0.3
    )


def test_a_refinement_that_does_not_settle_says_so(monkeypatch):
    pretend_defects(monkeypatch, [0.05, -0.05] * 9, 1e-4)
    result = jg.fit(DISKS, driven_disks(0.8, -0.2), refine=True)
    assert not result.converged
    assert said(result, "did not settle in 6 rounds")
