"""The fit of the README's table as a user would write it with SciPy alone."""

import math

import numpy as np
from scipy.optimize import fsolve, least_squares

from .baselines import MASS, pair_coefficients


def _log_ratios(pairs: list, fraction: float) -> np.ndarray:
    """ln of (T_2^tr, T_1^rot, T_2^rot)/T_1^tr in free cooling."""
    density = (fraction, 1 - fraction)

    def imbalance(x: np.ndarray) -> list[float]:
        t = (1.0, math.exp(x[0]), math.exp(x[1]), math.exp(x[2]))
        loss = [0.0] * 4
        for i, j, c in pairs:
            rate = density[j] * math.sqrt(t[i] / MASS[i] + t[j] / MASS[j])
            loss[i] += rate * (c[0] * t[i] + c[1] * t[j] + c[2] * t[2 + i] + c[3] * t[2 + j])
            loss[2 + i] += rate * (c[4] * t[i] + c[5] * t[j] + c[6] * t[2 + i] + c[7] * t[2 + j])
        return [loss[k] / t[k] - loss[0] for k in (1, 2, 3)]

    return fsolve(imbalance, np.zeros(3), full_output=True)[0]


def scipy_fit(fractions: np.ndarray, measured: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """α and β, from one start and with no errors or diagnostics."""

    def residuals(point: np.ndarray) -> np.ndarray:
        pairs = [(i, j, pair_coefficients(*point.tolist(), i, j)) for i in (0, 1) for j in (0, 1)]
        logs = [_log_ratios(pairs, fraction) for fraction in fractions.tolist()]
        return ((logs - np.log(measured)) / sigma).ravel()

    return least_squares(residuals, [0.5, 0.5], bounds=([0, -0.999], [1, 1])).x
