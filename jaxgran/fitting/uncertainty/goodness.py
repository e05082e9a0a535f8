"""The one test of a fit: is its misfit what the nuisances explain?

χ² is then a quadratic form of normal variables, whose distribution is taken to be a scaled χ² of
the same mean and variance (Satterthwaite). Several trials are also tested one by one, and against
each other. Arrays may have leading axes, for many tables at once.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtrc, fdtrc

from ..loss.chi_squared import Linearised, Loss, Term, cells_of, has_known_errors
from .nuisances import Nuisance, gram, shared_correlations, shared_noise, side_by_side

FALSE_ALARMS = 0.01  # the share of right models that fail
# The test takes no table without errors to be better than this, however smooth: see `_tested`.
_RESOLUTION = 0.002
_RANK = 1e-7  # a singular value this far below the largest counts as zero


class FitTest(NamedTuple):
    """The test of a fit.

    Attributes:
        passed: Whether `chance` is at least 1%. A right model fails as seldom as that.
        chance: The probability of so large a misfit if the model is right. NaN if the table tells
            nothing of its noise, and then the test passes.
        excess: The rms misfit, over that which the noise and the allowances explain.
    """

    passed: bool
    chance: float
    excess: float


class Misfit(NamedTuple):
    chance: np.ndarray
    excess: np.ndarray
    level: np.ndarray  # the factor on the noise's variance with which it alone would explain this

    @property
    def passed(self) -> np.ndarray:
        return ~(self.chance < FALSE_ALARMS)


class Verdict(NamedTuple):
    """The test, and which trials are at fault."""

    test: FitTest
    misfits: list[Misfit]  # of each trial, with values of its own
    astray: list[int]  # those that cannot be fitted even so
    outlier: int | None  # the one that wants other values than the rest


def _pooled(term: Term, cells: np.ndarray, power: float = 0.5) -> np.ndarray:
    """(..., cells, any number), summed over the bins of a run, and kept at unit variance."""
    used, drift = term.weights.used, term.weights.drift
    if drift is None:
        return cells
    leading, width = cells.shape[:-2], cells.shape[-1]
    sums = np.add.reduceat(cells.reshape(*leading, *used.shape, width), drift.bins, axis=-3)
    counts = np.add.reduceat(used.astype(int), drift.bins).clip(1)
    return (sums / counts[..., None] ** power).reshape(*leading, counts.size, width)


def _misfit(
    loss: Loss, at: Linearised, nuisances: list[Nuisance], trial: int | None = None
) -> Misfit:
    """Of the whole fit, or of one trial with values of its own."""
    parts = list(zip(loss.terms, cells_of(loss), strict=True))
    priors = slice(parts[-1][1].stop if trial is None else at.residuals.shape[-1], None)
    parts = parts if trial is None else [parts[trial]]

    def pooled(array: np.ndarray, power: float = 0.5) -> np.ndarray:
        each = [_pooled(term, array[..., cells, :], power) for term, cells in parts]
        return np.concatenate([*each, array[..., priors, :]], axis=-2)

    basis, singular, _ = np.linalg.svd(pooled(at.jacobian).astype(float), full_matrices=False)
    basis = basis * (singular > _RANK * singular[..., :1])[..., None, :]
    pooled_nuisances = [
        each._replace(
            variances=pooled(each.variances[:, None], 1)[:, 0], patterns=pooled(each.patterns)
        )
        for each in nuisances
    ]
    # Rows whose temperatures share a free factor hold one number less than they have cells.
    factors = sum(term.weights.used.sum() - term.weights.count for term, _ in parts)
    mean, of_noise, trace = (moment - factors for moment in _moments(basis, pooled_nuisances))
    trace += sum(np.sum(shared_correlations(term) ** 2) for term, _ in parts)
    # A fit without measurements to spare can still miss them, as on a bound.
    has_room = of_noise > 1e-6
    mean, of_noise, trace = (np.where(has_room, each, 1) for each in (mean, of_noise, trace))
    residuals = pooled(at.residuals[..., None])
    chi2 = _square(residuals if trial is None else residuals - basis @ (basis.mT @ residuals))
    chance = chdtrc(mean**2 / trace, chi2 * mean / trace)
    unknown = 1 if has_known_errors(loss) else np.nan
    return Misfit(unknown * chance, unknown * np.sqrt(chi2 / mean), chi2 / of_noise)


def _moments(basis: np.ndarray, nuisances: list[Nuisance]) -> tuple[np.ndarray, ...]:
    """Of the covariance C that a fit along `basis` leaves: tr C, the noise's part of it, tr C²."""
    leverages = np.sum(basis**2, axis=-1)
    left = [each.patterns - basis @ (basis.mT @ each.patterns) for each in nuisances]
    means = [
        (1 - leverages) @ e.variances + _square(p) for e, p in zip(nuisances, left, strict=True)
    ]
    of_noise = [mean for mean, each in zip(means, nuisances, strict=True) if each.is_noise]
    variances, patterns = np.sum([each.variances for each in nuisances], axis=0), side_by_side(left)
    trace = (1 - 2 * leverages) @ variances**2 + _square(gram(np.sqrt(variances)[:, None] * basis))
    trace += 2 * np.sum(patterns**2, axis=-1) @ variances + _square(gram(patterns))
    return np.sum(means, axis=0), np.sum(of_noise, axis=0), trace


def _square(matrices: np.ndarray) -> np.ndarray:
    return np.sum(matrices**2, axis=(-2, -1))


def _tested(loss: Loss, nuisances: dict[str, Nuisance]) -> list[Nuisance]:
    """With a floor, since any solver's last digits are a smooth misfit to a table without noise."""
    floors = [_RESOLUTION * t.weights.precision.ravel() * (not t.weights.known) for t in loss.terms]
    variances = np.concatenate([*floors, np.zeros_like(loss.priors.mean)]) ** 2
    return [*nuisances.values(), Nuisance(variances, np.zeros((len(variances), 0)))]


def whole_misfit(loss: Loss, at: Linearised, nuisances: dict[str, Nuisance]) -> Misfit:
    return _misfit(loss, at, _tested(loss, nuisances))


def _agreement(
    loss: Loss, at: Linearised, nuisances: list[Nuisance], cells: slice, dof: float
) -> float:
    """The chance of so large a gain, if one trial gets values of its own: a Chow test."""
    fitted, own = orth(at.jacobian, _RANK), np.zeros_like(at.jacobian)
    own[cells] = at.jacobian[cells]
    own = orth(own, _RANK)
    directions, sizes, _ = np.linalg.svd(own - fitted @ (fitted.T @ own), full_matrices=False)
    directions = directions[:, sizes > math.sqrt(_RANK)]
    pulls, count = directions.T @ at.residuals, directions.shape[1]
    level = 1.0
    dof = min(each.dof for each in nuisances) if has_known_errors(loss) else dof - count
    if not count or dof < 1:
        return 1.0
    if not has_known_errors(loss):
        level = (at.residuals @ at.residuals - pulls @ pulls) / dof
    covariance = level * shared_noise(loss, directions)
    covariance += sum(
        each.along(directions) * (level if each.is_noise else 1) for each in nuisances
    )
    gain = pulls @ np.linalg.lstsq(covariance, pulls)[0]
    return float(chdtrc(count, gain) if math.isinf(dof) else fdtrc(count, dof, gain / count))


def verdict_of(
    loss: Loss, at: Linearised, nuisances: dict[str, Nuisance], whole: Misfit, dof: float
) -> Verdict:
    """The whole, the single trials and their agreement share the false alarms (Bonferroni)."""
    each, count = _tested(loss, nuisances), len(loss.terms)
    misfits, agreements, shares = [whole], [1.0], (1, 1)
    if count > 1:
        misfits = [_misfit(loss, at, each, k) for k in range(count)]
        agreements = [_agreement(loss, at, each, cells, dof) for cells in cells_of(loss)]
        shares = 3, 3 * count
    alone = shares[1] * np.array([misfit.chance for misfit in misfits])
    together = shares[1] * min(agreements) if count > 1 else math.nan
    chance = float(np.fmin.reduce([shares[0] * whole.chance, *alone, together]).clip(max=1))
    excess = float(np.max([misfit.excess for misfit in (whole, *misfits)]))
    return Verdict(
        test=FitTest(not chance < FALSE_ALARMS, chance, excess),
        misfits=misfits,
        astray=np.flatnonzero(alone < FALSE_ALARMS).tolist(),
        outlier=int(np.argmin(agreements)) if together < FALSE_ALARMS else None,
    )
