"""Fits of a restitution that depends on the speed."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxgran as jg
from tests.gases import EXAMPLES, close

from .test_fit import SPHERES, said


@pytest.fixture(scope="module")
def viscoelastic():
    """A Monte Carlo gas with α = 0.8 at the speed 1, the exponent 0.2, β = 0.4 and μ = 0.15."""
    gas = jg.Mixture(alpha=0.5, beta=0.4, reference_speed=1, alpha_exponent=0.1)
    return jg.fit(gas, EXAMPLES / "series_speed.csv", "alpha,friction,alpha_exponent")


def test_the_report_and_the_figure_give_alpha_at_the_speeds_that_the_data_saw(viscoelastic):
    values, (slow, fast) = viscoelastic.values, viscoelastic.trials[0].impact_speeds
    t_tr = viscoelastic.data.values["Ttr"]
    # Weighted by their energy, normal speeds have the density g³exp(−g²/4T).
    speeds = np.linspace(0, 12, 4000)
    weight = np.cumsum(speeds**3 * np.exp(-(speeds**2) / 4))
    ends = np.interp([0.1, 0.9], weight / weight[-1], speeds)
    close([slow, fast], ends * np.sqrt([t_tr.min(), t_tr.max()]), 0.03)
    x, y = jg.plot.restitution(viscoelastic, Figure().subplots()).lines[0].get_data()
    close(y, values["alpha"] ** x ** values["alpha_exponent"])
    assert f"slowest      {slow:.3g}" in str(viscoelastic)
    assert "best known" in str(viscoelastic)


@pytest.mark.slow
def test_the_closure_recovers_the_speed_law(viscoelastic):
    result = jg.fit(
        viscoelastic.gas, viscoelastic.data, list(viscoelastic.values), closure="gaussian-sum"
    )
    misses = np.subtract(list(result.values.values()), [0.8, 0.15, 0.2])
    assert (np.abs(misses) < [0.003, 0.005, 0.02]).all()
    assert np.nanmax(np.abs(list(result.residuals.values()))) < 0.01


@pytest.mark.slow
def test_a_misfit_that_the_speed_explains_is_pointed_out():
    result = jg.fit(SPHERES.replace(beta=0.4), EXAMPLES / "series_speed.csv", "alpha,friction")
    assert said(result, "depends on the impact speed explains this run")
    assert said(result, "'alpha_exponent'] and fixed={'reference_speed':")
    # This run's misfit is the Maxwellian theory's own.
    constant = EXAMPLES / "series_spheres_friction.csv"
    result = jg.fit(SPHERES.replace(beta=0.4), constant, "alpha,friction")
    assert said(result, "larger than a finite gas explains")
    assert not said(result, "explains this run clearly better")
