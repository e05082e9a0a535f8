"""Small linear systems by Gauss–Jordan elimination, a whole batch of them in each pass.

There is no pivoting: in the balance equations, each temperature's own relaxation keeps its pivot
away from zero.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .batching import batch_last, batch_shape
from .inversion import times

_pick = jax.lax.dynamic_index_in_dim
_put = jax.lax.dynamic_update_index_in_dim


def _pivot_lines(table: Array, k: Array | int) -> tuple[Array, Array]:
    """Row k divided by its pivot, and column k."""
    row, column = _pick(table, k, axis=0), _pick(table, k, axis=1)
    return row / _pick(row, k, axis=1), column


def _clear_column(k: Array, carried: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
    """The next pivot's lines are carried along with the table, so that XLA need not copy it."""
    table, row, column = carried
    table = _put(table - column * row, row, k, axis=0)
    return table, *_pivot_lines(table, k + 1)


@batch_last
def _eliminate(matrix: Array, right: Array) -> Array:
    size, batch = len(right), batch_shape((matrix, right), right.ndim - 1)
    parts = [jnp.broadcast_to(part, part.shape[:2] + batch) for part in (matrix, right[:, None])]
    table = jnp.concatenate(parts, axis=1)
    table, _, _ = jax.lax.fori_loop(0, size, _clear_column, (table, *_pivot_lines(table, 0)))
    return table[:, size]


def solve(matrix: Array, right: Array) -> Array:
    """x with `matrix @ x = right`, differentiable to every order. Arrays may end in batch axes."""
    constant = jax.lax.stop_gradient(matrix)
    return jax.lax.custom_linear_solve(
        functools.partial(times, matrix),
        right,
        solve=lambda _, b: _eliminate(constant, b),
        transpose_solve=lambda _, b: _eliminate(constant.swapaxes(0, 1), b),
    )
