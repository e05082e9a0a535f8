"""The linear map that turns ln(model/measured) into independent residuals of unit variance.

It serves NumPy arrays on the host and JAX arrays in compiled code.
"""

import dataclasses
from typing import Any, NamedTuple, TypeVar, dataclass_transform

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg.lapack import dtbtrs

_Instance = TypeVar("_Instance")


@dataclass_transform(frozen_default=True, field_specifiers=(eqx.field,))
def light_module(cls: type[_Instance]) -> type[_Instance]:
    """Like an `equinox.Module`, whose method calls would take a fifth of a fit's time."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def array_library(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is a JAX array, and else NumPy, which compiles nothing."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def _recurrence(factor: Any, source: Any) -> Any:
    """x_k = factor_k x_(k−1) + source_k along the rows. The first row's factor must be 0."""
    if array_library(factor, source) is jnp:

        def step(x: Any, row: Any) -> tuple[Any, Any]:
            return (row[0][:, None] * x + row[1],) * 2

        return jax.lax.scan(step, jnp.zeros_like(source[0]), (factor, source))[1]
    # One bidiagonal system, with the columns end to end.
    below = np.append(-factor.T.ravel()[1:], 0)
    right = source.swapaxes(0, 1).reshape(factor.size, -1)
    solved, _ = dtbtrs(np.stack([np.ones_like(below), below]), right, uplo="L")
    return solved.reshape(*factor.T.shape, -1).swapaxes(0, 1)


class Drift(NamedTuple):
    """Noise that a run remembers, as the Kalman filter that predicts it from the earlier rows.

    Both arrays are in units of the independent noise. `uncertainty/drift.py` estimates them.
    """

    correlation: Any  # (rows,): of the drift with that of the row before
    variance: Any  # (rows, columns): of a residual less its prediction

    def innovations(self, scaled: Any) -> Any:
        """What is new in each residual, with unit variance."""
        xp = array_library(self, scaled)
        correlation, variance = self.correlation[:, None], self.variance[..., None]
        filtered = _recurrence(correlation / self.variance, scaled * (1 - 1 / variance))
        before = xp.concatenate([xp.zeros_like(filtered[:1]), filtered[:-1]])
        return (scaled - correlation[..., None] * before) / xp.sqrt(variance)


@light_module
class Weights:
    """The noise of one trial. Its methods take misfits of shape (rows, columns, any number)."""

    sigma: Any  # relative errors, (rows, columns); NaN where nothing was measured
    unscaled: tuple[bool, ...] = eqx.field(static=True)  # columns that share a factor in each row
    known: Any  # whether the errors are absolute, or only relative to each other
    drift: Drift | None = None

    @property
    def used(self) -> Any:
        """The cells that were measured."""
        return self.sigma > 0

    @property
    def count(self) -> int:
        """How many independent numbers the table holds."""
        used = np.asarray(self.used)
        return int(used.sum() - used[:, list(self.unscaled)].any(axis=1).sum())

    def centred(self, misfit: Any) -> Any:
        """`misfit`, with 0 in empty cells, and without each row's best common factor.

        That is how absolute temperatures enter as ratios, with no species singled out.
        """
        xp = array_library(self.sigma, misfit)
        misfit = xp.where(self.used[..., None], misfit, 0)
        if not any(self.unscaled):
            return misfit
        shares = self.used & np.array([self.unscaled])
        weight = xp.where(shares, self.sigma**-2, 0)[..., None]
        total = weight.sum(axis=1, keepdims=True)
        common = (weight * misfit).sum(axis=1, keepdims=True) / xp.where(total > 0, total, 1)
        return misfit - xp.where(shares[..., None], common, 0)

    def whiten(self, misfit: Any) -> Any:
        """The residuals, with the cells on one axis, row by row."""
        xp = array_library(self.sigma, misfit)
        scaled = self.centred(misfit) / xp.where(self.used, self.sigma, 1)[..., None]
        if self.drift is not None:
            scaled = xp.where(self.used[..., None], self.drift.innovations(scaled), 0)
        return scaled.reshape(self.sigma.size, -1)
