"""The entry point of fits."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..closures.choice import MAXWELLIAN
from ..language import spelled
from ..model.arrays import Values
from ..model.drive import Drive, check_setup
from ..model.mixture import Mixture
from ..progress import progress_bar
from .friction_check import friction_cautions
from .loss.problem import DEFAULT_FREE, Problem, pose
from .loss.start import StartOption
from .report.cautions import bias_caution, closure_option
from .report.result import Fit
from .report.summary import summarise
from .search.minima import contenders, find_minima, polish
from .uncertainty.drift import with_drift
from .uncertainty.intervals import Estimate, assess


def fit(
    gas: Mixture,
    data: Any,
    free: str | Iterable[str] = DEFAULT_FREE,
    drive: Drive = None,
    refine: bool = False,
    key: Array | None = None,
    *,
    closure: str = MAXWELLIAN,
    fixed: Mapping[str, Values] | None = None,
    start: StartOption = None,
    timestep: float | None = None,
    optimizer: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fit parameters of a gas to long-time temperature ratios, or to a time series.

    A fit always computes in float64.

    Args:
        gas: The mixture. It gives every value that is neither free nor a column, and one of the
            sixteen starting points.
        data: A path, a DataFrame, a dict of columns, or `Measurements`. With a `time` column it
            is one run. Without, each row is a long-time state.
        free: The names to fit. For `smooth(d)` the default is `alpha` alone. `friction` may be
            free in a gas that has none.
        drive: `WhiteNoise`, `Drag`, a tuple of both, or None for free cooling. A name of a drive
            among the columns, the free or the fixed names implies that drive.
        refine: Remove the theory's bias by simulation. Not for a time series.
        key: The random key for `refine`. The default is `jax.random.key(0)`.
        closure: `"maxwellian"` is the paper's theory. `"gaussian-sum"` has nearly none of its
            bias, and puts what is left into the errors.
        fixed: Names to set together with the free ones and the columns, so that for example
            `alpha_12` holds while `alpha` is free, or `packing_fraction` in every row. Also
            `count` and `volume`, for a table of summed energies.
        start: The first state of a time series: temperatures to hold, such as `{"Trot": 0}`, or
            `"settled"` for the long-time ratios. The temperatures that it leaves open are fitted.
        timestep: The length of a step, which turns a `step` column into the time.
        optimizer: An Optax optimiser, such as `optax.adam(0.05)`, to search from the starting
            points in place of Gauss–Newton steps. It is kept within the bounds.
        progress: Show progress. The default shows it on a terminal or in a notebook, for a fit
            that takes more than two seconds.

    Examples:
        >>> data = {"rotational_share": [0, 0.25, 0.75], "theta": [0.1818, 0.6464, 3.0515]}
        >>> result = jg.fit(jg.Mixture(alpha=0.5, beta=0.5, geometry="disks"), data)
        >>> {name: round(value, 3) for name, value in result.values.items()}
        {'alpha': 0.8, 'beta': -0.2}
    """
    check_setup(gas, drive)
    key = _refinement_key(key) if refine else None
    with jax.enable_x64(True):
        gas, drive = _in_double_precision((gas, drive))
        problem = pose(gas, data, free, drive, closure, fixed, start, timestep)
        if refine and problem.is_series:
            raise ValueError(
                f"{spelled(python='refine', command='--refine')} works on long-time states, and "
                f"this table is a time series; fit it with {closure_option()} instead"
            )
        with progress_bar(None, "trials of the model", progress) as bar:
            result = _unrefined(problem, optimizer, bar.update)
        if key is not None:
            result = _refined(result, key, progress)
    return _in_users_precision(result)


def _estimate(
    problem: Problem,
    optimizer: Any,
    guesses: list[dict[str, float]] | None,
    on_evaluation: Callable[[], Any],
) -> tuple[Estimate, list[dict[str, float]]]:
    """The estimate, and the values at every minimum that another theory might prefer."""
    landscape, minima = find_minima(problem, optimizer, guesses, on_evaluation)
    least_misfit = landscape.misfit(minima[0].point)
    if problem.is_series:
        landscape = landscape.with_loss(weights=with_drift(landscape, minima[0].point))
        minima = polish(landscape, contenders(minima))
    candidates = [landscape.unknowns.numbers(minimum.point) for minimum in contenders(minima)]
    estimate = assess(problem, landscape, minima)
    return dataclasses.replace(estimate, least_misfit=least_misfit), candidates


def _unrefined(problem: Problem, optimizer: Any, on_evaluation: Callable[[], Any]) -> Fit:
    """The Maxwellian fit, and from its minima the fit with the closure, if one was asked for."""
    maxwellian = dataclasses.replace(problem, closure=MAXWELLIAN)
    estimate, candidates = _estimate(maxwellian, optimizer, None, on_evaluation)
    plain = None
    if problem.closure != maxwellian.closure:
        plain = summarise(estimate, [bias_caution(maxwellian, refined=False)])
        estimate, _ = _estimate(problem, None, candidates, on_evaluation)
    result = summarise(estimate, [bias_caution(problem, refined=False)])
    warnings = (*friction_cautions(estimate), *result.warnings)
    return dataclasses.replace(result, warnings=warnings, plain=plain)


def _refinement_key(key: Array | None) -> Array:
    from ..simulation.simulate import as_key

    return as_key(jax.random.key(0) if key is None else key)


def _refined(plain: Fit, key: Array, progress: bool | None) -> Fit:
    from .refinement import refine  # only a refinement needs the simulation

    done = refine(plain._estimate, key, progress)
    closing = done.cautions()
    if plain.alternatives:
        closing.append(
            "The plain fit has other solutions, which were not refined; see alternatives."
        )
    result = summarise(done.estimate, [*closing, bias_caution(done.estimate.problem, refined=True)])
    return dataclasses.replace(
        result,
        converged=result.converged and done.settled,
        alternatives=plain.alternatives,
        plain=plain,
        rounds=done.rounds,
    )


def _in_double_precision(tree: Any) -> Any:
    # Through the shortest decimal, so that a single-precision 0.4 becomes 0.4 again.
    return jax.tree.map(lambda a: jnp.asarray(np.asarray(a).astype(str).astype(float)), tree)


def _in_users_precision(result: Fit) -> Fit:
    gas, drive = jax.tree.map(
        lambda a: jnp.asarray(np.asarray(a), float), (result.gas, result.drive)
    )
    plain = result.plain and _in_users_precision(result.plain)
    return dataclasses.replace(result, gas=gas, drive=drive, plain=plain)
