"""What a fit of a run must say: about its start, its units, and a misfit that is not noise."""

import math

import numpy as np

from ...language import spelled
from ...model.mixture import Mixture
from ...model.names import parse_parameter
from .trial import PosedTrial

# Roughness is measured between rows at least this many collisions apart, where a run's own
# wandering outweighs the noise of single rows.
_SPACING = 0.25
_FEWEST_ROWS = 12
# A finite gas forgets a fluctuation within about this many collisions.
_MEMORY = 10.0
_TOO_SMOOTH = 2.0  # times the rms that such a gas reaches
_NEGLIGIBLE = 0.01  # in ln(model/measured)
# Collisions per grain, and the α beyond which they look like a slip of units.
_MANY_COLLISIONS, _NEARLY_ELASTIC = 1000.0, 0.99
_FEW_COLLISIONS, _NEARLY_PLASTIC = 1.0, 0.2


def start_cautions(trial: PosedTrial) -> list[str]:
    if not trial.gas.geometry.d_rot or trial.measures_spin or trial.start.is_given:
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


def slip_cautions(trial: PosedTrial, gas: Mixture, collisions: float) -> list[str]:
    """A wrong unit changes the collision rate, and a free α makes up for that at an extreme."""
    if not any(parse_parameter(name).kind == "alpha" for name in trial.free):
        return []
    alpha = np.asarray(gas.alpha)
    too_fast = collisions > _MANY_COLLISIONS and alpha.max() > _NEARLY_ELASTIC
    too_slow = collisions < _FEW_COLLISIONS and alpha.min() < _NEARLY_PLASTIC
    if not (too_fast or too_slow):
        return []
    return [
        f"The fit implies {collisions:.3g} collisions per grain, at an alpha near "
        f"{1 if too_fast else 0}. That is how a slip of units looks: check that the times, the "
        "temperatures, the mass, the diameter and the density are in one system, and whether "
        "the energies are sums or means."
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


def smooth_misfits(trial: PosedTrial, misfit: np.ndarray, collisions: np.ndarray) -> list[str]:
    """The columns that are further off than chance explains. The drift would take it for noise."""
    excesses = []
    for name, column in zip(trial.data.values, misfit.T, strict=True):
        if not trial.is_run or np.isnan(column).all():
            continue
        size, explained = math.sqrt(np.nanmean(column**2)), wandering(column, collisions)
        if size > _NEGLIGIBLE and size > _TOO_SMOOTH * explained:
            excesses.append(
                f"{name} is off by {size:.1%} rms, where noise explains {explained:.2%}"
            )
    return excesses
