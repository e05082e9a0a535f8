"""Root finding in ln T: Newton's method, then a slower one that converges where it does not.

The fallback is pseudo-transient continuation. It follows the gas in time from equipartition by
implicit Euler steps, which grow as the gas settles until they are Newton's again. Both methods
share one loop body, which halves the compile time.

Library solvers either raise for a whole batch or give unsafe gradients at failed points, and do
not run under `shard_map`: hence our own.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..model.arrays import Flag, masked, precision
from .balance import Balance, Unknowns
from .batching import batch_last, batch_shape

NEWTON_STEPS = 14
ALL_STEPS = 400
_LARGEST_FACTOR = 8.0
# The change in ln T at which the continuation aims.
_CONTINUATION_STEP = 0.5
_NEGLIGIBLE_DAMPING = 1e-18


class Attempt(NamedTuple):
    """Where to start, whether to try at all, and for how long."""

    start: Unknowns
    wanted: Flag
    max_steps: Array | int


class _Progress(NamedTuple):
    unknowns: Unknowns
    damping: Array  # the inverse time step; 0 is Newton's method
    steps: Array  # negative once converged


def _largest(tree: Any, batch_axes: int) -> Array:
    def reduced(reduction: Callable[..., Array], leaf: Array) -> Array:
        return reduction(leaf, axis=tuple(range(leaf.ndim - batch_axes)))

    leaves = jax.tree.leaves(tree)
    largest = functools.reduce(jnp.maximum, [reduced(jnp.max, jnp.abs(leaf)) for leaf in leaves])
    # XLA's fast maximum may drop a NaN; a sum never does.
    return largest + 0 * sum(reduced(jnp.sum, leaf) for leaf in leaves)


def _lowered(temperature: Array, fall: Array) -> Array:
    """T exp(−fall) to first order, which keeps Newton's rate, stays positive and is cheap."""
    factor = jnp.minimum(1 + jnp.abs(fall), _LARGEST_FACTOR)
    return jnp.where(fall < 0, temperature * factor, temperature / factor)


def _where(keep: Array, new: Any, old: Any) -> Any:
    """`new` where `keep` holds, whose axes are the last ones of every array."""
    return jax.tree.map(lambda a, b: jnp.where(jnp.broadcast_to(keep, a.shape), a, b), new, old)


def _advance(balance: Balance, progress: _Progress) -> _Progress:
    unknowns, damping, steps = progress
    # The barriers stop XLA from recomputing the whole Jacobian for every output.
    residual, jacobian = jax.lax.optimization_barrier(balance.linearise(unknowns))
    fall = jax.lax.optimization_barrier(balance.solve(jacobian, residual, damping))
    size = _largest(fall, steps.ndim)
    # Newton's error after a step is about the step squared.
    tolerance = 3 * float(precision().eps) ** 0.5
    converged = (size <= tolerance) & (damping <= _NEGLIGIBLE_DAMPING)
    restart = (steps + 1 == NEWTON_STEPS) & ~converged
    damping *= jnp.clip(size / _CONTINUATION_STEP, 0.25, 4)
    moved = jax.tree.map(_lowered, unknowns, fall), damping
    unknowns, damping = _where(restart, jax.tree.map(jnp.ones_like, moved), moved)
    return _Progress(unknowns, damping, jnp.where(converged, -1, steps + 1))


def _search(balance: Balance, attempt: Attempt) -> _Progress:
    """Iterate until every point is done. The arrays may end in batch axes."""
    batch_axes = jnp.ndim(attempt.wanted)
    batch = batch_shape((balance, attempt), batch_axes)

    def spread(array: Array) -> Array:
        return jnp.broadcast_to(array, array.shape[: array.ndim - batch_axes] + batch)

    def unfinished(progress: _Progress) -> Array:
        return (progress.steps >= 0) & (progress.steps < attempt.max_steps)

    def advance(progress: _Progress) -> _Progress:
        advanced = _advance(balance, progress)
        return _where(unfinished(progress), advanced, progress) if batch else advanced

    steps = jnp.where(attempt.wanted, 0, ALL_STEPS).astype(jnp.int32)
    first = _Progress(jax.tree.map(spread, attempt.start), jnp.zeros(batch), spread(steps))
    return jax.lax.while_loop(lambda progress: unfinished(progress).any(), advance, first)


def find_root(balance: Balance, attempt: Attempt) -> tuple[Unknowns, Flag]:
    """The root, or all ones, and whether it was found."""
    last = (batch_last(_search) if balance.takes_batch_last else _search)(balance, attempt)
    found = last.steps < 0
    return masked(found, last.unknowns, 1), found
