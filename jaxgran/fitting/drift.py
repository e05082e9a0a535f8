"""How the residuals of one run are correlated in time, by restricted maximum likelihood.

A finite gas wanders off the mean curve and stays off for some collisions. Treating its rows as
independent would make the errors several times too small.
"""

import dataclasses
import itertools

import numpy as np

from .objective import Objective
from .weights import Drift, Weights

_FEWEST_ROWS = 6
_STRENGTHS = 10.0 ** np.arange(-0.5, 5.1, 0.5)
_MEMORIES = 12
# The drift is dropped only if the data favour independence by this much in −2 ln L.
_BENEFIT_OF_DOUBT = 1.0


def with_drift(objective: Objective, point: np.ndarray) -> Weights:
    """The weights that best explain the residuals at `point`."""
    weights, misfit = objective.weights, objective.misfit(point)
    _, (jacobian,), (clock,) = objective.predictor(point[None])
    if len(clock) < _FEWEST_ROWS or clock[-1] <= 0:
        return weights
    if not weights.known:  # the columns of one run are not equally noisy
        steps = [np.diff(column[~np.isnan(column)]) for column in misfit.T]
        pooled = np.mean(np.concatenate(steps) ** 2) + 1e-24
        noise = np.sqrt([(np.sum(s**2) + 2 * pooled) / (len(s) + 2) / pooled for s in steps])
        weights = dataclasses.replace(weights, sigma=weights.sigma * noise)
    both = np.concatenate([misfit[..., None], jacobian], axis=-1)
    memories = np.geomspace(clock[-1] / len(clock) / 2, 4 * clock[-1], _MEMORIES)
    candidates = [
        dataclasses.replace(weights, drift=Drift(clock, memory, strength))
        for memory, strength in itertools.product(memories, _STRENGTHS)
    ]
    best = min(candidates, key=lambda candidate: _deviance(candidate, both))
    independent = _deviance(weights, both) + _BENEFIT_OF_DOUBT < _deviance(best, both)
    return weights if independent else best


def _deviance(weights: Weights, both: np.ndarray) -> float:
    """−2 ln of the likelihood of the residuals, with the linearised parameters integrated out."""
    white = weights.whiten(both)
    basis, singular, _ = np.linalg.svd(white[:, 1:], full_matrices=False)
    fixed = singular > 1e-7 * singular[0]
    chi2 = np.sum((white[:, 0] - basis[:, fixed] @ (basis[:, fixed].T @ white[:, 0])) ** 2)
    dof = max(len(white) - fixed.sum(), 1)
    variance = max(chi2 / dof, 1.0 if weights.known else 1e-24)
    volume = weights.log_determinant + 2 * np.log(singular[fixed]).sum()
    return float(volume + dof * np.log(variance) + chi2 / variance)
