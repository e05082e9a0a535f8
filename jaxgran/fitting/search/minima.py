"""The minima of χ²: a rough descent from every start, then a polish of each distinct end."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...model.errors import NoSolution
from ..loss.chi_squared import loss_of
from ..loss.prediction import SeriesModel, explicit_stepping
from ..loss.problem import Problem
from .landscape import Landscape, Minimum

# The search for basins looks at this many long-time states, and only the polish at all of them.
_SEARCH_ROWS = 256
_ROUGH_STEPS = 25
_SAME_BASIN, _SAME_MINIMUM = 0.02, 1e-3
# The shares of χ² that are not worth a step. An integrator's rounding is far above a root's.
_ROUGH, _POLISHED_SERIES, _POLISHED = 1e-3, 1e-8, 1e-14
# A descent crawls if this many steps close less than this share of its gap to the best minimum.
_CRAWLING_STEPS, _CRAWLING_SHARE = 8, 0.05


def find_minima(
    problem: Problem,
    optimizer: Any = None,
    guesses: Iterable[dict[str, float]] | None = None,
    on_evaluation: Callable[[], Any] | None = None,
) -> tuple[Landscape, list[Minimum]]:
    """The landscape of a problem and its minima, best first.

    `guesses` take the place of the sixteen starts. `optimizer` is one of Optax's, or None.
    """
    landscape = Landscape(loss_of(problem), on_evaluation)
    unknowns = landscape.unknowns
    starts = unknowns.starts if guesses is None else np.array([*map(unknowns.point, guesses)])
    coarse = _thinned(problem, landscape)
    minima = polish(coarse, _basins(coarse, starts, optimizer))
    if coarse is not landscape:
        minima = polish(landscape, contenders(minima))
    if not minima:
        raise _no_solution(problem, landscape, starts)
    if (roomier := _with_room_to_integrate(problem, landscape, minima[0])) is not None:
        return roomier, polish(roomier, contenders(minima))
    return landscape, minima


def _thinned(problem: Problem, landscape: Landscape) -> Landscape:
    rows = len(problem.data)
    if problem.is_series or rows <= _SEARCH_ROWS:
        return landscape
    some = np.linspace(0, rows - 1, _SEARCH_ROWS).round().astype(int)
    loss = loss_of(dataclasses.replace(problem, data=problem.data.take(some)))
    return dataclasses.replace(landscape, loss=loss)


def _basins(landscape: Landscape, starts: np.ndarray, optimizer: Any) -> list[Minimum]:
    """Roughly where the starts lead."""
    if optimizer is not None:
        from .optimizers import optimised  # Optax takes a while to import

        ends = optimised(landscape.loss, optimizer, starts)
        return distinct([Minimum(end, landscape.chi2(end), False) for end in ends], _SAME_BASIN)
    found: list[Minimum] = []
    is_known = functools.partial(_leads_to_one_of, found)
    for start in starts:
        found.append(landscape.descend(start, _ROUGH, most_steps=_ROUGH_STEPS, is_futile=is_known))
    return distinct(found, _SAME_BASIN)


def _leads_to_one_of(found: list[Minimum], path: list[Minimum]) -> bool:
    here = path[-1]
    return any(here.chi2 >= m.chi2 and _distance(here.point, m.point) < _SAME_BASIN for m in found)


def _lags_behind(found: list[Minimum], path: list[Minimum]) -> bool:
    """Whether a descent is known to end in one of `found`, or crawls too slowly to beat them."""
    if _leads_to_one_of(found, path):
        return True
    if not found or len(path) <= _CRAWLING_STEPS:
        return False
    gained = path[-1 - _CRAWLING_STEPS].chi2 - path[-1].chi2
    return gained < _CRAWLING_SHARE * (path[-1].chi2 - min(m.chi2 for m in found))


def _with_room_to_integrate(
    problem: Problem, landscape: Landscape, best: Minimum
) -> Landscape | None:
    """A landscape with more steps, if the fitted gas collides far more often than was foreseen."""
    model = landscape.loss.model
    if not isinstance(model, SeriesModel) or model.explicit is None:
        return None
    fitted = problem.setup(0, landscape.unknowns.free_numbers(best.point))
    needed = explicit_stepping(problem, fitted)
    if needed is not None and needed.capacity <= model.explicit.capacity:
        return None
    # The limit on the steps may be what stopped the descent, so take the solver that has none.
    return landscape.with_loss(model=dataclasses.replace(model, explicit=None))


def _no_solution(problem: Problem, landscape: Landscape, starts: np.ndarray) -> NoSolution:
    logs = np.array([landscape.at(start).prediction.logs for start in starts])
    unsolved = ~np.isfinite(logs) & landscape.weights.used
    row = int(np.argmax(unsolved.any(axis=2).sum(axis=0)))
    problem.setup(row, landscape.unknowns.free_numbers(starts[0]))  # names a bad value, if any
    return NoSolution(
        f"{problem.data.source}, row {problem.data.rows[row]}: the theory has no value for "
        "this row at any start. With beta = -1 there is no Trot, and a driven gas that loses "
        "no energy has no steady state"
    )


def _distance(point: np.ndarray, other: np.ndarray) -> float:
    return np.abs(point - other).max()


def distinct(minima: list[Minimum], distance: float) -> list[Minimum]:
    """The finite ones, best first, without those that lie within `distance` of a better one."""
    kept: list[Minimum] = []
    for minimum in sorted((m for m in minima if np.isfinite(m.chi2)), key=lambda m: m.chi2):
        if all(_distance(minimum.point, other.point) > distance for other in kept):
            kept.append(minimum)
    return kept


def contenders(minima: list[Minimum]) -> list[Minimum]:
    """Those that could still win with all rows, other weights or another closure."""
    return [m for m in minima if m.chi2 <= 10 * minima[0].chi2 + 20][:8]


def polish(landscape: Landscape, minima: list[Minimum]) -> list[Minimum]:
    """The distinct minima that these lead to, best first.

    Of solutions that are exactly as good, the first is the one nearest to the user's values.
    """
    found = distinct(_descents(landscape, minima), _SAME_MINIMUM)
    if not found:
        return []
    given = landscape.unknowns.starts[0]
    ties = [m for m in found if m.chi2 <= found[0].chi2 * (1 + 1e-9) + 1e-14]
    best = min(ties, key=lambda m: (not m.converged, np.linalg.norm(m.point - given)))
    return [best, *(m for m in found if m is not best)]


def _descents(landscape: Landscape, starts: list[Minimum]) -> list[Minimum]:
    if not isinstance(landscape.loss.model, SeriesModel):
        return [landscape.descend(start.point, _POLISHED) for start in starts]
    # A run is dear, and its χ² has long valleys where the data cannot decide.
    found: list[Minimum] = []
    lags = functools.partial(_lags_behind, found)
    for start in starts:
        end = landscape.descend(start.point, _POLISHED_SERIES, is_futile=lags)
        if end.converged or not _leads_to_one_of(found, [end]):
            found.append(end)
    return found
