"""What replicas tell: the theory's defect, its slope, and the noise of one run."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..loss.chi_squared import Correction, Term, by_trial, has_known_errors
from ..search.objective import Objective
from ..trials.trial import PosedTrial
from ..uncertainty.covariance import NoiseLevel
from ..uncertainty.intervals import MeasuredNoise

_NO_EFFECT = 1e-9  # of a name on the theory's logarithms


class Regression(NamedTuple):
    """Of one trial's defects on the free coordinates, by least squares."""

    correction: Correction
    # (rows, columns, replicas), scaled so that their mean square is the variance of one replica
    residuals: np.ndarray
    leverage: float  # the variance of the correction at its centre, over that
    dof: int

    @property
    def spread(self) -> np.ndarray:
        """The standard deviation of one replica in each cell."""
        return np.sqrt(np.mean(self.residuals**2, axis=-1))


def regress(
    trial: PosedTrial,
    objective: Objective,
    k: int,
    centre: np.ndarray,
    points: np.ndarray,
    defects: np.ndarray,
) -> Regression:
    """Of trial `k`, around `centre`. Its start has no slope: the theory accounts for that."""
    term, (prediction, theory_slopes) = objective.loss.terms[k], objective.theory_at(k, centre)
    # Where the theory says that a name does nothing, a slope could only be noise.
    effect = np.abs(term.weights.centred(theory_slopes)).max(axis=(0, 1))
    acting = np.flatnonzero(effect[: len(trial.free)] > _NO_EFFECT)
    design = np.column_stack([np.ones(len(points)), term.own(points - centre)[:, acting]])
    inverse, dof = np.linalg.pinv(design), len(points) - design.shape[1]
    observed = np.where(term.weights.used[..., None], defects.transpose(1, 2, 0), 0)
    coefficients = observed @ inverse.T
    residuals = term.weights.centred(observed - coefficients @ design.T)
    residuals *= math.sqrt(len(points) / dof)
    variances = np.sum(inverse**2, axis=1)  # of the coefficients, over that of one replica

    def power(patterns: np.ndarray) -> np.ndarray:
        return np.sum(term.weights.whiten(trial.smoothed(patterns, prediction)) ** 2, axis=0)

    # James–Stein shrinkage: the noise of a slope must not pass for sensitivity to its name.
    noise_share = variances[1:] * power(residuals).mean() / (power(coefficients[..., 1:]) + 1e-300)
    slope = np.zeros_like(theory_slopes)
    slope[..., acting] = trial.smoothed(coefficients[..., 1:], prediction)
    slope[..., acting] *= np.maximum(1 - noise_share, 0)
    correction = Correction(term.own(centre), coefficients[..., 0], slope)
    return Regression(correction, residuals, float(variances[0]), dof)


def corrected_term(trial: PosedTrial, term: Term, regression: Regression) -> Term:
    """The correction's noise joins the errors of settled states. A run's drift takes it up."""
    weights = term.weights
    if weights.known and not trial.is_run:
        noise = _noise_of_columns(term, regression)
        weights = dataclasses.replace(weights, sigma=np.hypot(weights.sigma, noise))
    return dataclasses.replace(term, weights=weights, correction=regression.correction)


def _noise_of_columns(term: Term, regression: Regression) -> np.ndarray:
    """Of the correction. A few replicas tell one cell's only roughly, so the rows are pooled."""
    rows = np.maximum(term.weights.used.sum(axis=0), 1)
    return np.sqrt(regression.leverage * np.sum(regression.spread**2, axis=0) / rows)


def least_variance(
    trials: tuple[PosedTrial, ...], objective: Objective, regressions: list[Regression]
) -> float:
    """Without errors in the tables the scatter gives them, but it cannot be less than this."""
    if has_known_errors(objective.loss):
        return 0.0
    each = zip(trials, objective.loss.terms, regressions, strict=True)
    variances = [
        np.nanmean((_noise_of_columns(term, regression) / term.weights.sigma) ** 2)
        for trial, term, regression in each
        if not trial.is_run
    ]
    return float(np.mean(variances)) if variances else 0.0


def noise_ratios(
    trials: tuple[PosedTrial, ...],
    objective: Objective,
    point: np.ndarray,
    regressions: list[Regression],
) -> np.ndarray:
    """For each trial, χ² of a mean replica over that of the data."""
    residuals, ratios = by_trial(objective.loss, objective.at(point).residuals), []
    for k, (trial, term) in enumerate(zip(trials, objective.loss.terms, strict=True)):
        of_replicas = np.sum(term.weights.whiten(regressions[k].residuals) ** 2, axis=0).mean()
        # A few settled states may be fitted exactly, so their errors tell their noise.
        least = term.weights.count if term.weights.known and not trial.is_run else 1e-300
        ratios.append(of_replicas / max(residuals[k] @ residuals[k], least))
    return np.array(ratios)


def measured_noise(
    trials: tuple[PosedTrial, ...],
    objective: Objective,
    point: np.ndarray,
    regressions: list[Regression],
    shown: list[bool],
    noise: NoiseLevel,
) -> MeasuredNoise:
    """The sandwich estimator: each replica's residuals, put through the fit's linearisation.

    For the trials whose noise is not `shown` by replicas, and for what a measurement adds to the
    noise of a gas, the model that weights χ² stands in.
    """
    jacobians = by_trial(objective.loss, objective.at(point).jacobian)
    ratios, size = noise_ratios(trials, objective, point, regressions), len(point)
    scatter, dof = np.zeros((size, size)), 0
    # Trials may share the runs of a simulator, so the errors of their corrections add up first.
    of_corrections = np.zeros((regressions[0].residuals.shape[-1], size))
    for k, (trial, term) in enumerate(zip(trials, objective.loss.terms, strict=True)):
        regression, unexplained = regressions[k], 1.0
        if shown[k]:
            shifts = term.weights.whiten(regression.residuals).T @ jacobians[k]
            share = 1 / trial.repeats[0]
            scatter += share * shifts.T @ shifts / len(shifts)
            of_corrections += math.sqrt(regression.leverage) * shifts
            unexplained = max(1 - ratios[k] * (share + regression.leverage), 0)
            dof = max(dof, regression.dof)
        scatter += unexplained * np.nan_to_num(noise.variance) * jacobians[k].T @ jacobians[k]
    scatter += of_corrections.T @ of_corrections / len(of_corrections)
    return MeasuredNoise(scatter, float(stdtrit(dof, 0.975)))


def excess_misfit(
    objective: Objective, k: int, point: np.ndarray, regression: Regression, repeats: float
) -> tuple[float, float]:
    """The rms of a run's slow misfit, and what the replicas let one expect of it.

    Both are what is left by plain least squares, less the noise that is new in every row.
    """
    term = objective.loss.terms[k]
    weights = dataclasses.replace(term.weights, drift=None)
    slopes = weights.whiten(objective.theory_at(k, point)[1] + regression.correction.slope)
    both = weights.whiten(np.dstack([objective.misfits(point)[k], regression.residuals]))
    both -= slopes @ np.linalg.lstsq(slopes, both, rcond=1e-7)[0]
    cells = both.reshape(*weights.sigma.shape, -1)
    # The mean product of neighbouring rows holds no independent noise.
    slow = np.sum(cells[1:] * cells[:-1], axis=(0, 1)) / np.nansum(weights.sigma**-2)
    expected = slow[1:].mean() * (1 / repeats + regression.leverage)
    return math.sqrt(max(slow[0], 0)), math.sqrt(max(expected, 0))
