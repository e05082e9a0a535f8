"""What a fit of a run must say: about its start, its units, and a misfit that is not noise."""

import math

import numpy as np

from ...language import spelled
from ...model.mixture import Mixture
from ...model.names import DENSITY_KINDS, parse_parameter
from ...tables.measurements import Measurements
from ...tables.renaming import columns_option
from .trial import PosedTrial

# Second differences are taken between rows at least this many collisions apart, where a finite
# gas's random walk outweighs the noise of single rows.
_SPACING = 0.25
_FEWEST_ROWS = 12
# A finite gas forgets a fluctuation within about this many collisions.
_MEMORY = 10.0
_TOO_SMOOTH = 2.0  # times the rms that such a gas reaches
_NEGLIGIBLE = 0.01  # in ln(model/measured)
# Collisions per grain, and the α beyond which they look like a slip of units.
_MANY_COLLISIONS, _NEARLY_ELASTIC = 1000.0, 0.99
_FEW_COLLISIONS, _NEARLY_PLASTIC = 1.0, 0.2
# A run may lose one grain in 500, which moves 1 − α² by no more than that share.
_DENSITY_SPREAD, _ROUNDING = 2e-3, 1e-6


def check_constant(data: Measurements, name: str, column: np.ndarray) -> None:
    """Refuse a parameter that changes during a run: the equations of motion hold it fixed."""
    is_density = parse_parameter(name).kind in (*DENSITY_KINDS, "fraction")
    if np.ptp(column) <= (_DENSITY_SPREAD if is_density else _ROUNDING) * np.abs(column).max():
        return
    span = spelled(python="since= and until= of read_measurements", command="--since and --until")
    mean = spelled(
        python=f'fixed={{"{name}": {column.mean():.6g}}}',
        command=f"--set {name}={column.mean():.6g}",
    )
    is_derived = any(text.startswith(f"{name} = count /") for text in data.conventions)
    skip = "" if is_derived else f" and {columns_option(f'{name}=_')}"
    sentences = [
        f"{data.source} is a time series of one run, so {name} must not vary, but it lies between "
        f"{column.min():.6g} and {column.max():.6g}.",
        f"Choose a steady stretch with {span}, or take the mean with {mean}{skip}.",
        "If the table holds several runs, label their rows in a column called run.",
    ]
    raise ValueError(" ".join([*sentences, *data.warnings[:3]]))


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


def random_walk_rms(misfit: np.ndarray, collisions: np.ndarray) -> float:
    """The rms of one column's residuals if they are a random walk; NaN with too few rows.

    The walk's variance per collision is estimated from second differences. A smooth misfit adds
    next to nothing to those, so it cannot pass for noise.
    """
    present = ~np.isnan(misfit)
    _, spaced = np.unique(collisions[present] // _SPACING, return_index=True)
    if len(spaced) < _FEWEST_ROWS:
        spaced = np.unique(np.linspace(0, present.sum() - 1, _FEWEST_ROWS).astype(int))
    residuals, clock = misfit[present][spaced], collisions[present][spaced]
    steps = np.diff(clock)
    if len(spaced) < _FEWEST_ROWS or not (steps > 0).all():
        return math.nan
    second_differences = np.diff(np.diff(residuals) / steps)
    per_collision = np.mean(second_differences**2 / (1 / steps[:-1] + 1 / steps[1:]))
    correlation_time = max(min(np.ptp(clock) / 2, _MEMORY), steps.mean())
    return math.sqrt(per_collision * correlation_time / 2)


def smooth_misfits(trial: PosedTrial, misfit: np.ndarray, collisions: np.ndarray) -> list[str]:
    """The columns that are further off than chance explains. The drift would take it for noise."""
    excesses = []
    for name, column in zip(trial.data.values, misfit.T, strict=True):
        if not trial.is_run or np.isnan(column).all():
            continue
        size, explained = math.sqrt(np.nanmean(column**2)), random_walk_rms(column, collisions)
        if size > _NEGLIGIBLE and size > _TOO_SMOOTH * explained:
            excesses.append(
                f"{name} is off by {size:.1%} rms, where noise explains {explained:.2%}"
            )
    return excesses
