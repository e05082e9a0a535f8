"""The fitted model between the rows of its table."""

import dataclasses

import numpy as np

from ..loss.prediction import SeriesModel
from ..search.landscape import Landscape
from ..uncertainty.intervals import Estimate

_POINTS = 200


def model_curves(estimate: Estimate, name: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Many values of `name`, the time or the one parameter that varies, and each column there.

    Temperatures of long-time states have no curve, since each row has a scale of its own.
    """
    problem, landscape, point = estimate.problem, estimate.landscape, estimate.best.point
    at_rows = problem.data.parameters[name] if problem.data.time is None else problem.data.time
    fine = _between(np.unique(at_rows))
    logs = _logs_at(landscape, point, name, fine)
    # What a refinement added to the theory is known at the rows only.
    defects = np.log(_positive(problem.measured) / _positive(landscape.loss.measured))
    order, curves = np.argsort(at_rows), {}
    for k, column in enumerate(problem.data.values):
        if problem.is_series or not problem.absolute[k]:
            known = order[np.isfinite(defects[order, k])]
            defect = np.interp(fine, at_rows[known], defects[known, k]) if known.size else 0
            curves[column] = np.exp(logs[:, k] + defect)
    return fine, curves


def _positive(numbers: np.ndarray) -> np.ndarray:
    return np.where(numbers > 0, numbers, np.nan)


def _between(rows: np.ndarray) -> np.ndarray:
    """Points that are dense where the rows are."""
    positions = np.arange(len(rows))
    return np.interp(np.linspace(0, positions[-1], _POINTS), positions, rows)


def _logs_at(landscape: Landscape, point: np.ndarray, name: str, fine: np.ndarray) -> np.ndarray:
    """The model's logarithms, from tables as long as the fit's, so that nothing is compiled."""
    model, n_rows = landscape.loss.model, len(landscape.loss.measured)
    parts = []
    for first in range(0, len(fine), n_rows - 1):
        some = fine[first : first + n_rows - 1]
        # Every table begins with the first row, which is where a run starts.
        rows = np.concatenate([fine[:1], some, np.full(n_rows - 1 - len(some), some[-1])])
        if isinstance(model, SeriesModel):
            model = dataclasses.replace(model, times=rows - fine[0])
        else:
            model = dataclasses.replace(model, columns=model.columns | {name: rows})
        logs = np.asarray(landscape.with_loss(model=model).at(point).prediction.logs)
        parts.append(logs[1 : 1 + len(some)])
    return np.concatenate(parts)
