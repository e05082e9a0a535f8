"""From a posed problem to its minima, and from those to a result."""

import dataclasses
import math

import numpy as np

from ..model.errors import NoSolution
from ..model.parameters import Setup, apply
from . import cautions
from .coordinates import STARTS, Coordinate, coordinates, starting_points
from .drift import with_drift
from .objective import Minimum, Objective
from .prediction import Predictor
from .problem import Problem
from .result import Fit
from .search import polish, search
from .uncertainty import Uncertainty
from .weights import table_weights

# The search for basins looks at this many rows, and only the polish at all of them.
_SEARCH_ROWS = 256


def _objective(problem: Problem, axes: list[Coordinate], lanes: int) -> Objective:
    target = np.log(np.where(problem.measured > 0, problem.measured, np.nan))
    return Objective(Predictor(problem, axes, lanes), target, table_weights(problem)[0], axes)


def find_minima(problem: Problem) -> tuple[Objective, list[Minimum]]:
    """The objective with its final weights, and its minima, best first."""
    axes, rows = coordinates(problem), len(problem.data)
    starts = starting_points(axes)
    some = np.unique(np.linspace(0, rows - 1, _SEARCH_ROWS).round().astype(int))
    objective = _objective(dataclasses.replace(problem, data=problem.data.take(some)), axes, STARTS)
    minima = search(objective, starts)
    if rows > len(some):
        objective = _objective(problem, axes, 1)
        minima = polish(objective, _contenders(minima))
    if not minima:
        unsolved = ~np.isfinite(objective.predictor(starts).logs) & objective.weights.used
        row = int(np.argmax(unsolved.any(axis=2).sum(axis=0)))
        problem.setup(row, {})  # names the cause, if it is a bad value
        raise NoSolution(
            f"{problem.data.source}, row {problem.data.rows[row]}: the theory has no value for "
            "this row at any start. With beta = -1 there is no Trot, and a driven gas that loses "
            "no energy has no steady state"
        )
    if problem.is_series:
        objective = dataclasses.replace(objective, weights=with_drift(objective, minima[0].point))
        minima = polish(objective, _contenders(minima))
    # Of solutions that are exactly as good, report the one nearest to the user's values.
    ties = [m for m in minima if m.chi2 <= minima[0].chi2 * (1 + 1e-9) + 1e-14]
    best = min(ties, key=lambda m: (not m.converged, np.linalg.norm(m.point - starts[0])))
    return objective, [best, *(m for m in minima if m is not best)]


def _contenders(minima: list[Minimum]) -> list[Minimum]:
    """Those that could still win with all rows, or with other weights."""
    return [m for m in minima if m.chi2 <= 10 * minima[0].chi2 + 20][:8]


def _fitted_setup(problem: Problem, values: dict[str, float]) -> Setup:
    constant = {
        k: column[0] for k, column in problem.data.parameters.items() if np.ptp(column) == 0
    }
    try:
        return apply(problem.gas, problem.drive, problem.fixed | constant | values)
    except ValueError:  # the gas makes sense only together with a column, such as its density
        return problem.setup(0, values)


def summarise(
    problem: Problem, objective: Objective, best: Minimum, found: Uncertainty, closing: list[str]
) -> Fit:
    """The result in the user's names and units. `closing` are its last warnings."""
    n = len(problem.free)
    axes = objective.axes[:n]

    def named(point: np.ndarray, part: slice = slice(n)) -> dict[str, float]:
        return {a.name: a.value(x) for a, x in zip(objective.axes[part], point[part], strict=True)}

    def interval(axis: Coordinate, low: float, high: float) -> tuple[float, float]:
        return (
            axis.limits[0] if low <= axis.low else axis.value(low),
            axis.limits[1] if high >= axis.high else axis.value(high),
        )

    values = named(best.point)
    undetermined = tuple(
        axis.name for axis, flag in zip(axes, found.undetermined, strict=True) if flag
    )
    on_edge = (best.point <= objective.box[0] + 1e-6) | (best.point >= objective.box[1] - 1e-6)
    at_bound = tuple(a.name for k, a in enumerate(axes) if on_edge[k] and not found.undetermined[k])
    alternatives = tuple(named(other.point) for other in found.alternatives)
    setup, misfit = _fitted_setup(problem, values), objective.misfit(best.point)
    first_row = problem.setup(0, values)
    warnings = [
        *(["The optimiser did not converge; do not trust these values."] * (not best.converged)),
        *cautions.parameter_cautions(
            problem, first_row, values, undetermined, at_bound, alternatives
        ),
        *cautions.misfit_cautions(problem, objective, misfit, best.chi2, found),
        *cautions.assumption_cautions(problem, first_row),
        *problem.data.warnings,
        *table_weights(problem)[1],
        *closing,
    ]
    variance = found.noise.variance
    return Fit(
        values=values,
        errors={
            a.name: float(e * (values[a.name] if a.is_log else 1))
            for a, e in zip(axes, found.errors, strict=True)
        },
        intervals={
            a.name: interval(a, *ends) for a, ends in zip(axes, found.intervals, strict=True)
        },
        correlation=found.correlation,
        undetermined=undetermined,
        at_bound=at_bound,
        alternatives=alternatives,
        warnings=tuple(warnings),
        converged=bool(best.converged),
        chi2=float(best.chi2),
        dof=found.dof,
        weighted=objective.weights.known,
        residuals=dict(zip(problem.data.values, misfit.T, strict=True)),
        gas=setup[0],
        drive=setup[1],
        initial=named(best.point, slice(n, None)),
        data=problem.data,
        # With no errors to go by, a landscape is drawn for a noise of 1%.
        _surface=(objective, best.point, 1e-4 if math.isnan(variance) else max(variance, 1e-20)),
    )
