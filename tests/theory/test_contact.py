"""Contacts at a fixed normal, against quadrature of the collision rule."""

import jax
import numpy as np
import pytest

import jaxgran as jg
from jaxgran.model.geometry import as_geometry
from jaxgran.theory.contact import impulses, velocity_slope
from jaxgran.theory.normals import all_around
from tests.gases import close, generic


def over_approaches(mean, covariance):
    """Nodes in the relative velocity, and weights that include w_n over w_n > 0."""
    lower = np.linalg.cholesky(covariance)
    x, dx = np.polynomial.legendre.leggauss(60)
    first = -mean[0] / lower[0, 0]
    x, dx = first + (x + 1) * (9 - first) / 2, dx * (9 - first) / 2
    t, dt = np.polynomial.hermite_e.hermegauss(4)
    nodes = np.reshape(np.meshgrid(x, t, t, indexing="ij"), (3, -1))
    weights = np.einsum("a,b,c->abc", dx * np.exp(-(x**2) / 2), dt, dt).ravel() / (2 * np.pi) ** 1.5
    w = mean[:, None] + lower @ nodes
    return w, weights * w[0]


@pytest.mark.parametrize("approach", [-1.1, 0.0, 0.7])
def test_the_moments_follow_from_the_collision_rule(approach):
    pair, draw = jg.theory.pair(generic("spheres"), 0, 1), np.random.default_rng(1).normal
    own, other = (root @ root.T for root in draw(size=(2, 3, 3)))
    mean, covariance = np.array([approach, 0.4, -0.9]), own + other
    w, weights = over_approaches(mean, covariance)

    def impulse(velocity):
        still = np.zeros(3)
        return jg.theory.impulse(
            pair, jg.theory.Velocities(velocity, still, still, still), [1, 0, 0]
        )

    kicks = np.asarray(jax.vmap(impulse)(w.T)).T
    hit = impulses(pair, mean[:, None], covariance[..., None])
    close(hit.rate[0], weights.sum(), 1e-9)
    close(hit.first[:, 0], kicks @ weights, 1e-9)
    close(hit.second[..., 0], (kicks * weights) @ kicks.T, 1e-9)
    # The grain's own velocity, given w, has this mean; and it changes by −impulse/m.
    velocity, change = own @ np.linalg.solve(covariance, w - mean[:, None]), -kicks / 1.3
    cross = (velocity * weights) @ change.T
    expected = cross + cross.T + (change * weights) @ change.T
    close(velocity_slope(hit, pair.mass_i, own[..., None])[..., 0], expected, 1e-9)


@pytest.mark.parametrize(("geometry", "area"), [("disks", 2 * np.pi), ("spheres", 4 * np.pi)])
def test_the_normals_integrate_polynomials(geometry, area):
    frames, _, weights = all_around(as_geometry(geometry))
    (x, y, *_), d = frames[0], len(frames)
    close(weights @ np.transpose([x**0, x**2, x * y]), [area, area / d, 0])
    close(weights @ (x**2 * y**2), area / (d * (d + 2)))
