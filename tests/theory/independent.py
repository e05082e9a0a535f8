"""Mechanics and quadrature in plain NumPy, sharing no formula with the package."""

import numpy as np

from jaxgran.theory import Velocities

QUANTITIES = (
    *("momentum", "angular_momentum", "translational", "rotational"),
    *("pair_translational", "pair_rotational", "energy"),
)


def inertias(gas):
    return np.asarray(gas.kappa * gas.mass * gas.diameter**2 / 4)


def in_space(vector):
    return np.pad(np.asarray(vector), (0, 3 - len(vector)))


def spin_in_space(spin):
    return np.asarray(spin) if np.ndim(spin) else np.array([0, 0, spin])


def random_velocities(gas, generator):
    """Skewed, with spins that depend on the velocities: nothing like a Maxwellian."""
    d = gas.geometry.d_tr
    v = generator.exponential(size=(2, d)) - 0.6
    omega = generator.uniform(-1, 2, (2, *gas.geometry.spin_shape)) + v[0, 0]
    return Velocities(*v, *(omega if gas.geometry.d_rot else ()))


def random_direction(d, generator):
    direction = generator.normal(size=d)
    return direction / np.linalg.norm(direction)


def quantities(gas, velocities):
    """The seven ψ of grains of species 0 and 1, which may have a leading batch axis."""
    (m_i, m_j), (inertia_i, inertia_j) = np.asarray(gas.mass), inertias(gas)
    v_i, v_j = np.asarray(velocities.v_i), np.asarray(velocities.v_j)
    w_i, w_j = (np.zeros(v_i.shape[:-1]) if w is None else np.asarray(w) for w in velocities[2:])
    spin_axis = (-1,) if gas.geometry.d_rot == 3 else ()
    tr = m_i * (v_i**2).sum(-1), m_j * (v_j**2).sum(-1)
    rot = inertia_i * (w_i**2).sum(spin_axis), inertia_j * (w_j**2).sum(spin_axis)
    values = m_i * v_i, inertia_i * w_i, tr[0], rot[0], sum(tr), sum(rot), (sum(tr) + sum(rot)) / 2
    return dict(zip(QUANTITIES, values, strict=True))


def legendre(low, high, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def hemisphere(axis):
    """Nodes and weights over the unit vectors on the side of `axis`."""
    d = len(axis)
    if d == 1:
        return np.sign(axis)[None], np.ones(1)
    along = axis / np.linalg.norm(axis)
    across = np.linalg.svd(along[None])[2][1:]
    polar, weights = legendre(0, np.pi / 2, 20)
    around, around_weights = sphere(d - 1)
    nodes = np.cos(polar)[:, None, None] * along + np.sin(polar)[:, None, None] * (around @ across)
    return nodes.reshape(-1, d), np.outer(
        weights * np.sin(polar) ** (d - 2), around_weights
    ).ravel()


def sphere(d):
    """Nodes and weights over all unit vectors, exact for low polynomials."""
    if d == 2:
        angles = np.arange(8) * np.pi / 4
        return np.stack([np.cos(angles), np.sin(angles)], axis=1), np.full(8, np.pi / 4)
    nodes, weights = hemisphere(np.eye(d)[0])
    return np.concatenate([nodes, -nodes]), np.tile(weights, 2)
