"""Would one more free name explain a time series clearly better than the fit does?"""

import math
from typing import NamedTuple

import numpy as np

from ..language import spelled
from ..model.errors import NoSolution
from ..model.names import parse_parameter
from .search.minima import Solver
from .stages import cheap_theory, least_squares
from .trials.misfit import smooth_misfits
from .uncertainty.intervals import Estimate

_FEWEST_ROWS = 8
# Below this rms misfit there is nothing to explain, and the test is not worth its compilation.
_GOOD_FIT = 0.003
# A rival must cut the rms misfit to this share. One more unknown can absorb a good part of a
# run's wandering and of the Maxwellian theory's error, so a smaller gain means nothing.
_CLEARLY_BETTER = 0.4
_GUESSED_FRICTION, _GUESSED_BETA, _GUESSED_EXPONENT = (0.05, 0.3), 0.3, 0.2


class _Rival(NamedTuple):
    name: str
    claim: str
    guesses: list[dict[str, float]]
    fixed: dict[str, float]


def rms(misfits: list[np.ndarray]) -> float:
    return math.sqrt(np.nanmean(np.concatenate(misfits) ** 2))


def rival_cautions(estimate: Estimate) -> list[str]:
    """Between walls the theory's own error could pass for a rival, so none is tried there."""
    trials = estimate.problem.trials
    has_run = any(trial.is_run and len(trial.data) >= _FEWEST_ROWS for trial in trials)
    if not has_run or any(trial.gas.has_walls for trial in trials):
        return []
    if rms(estimate.least_misfits) < _GOOD_FIT:
        return []
    rivals = [rival for rival in (_friction(estimate), _speed(estimate)) if rival is not None]
    sentences = (_verdict(estimate, rival) for rival in rivals)
    return next(([sentence] for sentence in sentences if sentence), [])


def _friction(estimate: Estimate) -> _Rival | None:
    """Sliding contacts look like a low β, so the β that was fitted is no good guess."""
    trials = estimate.problem.trials
    if any(t.has("friction") for t in trials) or not any(t.measures_spin for t in trials):
        return None
    betas = {k: _GUESSED_BETA for k in estimate.values if parse_parameter(k).kind == "beta"}
    return _Rival(
        "friction",
        "Sliding contacts explain this run clearly better than a constant beta",
        [betas | {"friction": friction} for friction in _GUESSED_FRICTION],
        {},
    )


def _speed(estimate: Estimate) -> _Rival | None:
    """Only for a misfit that noise does not explain. α is referred to a typical impact speed."""
    trials = estimate.problem.trials
    each = zip(trials, estimate.least_misfits, estimate.predictions, strict=True)
    misfits = any(smooth_misfits(trial, misfit, run.collisions) for trial, misfit, run in each)
    if not misfits or any(trial.has("alpha_exponent") for trial in trials):
        return None
    gas, _ = trials[0].setup(0, estimate.values)
    square = np.exp(np.log(estimate.predictions[0].t_tr / np.asarray(gas.mass)).mean())
    speed = float(f"{2 * math.sqrt(square):.1g}")
    return _Rival(
        "alpha_exponent",
        "A restitution that depends on the impact speed explains this run clearly better",
        [{"alpha_exponent": _GUESSED_EXPONENT}],
        {} if trials[0].has("reference_speed") else {"reference_speed": speed},
    )


def _verdict(estimate: Estimate, rival: _Rival) -> str:
    problem = estimate.problem.freeing(rival.name, rival.fixed)
    fitted = estimate.objective.unknowns.values(estimate.best.point)
    guesses = [fitted | guess for guess in rival.guesses]
    try:
        theory = cheap_theory(problem, estimate.objective.on_evaluation)
        objective, (best, *_) = least_squares(problem, Solver(), theory, guesses)
    except NoSolution:
        return ""
    before, after = rms(estimate.least_misfits), rms(objective.misfits(best.point))
    if after > _CLEARLY_BETTER * before:
        return ""
    values = objective.unknowns.free_values(best.point)
    found = ", ".join(f"{name} = {value:.3g}" for name, value in values.items())
    python, command = f"free={list(problem.free)}", f"--free {','.join(problem.free)}"
    for name, value in rival.fixed.items():
        python += f" and fixed={{'{name}': {value:g}}}"
        command += f" --set {name}={value:g}"
    return (
        f"{rival.claim}: with {rival.name} the rms misfit falls from {before:.2%} to {after:.2%}, "
        f"at {found}. So do not quote the values of this fit, and fit again with "
        f"{spelled(python=python, command=command)}."
    )
