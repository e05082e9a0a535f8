"""The linear map that turns ln(model/measured) into independent residuals of unit variance."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .problem import Problem


class Drift(NamedTuple):
    """Noise that a run remembers, as the Kalman filter that predicts it from the earlier rows.

    Both arrays are in units of the independent noise. `uncertainty/drift.py` estimates them.
    """

    kept: Any  # (rows,): the share of the drift that survives from the row before
    variance: Any  # (rows, columns): of a residual less its prediction; 1 without drift

    def innovations(self, scaled: Array) -> Array:
        """What is new in each residual, with unit variance."""

        def follow(drift: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            residual, kept, variance = row
            news = residual - kept * drift
            return residual - news / variance, news

        _, news = jax.lax.scan(follow, jnp.zeros_like(scaled[0]), (scaled, *self))
        return news / jnp.sqrt(self.variance)


class Weights(eqx.Module):
    sigma: Any  # relative errors, (rows, columns); NaN where nothing was measured
    unscaled: tuple[bool, ...] = eqx.field(static=True)  # columns that share a factor in each row
    drift: Drift | None
    known: Any  # whether the errors are the table's own, or only relative to each other

    @property
    def used(self) -> Any:
        """The cells that were measured."""
        return self.sigma > 0

    @property
    def count(self) -> int:
        """How many independent numbers the table holds."""
        used = np.asarray(self.used)
        return int(used.sum() - used[:, list(self.unscaled)].any(axis=1).sum())

    def centred(self, misfit: Array) -> Array:
        """`misfit`, with 0 in empty cells, and without each row's best common factor.

        That is how absolute temperatures enter as ratios, with no species singled out.
        """
        misfit = jnp.where(self.used, misfit, 0)
        if not any(self.unscaled):
            return misfit
        shares = self.used & np.array([self.unscaled])
        weight = jnp.where(shares, self.sigma**-2, 0)
        total = weight.sum(axis=1, keepdims=True)
        common = (weight * misfit).sum(axis=1, keepdims=True) / jnp.where(total > 0, total, 1)
        return misfit - jnp.where(shares, common, 0)

    def whiten(self, misfit: Array) -> Array:
        """From shape (rows, columns) to a flat array of the residuals, row by row."""
        scaled = self.centred(misfit) / jnp.where(self.used, self.sigma, 1)
        if self.drift is not None:
            scaled = jnp.where(self.used, self.drift.innovations(scaled), 0)
        return scaled.ravel()


def _given_errors(problem: Problem) -> np.ndarray:
    """The table's relative errors; NaN for a cell that has none."""
    measured, errors = problem.measured, problem.data.errors
    none = np.full(len(measured), np.nan)
    given = np.transpose([errors.get(name, none) for name in problem.data.values])
    return given / np.where(measured > 0, measured, np.nan)


def table_weights(problem: Problem) -> Weights:
    """The weights that the table's errors give, with independent rows."""
    given = _given_errors(problem)
    known = np.isfinite(given).any()
    lacking = (problem.measured > 0) & np.isnan(given)
    sigma = np.where(lacking, np.nanmax(given) if known else 1.0, given)
    if not problem.is_series:
        return Weights(sigma, tuple(problem.absolute.tolist()), None, known)
    # A drift of nothing, so that the compiled code serves again once the drift is known.
    no_drift = Drift(kept=np.zeros(len(sigma)), variance=np.ones_like(sigma))
    return Weights(sigma, (False,) * sigma.shape[1], no_drift, known)


def assumed_errors(problem: Problem) -> list[str]:
    """What `table_weights` had to assume, as a sentence."""
    given = _given_errors(problem)
    lacking = (problem.measured > 0) & np.isnan(given)
    if not (lacking.any() and np.isfinite(given).any()):
        return []
    return [
        f"{lacking.sum()} measurement(s) have no error, and were given the table's largest "
        f"relative one, {np.nanmax(given):.2g}."
    ]
