"""A weighted sum over a large table that depends on few numbers, with cheap derivatives."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

Tables = Callable[[Any], tuple[Array, ...]]


def plain_sum(numbers: Any, weights: Array, *, tables: Tables) -> tuple[Array, ...]:
    """`table @ weights` for each of `tables(numbers)`."""
    return tuple(table @ weights for table in tables(numbers))


weighted_sum = eqx.filter_custom_jvp(plain_sum)


@weighted_sum.def_jvp
def _by_each_number(primals: Any, tangents: Any, *, tables: Tables) -> Any:
    """Differentiate the tables once for each number that moves.

    Left to itself, JAX would do so for every direction of a Jacobian, of which a gas has a dozen
    for each species.
    """
    (numbers, weights), (d_numbers, d_weights) = primals, tangents
    moves = jax.tree.map(lambda _, tangent: tangent is not None, numbers, d_numbers)
    moving, still = eqx.partition(numbers, moves)
    flat, unravel = ravel_pytree(moving)

    def sums_at(flat: Array) -> Any:
        found = tables(eqx.combine(unravel(flat), still))
        return tuple(table @ weights for table in found), found

    slopes, found = jax.jacfwd(sums_at, has_aux=True)(flat.astype(weights.dtype))
    changes = [slope @ ravel_pytree(d_numbers)[0].astype(weights.dtype) for slope in slopes]
    if d_weights is not None:
        changes = [change + table @ d_weights for change, table in zip(changes, found, strict=True)]
    return tuple(table @ weights for table in found), tuple(changes)
