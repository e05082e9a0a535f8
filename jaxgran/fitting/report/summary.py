"""From an estimate in coordinates to a result in the user's names and units."""

import dataclasses
from typing import Any

import jax
import numpy as np

from ...model.observables import temperature_names
from ...model.parameters import Setup, apply
from ..loss.problem import Problem
from ..loss.weights import assumed_errors
from ..uncertainty.intervals import Estimate
from . import cautions, contacts, series
from .result import Fit


def summarise(estimate: Estimate, closing: list[str]) -> Fit:
    """`closing` are the last warnings."""
    problem, landscape, best = estimate.problem, estimate.landscape, estimate.best
    states = jax.device_get(landscape.at(best.point).prediction.states)
    values, misfit = estimate.values, landscape.misfit(best.point)
    names, on_bound = list(values), landscape.on_bound(best.point)
    gas, drive = _fitted_setup(problem, values)
    result = Fit(
        values=values,
        errors=_errors(estimate),
        intervals=_intervals(estimate),
        correlation=estimate.correlation,
        undetermined=tuple(name for k, name in enumerate(names) if k not in estimate.determined),
        at_bound=tuple(names[k] for k in estimate.determined if on_bound[k]),
        alternatives=tuple(landscape.unknowns.free_numbers(m.point) for m in estimate.alternatives),
        warnings=(),
        converged=best.converged,
        chi2=best.chi2,
        dof=estimate.dof,
        weighted=bool(landscape.weights.known),
        residuals=dict(zip(problem.data.values, misfit.T, strict=True)),
        gas=gas,
        drive=drive,
        initial=_initial(estimate, states) if problem.is_series else {},
        data=problem.data,
        closure=problem.closure,
        reliable=bool(np.all(states.reliable)),
        collisions=float(states.collisions[-1]) if problem.is_series else None,
        sticking=_sticking(estimate, states) if problem.has_friction else None,
        _estimate=estimate,
    )
    return dataclasses.replace(result, warnings=(*_warnings(result, states, misfit), *closing))


def _warnings(result: Fit, states: Any, misfit: np.ndarray) -> list[str]:
    """The gravest first."""
    estimate = result._estimate
    problem = estimate.problem
    first_row = problem.setup(0, result.values)
    warnings = [] if result.converged else [cautions.NOT_CONVERGED]
    warnings += cautions.reliability_cautions(problem, first_row, states)
    if problem.is_series:
        warnings += series.start_cautions(problem)
        warnings += series.smooth_misfit_cautions(problem, estimate.least_misfit, states.collisions)
    return [
        *warnings,
        *cautions.parameter_cautions(estimate, first_row, result.undetermined, result.at_bound),
        *contacts.contact_cautions(result.sticking, result.intervals),
        *cautions.misfit_cautions(estimate, misfit),
        *cautions.assumption_cautions(problem, first_row),
        *problem.data.warnings,
        *assumed_errors(problem),
    ]


def _sticking(estimate: Estimate, states: Any) -> float:
    gas, _ = estimate.problem.setup(0, estimate.values)
    return float(contacts.mean_sticking_share(gas, states.t_tr, states.t_rot))


def _errors(estimate: Estimate) -> dict[str, float]:
    is_log = estimate.landscape.unknowns.is_log
    return {
        name: float(estimate.spreads[k].error * (value if is_log[k] else 1))
        for k, (name, value) in enumerate(estimate.values.items())
    }


def _intervals(estimate: Estimate) -> dict[str, tuple[float, float]]:
    """An end on the edge of the searched box stands for the parameter's own limit."""
    unknowns, intervals = estimate.landscape.unknowns, {}
    for k, (name, spread) in enumerate(zip(estimate.values, estimate.spreads, strict=True)):
        low, high = np.exp(spread.interval) if unknowns.is_log[k] else spread.interval
        if spread.interval.low <= unknowns.box.low[k]:
            low = unknowns.limits.low[k]
        if spread.interval.high >= unknowns.box.high[k]:
            high = unknowns.limits.high[k]
        intervals[name] = float(low), float(high)
    return intervals


def _initial(estimate: Estimate, run: Any) -> dict[str, float]:
    """The first temperatures of a run, but for those that are 0 without the user saying so."""
    held = estimate.problem.start.held
    names = temperature_names(run.geometry, estimate.problem.gas.n_species)
    first = {name: run.ratio(name)[0] for name in names}
    return {k: held.get(k, float(value)) for k, value in first.items() if value > 0 or k in held}


def _fitted_setup(problem: Problem, values: dict[str, float]) -> Setup:
    varying = problem.varying_columns()
    constant = {k: column[0] for k, column in problem.data.parameters.items() if k not in varying}
    try:
        gas, drive = apply(problem.gas, problem.drive, problem.fixed | constant | values)
    except ValueError:  # the gas makes sense only together with a column, such as its density
        return problem.setup(0, values)
    if problem.has_friction and gas.friction is None:  # it is a column that varies
        return problem.setup(0, values)
    return gas, drive
