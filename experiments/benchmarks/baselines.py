"""What a user would write without jaxgran: SciPy, Numba and NumPy codes for rough spheres.

They share no code with the package, so the benchmarks also compare their numbers with its own.
"""

import math
from collections.abc import Callable

import numba
import numpy as np
from scipy.optimize import fsolve

MASS, DIAMETER, KAPPA = (1.0, 4.0), (1.0, 1.5), 0.4


def sphere_coefficients(
    alpha: float, beta: float, mi: float, mj: float, diameters: float
) -> tuple[float, ...]:
    """Losses of T_i^tr and T_i^rot over the speed, linear in (T_i^tr, T_j^tr, T_i^rot, T_j^rot)."""
    mij, area = mi * mj / (mi + mj), diameters**2
    a, b = 1 + alpha, KAPPA / (1 + KAPPA) * (1 + beta)
    tr, rot = area * 2 * mij / mi, area * 4 * mij * b / (mi * KAPPA)
    both, rough, half = tr * mij * (a * a + b * b), tr * mij * b * b / KAPPA, rot * mij * b / 2
    return (
        2 * tr * (a + b) - both / mi,
        -both / mj,
        -rough / mi,
        -rough / mj,
        -half / mi,
        -half / mj,
        rot - half / (mi * KAPPA),
        -half / (mj * KAPPA),
    )


def pair_coefficients(alpha: float, beta: float, i: int, j: int) -> tuple[float, ...]:
    return sphere_coefficients(alpha, beta, MASS[i], MASS[j], DIAMETER[i] + DIAMETER[j])


def _fsolve_each(alphas: np.ndarray, betas: np.ndarray, make_residual: Callable) -> np.ndarray:
    """Binary free-cooling states, (T_2^tr, T_1^rot, T_2^rot)/T_1^tr, by a loop over `fsolve`."""
    found = np.empty((len(alphas), 3))
    for k, (alpha, beta) in enumerate(zip(alphas.tolist(), betas.tolist(), strict=True)):
        pairs = [(i, j, pair_coefficients(alpha, beta, i, j)) for i in (0, 1) for j in (0, 1)]
        x, _, status, _ = fsolve(make_residual(pairs), np.zeros(3), full_output=True)
        found[k] = np.exp(x) if status == 1 else np.nan
    return found


def scipy_states(alphas: np.ndarray, betas: np.ndarray) -> np.ndarray:
    """With a residual on NumPy arrays over the species, and its coefficients computed once."""
    mass = np.array(MASS)

    def make_residual(pairs: list) -> Callable:
        forms = np.array([c for _, _, c in pairs]).T.reshape(2, 4, 2, 2)

        def residual(x: np.ndarray) -> np.ndarray:
            t = np.exp(np.concatenate([[0], x]))
            tr, rot = t[:2], t[2:]
            speed = np.sqrt(np.add.outer(tr / mass, tr / mass))
            own = forms[:, 0] * tr[:, None] + forms[:, 2] * rot[:, None]
            xi = (speed * (own + forms[:, 1] * tr + forms[:, 3] * rot)).sum(axis=2).ravel() / t
            return xi[1:] - xi[0]

        return residual

    return _fsolve_each(alphas, betas, make_residual)


def scalar_scipy_states(alphas: np.ndarray, betas: np.ndarray) -> np.ndarray:
    """With the residual unrolled on Python floats, which for two species beats NumPy."""

    def make_residual(pairs: list) -> Callable:
        def residual(x: np.ndarray) -> list[float]:
            t = (1.0, math.exp(x[0]), math.exp(x[1]), math.exp(x[2]))
            loss = [0.0] * 4
            for i, j, c in pairs:
                speed = math.sqrt(t[i] / MASS[i] + t[j] / MASS[j])
                loss[i] += speed * (c[0] * t[i] + c[1] * t[j] + c[2] * t[2 + i] + c[3] * t[2 + j])
                loss[2 + i] += speed * (
                    c[4] * t[i] + c[5] * t[j] + c[6] * t[2 + i] + c[7] * t[2 + j]
                )
            return [loss[k] / t[k] - loss[0] for k in (1, 2, 3)]

        return residual

    return _fsolve_each(alphas, betas, make_residual)


def numpy_rates(alpha: np.ndarray, beta: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The four total rates ξ of the binary mixture at unit densities, vectorised over points."""
    loss = np.zeros((4, len(alpha)))
    for i in (0, 1):
        for j in (0, 1):
            c = pair_coefficients(alpha, beta, i, j)
            speed = math.sqrt(2 * math.pi) / 6 * np.sqrt(t[i] / MASS[i] + t[j] / MASS[j])
            loss[i] += speed * (c[0] * t[i] + c[1] * t[j] + c[2] * t[2 + i] + c[3] * t[2 + j])
            loss[2 + i] += speed * (c[4] * t[i] + c[5] * t[j] + c[6] * t[2 + i] + c[7] * t[2 + j])
    return loss / t


@numba.njit(fastmath=True, error_model="numpy")
def numba_dsmc(
    species: np.ndarray, alpha: float, beta: float, collisions: int, generator: np.random.Generator
) -> float:
    """Free cooling, one collision after another (Bird's scheme). Returns the last T^rot/T^tr."""
    n, kinds = len(species), species.max() + 1
    mass, diameter = np.array(MASS), np.array(DIAMETER)
    state = generator.standard_normal((n, 6))  # v, and the rim velocity σω/2
    for k in range(n):
        state[k, :3] /= math.sqrt(mass[species[k]])
        state[k, 3:] /= math.sqrt(mass[species[k]] * KAPPA)
    a, b = 1 + alpha, KAPPA / (1 + KAPPA) * (1 + beta)
    bound, done = 0.0, 0
    while done < collisions:
        i, j = int(generator.random() * n), int(generator.random() * n)
        si, sj = (species[i], species[j]) if kinds > 1 else (0, 0)
        gx, gy, gz = state[i, 0] - state[j, 0], state[i, 1] - state[j, 1], state[i, 2] - state[j, 2]
        speed = math.sqrt(gx * gx + gy * gy + gz * gz)
        rate = (diameter[si] + diameter[sj]) ** 2 * speed
        bound = max(bound, rate)
        if generator.random() * bound >= rate:
            continue
        p, q, r = 0.0, 0.0, 1.0
        while r >= 1:  # Marsaglia's point on a sphere
            p, q = 2 * generator.random() - 1, 2 * generator.random() - 1
            r = p * p + q * q
        root = 2 * math.sqrt(1 - r) * speed
        nx, ny, nz = gx + p * root, gy + q * root, gz + (1 - 2 * r) * speed
        norm = 1 / math.sqrt(nx * nx + ny * ny + nz * nz)
        nx, ny, nz = nx * norm, ny * norm, nz * norm
        sx, sy, sz = state[i, 3] + state[j, 3], state[i, 4] + state[j, 4], state[i, 5] + state[j, 5]
        along = (a - b) * (gx * nx + gy * ny + gz * nz)
        qx = along * nx + b * (gx - ny * sz + nz * sy)
        qy = along * ny + b * (gy - nz * sx + nx * sz)
        qz = along * nz + b * (gz - nx * sy + ny * sx)
        turn = (ny * qz - nz * qy, nz * qx - nx * qz, nx * qy - ny * qx)
        share = mass[sj] / (mass[si] + mass[sj])
        for axis, push in enumerate((qx, qy, qz)):
            state[i, axis] -= share * push
            state[j, axis] += (1 - share) * push
            state[i, 3 + axis] -= share / KAPPA * turn[axis]
            state[j, 3 + axis] -= (1 - share) / KAPPA * turn[axis]
        done += 1
        if done % (2 * n) == 0:
            _rescale(state, mass, species)
            bound *= 0.95
    translation = np.sum(mass[species] * (state[:, :3] ** 2).sum(axis=1))
    return KAPPA * np.sum(mass[species] * (state[:, 3:] ** 2).sum(axis=1)) / translation


@numba.njit(fastmath=True, error_model="numpy")
def _rescale(state: np.ndarray, mass: np.ndarray, species: np.ndarray) -> None:
    """Remove the drift and restore the temperature."""
    drift, total, energy = np.zeros(3), 0.0, 0.0
    for k in range(len(state)):
        total += mass[species[k]]
        for axis in range(3):
            drift[axis] += mass[species[k]] * state[k, axis]
            energy += mass[species[k]] * state[k, axis] ** 2
    factor = math.sqrt(3 * len(state) / energy)
    for k in range(len(state)):
        for axis in range(3):
            state[k, axis] = (state[k, axis] - drift[axis] / total) * factor
            state[k, 3 + axis] *= factor
