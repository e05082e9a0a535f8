"""What a fit of a time series must say: about its start, and about a misfit that is not noise."""

import math

import numpy as np

from ...closures.choice import MAXWELLIAN
from ...language import spelled
from ..loss.problem import Problem
from .cautions import closure_option

# Roughness is measured between rows at least this many collisions apart, where a run's own
# wandering outweighs the noise of single rows.
_SPACING = 0.25
_FEWEST_ROWS = 12
# A finite gas forgets a fluctuation within about this many collisions.
_MEMORY = 10.0
_TOO_SMOOTH = 2.0  # times the rms that such a gas reaches
_NEGLIGIBLE = 0.01  # in ln(model/measured)


def start_cautions(problem: Problem) -> list[str]:
    if not problem.gas.geometry.d_rot or problem.measures_spin or problem.start.is_given:
        return []
    options = spelled(
        python='start={"Trot": 0} if the grains began without spin, or start="settled"',
        command="--start Trot=0 if the grains began without spin, or --start settled",
    )
    return [
        "The table has no Trot, so it cannot tell how much spin the run began with, and the fit "
        "may trade that against alpha and beta. Say how it began: "
        f"{options} if they had collided many times before the first row."
    ]


def wandering(misfit: np.ndarray, collisions: np.ndarray) -> float:
    """The rms residual that the roughness of one column explains; NaN with too few rows.

    The roughness gives the variance that a finite gas adds in each collision. A smooth misfit adds
    next to none, so it cannot pass for noise.
    """
    present = ~np.isnan(misfit)
    _, spaced = np.unique(collisions[present] // _SPACING, return_index=True)
    if len(spaced) < _FEWEST_ROWS:
        spaced = np.unique(np.linspace(0, present.sum() - 1, _FEWEST_ROWS).astype(int))
    residuals, clock = misfit[present][spaced], collisions[present][spaced]
    steps = np.diff(clock)
    if len(spaced) < _FEWEST_ROWS or not (steps > 0).all():
        return math.nan
    bends = np.diff(np.diff(residuals) / steps)
    per_collision = np.mean(bends**2 / (1 / steps[:-1] + 1 / steps[1:]))
    remembered = max(min(np.ptp(clock) / 2, _MEMORY), steps.mean())
    return math.sqrt(per_collision * remembered / 2)


def smooth_misfit_cautions(
    problem: Problem, misfit: np.ndarray, collisions: np.ndarray
) -> list[str]:
    """The noise model takes any slow misfit for noise, so this is what notices one."""
    excesses = []
    for name, column in zip(problem.data.values, misfit.T, strict=True):
        if np.isnan(column).all():
            continue
        size, explained = math.sqrt(np.nanmean(column**2)), wandering(column, collisions)
        if size > _NEGLIGIBLE and size > _TOO_SMOOTH * explained:
            excesses.append(
                f"{name} is off by {size:.1%} rms, where noise explains {explained:.2%}"
            )
    if not excesses:
        return []
    causes = "friction, walls, clusters, or a restitution that depends on the speed"
    if problem.has_friction:
        causes = causes.removeprefix("friction, ")
    advice = f"Look for {causes}."
    if problem.closure == MAXWELLIAN:
        advice = (
            f"The Maxwellian theory itself errs by a few percent: try {closure_option()}. {advice}"
        )
    return [
        f"The residuals are larger than a finite gas explains: {'; '.join(excesses)}. So the model "
        f"misses something, and the intervals are not to be trusted. {advice}"
    ]
