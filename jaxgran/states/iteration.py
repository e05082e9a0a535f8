"""Root finding in ln T: Newton's method, and a slower one that converges where it does not.

These are our own because library solvers either raise for a whole batch or give unsafe
gradients at failed points, and do not run under `shard_map`.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..model.arrays import Flag, masked
from .balance import Balance, Unknowns

_NEWTON_STEPS = 12
_CONTINUATION_STEPS = 400
_LONGEST_STEP = 1.2
_CONTINUATION_STEP = 0.5


def _tolerance() -> float:
    # Newton's error after a step is about the step squared.
    return 3 * float(jnp.finfo(float).eps) ** 0.5


def _largest(tree: Any) -> Array:
    return functools.reduce(jnp.maximum, [jnp.max(jnp.abs(x)) for x in jax.tree.leaves(tree)])


def _step(balance: Balance, unknowns: Unknowns, damping: Array | float) -> tuple[Unknowns, Array]:
    """One implicit Euler step of length 1/damping, and its size in ln T before clipping."""
    residual, jacobian = balance.linearise(unknowns)
    fall = balance.solve(jacobian, residual, damping)

    def advance(temperature: Array, step: Array) -> Array:
        # exp(−step) to second order, which keeps Newton's rate and is far cheaper.
        step = jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        return temperature * (2 - step) / (2 + step)

    return jax.tree.map(advance, unknowns, fall), _largest(fall)


def newton(balance: Balance, start: Unknowns, wanted: Flag) -> tuple[Unknowns, Flag]:
    """Clipped Newton steps. Solves nearly every mixture, in a handful of them."""

    def unfinished(carry: Any) -> Array:
        _, size, count = carry
        return (size > _tolerance()) & (count < _NEWTON_STEPS)

    def advance(carry: Any) -> Any:
        return *_step(balance, carry[0], 0.0), carry[2] + 1

    size = jnp.where(wanted, jnp.ones(()), jnp.nan)
    unknowns, size, _ = jax.lax.while_loop(unfinished, advance, (start, size, 0))
    return unknowns, size <= _tolerance()


class _Progress(NamedTuple):
    unknowns: Unknowns
    damping: Array
    size: Array
    steps: Any


def continuation(balance: Balance, wanted: Flag) -> tuple[Unknowns, Flag]:
    """Pseudo-transient continuation: follow the gas in time from equipartition.

    The time step grows as the gas settles, until the iteration is Newton's.
    """
    start = balance.equipartition()
    first_damping = 2 * _largest(balance.linearise(start))
    negligible = first_damping * jnp.finfo(float).eps

    def unsettled(progress: _Progress) -> Array:
        return (progress.size > _tolerance()) | (progress.damping > negligible)

    def unfinished(progress: _Progress) -> Array:
        return unsettled(progress) & (progress.steps < _CONTINUATION_STEPS)

    def advance(progress: _Progress) -> _Progress:
        unknowns, size = _step(balance, progress.unknowns, progress.damping)
        damping = progress.damping * jnp.clip(size / _CONTINUATION_STEP, 0.25, 4)
        return _Progress(unknowns, damping, size, progress.steps + 1)

    first = _Progress(start, *masked(wanted, (first_damping, jnp.ones(()))), 0)
    last = jax.lax.while_loop(unfinished, advance, first)
    return last.unknowns, (last.size <= _tolerance()) & (last.damping <= negligible)


def find_root(balance: Balance, wanted: Flag, fallback: bool) -> tuple[Unknowns, Flag]:
    """The root and whether it was found. Unwanted points of a batch cost no iterations."""
    unknowns, found = newton(balance, balance.equipartition(), wanted)
    if fallback:
        rescued, settled = continuation(balance, wanted & ~found)
        unknowns = jax.tree.map(lambda a, b: jnp.where(found, a, b), unknowns, rescued)
        found |= settled
    return masked(found, unknowns, 1), found
