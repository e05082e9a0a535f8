"""The one likelihood: χ², with every nuisance integrated out.

Each nuisance is split into what the unknowns can imitate and the rest, and the two parts count as
independent. So it widens the likelihood and leaves its peak: a pattern that is only roughly known
must not steer the values. Arrays may have leading axes, for many tables at once.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..loss.chi_squared import (
    Linearised,
    Loss,
    Widening,
    has_known_errors,
    spare_measurements,
    with_errors_scaled,
    with_terms,
)
from .goodness import Misfit, whole_misfit
from .nuisances import NOISE, Nuisance, gram, nuisances_of, shared_noise, side_by_side

ASSUMED_NOISE = 0.01  # for maps and priors, if a table tells nothing of its own
SMALLEST_NOISE = 1e-10  # of a table without any: that of the solvers
_FLAT = 1e-7  # a singular value this far below the largest counts as zero
_INVOLVED = 1e-4  # a coordinate with this much of a flat direction is undetermined
# The shape of an allowance is a guess, so this share of it may point anywhere. Otherwise precise
# data would seem to tell it from the unknowns, by no more than the curvature of the model.
_SHAPE_ERROR = 0.3
_LEAST_VARIANCE = 0.01  # along a fitted direction, where rounding could make it negative


class Curvature(NamedTuple):
    """Of χ², by the singular value decomposition of the Jacobian."""

    basis: (
        np.ndarray
    )  # (residuals, unknowns): what the unknowns can imitate; 0 for a flat direction
    influence: np.ndarray  # likewise: how far each residual moves each coordinate
    is_flat: np.ndarray  # which coordinates take part in a flat direction
    n_flat: np.ndarray


def curvature_of(loss: Loss, jacobian: np.ndarray) -> Curvature:
    # In case of fewer rows than coordinates.
    padding = np.zeros((*jacobian.shape[:-2], *jacobian.shape[-1:] * 2), jacobian.dtype)
    padded = np.concatenate([jacobian, padding], axis=-2).astype(float)
    basis, singular, directions = np.linalg.svd(padded, full_matrices=False)
    # Rounding can be all there is, so compare with a sensitivity of 0.001 too.
    unit = 1e-3 * max(term.weights.precision.max() for term in loss.terms)
    threshold = max(_FLAT, 30 * np.finfo(jacobian.dtype).eps)
    flat = singular <= threshold * np.maximum(singular[..., :1], unit)
    basis = basis[..., : jacobian.shape[-2], :] * ~flat[..., None, :]
    return Curvature(
        basis=basis,
        influence=basis @ (directions / np.where(flat, np.inf, singular)[..., None]),
        is_flat=np.linalg.norm(directions * flat[..., None], axis=-2) > _INVOLVED,
        n_flat=flat.sum(axis=-1),
    )


class Uncertainty(NamedTuple):
    """The likelihood around a peak, to second order."""

    curvature: Curvature
    nuisances: dict[str, Nuisance]
    misfit: Misfit
    dof: np.ndarray
    # The factor on the tables' variances: 1 if χ² bears them out, NaN if nothing tells.
    level: np.ndarray
    budget: dict[str, np.ndarray]  # the covariance of the coordinates from each source
    quantiles: np.ndarray  # how many errors of each coordinate make 95%

    @property
    def covariance(self) -> np.ndarray:
        return np.sum([*self.budget.values()], axis=0)

    @property
    def errors(self) -> np.ndarray:
        """Infinite along a flat direction."""
        errors = np.sqrt(_diagonal(self.covariance))
        return np.where(self.curvature.is_flat, np.inf, errors)


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def uncertainty_of(
    loss: Loss, point: np.ndarray, at: Linearised, n_flat: int | None = None
) -> Uncertainty:
    """`n_flat` replaces the count of flat directions that the Jacobian gives."""
    curvature, nuisances = curvature_of(loss, at.jacobian), nuisances_of(loss, point, at)
    dof = np.maximum(spare_measurements(loss) + (curvature.n_flat if n_flat is None else n_flat), 0)
    misfit = whole_misfit(loss, at, nuisances)
    trusted = has_known_errors(loss) & misfit.passed
    scatter = np.where(has_known_errors(loss) | (dof > 0), misfit.level, np.nan)
    level = np.where(trusted, 1.0, np.maximum(scatter, SMALLEST_NOISE**2))
    budget = {name: each.along(curvature.influence) for name, each in nuisances.items()}
    budget[NOISE] = budget[NOISE] + shared_noise(loss, curvature.influence)
    squares = []
    for name, each in nuisances.items():
        budget[name] = budget[name] * (level[..., None, None] if each.is_noise else 1)
        # Each source has the Student's t of its own estimate, and they add in quadrature.
        own_dof = np.where(trusted | (name != NOISE), each.dof, np.clip(dof, 1, each.dof))
        squares.append(stdtrit(own_dof, 0.975)[..., None] ** 2 * _diagonal(budget[name]))
    variances = np.sum([*map(_diagonal, budget.values())], axis=0)
    quantiles = np.sqrt(np.sum(squares, axis=0) / np.where(variances > 0, variances, np.nan))
    quantiles = np.nan_to_num(quantiles, nan=stdtrit(np.inf, 0.975))
    return Uncertainty(curvature, nuisances, misfit, dof, level, budget, quantiles)


def likelihood_of(loss: Loss, at: Linearised, uncertainty: Uncertainty) -> Loss:
    """The loss whose curvature at the peak is the inverse of `uncertainty.covariance`."""
    basis, nuisances = uncertainty.curvature.basis, uncertainty.nuisances.values()
    level = float(np.nan_to_num(uncertainty.level, nan=ASSUMED_NOISE**2))
    # All else is in units of the noise at its level.
    scaled = [each.patterns * (1 if each.is_noise else level**-0.5) for each in nuisances]
    slopes, is_flat = basis.T @ at.jacobian, ~basis.any(axis=0)
    fitted = slopes @ uncertainty.covariance @ slopes.T / level + np.diag(is_flat)
    variances, axes = np.linalg.eigh(np.eye(len(fitted)) if np.isnan(fitted).any() else fitted)
    allowed = [own for own, each in zip(scaled, nuisances, strict=True) if not each.is_noise]
    stray = _SHAPE_ERROR**2 * max((np.trace(gram(basis.T @ own)) for own in allowed), default=0)
    patterns = side_by_side(scaled)
    others, sizes, _ = np.linalg.svd(patterns - basis @ (basis.T @ patterns), full_matrices=False)
    every = 1 + stray  # the variance along the directions that no pattern takes
    variances = np.append(variances.clip(_LEAST_VARIANCE), every + sizes**2) / every
    widening = Widening(np.hstack([basis @ axes, others]), variances**-0.5 - 1, every**-0.5)
    loss = with_errors_scaled(loss, level**0.5)
    known = [dataclasses.replace(term.weights, known=np.True_) for term in loss.terms]
    return dataclasses.replace(with_terms(loss, weights=known), widening=widening)
