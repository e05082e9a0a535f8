"""What the data tell about a minimum: errors, intervals, flat directions and rivals."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..loss.chi_squared import Linearised
from ..search.minima import Minimum
from ..search.objective import Objective
from ..trials.model import Prediction
from ..trials.problem import Problem
from .allowances import excused_chi2
from .covariance import (
    Curvature,
    NoiseLevel,
    Spread,
    beyond_chi2,
    curvature_of,
    noise_level,
    parabolic_spread,
)
from .profile import Profile

_UNDETERMINED = Spread(math.inf, math.inf, math.inf)


class Solution(NamedTuple):
    """The minima of an objective, best first."""

    objective: Objective  # exact at the best one
    minima: list[Minimum]
    # Each trial's ln(model/measured) by plain least squares. A fit that allows for a run's drift
    # may stay further off, so this is what tells whether the model can reach the data.
    least_misfits: list[np.ndarray]


class MeasuredNoise(NamedTuple):
    """The noise that replicas have shown, in place of the model of it that weights χ²."""

    scatter: np.ndarray  # the covariance of the gradient Jᵀr
    quantile: float


class Alternative(NamedTuple):
    """Another minimum that fits about as well."""

    minimum: Minimum
    spreads: list[Spread]  # of the free parameters, around it


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solved problem, still in coordinates."""

    problem: Problem
    objective: Objective
    best: Minimum
    predictions: tuple[Prediction, ...]
    least_misfits: list[np.ndarray]
    noise: NoiseLevel
    spreads: list[Spread]  # of the free parameters
    covariance: np.ndarray  # likewise; NaN for one that is undetermined
    statistical: np.ndarray  # the variance that noise alone gives each
    systematic: dict[str, np.ndarray]  # and that from each other source
    alternatives: list[Alternative]

    @property
    def values(self) -> dict[str, float]:
        return self.objective.unknowns.free_values(self.best.point)

    @property
    def determined(self) -> np.ndarray:
        """The positions of the free parameters that the data fix."""
        return _determined(self.spreads)

    def interval(self, k: int) -> tuple[float, float]:
        """The 95% interval of a coordinate. It spans those of the alternatives too."""
        each = [(self.best, self.spreads), *self.alternatives]
        ends = [(m.point[k] - own[k].below, m.point[k] + own[k].above) for m, own in each]
        return float(np.min(ends)), float(np.max(ends))


def _determined(spreads: list[Spread]) -> np.ndarray:
    return np.flatnonzero([not math.isinf(spread.error) for spread in spreads])


def assess(
    problem: Problem,
    solution: Solution,
    least_variance: float = 0,
    measured: MeasuredNoise | None = None,
) -> Estimate:
    objective, (best, *_), least_misfits = solution
    loss, n_free = objective.exact_loss, len(problem.free)
    at = _linearised(objective, best.point, slopes=False)
    curvature = curvature_of(loss, at.jacobian)
    n_flat = _flat_directions(objective, best.point, curvature)
    noise = noise_level(loss, best.chi2, n_flat, least_variance)
    systematic = beyond_chi2(loss, best.point, at, curvature, noise)
    statistical = curvature.covariance * (noise.variance if noise.variance > 0 else 1)
    if measured is not None:
        statistical = curvature.propagate(measured.scatter)
    beyond, spreads = sum(systematic.values(), np.zeros_like(statistical)), []
    for k in range(n_free):
        if curvature.is_flat[k] and n_flat:
            spreads.append(_UNDETERMINED)
            continue
        own = noise
        if measured is not None and not curvature.is_flat[k]:
            variance = statistical[k, k] / curvature.covariance[k, k]
            own = noise._replace(variance=np.array(variance), quantile=np.array(measured.quantile))
        spreads.append(_spread(objective, best, k, curvature, own, beyond[k, k]))
    unknown = curvature.is_flat[:n_free] | [math.isinf(spread.error) for spread in spreads]
    covariance = (statistical + beyond)[:n_free, :n_free]
    return Estimate(
        problem=problem,
        objective=objective,
        best=best,
        predictions=at.predictions,
        least_misfits=least_misfits,
        noise=noise,
        spreads=spreads,
        covariance=np.where(unknown[:, None] | unknown, np.nan, covariance),
        statistical=statistical.diagonal()[:n_free],
        systematic={source: each.diagonal()[:n_free] for source, each in systematic.items()},
        alternatives=[
            Alternative(rival, _rough_spreads(objective, rival.point, noise, spreads))
            for rival in _rivals(objective, solution.minima, _determined(spreads), noise)
        ],
    )


def _flat_directions(objective: Objective, point: np.ndarray, here: Curvature) -> int:
    """How many directions are flat nearby too. A fold of the model is flat at one point only."""
    if not here.n_flat:
        return 0
    low, high = objective.unknowns.bounds
    inwards = np.where(point - low < high - point, 1, -1)
    nearby = point + inwards * np.linspace(0.02, 0.01, len(point))
    jacobian = objective.recentred(nearby).at(nearby).jacobian
    if np.isnan(jacobian).any():
        return int(here.n_flat)
    return int(min(curvature_of(objective.loss, jacobian).n_flat, here.n_flat))


def _spread(
    objective: Objective,
    best: Minimum,
    k: int,
    curvature: Curvature,
    noise: NoiseLevel,
    systematic: float,
) -> Spread:
    if noise.is_unknown:
        return Spread(math.nan, math.nan, math.nan)
    error, guess, _ = (each[k] for each in parabolic_spread(curvature, noise))
    covariance = curvature.covariance
    valley = covariance[k] / covariance[k, k] if np.isfinite(error) else np.eye(len(covariance))[k]
    profile = Profile(best, k, float(noise.variance * noise.quantile**2), valley)
    low, high = (ends[k] for ends in objective.unknowns.bounds)
    below, above = (profile.extent(objective, bound, guess) for bound in (low, high))
    if error > high - low or error > below + above > 0:  # as at a fold, where a profile knows more
        error = (below + above) / (2 * noise.quantile)
    spread = Spread(error, below, above).widened(systematic)
    spans_the_range = spread.below >= best.point[k] - low and spread.above >= high - best.point[k]
    return _UNDETERMINED if spans_the_range else spread


def region_rise(noise: NoiseLevel, n_determined: int) -> float:
    """Of χ², at the edge of the joint 95% region, which is wider than the interval of one name."""
    if noise.is_unknown:
        return 1e-6  # with no errors to go by: a misfit of 0.1%
    return float((noise.quantile**2 + 2 * (n_determined - 1)) * noise.variance + 1e-12)


def _linearised(objective: Objective, point: np.ndarray, slopes: bool = True) -> Linearised:
    at = objective.recentred(point, slopes).at(point)
    return at._replace(predictions=objective.predictions(point))


def _rivals(
    objective: Objective, minima: list[Minimum], determined: np.ndarray, noise: NoiseLevel
) -> list[Minimum]:
    """Other minima inside the 95% region of the best, each in a basin of its own."""
    if len(minima) == 1 or not determined.size:
        return []

    def chi2(point: np.ndarray) -> float:
        return objective.recentred(point, slopes=False).chi2(point)

    def unexcused(minimum: Minimum) -> float:
        """The model's own error may be what favours one basin."""
        at, variance = _linearised(objective, minimum.point, False), np.nan_to_num(noise.variance)
        return minimum.chi2 - excused_chi2(objective.exact_loss, minimum.point, at, variance)

    kept, rise, least = minima[:1], region_rise(noise, len(determined)), unexcused(minima[0])
    for rival in minima[1:]:
        apart = all(np.abs(rival.point - m.point)[determined].max() > 1e-3 for m in kept)
        if not apart or (rival.chi2 > kept[0].chi2 + rise and unexcused(rival) > least + rise):
            continue
        if all(chi2((rival.point + m.point) / 2) > rival.chi2 for m in kept):
            kept.append(rival)
    return kept[1:]


def _rough_spreads(
    objective: Objective, point: np.ndarray, noise: NoiseLevel, of_best: list[Spread]
) -> list[Spread]:
    """Around another minimum, from its curvature. Where that is flat, they are the best one's."""
    loss, at = objective.exact_loss, _linearised(objective, point)
    curvature = curvature_of(loss, at.jacobian)
    systematic = np.sum([*beyond_chi2(loss, point, at, curvature, noise).values()], axis=0)
    each = zip(*parabolic_spread(curvature, noise).widened(systematic.diagonal()), strict=True)
    return [Spread(*own) if own[0] < 1 else best for own, best in zip(each, of_best, strict=False)]
