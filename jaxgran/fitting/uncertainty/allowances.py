"""Errors that χ² leaves out: noise that ratios share, and the models' own errors.

Each is a set of independent patterns δ in ln(model/measured). A pattern shifts the gradient of χ²
by Jᵀδ, and the functions here give the covariance of that shift. A model's error does not shrink
with more data, so trials share it. Arrays may have leading axes, for many tables at once.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from ...closures.choice import MAXWELLIAN, as_closure
from ...model import devices
from ...model.box import WallFactors
from ...model.mixture import with_wall_factors
from ...model.observables import Observable
from ..loss.chi_squared import Linearised, Loss, Term, by_trial
from ..trials.model import CompiledModel, Model

CLOSURE, WALLS, DENSITY = "closure", "walls", "density"
# One standard deviation of ln(true/theory), for each of the walls' terms.
_WALL_ERRORS = WallFactors(normal=0.35, tangential=0.15, heating=0.4)
_STEP = 0.01


def shared_scatter(
    observables: tuple[Observable, ...], sigma: np.ndarray, jacobian: np.ndarray
) -> np.ndarray:
    """What pairs of different cells add, for unit noise.

    Ratios that share a temperature share its noise. A table does not say how a ratio's error
    divides, so each temperature gets half the variance of the most precise ratio that holds it.
    """
    slopes = jacobian.reshape(*jacobian.shape[:-2], *sigma.shape, -1)
    scatter = np.zeros(())
    for powers in _powers_in_ratios(observables):
        if np.count_nonzero(powers) < 2:
            continue
        holders = np.where((powers != 0) & (sigma > 0), sigma, np.nan)
        own_noise = np.fmin.reduce(holders, axis=1, keepdims=True) / np.sqrt(2)
        shifts = np.nan_to_num(powers * own_noise / holders)[..., None] * slopes
        scatter = scatter + _gram(shifts.sum(axis=-2)) - _gram(shifts.reshape(jacobian.shape))
    return scatter


def _gram(rows: np.ndarray) -> np.ndarray:
    return rows.swapaxes(-1, -2) @ rows


def _powers_in_ratios(observables: tuple[Observable, ...]) -> list[np.ndarray]:
    """For each temperature, its power in each column that is a ratio: 1, −1 or 0."""
    powers: dict[str, np.ndarray] = {}
    for column, observable in enumerate(observables):
        if observable.denominator is not None:
            for name, power in zip(observable.identity, (1, -1), strict=True):
                powers.setdefault(name, np.zeros(len(observables)))[column] = power
    return list(powers.values())


def allowance_scatters(loss: Loss, point: np.ndarray, at: Linearised) -> dict[str, np.ndarray]:
    """By source. A trial that a simulation has corrected has none."""
    scatters: dict[str, Any] = defaultdict(float)
    for (source, _), pattern in _patterns(loss, point, at).items():
        scatters[source] += _gram(pattern[..., None, :] @ at.jacobian)
    for term, slopes in zip(loss.terms, by_trial(loss, at.jacobian, axis=-2), strict=True):
        error = as_closure(term.model.closure, term.model.gas).error
        if error is not None and term.model.shares_noise and term.correction is None:
            sizes = np.nan_to_num(error.cell / term.weights.sigma).reshape(-1, 1)
            scatters[CLOSURE] += _gram(sizes * slopes)
    return dict(scatters)


def excused_chi2(loss: Loss, point: np.ndarray, at: Linearised, variance: float) -> float:
    """The part of χ² that errors of the model, of their allowed sizes, could explain.

    Each pattern's size is a nuisance parameter with a unit normal prior.
    """
    patterns = np.array([*_patterns(loss, point, at).values()]).reshape(-1, len(at.residuals)).T
    left = patterns - at.jacobian @ np.linalg.lstsq(at.jacobian, patterns, rcond=1e-7)[0]
    pulls, prior = left.T @ at.residuals, variance * np.eye(left.shape[1])
    return float(pulls @ np.linalg.lstsq(_gram(left) + prior, pulls)[0])


def _patterns(loss: Loss, point: np.ndarray, at: Linearised) -> dict[tuple[str, str], np.ndarray]:
    """By source and name: the change of all residuals under one standard deviation of an error."""
    patterns: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(at.residuals.shape))
    for k, (term, prediction) in enumerate(zip(loss.terms, at.predictions, strict=True)):
        if term.correction is not None:
            continue
        model, sources = term.model, {}
        if (error := as_closure(model.closure, model.gas).error) is not None:
            sources[CLOSURE] = model.closure_errors(error, prediction)
        if prediction.crowding.any():
            sources[DENSITY] = model.density_errors(prediction)
        if model.gas.has_walls:
            sources[WALLS] = dict(_wall_errors(model, term.own(loss.unknowns.numbers(point))))
        for source, each in sources.items():
            for name, pattern in each.items():
                by_trial(loss, patterns[source, name], axis=-1)[k][:] = _whitened(term, pattern)
    return patterns


def _whitened(term: Term, pattern: np.ndarray) -> np.ndarray:
    tables = pattern.reshape(-1, *pattern.shape[-2:]).transpose(1, 2, 0)
    return term.weights.whiten(tables).T.reshape(*pattern.shape[:-2], -1)


def _wall_errors(model: Model, numbers: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The cheap theory's response to an error of each of the walls' terms, by a difference."""
    model = jax.tree.map(lambda leaf: np.asarray(leaf, float), model.with_closure(MAXWELLIAN))
    tables = numbers.reshape(-1, numbers.shape[-1]).astype(float)

    def logs(factors: WallFactors) -> np.ndarray:
        with devices.float64("the fit"):
            gas = with_wall_factors(model.gas, factors)
        theory = CompiledModel(dataclasses.replace(model, gas=gas))
        found = np.array([theory.linearise(own, np.ones_like(own))[0].logs for own in tables])
        return np.nan_to_num(found, neginf=0).reshape(*numbers.shape[:-1], *found.shape[1:])

    nominal = logs(WallFactors())
    for name, size in _WALL_ERRORS._asdict().items():
        yield name, size * (logs(WallFactors(**{name: 1 + _STEP})) - nominal) / _STEP
