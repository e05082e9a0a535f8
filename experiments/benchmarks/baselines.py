"""What a user would write without jaxgran: SciPy, Numba and NumPy codes for rough spheres.

They share no code with the package, so the benchmarks also compare their numbers with its own.
"""

import math

import numba
import numpy as np
from scipy.optimize import fsolve

MASS, DIAMETER, KAPPA = (1.0, 4.0), (1.0, 1.5), 0.4


def pair_coefficients(alpha: float, beta: float, i: int, j: int) -> tuple[float, ...]:
    """Losses of T_i^tr and T_i^rot per unit speed, as forms in (T_i^tr, T_j^tr, T_i^rot, T_j^rot)."""
    mi, mj = MASS[i], MASS[j]
    mij, area = mi * mj / (mi + mj), (DIAMETER[i] + DIAMETER[j]) ** 2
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


def scipy_states(alphas: np.ndarray, betas: np.ndarray) -> np.ndarray:
    """Binary free-cooling states, (T_2^tr, T_1^rot, T_2^rot)/T_1^tr, by a loop over `fsolve`."""

    def residual(x: np.ndarray, pairs: list) -> list[float]:
        t = (1.0, math.exp(x[0]), math.exp(x[1]), math.exp(x[2]))
        loss = [0.0] * 4
        for i, j, c in pairs:
            speed = math.sqrt(t[i] / MASS[i] + t[j] / MASS[j])
            loss[i] += speed * (c[0] * t[i] + c[1] * t[j] + c[2] * t[2 + i] + c[3] * t[2 + j])
            loss[2 + i] += speed * (c[4] * t[i] + c[5] * t[j] + c[6] * t[2 + i] + c[7] * t[2 + j])
        return [loss[k] / t[k] - loss[0] for k in (1, 2, 3)]

    found = np.empty((len(alphas), 3))
    for k, (alpha, beta) in enumerate(zip(alphas.tolist(), betas.tolist(), strict=True)):
        pairs = [(i, j, pair_coefficients(alpha, beta, i, j)) for i in (0, 1) for j in (0, 1)]
        x, _, status, _ = fsolve(residual, np.zeros(3), args=(pairs,), full_output=True)
        found[k] = np.exp(x) if status == 1 else np.nan
    return found


_compiled_coefficients = numba.njit(pair_coefficients, fastmath=True, error_model="numpy")


@numba.njit(fastmath=True, error_model="numpy")
def numba_states(alphas: np.ndarray, betas: np.ndarray) -> np.ndarray:
    """The same by one thread of Newton's method in ln T, with the Jacobian in closed form."""
    found = np.empty((len(alphas), 3))
    c, slope, a = np.empty((2, 2, 8)), np.empty((4, 4)), np.empty((3, 4))
    t, loss, inverse_mass = np.empty(4), np.empty(4), 1 / np.array(MASS)
    for point in range(len(alphas)):
        for i in range(2):
            for j in range(2):
                coefficients = _compiled_coefficients(alphas[point], betas[point], i, j)
                for k in range(8):
                    c[i, j, k] = coefficients[k]
        t[:] = 1.0
        for _ in range(50):
            loss[:] = 0.0
            slope[:] = 0.0
            for i in range(2):
                for j in range(2):
                    vi, vj = t[i] * inverse_mass[i], t[j] * inverse_mass[j]
                    speed = math.sqrt(vi + vj)
                    half = 0.5 / speed
                    for kind in range(2):
                        row, k = i + 2 * kind, 4 * kind
                        p, q = c[i, j, k] * t[i], c[i, j, k + 1] * t[j]
                        r, s = c[i, j, k + 2] * t[2 + i], c[i, j, k + 3] * t[2 + j]
                        form = p + q + r + s
                        loss[row] += speed * form
                        slope[row, i] += speed * p + vi * half * form
                        slope[row, j] += speed * q + vj * half * form
                        slope[row, 2 + i] += speed * r
                        slope[row, 2 + j] += speed * s
            for row in range(1, 4):
                slope[row, row] -= loss[row]
                inverse = 1 / t[row]
                for column in range(1, 4):
                    a[row - 1, column - 1] = slope[row, column] * inverse - slope[0, column]
                a[row - 1, 3] = loss[row] * inverse - loss[0]
            for k in range(3):
                inverse = 1 / a[k, k]
                for column in range(k + 1, 4):
                    a[k, column] *= inverse
                    for row in range(3):
                        if row != k:
                            a[row, column] -= a[row, k] * a[k, column]
            size = 0.0
            for k in range(3):
                size = max(size, abs(a[k, 3]))
                step = min(max(a[k, 3], -1.2), 1.2)
                t[k + 1] *= (2 - step) / (2 + step)
            if size < 4.5e-8:
                break
        for k in range(3):
            found[point, k] = t[k + 1]
    return found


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
