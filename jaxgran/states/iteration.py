"""Root finding in ln T: Newton's method, then a slower one that converges where it does not.

The fallback is pseudo-transient continuation. It follows the gas in time from equipartition by
implicit Euler steps, which grow as the gas settles until they are Newton's again. Both methods
share one loop body, which halves the compile time.

Library solvers either raise for a whole batch or give unsafe gradients at failed points, and do
not run under `shard_map`: hence our own.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..model.arrays import Flag, masked, precision
from .balance import Balance, Unknowns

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


def _largest(tree: Any) -> Array:
    leaves = jax.tree.leaves(tree)
    largest = functools.reduce(jnp.maximum, [jnp.max(jnp.abs(leaf)) for leaf in leaves])
    # XLA's fast maximum may drop a NaN; a sum never does.
    return largest + 0 * sum(jnp.sum(leaf) for leaf in leaves)


def _lowered(temperature: Array, fall: Array) -> Array:
    """T exp(−fall) to first order, which keeps Newton's rate, stays positive and is cheap."""
    factor = jnp.minimum(1 + jnp.abs(fall), _LARGEST_FACTOR)
    return jnp.where(fall < 0, temperature * factor, temperature / factor)


def find_root(balance: Balance, attempt: Attempt) -> tuple[Unknowns, Flag]:
    """The root, or all ones, and whether it was found."""
    # Newton's error after a step is about the step squared.
    tolerance = 3 * float(precision().eps) ** 0.5

    def unfinished(progress: _Progress) -> Array:
        return (progress.steps >= 0) & (progress.steps < attempt.max_steps)

    def advance(progress: _Progress) -> _Progress:
        unknowns, damping, steps = progress
        # The barriers stop XLA from recomputing the whole Jacobian for every output.
        residual, jacobian = jax.lax.optimization_barrier(balance.linearise(unknowns))
        fall = jax.lax.optimization_barrier(balance.solve(jacobian, residual, damping))
        size = _largest(fall)
        converged = (size <= tolerance) & (damping <= _NEGLIGIBLE_DAMPING)
        restart = (steps + 1 == NEWTON_STEPS) & ~converged
        damping *= jnp.clip(size / _CONTINUATION_STEP, 0.25, 4)
        return _Progress(
            masked(~restart, jax.tree.map(_lowered, unknowns, fall), 1),
            masked(~restart, damping, 1),
            jnp.where(converged, -1, steps + 1),
        )

    steps = jnp.where(attempt.wanted, 0, ALL_STEPS).astype(jnp.int32)
    last = jax.lax.while_loop(unfinished, advance, _Progress(attempt.start, jnp.zeros(()), steps))
    found = last.steps < 0
    return masked(found, last.unknowns, 1), found
