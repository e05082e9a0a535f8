import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgran as jg
from jaxgran import theory
from jaxgran.theory.friction import friction_means, sticking_share
from tests.gases import ROUGH, central_difference, close, generic, generic_state

from .independent import (
    in_space,
    inertias,
    legendre,
    random_direction,
    random_velocities,
    spin_in_space,
)

FRICTION = [[0.17, 0.29], [0.29, 0.53]]
STATE = jg.State([1.2, 2.1], [0.7, 1.6])


def sliding(geometry):
    return generic(geometry).replace(friction=FRICTION)


def contact_velocity(gas, velocities, normal):
    rims = sum(d / 2 * spin_in_space(w) for d, w in zip(gas.diameter, velocities[2:], strict=True))
    return in_space(velocities.v_i) - in_space(velocities.v_j) - np.cross(normal, rims)


@pytest.mark.parametrize("geometry", ROUGH)
def test_a_contact_sticks_or_slides_as_coulomb_says(geometry):
    gas, generator, slid = sliding(geometry), np.random.default_rng(0), []
    pair = theory.pair(gas, 0, 1)
    for _ in range(40):
        before = random_velocities(gas, generator)
        direction = random_direction(gas.geometry.d_tr, generator)
        direction *= np.sign(direction @ (before.v_i - before.v_j))
        after, n = theory.collide(pair, before, direction), in_space(direction)
        impulse = in_space(theory.impulse(pair, before, direction))
        close(impulse, 1.3 * in_space(before.v_i - after.v_i))
        g, g_after = (contact_velocity(gas, each, n) for each in (before, after))
        close(g_after @ n, -0.77 * (g @ n))
        across, g_t = impulse - (impulse @ n) * n, g - (g @ n) * n
        slid.append(not np.allclose(g_after - (g_after @ n) * n, 0.41 * g_t))
        if slid[-1]:
            close(across, 0.29 * (impulse @ n) * g_t / np.linalg.norm(g_t))
        else:
            assert np.linalg.norm(across) <= 0.29 * (impulse @ n)
    assert 5 < sum(slid) < 35


def contact_quadrature(geometry, slope):
    """Nodes (g_n, |g_t|) in units of their deviations, split where |g_t| = slope × g_n."""
    edge, (radius, radial) = np.arctan(slope), legendre(0, 10, 40)
    angle, angular = np.concatenate([legendre(0, edge, 16), legendre(edge, np.pi / 2, 16)], axis=1)
    g_n, g_t = np.outer(radius, np.cos(angle)), np.outer(radius, np.sin(angle))
    density = g_n * g_t ** (geometry == "spheres") * np.exp(-(g_n**2 + g_t**2) / 2)
    weights = np.outer(radius * radial, angular) * density
    return g_n.ravel(), g_t.ravel(), weights.ravel() / weights.sum()


@pytest.mark.parametrize("geometry", ROUGH)
def test_rates_follow_from_quadrature_of_the_collision_rule(geometry):
    """The impulse depends on the contact velocity alone, and an energy's change is linear in the
    rest. So each grain may take its mean velocity at the given contact velocity."""
    gas = sliding(geometry)
    d, d_rot, pair = gas.geometry.d_tr, gas.geometry.d_rot, theory.pair(gas, 0, 1)
    v2 = np.array([1.2, 2.1]) / gas.mass
    inertia = inertias(gas)
    u2 = np.array([0.7, 1.6]) / inertia * gas.diameter**2 / 4
    V, W = v2.sum(), v2.sum() + u2.sum()
    slope = 0.29 * 1.77 / pair.beta_bar * np.sqrt(V / W)
    g_n, g_t, weights = contact_quadrature(geometry, slope)

    def changes(g_n, g_t):
        v = [
            s * v2[k] * jnp.array([g_n / V**0.5, g_t / W**0.5, 0])[:d]
            for k, s in enumerate((1, -1))
        ]
        omega = [2 * u2[k] / gas.diameter[k] * g_t / W**0.5 for k in (0, 1)]
        omega = [jnp.array([0, 0, w]) for w in omega] if d == 3 else omega
        after = theory.collide(pair, theory.Velocities(*v, *omega), jnp.eye(d)[0])
        tr = 1.3 * (jnp.sum(after.v_i**2) - jnp.sum(v[0] ** 2)) / d
        return tr, inertia[0] * (jnp.sum(after.omega_i**2) - jnp.sum(omega[0] ** 2)) / d_rot

    tr, rot = (weights @ change for change in jax.jit(jax.vmap(changes))(g_n, g_t))
    found = jg.rates(gas, STATE)
    nu = jg.rates(generic(geometry), STATE).collision_frequency[0, 1]
    close(found.production_tr[0, 1], -nu * tr / 1.2, 1e-9)
    close(found.production_rot[0, 1], -nu * rot / 0.7, 1e-9)
    close(sticking_share(pair, V, W), weights @ (g_t < slope * g_n), 1e-9)
    # A small mean spin shifts g_t, and the impulse follows with the slope ⟨f g_t²⟩/⟨g_t²⟩.
    first = weights @ (np.minimum(1, slope * g_n / g_t) * g_t**2) / (weights @ g_t**2)
    close(found.spin_decay[0, 1], first * jg.rates(generic(geometry), STATE).spin_decay[0, 1], 1e-9)


@pytest.mark.parametrize(
    ("geometry", "expected"),
    [("disks", (0.62469505, 0.48039034)), ("spheres", (0.55354411, 0.39024390))],
)
def test_the_means_at_a_known_point(geometry, expected):
    pair = theory.pair(sliding(geometry), 0, 1)
    tangential = (0.29 * 1.77 / (0.8 * pair.beta_bar)) ** 2
    close(friction_means(pair, jnp.ones(()), tangential), expected, 0, 1e-8)


@pytest.mark.parametrize("x", [0.01, 1, 49, 51, 1e3])
def test_the_spheres_series_joins_its_closed_form(x):
    pair = theory.pair(sliding("spheres"), 0, 1)
    psi, tangential = np.arctan(x), (0.29 * 1.77 / (x * pair.beta_bar)) ** 2
    expected = np.sin(psi) ** 4 + x * (np.arctan(1 / x) / 2 - np.sin(4 * np.arctan(1 / x)) / 8)
    close(friction_means(pair, jnp.ones(()), tangential).first, expected, 1e-13)


@pytest.mark.parametrize("x64", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("geometry", [pytest.param("spheres", marks=pytest.mark.slow), "disks"])
def test_the_limits_are_the_papers_rates_and_the_smooth_ones(geometry, x64):
    def flat(gas):
        found = jg.rates(gas, generic_state(geometry))
        return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(found)])

    def total(p):
        values = flat(generic(geometry).replace(friction=p[0], beta_12=p[1], alpha_12=p[2]))
        return values.sum(), values

    with jax.enable_x64(x64):
        slope = jax.jit(jax.grad(total, has_aux=True))
        limits = [(1e30, generic(geometry)), (1e-30, generic(geometry).replace(beta=-1))]
        for friction, gas in limits:
            gradient, values = slope(jnp.array([friction, -0.41, 0.77]))
            close(values, flat(gas), *((1e-13, 1e-15) if x64 else (2e-5, 1e-7)))
            assert np.isfinite(gradient).all()
        assert np.isfinite(slope(jnp.array([0.3, -1, 0]))[0]).all()
        if x64:
            point = jnp.array([0.3, -0.41, 0.77])
            close(slope(point)[0], central_difference(lambda p: slope(p)[1].sum(), point), 1e-6)


PAIR = theory.pair(sliding("disks"), 0, 1)
MOTION = theory.Velocities([1, 0], [0, 0], 0, 0)


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.restitute(PAIR, MOTION, [1, 0]),
        lambda: theory.impulse(PAIR, MOTION, [1, 0], restituting=True),
        lambda: theory.collision_jacobian(PAIR),
        lambda: theory.collisional_changes(PAIR, MOTION, [1, 0]),
        lambda: theory.scaled_integrals(PAIR, theory.two_body_terms(PAIR, MOTION)),
        lambda: theory.collisional_integrals(PAIR, theory.two_body_terms(PAIR, MOTION)),
        lambda: theory.monodisperse_rates(jg.Mixture(alpha=1, beta=0, friction=1), jg.State(1, 1)),
        lambda: theory.snapshot_rates(sliding("disks"), np.ones((20, 2)), key=jax.random.key(0)),
    ],
)
def test_formulas_that_do_not_hold_with_friction_refuse_it(call):
    with pytest.raises(ValueError, match="does not hold for a gas with friction"):
        call()
