"""Ratios that share a temperature share its noise, although χ² counts them as independent.

A table does not say how a ratio's error divides between its two temperatures. So each temperature
is given half the variance of the most precise ratio that holds it.
"""

import numpy as np

from ...closures.choice import MAXWELLIAN
from ...model.observables import Observable
from ..loss.chi_squared import Loss
from ..loss.prediction import SeriesModel
from .curvature import Curvature


def shared_covariance(loss: Loss, jacobian: np.ndarray, curvature: Curvature) -> np.ndarray:
    """What this adds to the coordinates' covariance, for unit noise. It never lowers an error.

    A Maxwellian fit gets none, since its bias is far larger, and a run has its own noise model.
    """
    if loss.model.closure == MAXWELLIAN or isinstance(loss.model, SeriesModel):
        return np.zeros_like(curvature.covariance)
    scatter = shared_scatter(loss.model.observables, np.asarray(loss.weights.sigma), jacobian)
    covariance = curvature.variance_from(scatter)
    grows = covariance.diagonal() > 0
    return np.where(np.outer(grows, grows), covariance, 0)


def shared_scatter(
    observables: tuple[Observable, ...], sigma: np.ndarray, jacobian: np.ndarray
) -> np.ndarray:
    """The part of the covariance of Jᵀr that comes from pairs of different cells."""
    slopes = jacobian.reshape(*sigma.shape, -1)
    scatter = np.zeros((jacobian.shape[1],) * 2)
    for powers in _powers_in_ratios(observables):
        holders = np.where((powers != 0) & (sigma > 0), sigma, np.nan)
        own_noise = np.fmin.reduce(holders, axis=1, keepdims=True) / np.sqrt(2)
        pushes = np.nan_to_num(powers * own_noise / holders)[..., None] * slopes
        together, alone = pushes.sum(axis=1), pushes.reshape(jacobian.shape)
        scatter += together.T @ together - alone.T @ alone
    return scatter


def _powers_in_ratios(observables: tuple[Observable, ...]) -> list[np.ndarray]:
    """For each temperature, its power in each column that is a ratio: 1, −1 or 0."""
    powers: dict[str, np.ndarray] = {}
    for column, observable in enumerate(observables):
        if observable.denominator is not None:
            for name, power in zip(observable.identity, (1, -1), strict=True):
                powers.setdefault(name, np.zeros(len(observables)))[column] = power
    return list(powers.values())
