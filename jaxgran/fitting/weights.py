"""The linear map that turns ln(model/measured) into independent residuals of unit variance."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded

from .problem import Problem


@dataclass(frozen=True)
class Drift:
    """Noise that a run remembers: an Ornstein–Uhlenbeck process on top of the independent noise."""

    clock: np.ndarray  # collisions per particle at each row
    memory: float  # on that clock
    strength: float  # its variance, over that of the independent noise

    def factor(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's correlation ρ with the one before, and the Cholesky factor of x_k − ρx_(k−1).

        Those differences have a tridiagonal covariance, so the cost is linear in the rows.
        """
        rho = np.append(0, np.exp(-np.diff(self.clock[rows]) / self.memory))
        bands = [self.strength * (1 - rho**2) + 1 + rho**2, np.append(-rho[1:], 0)]
        return rho, cholesky_banded(bands, lower=True)


@dataclass(frozen=True)
class Weights:
    sigma: np.ndarray  # relative errors, (rows, columns); NaN where nothing was measured
    known: bool  # whether they are the table's own, or only relative to each other
    unscaled: np.ndarray  # which columns share an unknown factor in each row
    drift: Drift | None = None

    @cached_property
    def used(self) -> np.ndarray:
        return ~np.isnan(self.sigma)

    @property
    def count(self) -> int:
        """How many independent numbers the table holds."""
        return int(self.used.sum() - (self.used & self.unscaled).any(axis=1).sum())

    @cached_property
    def _factors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [self.drift.factor(rows) for rows in self.used.T if self.drift and rows.any()]

    @property
    def log_determinant(self) -> float:
        """Of the covariance that the drift gives."""
        return 2 * sum(np.log(bands[0]).sum() for _, bands in self._factors)

    def centred(self, array: np.ndarray) -> np.ndarray:
        """`array`, of shape (rows, columns, k), without each row's best common factor.

        That is how absolute temperatures enter as ratios, with no species singled out.
        """
        array = np.where(self.used[..., None], array, 0)
        if not self.unscaled.any():
            return array
        weight = np.where(self.used & self.unscaled, self.sigma**-2, 0)[..., None]
        total = weight.sum(axis=1, keepdims=True)
        common = (weight * array).sum(axis=1, keepdims=True) / np.where(total > 0, total, 1)
        return array - common * (weight > 0)

    def whiten(self, array: np.ndarray) -> np.ndarray:
        """From shape (rows, columns, k) to (measurements, k)."""
        scaled = self.centred(array) / self.sigma[..., None]
        columns = [scaled[rows, k] for k, rows in enumerate(self.used.T) if rows.any()]
        for k, (rho, bands) in enumerate(self._factors):
            differences = columns[k] - rho[:, None] * np.roll(columns[k], 1, axis=0)
            columns[k] = solve_banded((1, 0), bands, differences, check_finite=False)
        return np.concatenate(columns)

    def with_noise(self, noise: np.ndarray) -> "Weights":
        """With further independent noise added, if the errors are known."""
        return dataclasses.replace(self, sigma=np.hypot(self.sigma, noise)) if self.known else self


def table_weights(problem: Problem) -> tuple[Weights, list[str]]:
    """The weights that the table's errors give, and what had to be assumed."""
    measured, errors = problem.measured, problem.data.errors
    used = measured > 0
    given = np.transpose(
        [errors.get(name, np.full(len(measured), np.nan)) for name in problem.data.values]
    )
    sigma = given / np.where(used, measured, np.nan)
    known, lacking = bool(np.isfinite(sigma).any()), used & np.isnan(sigma)
    filler = np.nanmax(sigma) if known else 1.0
    notes = [
        f"{lacking.sum()} measurement(s) have no error, and were given the table's largest "
        f"relative one, {filler:.2g}."
    ]
    unscaled = problem.absolute & (not problem.is_series)
    weights = Weights(np.where(lacking, filler, sigma), known, unscaled)
    return weights, notes if known and lacking.any() else []
