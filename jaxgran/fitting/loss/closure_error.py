"""The Gaussian-sum closure's own error, as noise that more data do not average away.

The sizes are one standard deviation of ln(closure/Boltzmann), from comparisons with simulations;
`experiments/coverage.py` checks on other gases that they make the intervals true. The Maxwellian
theory's far larger bias is not treated so: a fit with it warns instead.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...closures.choice import MAXWELLIAN
from .chi_squared import Loss
from .prediction import Prediction, SeriesModel

_COLUMN_ERROR = 1.0e-3  # shared by all rows of one column
_CELL_ERROR = 0.7e-3  # of one long-time state alone
_SERIES_ERROR = 2.5e-3  # of a column of a series, and of the pace at which it changes
_BUILD_UP = 2.0  # the collisions within which a run forgets its Maxwellian start


def closure_scatter(loss: Loss, prediction: Prediction, jacobian: Array) -> Array:
    """The covariance of Jᵀδ, where δ is the closure's error in the weighted residuals."""
    if loss.model.closure == MAXWELLIAN:
        return jnp.zeros((jacobian.shape[1],) * 2)
    rows, columns = loss.measured.shape
    each_column = np.broadcast_to(np.eye(columns)[:, None, :], (columns, rows, columns))
    if isinstance(loss.model, SeriesModel):
        pushes = jax.vmap(loss.weights.whiten)(_series_errors(prediction, each_column)) @ jacobian
        return pushes.T @ pushes
    shared = jax.vmap(loss.weights.whiten)(_COLUMN_ERROR * jnp.asarray(each_column)) @ jacobian
    cell = jnp.where(loss.weights.used, _CELL_ERROR / loss.weights.sigma, 0).reshape(-1, 1)
    pushes = jnp.concatenate([shared, cell * jacobian])
    return pushes.T @ pushes


def _series_errors(prediction: Prediction, each_column: np.ndarray) -> Array:
    """Independent errors of a run, (errors, rows, columns): each column's level, and the pace."""
    built_up = -jnp.expm1(-prediction.states.collisions / _BUILD_UP)
    levels = each_column * built_up[None, :, None]
    first_column = jnp.nan_to_num(prediction.logs[:, :1] - prediction.logs[:1, :1])
    # An error of the cooling rate shifts every ln T by an amount that saturates, as in Haff's law.
    pace = jnp.broadcast_to(-2 * jnp.expm1(-jnp.abs(first_column) / 2), each_column.shape[1:])
    return _SERIES_ERROR * jnp.concatenate([levels, pace[None]])
