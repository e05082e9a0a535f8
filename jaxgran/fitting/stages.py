"""The stages that lead from a problem to its minima: the search, the closure, and the noise."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ..closures.choice import MAXWELLIAN
from ..model.errors import NoSolution
from .loss.chi_squared import loss_of, with_terms
from .search.minima import Minimum, Solver, contenders
from .search.objective import Objective
from .trials.problem import Problem
from .uncertainty.drift import with_estimated_noise
from .uncertainty.intervals import Solution

# The search for basins looks at this many long-time states of a table, and the rest at all.
_SEARCH_ROWS = 256


def cheap_theory(problem: Problem, on_evaluation: Callable[[], Any] | None) -> Objective:
    """The Maxwellian objective, with independent rows."""
    return Objective.of(loss_of(dataclasses.replace(problem, closure=MAXWELLIAN)), on_evaluation)


def least_squares(
    problem: Problem,
    solver: Solver,
    objective: Objective,
    guesses: Iterable[dict[str, float]] | None = None,
) -> tuple[Objective, list[Minimum]]:
    """The minima of the cheap theory, and its objective, which may have had to grow.

    `guesses` take the place of the sixteen starts.
    """
    unknowns = objective.unknowns
    starts = unknowns.starts if guesses is None else np.array([*map(unknowns.point, guesses)])
    coarse = _thinned(problem, objective)
    minima = solver.search(coarse, starts)
    if coarse is not objective:
        minima = solver.minima(objective, afresh(contenders(minima)))
    if not minima:
        raise _no_solution(problem, objective, starts)
    fitted, models = unknowns.free_values(minima[0].point), [t.model for t in objective.loss.terms]
    roomier = [
        trial.roomier_model(model, trial.setup(0, fitted))
        for trial, model in zip(problem.trials, models, strict=True)
    ]
    if any(new is not old for new, old in zip(roomier, models, strict=True)):
        objective = Objective.of(with_terms(objective.loss, model=roomier), objective.on_evaluation)
        minima = solver.minima(objective, contenders(minima))
    return objective, minima


def afresh(minima: list[Minimum]) -> list[Minimum]:
    """As starts for another χ², in whose history their own has no place."""
    return [minimum._replace(history=()) for minimum in minima]


def with_noise(
    problem: Problem, solver: Solver, objective: Objective, minima: list[Minimum]
) -> Solution:
    """From the minima of plain least squares to those that allow for the noise of each run."""
    plain = objective.recentred(minima[0].point)
    objective = with_estimated_noise(problem.trials, plain, minima[0].point)
    least_misfits = plain.misfits(minima[0].point)
    if objective is not plain:
        minima = solver.minima(objective, contenders(minima))
        objective = objective.recentred(minima[0].point)
    return Solution(objective, minima, least_misfits)


def closure_of(problem: Problem, cheap: Objective) -> Objective:
    return cheap.standing_for([t.model.with_closure(problem.closure) for t in cheap.loss.terms])


@contextlib.contextmanager
def compiling_closure(problem: Problem, cheap: Objective) -> Iterator[None]:
    """Within this block another thread compiles the closure, if there is one. Errors can wait."""
    with ThreadPoolExecutor(1) as pool:
        if problem.closure != MAXWELLIAN:
            pool.submit(closure_of(problem, cheap).predictions, cheap.unknowns.starts[0])
        yield


def with_closure(
    problem: Problem, solver: Solver, cheap: Objective, starts: list[Minimum]
) -> Solution:
    """The minima of the problem's closure, from those of the cheap theory."""
    objective = closure_of(problem, cheap)
    minima = solver.minima(objective, afresh(contenders(starts)))
    if not minima:
        raise _no_solution(problem, objective, np.array([start.point for start in starts]))
    return with_noise(problem, solver, objective, minima)


def _thinned(problem: Problem, objective: Objective) -> Objective:
    trials = list(problem.trials)
    long = [k for k, t in enumerate(trials) if not t.is_run and len(t.data) > _SEARCH_ROWS]
    if not long:
        return objective
    for k in long:
        some = np.linspace(0, len(trials[k].data) - 1, _SEARCH_ROWS).round().astype(int)
        trials[k] = dataclasses.replace(trials[k], data=trials[k].data.take(some))
    return cheap_theory(dataclasses.replace(problem, trials=tuple(trials)), objective.on_evaluation)


def _no_solution(problem: Problem, objective: Objective, starts: np.ndarray) -> NoSolution:
    """Names the row at which most of the starts failed."""
    predictions = [objective.predictions(start) for start in starts]
    failures = [
        sum((~np.isfinite(each[k].logs) & term.weights.used).any(axis=1) for each in predictions)
        for k, term in enumerate(objective.loss.terms)
    ]
    worst = int(np.argmax([np.max(counts) for counts in failures]))
    trial, row = problem.trials[worst], int(np.argmax(failures[worst]))
    trial.setup(row, objective.unknowns.free_values(starts[0]))  # names a bad value, if any
    return NoSolution(
        f"{trial.data.source}, row {trial.data.rows[row]}: the theory has no value for "
        "this row at any start. With beta = -1 there is no Trot, and a driven gas that loses "
        "no energy has no steady state"
    )
