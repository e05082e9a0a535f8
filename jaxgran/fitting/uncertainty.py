"""What the data tell about a minimum: errors, intervals, flat directions and rivals."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from .objective import Minimum, Objective

_FLAT = 1e-7  # a singular value this far below the largest counts as zero
_INVOLVED = 1e-4  # a coordinate with this much of a flat direction is undetermined
_IMPLAUSIBLE = 0.01
_PROFILE_STEPS = 20
# Below this error a profile is a parabola, and its rise drowns in rounding.
_PARABOLIC = 1e-6


class Noise(NamedTuple):
    """The variance by which χ² is divided, and how many standard errors make 95%."""

    variance: float
    quantile: float
    widened: bool = False


@dataclass(frozen=True)
class Uncertainty:
    """All in coordinates, for the free parameters alone."""

    dof: int
    noise: Noise
    errors: np.ndarray
    intervals: np.ndarray
    correlation: np.ndarray
    undetermined: np.ndarray
    flat_directions: int
    alternatives: list[Minimum]


def _noise(chi2: float, dof: int, known: bool, least: float) -> Noise:
    if known and chdtrc(max(dof, 1), chi2) > _IMPLAUSIBLE:
        return Noise(1.0, float(ndtri(0.975)))
    if not known and dof == 0:
        return Noise(math.nan, math.nan)
    return Noise(max(chi2 / max(dof, 1), least), float(stdtrit(max(dof, 1), 0.975)), known)


def _decompose(objective: Objective, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariance for unit noise within the directions that matter, and the flat ones."""
    jacobian = objective.linearise(point[None])[1][0]
    padding = np.zeros((len(point), len(point)))  # in case of fewer rows than coordinates
    _, singular, directions = np.linalg.svd(np.vstack([jacobian, padding]), full_matrices=False)
    # Rounding can be all there is, so compare with a sensitivity of 1 too.
    unit = 1e-3 / np.nanmin(objective.weights.sigma)
    matters = singular > _FLAT * max(singular[0], unit)
    scaled = directions[matters] / singular[matters, None]
    return scaled.T @ scaled, directions[~matters]


def sensitivity_to_noise(objective: Objective, point: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The standard deviation that independent `noise` on the target gives each coordinate."""
    weights = objective.weights
    gain = objective.linearise(point[None])[1][0] @ _decompose(objective, point)[0]
    return np.linalg.norm(gain * (noise / weights.sigma).T[weights.used.T][:, None], axis=0)


def assess(
    objective: Objective, minima: list[Minimum], n_free: int, least_variance: float = 0
) -> Uncertainty:
    best = minima[0]
    low, high = objective.box
    covariance, flat = _decompose(objective, best.point)
    is_flat = np.linalg.norm(flat, axis=0) > _INVOLVED
    flat_directions = len(flat)
    if flat_directions:
        # A fold of the model is flat at one point only. There the profile gives the error.
        towards = np.where(best.point - low < high - best.point, 1, -1)
        nearby = best.point + towards * np.linspace(0.02, 0.01, len(low))
        if np.isfinite(objective.chi2(nearby[None])[0]):
            flat_directions = min(len(_decompose(objective, nearby)[1]), flat_directions)
    undetermined = is_flat & bool(flat_directions)
    dof = max(objective.weights.count - len(low) + flat_directions, 0)
    noise = _noise(best.chi2, dof, objective.weights.known, least_variance)
    errors = np.where(is_flat, np.inf, np.sqrt(np.diag(covariance) * noise.variance))

    intervals = np.full((n_free, 2), np.nan)
    for k in range(n_free):
        if not undetermined[k] and not math.isnan(noise.variance):
            intervals[k] = [
                _profile(objective, best, k, side, errors[k], covariance, noise) for side in (-1, 1)
            ]
            undetermined[k] = intervals[k, 0] <= low[k] and intervals[k, 1] >= high[k]
            if errors[k] > high[k] - low[k] or errors[k] > np.ptp(intervals[k]) > 0:
                errors[k] = np.ptp(intervals[k]) / (2 * noise.quantile)
        if undetermined[k]:
            errors[k], intervals[k] = np.inf, (low[k], high[k])
        elif math.isnan(noise.variance):
            errors[k] = np.nan
    spread = np.sqrt(np.where(undetermined | is_flat, np.nan, np.diag(covariance)))
    return Uncertainty(
        dof=dof,
        noise=noise,
        errors=errors[:n_free],
        intervals=intervals,
        correlation=(covariance / np.outer(spread, spread))[:n_free, :n_free].clip(-1, 1),
        undetermined=undetermined[:n_free],
        flat_directions=flat_directions,
        alternatives=_alternatives(
            objective, minima, np.flatnonzero(~undetermined[:n_free]), noise
        ),
    )


def _profile(
    objective: Objective,
    best: Minimum,
    k: int,
    side: int,
    error: float,
    covariance: np.ndarray,
    noise: Noise,
) -> float:
    """Where χ², minimised over the other coordinates, has risen to its 95% level."""
    bound = objective.box[(side + 1) // 2, k]
    room = abs(bound - best.point[k])
    distance = min(noise.quantile * error, room, 0.5)
    if error < _PARABOLIC or room == 0:
        return bound if distance == room else best.point[k] + side * distance
    valley = covariance[k] / covariance[k, k] if np.isfinite(error) else np.eye(len(covariance))[k]
    inside, outside, last = 0.0, math.inf, best.point
    for _ in range(_PROFILE_STEPS):
        position = best.point[k] + side * distance
        starts = np.array([last, np.clip(last + (position - last[k]) * valley, *objective.box)])
        starts[:, k] = position
        found = objective.descend(starts[np.argmin(objective.chi2(starts))], (k,), 1e-8)
        reached = math.sqrt(max(found.chi2 - best.chi2, 0) / noise.variance) / noise.quantile
        if reached < 1 and distance == room:
            return bound
        if abs(reached - 1) < 0.01:
            return best.point[k] + side * min(distance / reached, room)
        if reached < 1:
            inside, last = distance, found.point
        else:
            outside = distance
        distance = min(distance / max(reached, 0.3), room)
        if not inside < distance < outside or outside - inside < 0.3 * inside:
            distance = (inside + min(outside, room)) / 2
    return best.point[k] + side * min(outside, room)


def _alternatives(
    objective: Objective, minima: list[Minimum], determined: np.ndarray, noise: Noise
) -> list[Minimum]:
    """Other minima inside the 95% region of the best, each in a basin of its own."""
    if math.isnan(noise.variance):
        allowance = 1e-6  # with no errors to go by: a misfit of 0.1%
    else:
        # The joint region of all parameters is wider than the interval of one.
        allowance = (noise.quantile**2 + 2 * (len(determined) - 1)) * noise.variance + 1e-12
    kept = minima[:1]
    for rival in minima[1:]:
        if rival.chi2 - minima[0].chi2 > allowance or not determined.size:
            break
        apart = all(np.abs(rival.point - m.point)[determined].max() > 1e-3 for m in kept)
        between = objective.chi2(np.array([(rival.point + m.point) / 2 for m in kept]))
        if apart and (between > rival.chi2).all():
            kept.append(rival)
    return kept[1:]
