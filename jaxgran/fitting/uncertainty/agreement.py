"""Whether one trial wants other values than the rest: a Chow test on the linearised model."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..loss.chi_squared import by_trial, has_known_errors
from .intervals import Estimate

_FALSE_ALARMS = 0.005  # the chance of one in a fit whose trials agree
_NEGLIGIBLE = 1e-4  # a change of a coordinate


class Disagreement(NamedTuple):
    trial: int
    reduction: float  # of χ², in units of the noise, if that trial has values of its own
    point: np.ndarray  # where the others lead without it


class _LeastSquares(NamedTuple):
    step: np.ndarray
    chi2: float
    rank: int


def _least_squares(residuals: np.ndarray, jacobian: np.ndarray) -> _LeastSquares:
    step, _, rank, _ = np.linalg.lstsq(jacobian, -residuals, rcond=1e-6)
    return _LeastSquares(step, float(np.sum((residuals + jacobian @ step) ** 2)), int(rank))


def worst_disagreement(estimate: Estimate) -> Disagreement | None:
    """The trial that disagrees most, if chance does not explain it."""
    loss, point = estimate.objective.loss, estimate.best.point
    if len(loss.terms) < 2:
        return None
    residuals, jacobian, _ = estimate.objective.at(point)
    together, found = _least_squares(residuals, jacobian), []
    for k, cells in enumerate(by_trial(loss, np.arange(len(residuals)))):
        alone = _least_squares(residuals[cells], jacobian[cells])
        others = _least_squares(np.delete(residuals, cells), np.delete(jacobian, cells, axis=0))
        constraints = alone.rank + others.rank - together.rank
        dof, apart = estimate.noise.dof - constraints, alone.chi2 + others.chi2
        variance = max(apart / max(dof, 1), 1.0 if has_known_errors(loss) else 1e-300)
        reduction = (together.chi2 - apart) / variance
        if (
            constraints < 1
            or max(np.abs(alone.step).max(), np.abs(others.step).max()) < _NEGLIGIBLE
        ):
            continue
        if has_known_errors(loss):
            chance = chdtrc(constraints, reduction)
        else:
            chance = fdtrc(constraints, dof, reduction / constraints)
        if chance < _FALSE_ALARMS / len(loss.terms):
            found.append(Disagreement(k, reduction, point + others.step))
    return max(found, key=lambda each: each.reduction, default=None)
