"""The entry point of fits."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..model.arrays import Values
from ..model.drive import WhiteNoise, check_setup
from ..model.mixture import Mixture
from ..model.names import as_names
from ..simulation.simulate import as_key
from ..tables.columns import listed_rows
from ..tables.read import as_measurements
from ..tables.temperatures import for_gas
from . import cautions, refinement
from .objective import Minimum, Objective
from .problem import Problem, pose
from .result import Fit
from .solution import find_minima, summarise
from .uncertainty import Uncertainty, assess

DEFAULT_FREE = ("alpha", "beta")


def fit(
    gas: Mixture,
    data: Any,
    free: str | Iterable[str] = DEFAULT_FREE,
    drive: WhiteNoise | None = None,
    refine: bool = False,
    key: Array | None = None,
    *,
    fixed: Mapping[str, Values] | None = None,
    timestep: float | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit parameters of a gas to long-time temperature ratios, or to a time series.

    A fit always computes in float64.

    Args:
        gas: The mixture. It gives every value that is neither free nor a column, and one of the
            sixteen starting points.
        data: A path, a DataFrame, a dict of columns, or `Measurements`. With a `time` column it
            is one run, fitted through `evolve`. Without, each row is a long-time state.
        free: The names to fit. For `smooth(d)` the default is `alpha` alone.
        drive: `WhiteNoise`, or None for free cooling. A name of the drive among the columns, the
            free or the fixed names implies white noise.
        refine: Remove the Maxwellian theory's bias by simulation. Not for a time series.
        key: The random key for `refine`. The default is `jax.random.key(0)`.
        fixed: Names to set together with the free ones and the columns, so that for example
            `alpha_12` holds while `alpha` is free, or `packing_fraction` in every row. Also
            `count` and `volume`, for a table of summed energies.
        timestep: The length of a step, which turns a `step` column into the time.
        progress: Show a progress bar while refining. The default shows one on a terminal or in a
            notebook.

    Examples:
        >>> data = {"rotational_share": [0, 0.25, 0.75], "theta": [0.1818, 0.6464, 3.0515]}
        >>> result = jg.fit(jg.Mixture(alpha=0.5, beta=0.5, geometry="disks"), data)
        >>> {name: round(value, 3) for name, value in result.values.items()}
        {'alpha': 0.8, 'beta': -0.2}
    """
    check_setup(gas, drive)
    free = ("alpha",) if free is DEFAULT_FREE and not gas.geometry.d_rot else as_names(free)
    measurements = as_measurements(data, timestep)
    if refine and measurements.time is not None:
        raise ValueError(
            "refine works on long-time states, and this table is a time series; fit it without "
            "refine, or give the ratios that it settles to"
        )
    key = as_key(jax.random.key(0) if key is None else key) if refine else None
    with jax.enable_x64(True):
        # Through the shortest decimal, so that a single-precision 0.4 becomes 0.4 again.
        gas, drive = jax.tree.map(
            lambda a: jnp.asarray(np.asarray(a).astype(str).astype(float)), (gas, drive)
        )
        measurements, fixed = for_gas(measurements, gas, fixed or {}, free)
        problem = pose(gas, drive, fixed, free, measurements)
        objective, minima = find_minima(problem)
        found = assess(objective, minima, len(free))
        bias = cautions.BIAS + (cautions.NO_REFINE if problem.is_series else cautions.REFINE)
        result = summarise(problem, objective, minima[0], found, [bias])
        if key is not None:
            result = _refined(problem, objective, minima[0], found, result, key, progress)
    return _in_users_precision(result)


def _refined(
    problem: Problem,
    objective: Objective,
    best: Minimum,
    found: Uncertainty,
    plain: Fit,
    key: Array,
    progress: bool | None,
) -> Fit:
    done = refinement.refine(problem, objective, best, found, key, progress)
    found = assess(done.objective, [done.minimum], len(problem.free), done.least_variance)
    closing = []
    if not done.settled:
        closing.append(
            f"The refinement did not settle in {done.rounds} rounds, so the refined values may be "
            "off by more than their errors."
        )
    if done.unsteady_rows.size:
        closing.append(
            f"The simulation of {listed_rows(done.unsteady_rows)} may not have been steady."
        )
    if plain.alternatives:
        closing.append(
            "The plain fit has other solutions, which were not refined; see alternatives."
        )
    closing.append(
        "The Maxwellian theory's bias was removed by simulation, whose noise is in the errors. "
        "They still assume a homogeneous, dilute gas with constant alpha and beta."
    )
    result = summarise(problem, done.objective, done.minimum, found, closing)
    return dataclasses.replace(
        result,
        converged=result.converged and done.settled,
        alternatives=plain.alternatives,
        plain=plain,
        rounds=done.rounds,
    )


def _in_users_precision(result: Fit) -> Fit:
    gas, drive = jax.tree.map(
        lambda a: jnp.asarray(np.asarray(a), float), (result.gas, result.drive)
    )
    plain = result.plain and _in_users_precision(result.plain)
    return dataclasses.replace(result, gas=gas, drive=drive, plain=plain)
