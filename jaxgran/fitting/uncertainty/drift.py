"""The noise of each run, by restricted maximum likelihood (REML).

A finite gas wanders off the mean curve and stays off for some collisions. Treating its rows as
independent would make the errors several times too small. The noise of each column is taken as an
Ornstein–Uhlenbeck process, the drift, on top of independent noise.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded

from ..loss.chi_squared import Term, has_known_errors
from ..search.objective import Objective
from ..trials.model import Prediction
from ..trials.trial import PosedTrial
from ..trials.weights import Drift, Weights

_FEWEST_ROWS = 6
_STRENGTHS = 10.0 ** np.arange(-0.5, 5.1, 0.5)
_MEMORIES = 12
# In collisions. A short run often looks as if it forgot sooner, which makes its errors too small.
_SHORTEST_MEMORY = 7.0
# The drift is dropped only if the data favour independence by this much in −2 ln L.
_BENEFIT_OF_DOUBT = 1.0
# Runs share one kind of drift, but for one that favours its own by this much: 95% for two numbers.
_OWN_DRIFT = 6.0
_SMALLEST_VARIANCE = 1e-24


class Process(NamedTuple):
    memory: float  # in collisions per grain
    strength: float  # its variance, over that of the independent noise

    def correlation(self, clock: np.ndarray) -> np.ndarray:
        """ρ of each row with the one before."""
        return np.append(0, np.exp(-np.diff(clock) / self.memory))

    def drift(self, clock: np.ndarray, used: np.ndarray) -> Drift:
        """This process at the cells that are `used`.

        The differences x_k − ρx_(k−1) have a tridiagonal covariance, whose Cholesky factor holds
        the variances of the innovations. So the cost is linear in the rows.
        """
        variance = np.ones(used.shape)
        for k in np.flatnonzero(used.any(axis=0)):
            rho = self.correlation(clock[used[:, k]])
            bands = [self.strength * (1 - rho**2) + 1 + rho**2, np.append(-rho[1:], 0)]
            variance[used[:, k], k] = cholesky_banded(bands, lower=True, check_finite=False)[0] ** 2
        return Drift(self.correlation(clock), variance)


_INDEPENDENT = Process(_SHORTEST_MEMORY, 0.0)


class _Residuals(NamedTuple):
    """Of one run."""

    weights: Weights  # with independent rows
    clock: np.ndarray
    linearised: np.ndarray  # (rows, columns, 1 + unknowns): each misfit, and then its slopes

    def weights_with(self, process: Process) -> Weights:
        drift = process.drift(self.clock, self.weights.used) if process.strength else None
        return dataclasses.replace(self.weights, drift=drift)

    def likelihood(self, process: Process) -> tuple[float, float]:
        """−2 ln L with the linearised parameters integrated out, and the best level of noise."""
        weights = self.weights_with(process)
        white = weights.whiten(self.linearised)
        basis, singular, _ = np.linalg.svd(white[:, 1:], full_matrices=False)
        fixed = singular > 1e-7 * singular[:1]
        chi2 = np.sum((white[:, 0] - basis[:, fixed] @ (basis[:, fixed].T @ white[:, 0])) ** 2)
        dof = max(weights.count - fixed.sum(), 1)
        variance = max(chi2 / dof, 1.0 if weights.known else _SMALLEST_VARIANCE)
        volume = 2 * np.log(singular[fixed]).sum()
        if weights.drift is not None:
            volume += np.log(weights.drift.variance).sum()
        return float(volume + dof * np.log(variance) + chi2 / variance), math.sqrt(variance)


def estimates_noise(trial: PosedTrial) -> bool:
    return trial.is_run and len(trial.data) >= _FEWEST_ROWS


def with_estimated_noise(
    trials: tuple[PosedTrial, ...], objective: Objective, point: np.ndarray
) -> Objective:
    """The weights that best explain the residuals at `point`, of an objective without drift."""
    misfits, predictions, runs = objective.misfits(point), objective.predictions(point), {}
    for k, (trial, term) in enumerate(zip(trials, objective.loss.terms, strict=True)):
        if estimates_noise(trial) and predictions[k].collisions[-1] > 0:
            slopes = objective.theory_at(k, point)[1]
            runs[k] = _residuals(term, predictions[k], misfits[k], slopes)
    if not runs:
        return objective
    weights = [term.weights for term in objective.loss.terms]
    levels = {}
    for k, process in _likeliest_processes(runs).items():
        weights[k] = runs[k].weights_with(process)
        if not weights[k].known:
            levels[k] = runs[k].likelihood(process)[1]
    if levels and not has_known_errors(objective.loss):
        # Tables that cannot tell their own noise are taken to be as noisy as the noisiest run.
        worst = max(*(math.sqrt(np.nanmean(misfits[k] ** 2)) for k in runs), *levels.values())
        unit = math.exp(np.log(list(levels.values())).mean())
        levels = {k: levels.get(k, worst) / unit for k in range(len(weights))}
    for k, level in levels.items():
        weights[k] = dataclasses.replace(weights[k], sigma=level * weights[k].sigma)
    return objective.with_terms(weights=weights)


def _residuals(
    term: Term, prediction: Prediction, misfit: np.ndarray, slopes: np.ndarray
) -> _Residuals:
    weights = term.weights
    if not weights.known:
        noise = _spin_noise(term, prediction)
        sigma = np.where(weights.used, noise * _column_noise(misfit / noise), np.nan)
        weights = dataclasses.replace(weights, sigma=sigma)
    if term.correction is not None:
        slopes = slopes + term.correction.slope
    return _Residuals(weights, prediction.collisions, np.dstack([misfit, slopes]))


def _likeliest_processes(runs: dict[int, _Residuals]) -> dict[int, Process]:
    """One run tells its drift only roughly, so runs pool what they know where they agree."""
    longest = max(4 * max(run.clock[-1] for run in runs.values()), _SHORTEST_MEMORY)
    memories = np.unique(np.geomspace(_SHORTEST_MEMORY, longest, _MEMORIES))
    processes = [*itertools.starmap(Process, itertools.product(memories, _STRENGTHS)), _INDEPENDENT]
    deviances = np.array([[run.likelihood(p)[0] for p in processes] for run in runs.values()])
    deviances[:, -1] += _BENEFIT_OF_DOUBT / len(runs)
    pooled = deviances.sum(axis=0).argmin()
    differs = deviances[:, pooled] - deviances.min(axis=1) > _OWN_DRIFT
    chosen = np.where(differs, deviances.argmin(axis=1), pooled)
    return {k: processes[choice] for k, choice in zip(runs, chosen, strict=True)}


def _spin_noise(term: Term, run: Prediction) -> np.ndarray:
    """How much noisier each cell is for holding a Trot that is still far below its Ttr.

    Such spin comes from the few collisions so far, so its relative variance goes as Ttr/Trot.
    """
    theta = np.where(run.t_rot > 0, np.minimum(run.t_rot / run.t_tr, 1), 1)
    noise = np.ones(term.weights.sigma.shape)
    for k, observable in enumerate(term.model.observables):
        spinning = [part.species or 0 for part in observable.parts if part.kind == "Trot"]
        if spinning:
            noise[:, k] = theta[:, spinning].min(axis=1) ** -0.5
    return noise


def _column_noise(misfit: np.ndarray) -> np.ndarray:
    """How noisy each column of a run is beside the others, from its row-to-row scatter."""
    steps = [np.diff(column[~np.isnan(column)]) for column in misfit.T]
    pooled = np.mean(np.concatenate(steps) ** 2) + _SMALLEST_VARIANCE
    return np.sqrt([(np.sum(s**2) + 2 * pooled) / (len(s) + 2) / pooled for s in steps])
