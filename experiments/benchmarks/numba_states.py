"""Long-time states of cooling spheres by one thread of Numba, for any number of species.

Newton's method in ln T from equipartition, with a closed-form Jacobian and no pivoting. The number
of species is a constant of the compiled code, and nothing is allocated in the loop.
"""

import math
from collections.abc import Callable, Sequence

import numba
import numpy as np

from .baselines import sphere_coefficients

_compiled = numba.njit(fastmath=True, error_model="numpy")
_inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")
_coefficients = _inlined(sphere_coefficients)


@_inlined
def _linearise(
    n: int, c: np.ndarray, t: np.ndarray, inverse_mass: np.ndarray, a: np.ndarray
) -> None:
    """The slopes of the 2n losses by ln T, with the losses themselves as the last column."""
    a[:] = 0.0
    for i in range(n):
        for j in range(n):
            vi, vj = t[i] * inverse_mass[i], t[j] * inverse_mass[j]
            speed = math.sqrt(vi + vj)
            half = 0.5 / speed
            for kind in range(2):
                row, k = i + n * kind, 4 * kind
                p, q = c[i, j, k] * t[i], c[i, j, k + 1] * t[j]
                r, s = c[i, j, k + 2] * t[n + i], c[i, j, k + 3] * t[n + j]
                form = p + q + r + s
                a[row, 2 * n] += speed * form
                a[row, i] += speed * p + vi * half * form
                a[row, j] += speed * q + vj * half * form
                a[row, n + i] += speed * r
                a[row, n + j] += speed * s


@_inlined
def _eliminate(size: int, a: np.ndarray) -> None:
    """Solve the rows and columns from 1 on; the solution replaces the last column."""
    for k in range(1, size):
        inverse = 1 / a[k, k]
        for column in range(k + 1, size + 1):
            a[k, column] *= inverse
        for row in range(k + 1, size):
            factor = a[row, k]
            for column in range(k + 1, size + 1):
                a[row, column] -= factor * a[k, column]
    for k in range(size - 1, 1, -1):
        for row in range(1, k):
            a[row, size] -= a[row, k] * a[k, size]


def solver(masses: Sequence[float], diameters: Sequence[float]) -> Callable:
    """A function of arrays of α and β, which gives the 2N temperatures at each point."""
    mass, diameter = np.array(masses, float), np.array(diameters, float)
    n, size = len(mass), 2 * len(mass)

    @_compiled
    def states(alphas: np.ndarray, betas: np.ndarray) -> np.ndarray:
        found, inverse_mass = np.empty((len(alphas), size)), 1 / mass
        c, a, t = np.empty((n, n, 8)), np.empty((size, size + 1)), np.empty(size)
        for point in range(len(alphas)):
            for i in range(n):
                for j in range(n):
                    of_pair = _coefficients(
                        alphas[point], betas[point], mass[i], mass[j], diameter[i] + diameter[j]
                    )
                    for k in range(8):
                        c[i, j, k] = of_pair[k]
            t[:] = 1.0
            for _ in range(50):
                _linearise(n, c, t, inverse_mass, a)
                for row in range(1, size):
                    a[row, row] -= a[row, size]
                    inverse = 1 / t[row]
                    for column in range(1, size + 1):
                        a[row, column] = a[row, column] * inverse - a[0, column]
                _eliminate(size, a)
                largest = 0.0
                for k in range(1, size):
                    largest = max(largest, abs(a[k, size]))
                    step = min(max(a[k, size], -1.2), 1.2)
                    t[k] *= (2 - step) / (2 + step)
                if largest < 4.5e-8:
                    break
            for k in range(size):
                found[point, k] = t[k]
        return found

    return states
