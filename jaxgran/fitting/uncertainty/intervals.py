"""What the data tell about a minimum: errors, intervals, flat directions and rivals."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..loss.problem import Problem
from ..loss.unknowns import Interval
from ..search.landscape import Landscape, Minimum
from .curvature import Curvature, curvature_at, flat_directions
from .noise import NORMAL_QUANTILE, Noise, noise_level
from .profile import profile_interval
from .shared_noise import shared_covariance


class Spread(NamedTuple):
    """Of one free parameter, in its coordinate."""

    error: float
    interval: Interval

    @property
    def is_undetermined(self) -> bool:
        return math.isinf(self.error)


@dataclass(frozen=True)
class Estimate:
    """A solved problem, still in coordinates."""

    problem: Problem
    landscape: Landscape
    best: Minimum
    dof: int
    noise: Noise
    spreads: list[Spread]
    correlation: np.ndarray
    alternatives: list[Minimum]
    # ln(model/measured) where the model comes closest. A fit that allows for a run's drift may
    # stay further off, so this is what tells whether the model can reach the data.
    least_misfit: np.ndarray

    @property
    def values(self) -> dict[str, float]:
        return self.landscape.unknowns.free_numbers(self.best.point)

    @property
    def determined(self) -> np.ndarray:
        """The positions of the free parameters that the data fix."""
        return _determined(self.spreads)


def _determined(spreads: list[Spread]) -> np.ndarray:
    return np.flatnonzero([not spread.is_undetermined for spread in spreads])


def assess(
    problem: Problem,
    landscape: Landscape,
    minima: list[Minimum],
    least_variance: float = 0,
    closure_errs: bool = True,
) -> Estimate:
    """`closure_errs` is false once simulation has removed the closure's own error."""
    best, weights, n_free = minima[0], landscape.weights, len(problem.free)
    curvature = curvature_at(landscape, best.point)
    n_flat = flat_directions(landscape, best.point, curvature)
    dof = max(weights.count - len(best.point) + n_flat, 0)
    noise = noise_level(best.chi2, dof, bool(weights.known), least_variance)
    systematic = _beyond_chi2(landscape, best.point, curvature, noise, closure_errs)
    spreads = []
    for k in range(n_free):
        box = Interval(*(ends[k] for ends in landscape.unknowns.box))
        if curvature.is_flat[k] and n_flat:
            spreads.append(Spread(math.inf, box))
        else:
            statistical = _statistical_spread(landscape, best, k, box, curvature, noise)
            spreads.append(_widened(statistical, best.point[k], systematic[k, k], box))
    covariance = curvature.covariance * (noise.variance if noise.variance > 0 else 1) + systematic
    return Estimate(
        problem=problem,
        landscape=landscape,
        best=best,
        dof=dof,
        noise=noise,
        spreads=spreads,
        correlation=_correlation(covariance[:n_free, :n_free], spreads, curvature),
        alternatives=_alternatives(landscape, minima, _determined(spreads), noise),
        least_misfit=landscape.misfit(best.point),
    )


def _beyond_chi2(
    landscape: Landscape, point: np.ndarray, curvature: Curvature, noise: Noise, closure_errs: bool
) -> np.ndarray:
    """The covariance that χ² does not know of: from shared noise, and the closure's own error."""
    shared = shared_covariance(landscape.loss, landscape.linearise(point)[1], curvature)
    covariance = shared * np.nan_to_num(noise.variance)
    if closure_errs:
        covariance += curvature.variance_from(landscape.at(point).closure_scatter)
    return covariance


def _statistical_spread(
    landscape: Landscape, best: Minimum, k: int, box: Interval, curvature: Curvature, noise: Noise
) -> Spread:
    if noise.is_unknown:
        return Spread(math.nan, Interval(math.nan, math.nan))
    error = math.sqrt(curvature.covariance[k, k] * noise.variance)
    if curvature.is_flat[k]:
        error = math.inf
    interval = profile_interval(landscape, best, k, error, curvature.covariance, noise)
    if interval.low <= box.low and interval.high >= box.high:
        return Spread(math.inf, box)
    width = interval.high - interval.low
    if (
        error > box.high - box.low or error > width > 0
    ):  # as at a fold, where the profile knows more
        error = width / (2 * noise.quantile)
    return Spread(error, interval)


def _widened(spread: Spread, centre: float, variance: float, box: Interval) -> Spread:
    """With an independent error of this variance added to the error and to each side."""
    if not variance > 0 or not math.isfinite(spread.error):
        return spread
    more = NORMAL_QUANTILE * math.sqrt(variance)
    low = max(centre - math.hypot(centre - spread.interval.low, more), box.low)
    high = min(centre + math.hypot(spread.interval.high - centre, more), box.high)
    if low <= box.low and high >= box.high:
        return Spread(math.inf, box)
    return Spread(math.sqrt(spread.error**2 + variance), Interval(low, high))


def _correlation(covariance: np.ndarray, spreads: list[Spread], curvature: Curvature) -> np.ndarray:
    unknown = curvature.is_flat[: len(spreads)] | [spread.is_undetermined for spread in spreads]
    errors = np.sqrt(np.where(unknown, np.nan, np.diag(covariance)))
    return (covariance / np.outer(errors, errors)).clip(-1, 1)


def _alternatives(
    landscape: Landscape, minima: list[Minimum], determined: np.ndarray, noise: Noise
) -> list[Minimum]:
    """Other minima inside the 95% region of the best, each in a basin of its own."""
    if noise.is_unknown:
        allowance = 1e-6  # with no errors to go by: a misfit of 0.1%
    else:
        # The joint region of all parameters is wider than the interval of one.
        allowance = (noise.quantile**2 + 2 * (len(determined) - 1)) * noise.variance + 1e-12
    kept = minima[:1]
    for rival in minima[1:]:
        if rival.chi2 - minima[0].chi2 > allowance or not determined.size:
            break
        apart = all(np.abs(rival.point - m.point)[determined].max() > 1e-3 for m in kept)
        if apart and all(landscape.chi2((rival.point + m.point) / 2) > rival.chi2 for m in kept):
            kept.append(rival)
    return kept[1:]
