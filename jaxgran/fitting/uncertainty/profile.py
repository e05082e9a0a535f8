"""Profile-likelihood intervals: how far one unknown can move while the others follow."""

import math

import numpy as np

from ..loss.unknowns import Interval
from ..search.landscape import Landscape, Minimum
from .noise import Noise

_MOST_TRIALS = 20
_FIRST_DISTANCE = 0.5
# Below this error a profile is a parabola, and its rise drowns in rounding.
_PARABOLIC = 1e-6
# A descent stops when it promises less than this share of the rise that is sought.
_ACCURACY = 1e-3


def profile_interval(
    landscape: Landscape, best: Minimum, k: int, error: float, covariance: np.ndarray, noise: Noise
) -> Interval:
    """Where χ², minimised over the coordinates other than `k`, has risen to its 95% level."""
    valley = covariance[k] / covariance[k, k] if np.isfinite(error) else np.eye(len(covariance))[k]
    low, high = (ends[k] for ends in landscape.unknowns.box)
    return Interval(
        *(_end(landscape, best, k, bound, error, valley, noise) for bound in (low, high))
    )


def _end(
    landscape: Landscape,
    best: Minimum,
    k: int,
    bound: float,
    error: float,
    valley: np.ndarray,
    noise: Noise,
) -> float:
    """The end of the interval that lies towards `bound`."""
    centre = best.point[k]
    side, room = np.sign(bound - centre), abs(bound - centre)
    distance = min(noise.quantile * error, room, _FIRST_DISTANCE)
    if error < _PARABOLIC or room == 0:
        return bound if distance == room else centre + side * distance
    sought = noise.variance * noise.quantile**2
    tolerance = _ACCURACY * sought / (best.chi2 + sought)
    inside, outside, last = 0.0, math.inf, best.point
    for _ in range(_MOST_TRIALS):
        found = _lowest_at(landscape, k, centre + side * distance, last, valley, tolerance)
        reached = math.sqrt(max(found.chi2 - best.chi2, 0) / sought)
        if reached < 1 and distance == room:
            return bound
        if abs(reached - 1) < 0.01:
            return centre + side * min(distance / reached, room)
        if reached < 1:
            inside, last = distance, found.point
        else:
            outside = distance
        distance = min(distance / max(reached, 0.3), room)
        if not inside < distance < outside or outside - inside < 0.3 * inside:
            distance = (inside + min(outside, room)) / 2
        if outside - inside < 0.005 * inside:  # a cliff, or the edge of where the theory has values
            break
    return centre + side * min(outside, room)


def _lowest_at(
    landscape: Landscape,
    k: int,
    position: float,
    last: np.ndarray,
    valley: np.ndarray,
    tolerance: float,
) -> Minimum:
    """The least χ² with coordinate `k` at `position`, from the last point or along the valley."""
    along_valley = np.clip(last + (position - last[k]) * valley, *landscape.unknowns.box)
    starts = np.array([last, along_valley])
    starts[:, k] = position
    return landscape.descend(min(starts, key=landscape.chi2), tolerance, held=[k], most_steps=50)
