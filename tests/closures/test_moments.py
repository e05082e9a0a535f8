import jax
import numpy as np
import pytest

import jaxgran as jg
from jaxgran import theory
from jaxgran.closures import moments
from jaxgran.closures.moments import Gaussian, _segment, moment, moment_change
from tests.gases import ROUGH, close
from tests.theory.independent import legendre

PARTNER = Gaussian(0.6, 0.9)


def known_case(geometry, x=None):
    """a = 0.9, p = 0.2 and q = 0.45. Diameters of 2 make the rim velocity the spin."""
    gas = jg.Mixture(geometry=geometry, alpha=0.8, beta=0.3, kappa=4 / 9, diameter=2)
    spheres = geometry == "spheres"
    own = Gaussian(1.2, 0.7, 0.3 if spheres else 0.0)
    if x is not None:
        gas = gas.replace(friction=x * 0.4 / 1.8 * np.sqrt(3.4 / 1.8))
    return theory.pair(gas), moments.TestFunction(0.3, 0.4, 0.15 if spheres else 0.0), own


@pytest.mark.parametrize(
    ("geometry", "x", "expected"),
    [
        ("disks", None, 0.13331905),
        ("disks", 0.8, 0.13662379),
        ("disks", 1e12, 0.13331905),
        ("spheres", None, 0.12755633),
        ("spheres", 0.8, 0.12537764),
        ("spheres", 1e12, 0.12755633),
    ],
)
def test_known_changes(geometry, x, expected):
    close(moment_change(*known_case(geometry, x), PARTNER), expected, 0, 1e-8)


@pytest.mark.parametrize("geometry", ROUGH)
def test_without_a_tangential_impulse_friction_does_nothing(geometry):
    _, test, own = known_case(geometry)
    gas = jg.Mixture(geometry=geometry, alpha=0.8, beta=-1)
    expected = moment_change(theory.pair(gas), test, own, PARTNER)
    for changes in ({"friction": 0.3}, {"friction": 1e-14, "beta": 0.5}):
        close(moment_change(theory.pair(gas.replace(**changes)), test, own, PARTNER), expected)


@pytest.mark.parametrize("angle", [1e-9, 0.01, 0.0316, 0.0317, 1, 3.12])
def test_the_series_and_the_closed_form_of_a_segment_are_its_integral(angle):
    nodes, weights = legendre(0, angle, 30)
    close(_segment(np.cos(angle)), weights @ (2 * np.sin(nodes) ** 2) / np.sin(angle) ** 3, 1e-12)


@pytest.mark.parametrize("friction", [None, 0.05, 0.3])
@pytest.mark.parametrize("geometry", ROUGH)
def test_sampled_collisions_confirm_the_change(geometry, friction):
    gas = jg.Mixture(
        geometry=geometry, mass=[1.6, 4], kappa=[0.3, 0.6], diameter=2, alpha=0.6, beta=0.7
    )
    pair, (_, test, own) = theory.pair(gas.replace(friction=friction), 0, 1), known_case(geometry)
    d, count = gas.geometry.d_tr, 400_000
    normal = np.random.default_rng(0).normal(size=(4, count, d))
    v, v_j = np.sqrt(own.v) * normal[0], np.sqrt(PARTNER.v) * normal[1]
    u = own.c / own.v * v + np.sqrt(own.u - own.c**2 / own.v) * normal[2]
    u, u_j = (spin if d == 3 else spin[:, 0] for spin in (u, np.sqrt(PARTNER.u) * normal[3]))

    def value(v, u):
        u = np.reshape(u, (count, -1))
        form = test.s * v**2 + 2 * test.cross * v * u
        return np.exp(-(form.sum(axis=1) + test.t * (u**2).sum(axis=1)) / 2)

    after = jax.vmap(theory.collide, (None, 0, None))(
        pair, theory.Velocities(v, v_j, u, u_j), np.eye(d)[0]
    )
    flux = np.maximum(v[:, 0] - v_j[:, 0], 0)
    changes = (value(np.asarray(after.v_i), np.asarray(after.omega_i)) - value(v, u)) * flux
    error = changes.std() / flux.mean() / np.sqrt(count)
    assert (
        abs(changes.mean() / flux.mean() - moment_change(pair, test, own, PARTNER))
        < 3.5 * error
        < 3e-3
    )
    close(value(v, u).mean(), moment(gas.geometry, test, own), 0, 1.5e-3)
