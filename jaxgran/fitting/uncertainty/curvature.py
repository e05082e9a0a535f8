"""What the Jacobian at a minimum says: the covariance, and the directions in which χ² is flat."""

from typing import NamedTuple

import numpy as np

from ..loss.weights import Weights
from ..search.landscape import Landscape

_FLAT = 1e-7  # a singular value this far below the largest counts as zero
_INVOLVED = 1e-4  # a coordinate with this much of a flat direction is undetermined


class Curvature(NamedTuple):
    covariance: np.ndarray  # for unit noise, within the directions that are not flat
    flat: np.ndarray  # (directions, coordinates)

    @property
    def is_flat(self) -> np.ndarray:
        """Which coordinates take part in a flat direction."""
        return np.linalg.norm(self.flat, axis=0) > _INVOLVED

    def variance_from(self, scatter: np.ndarray) -> np.ndarray:
        """The covariance of the coordinates, if the gradient Jᵀr has the covariance `scatter`."""
        return self.covariance @ np.asarray(scatter) @ self.covariance


def curvature_of(jacobian: np.ndarray, weights: Weights) -> Curvature:
    padding = np.zeros((jacobian.shape[1],) * 2)  # in case of fewer rows than coordinates
    _, singular, directions = np.linalg.svd(np.vstack([jacobian, padding]), full_matrices=False)
    # Rounding can be all there is, so compare with a sensitivity of 1 too.
    unit = 1e-3 / np.nanmin(weights.sigma)
    flat = max(_FLAT, 30 * np.finfo(jacobian.dtype).eps)
    matters = singular > flat * max(singular[0], unit)
    scaled = directions[matters] / singular[matters, None]
    return Curvature(covariance=scaled.T @ scaled, flat=directions[~matters])


def curvature_at(landscape: Landscape, point: np.ndarray) -> Curvature:
    return curvature_of(landscape.linearise(point)[1], landscape.weights)


def flat_directions(landscape: Landscape, point: np.ndarray, here: Curvature) -> int:
    """How many directions are flat nearby too. A fold of the model is flat at one point only."""
    if not len(here.flat):
        return 0
    low, high = landscape.unknowns.box
    inwards = np.where(point - low < high - point, 1, -1)
    nearby = point + inwards * np.linspace(0.02, 0.01, len(point))
    if not np.isfinite(landscape.chi2(nearby)):
        return len(here.flat)
    return min(len(curvature_at(landscape, nearby).flat), len(here.flat))


def sensitivity_to_noise(landscape: Landscape, point: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The standard deviation that independent `noise` on the cells gives each coordinate."""
    weights, (_, jacobian) = landscape.weights, landscape.linearise(point)
    gain = jacobian @ curvature_of(jacobian, weights).covariance
    weighted = np.where(weights.used, noise / weights.sigma, 0)
    return np.linalg.norm(gain * weighted.reshape(-1, 1), axis=0)
