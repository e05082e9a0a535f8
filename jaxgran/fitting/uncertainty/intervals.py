"""What the likelihood tells about a minimum: intervals, flat directions and other solutions."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..loss.chi_squared import Linearised
from ..search.minima import Minimum, nearest_minimum
from ..search.objective import Objective
from ..trials.problem import Problem
from .density import Refit
from .goodness import Verdict, verdict_of
from .likelihood import Uncertainty, curvature_of, likelihood_of, uncertainty_of
from .profile import Profile

_APART = 1e-3  # in coordinates: two minima that are nearer are one
_NEARBY = 0.02, 0.01  # steps of the first and the last coordinate, unequal to leave any symmetry


class Spread(NamedTuple):
    """Of a coordinate: one standard deviation, and the 95% interval's extent on either side."""

    error: float
    below: float
    above: float


_UNDETERMINED = Spread(math.inf, math.inf, math.inf)


class Solution(NamedTuple):
    """The minima of an objective, best first."""

    objective: Objective  # exact at the best one
    minima: list[Minimum]


class Alternative(NamedTuple):
    """Another minimum that fits about as well."""

    minimum: Minimum
    spreads: list[Spread]  # of the free parameters, around it


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solved problem, still in coordinates."""

    problem: Problem
    objective: Objective
    likelihood: Objective  # the same with its nuisances integrated out
    refit: Refit
    best: Minimum
    at: Linearised  # of the objective there, with the predictions of any closure
    uncertainty: Uncertainty
    verdict: Verdict
    spreads: list[Spread]  # of the free parameters
    alternatives: list[Alternative]

    @property
    def values(self) -> dict[str, float]:
        return self.objective.unknowns.free_values(self.best.point)

    @property
    def determined(self) -> np.ndarray:
        """The positions of the free parameters that the data fix."""
        return np.flatnonzero([not math.isinf(spread.error) for spread in self.spreads])

    @property
    def covariance(self) -> np.ndarray:
        """Of the free parameters; NaN for one that is undetermined."""
        free = np.arange(len(self.spreads))
        known = np.isin(free, self.determined) & ~self.uncertainty.curvature.is_flat[free]
        covariance = self.uncertainty.covariance[np.ix_(free, free)]
        return np.where(known[:, None] & known, covariance, np.nan)

    @property
    def region_rise(self) -> float:
        """Of the likelihood's χ², at the edge of the joint 95% region."""
        quantile = self.uncertainty.quantiles[: len(self.spreads)].max()
        return float(quantile**2 + 2 * max(len(self.determined) - 1, 0))

    def interval(self, k: int) -> tuple[float, float]:
        """The 95% interval of a coordinate. It spans those of the alternatives too."""
        each = [(self.best, self.spreads), *self.alternatives]
        ends = [(m.point[k] - own[k].below, m.point[k] + own[k].above) for m, own in each]
        return float(np.min(ends)), float(np.max(ends))


def assess(problem: Problem, solution: Solution) -> Estimate:
    objective, (best, *others) = solution
    at = objective.at(best.point)._replace(predictions=objective.predictions(best.point))
    n_flat = _flat_directions(objective, best.point)
    found = uncertainty_of(objective.exact_loss, best.point, at, n_flat)
    likelihood = dataclasses.replace(objective, loss=likelihood_of(objective.loss, at, found))
    peak = Minimum(best.point, likelihood.chi2(best.point))
    spreads = [
        _UNDETERMINED if is_flat and n_flat else _spread(likelihood, peak, k, found)
        for k, is_flat in enumerate(found.curvature.is_flat[: len(problem.free)])
    ]
    verdict = verdict_of(objective.loss, at, found.nuisances, found.misfit, float(found.dof))
    slopes = likelihood.at(best.point).jacobian[:, len(spreads) :]
    refit = Refit(best.point[len(spreads) :], np.linalg.pinv(slopes))
    estimate = Estimate(
        problem, objective, likelihood, refit, best, at, found, verdict, spreads, []
    )
    return dataclasses.replace(estimate, alternatives=_alternatives(estimate, peak, others))


def _flat_directions(objective: Objective, point: np.ndarray) -> int:
    """How many directions are flat nearby too. A fold of the model is flat at one point only."""
    here = int(curvature_of(objective.loss, objective.at(point).jacobian).n_flat)
    if not here:
        return 0
    low, high = objective.unknowns.bounds
    nearby = point + np.where(point - low < high - point, 1, -1) * np.linspace(*_NEARBY, len(point))
    jacobian = objective.recentred(nearby).at(nearby).jacobian
    if np.isnan(jacobian).any():
        return here
    return min(int(curvature_of(objective.loss, jacobian).n_flat), here)


def _spread(likelihood: Objective, peak: Minimum, k: int, found: Uncertainty) -> Spread:
    if np.isnan(found.level):
        return Spread(math.nan, math.nan, math.nan)
    error, quantile, covariance = found.errors[k], found.quantiles[k], found.covariance
    valley = covariance[k] / covariance[k, k] if np.isfinite(error) else np.eye(len(covariance))[k]
    profile = Profile(peak, k, quantile**2, valley)
    low, high = (ends[k] for ends in likelihood.unknowns.bounds)
    below, above = (profile.extent(likelihood, bound, quantile * error) for bound in (low, high))
    if below >= peak.point[k] - low and above >= high - peak.point[k]:
        return _UNDETERMINED
    if error > high - low or error > below + above > 0:  # as at a fold, where a profile knows more
        error = (below + above) / (2 * quantile)
    return Spread(error, below, above)


def _alternatives(estimate: Estimate, peak: Minimum, others: list[Minimum]) -> list[Alternative]:
    """Other minima inside the 95% region of the best, each in a basin of its own."""
    determined, kept = estimate.determined, [Alternative(peak, estimate.spreads)]
    for other in others if determined.size else ():
        likelihood = estimate.likelihood.recentred(other.point)
        other = nearest_minimum(likelihood, Minimum(other.point), likelihood.tolerance)
        apart = all(np.abs(other.point - m.point)[determined].max() > _APART for m, _ in kept)
        if not (apart and other.chi2 <= peak.chi2 + estimate.region_rise):
            continue
        between = [(other.point + m.point) / 2 for m, _ in kept]
        if all(likelihood.recentred(p, slopes=False).chi2(p) > other.chi2 for p in between):
            kept.append(Alternative(other, _rough_spreads(estimate, likelihood, other.point)))
    return kept[1:]


def _rough_spreads(estimate: Estimate, likelihood: Objective, point: np.ndarray) -> list[Spread]:
    """Around another minimum, from its curvature. Where that is flat, they are the best one's."""
    curvature = curvature_of(likelihood.loss, likelihood.at(point).jacobian)
    errors = np.where(curvature.is_flat, np.inf, np.linalg.norm(curvature.influence, axis=0))
    each = zip(errors, estimate.uncertainty.quantiles, estimate.spreads, strict=False)
    return [Spread(e, q * e, q * e) if e < 1 and best.error > 0 else best for e, q, best in each]
