"""The likelihood as a JAX function of the free names alone."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...model.arrays import Values
from ..loss.chi_squared import Loss, as_vector, residuals_at

# The other unknowns enter nearly linearly, so they are found by a few chord steps.
_CHORD_STEPS = 2


class Refit(NamedTuple):
    """How the starts and the uncertain values follow the free names."""

    others: np.ndarray  # their coordinates at the peak
    influence: np.ndarray  # (others, residuals): the pseudo-inverse of their Jacobian there


def log_density(loss: Loss, refit: Refit, values: Mapping[str, Values]) -> Array:
    """By Laplace's method: the other unknowns take their best values."""
    return _log_density(loss, refit, as_vector(loss, values, loss.unknowns.n_free))


@jax.jit
def _log_density(loss: Loss, refit: Refit, free: Array) -> Array:
    unknowns, n_free = loss.unknowns, len(free)
    low, high = (ends[:n_free] for ends in unknowns.limits)
    inside = jnp.all((free >= low) & (free <= high))
    # A value out of range must not put NaN into the gradient.
    free = jnp.where(inside, free, unknowns.numbers(unknowns.starts[0])[:n_free])
    low, high, reach = (each[n_free:] for each in unknowns.region)

    def chord_step(others: Array, _: None) -> tuple[Array, Array]:
        numbers = unknowns.numbers(jnp.concatenate([jnp.zeros_like(free), others]))
        residuals = residuals_at(loss, numbers.at[:n_free].set(free), loss.measured)
        step = jnp.matmul(refit.influence, residuals, precision="highest")
        return jnp.clip(others - jnp.clip(step, -reach, reach), low, high), jnp.sum(residuals**2)

    evaluations = 1 + _CHORD_STEPS * bool(refit.others.size)
    chi2 = jax.lax.scan(chord_step, jnp.asarray(refit.others), length=evaluations)[1][-1]
    return jnp.where(inside & ~jnp.isnan(chi2), -chi2 / 2, -jnp.inf)
