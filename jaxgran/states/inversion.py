"""Matrix inverses that are safe in any batch and from any thread."""

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array


def constant_inverse(matrix: Array) -> Array:
    """The inverse, with no derivative.

    On a CPU, jaxlib spreads a batch of LAPACK calls over the thread pool on which the caller is
    itself waiting. As many such batches at once as there are cores deadlock, so go one by one.
    """
    return jax.lax.platform_dependent(
        jax.lax.stop_gradient(matrix), cpu=sequential_vmap(jnp.linalg.inv), default=jnp.linalg.inv
    )


def times(matrix: Array, vector: Array) -> Array:
    """`matrix @ vector`, which accelerators would round to fewer digits."""
    return jnp.sum(matrix * vector[None, :], axis=1)


def solve(matrix: Array, right: Array) -> Array:
    """x with `matrix @ x = right`, differentiable to every order."""
    inverse = constant_inverse(matrix)
    return jax.lax.custom_linear_solve(
        lambda x: times(matrix, x),
        right,
        solve=lambda _, b: times(inverse, b),
        transpose_solve=lambda _, b: times(inverse.T, b),
    )
