"""Would sliding contacts explain a time series clearly better than the constant β it was given?"""

import dataclasses
import math

import numpy as np

from ..closures.choice import MAXWELLIAN
from ..language import spelled
from ..model.errors import NoSolution
from ..model.names import parse_parameter
from .search.minima import find_minima
from .uncertainty.intervals import Estimate

_FEWEST_ROWS = 8
# Below this rms misfit there is nothing to explain, and the test is not worth its compilation.
_GOOD_FIT = 0.003
# Friction must cut the rms misfit to this share. One more unknown can absorb a good part of a
# run's wandering and of the Maxwellian theory's error, so a smaller gain means nothing.
_CLEARLY_BETTER = 0.4
_GUESSED_FRICTION = (0.05, 0.3)
_GUESSED_BETA = 0.3


def _rms(misfit: np.ndarray) -> float:
    return math.sqrt(np.nanmean(misfit**2))


def friction_cautions(estimate: Estimate) -> list[str]:
    problem = estimate.problem
    applies = problem.is_series and problem.measures_spin and not problem.has_friction
    if not applies or len(problem.data) < _FEWEST_ROWS:
        return []
    without = _rms(estimate.least_misfit)
    if without < _GOOD_FIT:
        return []
    free = (*problem.free, "friction")
    rival = dataclasses.replace(problem, free=free, closure=MAXWELLIAN)
    try:
        landscape, (best, *_) = find_minima(
            rival, guesses=_guesses(estimate), on_evaluation=estimate.landscape.on_evaluation
        )
    except NoSolution:
        return []
    with_friction = _rms(landscape.misfit(best.point))
    if with_friction > _CLEARLY_BETTER * without:
        return []
    values = landscape.unknowns.free_numbers(best.point)
    found = ", ".join(f"{name} = {value:.3g}" for name, value in values.items())
    option = spelled(python=f"free={list(free)}", command=f"--free {','.join(free)}")
    return [
        "Sliding contacts explain this run clearly better than a constant beta: with friction the "
        f"rms misfit falls from {without:.2%} to {with_friction:.2%}, at {found}. So do not quote "
        f"the values of this fit, and fit again with {option}."
    ]


def _guesses(estimate: Estimate) -> list[dict[str, float]]:
    """Sliding contacts look like a low β, so the β that was fitted is no good guess."""
    fitted = estimate.landscape.unknowns.numbers(estimate.best.point)
    betas = {
        name: _GUESSED_BETA for name in estimate.values if parse_parameter(name).kind == "beta"
    }
    return [fitted | betas | {"friction": friction} for friction in _GUESSED_FRICTION]
