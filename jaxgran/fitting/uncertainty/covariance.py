"""The one formula for errors: the curvature of χ², the size of the noise, and what χ² leaves out.

Arrays may have leading axes, for many tables at once.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from ..loss.chi_squared import Linearised, Loss, by_trial, has_known_errors, independent_cells
from .allowances import allowance_scatters, shared_scatter

NORMAL_QUANTILE = float(ndtri(0.975))
_IMPLAUSIBLE = 0.01
_FLAT = 1e-7  # a singular value this far below the largest counts as zero
_INVOLVED = 1e-4  # a coordinate with this much of a flat direction is undetermined


class Curvature(NamedTuple):
    covariance: np.ndarray  # for unit noise, within the directions that are not flat
    is_flat: np.ndarray  # which coordinates take part in a flat direction
    n_flat: Any

    def propagate(self, scatter: np.ndarray) -> np.ndarray:
        """The covariance of the coordinates, if the gradient Jᵀr has the covariance `scatter`."""
        return self.covariance @ scatter @ self.covariance


def curvature_of(loss: Loss, jacobian: np.ndarray) -> Curvature:
    # In case of fewer rows than coordinates.
    padding = np.zeros((*jacobian.shape[:-2], *jacobian.shape[-1:] * 2), jacobian.dtype)
    padded = np.concatenate([jacobian, padding], axis=-2)
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    # Rounding can be all there is, so compare with a sensitivity of 1 too.
    unit = 1e-3 / min(np.nanmin(term.weights.sigma) for term in loss.terms)
    threshold = max(_FLAT, 30 * np.finfo(jacobian.dtype).eps)
    flat = singular <= threshold * np.maximum(singular[..., :1], unit)
    scaled = directions / np.where(flat, np.inf, singular)[..., None]
    return Curvature(
        covariance=scaled.swapaxes(-1, -2) @ scaled,
        is_flat=np.linalg.norm(directions * flat[..., None], axis=-2) > _INVOLVED,
        n_flat=flat.sum(axis=-1),
    )


class NoiseLevel(NamedTuple):
    """The table's own errors if χ² bears them out, and else the scatter."""

    variance: Any  # by which χ² is divided; NaN if nothing tells
    quantile: Any  # how many standard errors make 95%
    dof: Any
    widened: Any

    @property
    def is_unknown(self) -> Any:
        return np.isnan(self.variance)


def noise_level(loss: Loss, chi2: Any, n_flat: Any, least_variance: float = 0) -> NoiseLevel:
    dof = np.maximum(independent_cells(loss) - len(loss.unknowns.names) + n_flat, 0)
    known, some_dof = bool(has_known_errors(loss)), np.maximum(dof, 1)
    plausible = known & (chdtrc(some_dof, chi2) > _IMPLAUSIBLE)
    scatter = np.where(known | (dof > 0), np.maximum(chi2 / some_dof, least_variance), np.nan)
    return NoiseLevel(
        variance=np.where(plausible, 1.0, scatter),
        quantile=np.where(plausible, NORMAL_QUANTILE, stdtrit(some_dof, 0.975)),
        dof=dof,
        widened=known & ~plausible,
    )


def beyond_chi2(
    loss: Loss, point: np.ndarray, at: Linearised, curvature: Curvature, noise: NoiseLevel
) -> dict[str, np.ndarray]:
    """The covariances of the coordinates that χ² does not know of, by their source."""
    parts = zip(loss.terms, by_trial(loss, at.jacobian, axis=-2), strict=True)
    scatters = [
        shared_scatter(term.model.observables, term.weights.sigma, jacobian)
        for term, jacobian in parts
        if term.model.shares_noise
    ]
    shared = curvature.propagate(sum(scatters, np.zeros_like(curvature.covariance)))
    # The split of a ratio's noise is assumed, so it may raise an error but never lower one.
    grows = np.diagonal(shared, axis1=-2, axis2=-1) > 0
    shared *= grows[..., :, None] & grows[..., None, :]
    allowances = allowance_scatters(loss, point, at)
    return {
        "shared noise": shared * np.nan_to_num(noise.variance)[..., None, None],
        **{source: curvature.propagate(scatter) for source, scatter in allowances.items()},
    }


class Spread(NamedTuple):
    """Of a coordinate: one standard deviation, and the 95% interval's extent on either side."""

    error: Any
    below: Any
    above: Any

    def widened(self, variance: Any) -> "Spread":
        """With an independent error of this variance added in quadrature."""
        more = np.sqrt(np.maximum(variance, 0))
        sides = (np.hypot(side, NORMAL_QUANTILE * more) for side in (self.below, self.above))
        return Spread(np.hypot(self.error, more), *sides)


def parabolic_spread(curvature: Curvature, noise: NoiseLevel) -> Spread:
    """Of every coordinate, from the curvature alone. Infinite along a flat direction."""
    variance = np.diagonal(curvature.covariance, axis1=-2, axis2=-1) * noise.variance[..., None]
    error = np.where(curvature.is_flat, np.inf, np.sqrt(variance))
    return Spread(error, *[noise.quantile[..., None] * error] * 2)
