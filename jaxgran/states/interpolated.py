"""Integrate once with explicit steps, and interpolate: many outputs cost little more than one.

The method is the Runge–Kutta pair of Dormand and Prince, with its interpolant of order four. The
slope appears once in the compiled code and no matrix is inverted, so this compiles and runs
several times as fast as the stiff solver. In exchange it takes about a step for each collision,
and has forward derivatives only.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from ..model.arrays import Flag, precision
from .dynamics import ERROR_FLOORS, Dynamics, Variables

# Row k weights the earlier slopes for stage k. The last row is the step itself.
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_QUARTIC = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
_FIRST, _LAST = np.eye(7)[0], np.eye(7)[-1]
# The change at a share s of a step is s(c₀ + (1−s)(c₁ + s(c₂ + (1−s)c₃))). Rows give the c.
_INTERPOLANT = np.array(
    [_STAGES[-1], _FIRST - _STAGES[-1], 2 * _STAGES[-1] - _FIRST - _LAST, _QUARTIC]
)
_FIRST_STEP = 1e-2
# Error control watches the solution alone. From a steady start it would jump over the transients
# of the derivatives, and make them unstable. So a step is at most this over the fastest rate.
_LONGEST_STEP = 1.0

# y ↦ (dy/dt, the fastest rate of relaxation)
Field = Callable[[Array], tuple[Array, Array]]


class Explicit(NamedTuple):
    """How to take explicit steps."""

    capacity: int  # the most that may be tried; beyond it the run does not converge
    tolerance: float  # of each one


def error_floors(like: Variables) -> Array:
    """`ERROR_FLOORS` for each entry of the flattened variables."""
    parts = zip(like, ERROR_FLOORS, strict=True)
    return jnp.concatenate([jnp.full(part.size, floor, float) for part, floor in parts])


def follow_explicitly(
    dynamics: Dynamics, start: Variables, elapsed: Array, explicit: Explicit
) -> tuple[Variables, Flag]:
    """The variables at the times `elapsed` since the start, and whether the last was reached."""
    first, unravel = ravel_pytree(start)
    damping = 0 if dynamics.forcing is None else dynamics.forcing.joined().damping.max()

    def field(y: Array) -> tuple[Array, Array]:
        slope, frequency = dynamics.slopes(unravel(y))
        return ravel_pytree(slope)[0], frequency + damping

    tolerance = max(explicit.tolerance, 20 * float(precision().eps))
    path, finished = _path(field, first, elapsed, error_floors(start), tolerance, explicit.capacity)
    return jax.vmap(unravel)(path), finished


class _Progress(NamedTuple):
    time: Array
    y: Array
    slope: Array  # at y, from the last stage of the step before
    step: Array  # the next one to try
    trials: Array
    accepted: Array
    spans: Array  # (capacity, 2): the start and the length of each accepted step
    pieces: Array  # (capacity, 5, variables): its first y, and its interpolant


def _combined(weights: Array | np.ndarray, slopes: Array) -> Array:
    # Not a matrix product, which accelerators would round to fewer digits.
    return jnp.sum(jnp.asarray(weights, slopes.dtype)[..., None] * slopes, axis=0)


def _stage_slopes(field: Field, now: _Progress, step: Array) -> tuple[Array, Array]:
    """The seven slopes of a step, and the fastest rate at its end."""

    def stage(k: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        slopes, _ = found
        slope, rate = field(now.y + step * _combined(jnp.asarray(_STAGES)[k], slopes))
        return slopes.at[k].set(slope), rate

    known = jnp.zeros((len(_STAGES), len(now.y))).at[0].set(now.slope)
    first_unknown = jnp.minimum(now.trials, 1)
    return jax.lax.fori_loop(first_unknown, len(_STAGES), stage, (known, jnp.zeros(())))


def _interpolate(last: _Progress, times: Array) -> Array:
    index = jnp.searchsorted(last.spans[:, 0], times, side="right") - 1
    index = jnp.clip(index, 0, jnp.maximum(last.accepted - 1, 0))
    start, length = last.spans[index].T
    s = ((times - start) / jnp.where(length > 0, length, 1))[:, None]
    y, c0, c1, c2, c3 = jnp.moveaxis(last.pieces[index], 1, 0)
    return y + s * (c0 + (1 - s) * (c1 + s * (c2 + (1 - s) * c3)))


def _path(
    field: Field, first: Array, times: Array, floors: Array, tolerance: float, capacity: int
) -> tuple[Array, Flag]:
    """y at `times`, which count from the start, and whether `capacity` steps reached the last.

    A step's error is held below `tolerance` times the sum of |y| and its floor.
    """
    end = jax.lax.stop_gradient(times[-1])

    def unfinished(now: _Progress) -> Array:
        return ((now.time < end) | (now.accepted == 0)) & (now.trials < capacity)

    def advance(now: _Progress) -> _Progress:
        # The last step may pass the end, so that no step depends on where the outputs are.
        step = now.step
        slopes, rate = _stage_slopes(field, now, step)
        piece = jnp.stack([now.y, *(step * _combined(row, slopes) for row in _INTERPOLANT)])
        scale = tolerance * (floors + jnp.abs(now.y))
        error = jax.lax.stop_gradient(jnp.linalg.norm(step * _combined(_ERROR, slopes) / scale))
        good = error <= 1
        factor = jnp.clip(0.85 * jnp.nan_to_num(error, nan=1e9) ** -0.2, 0.1, 4)
        longest = jnp.where(good, _LONGEST_STEP / jax.lax.stop_gradient(rate), step)
        # A rejected step is written too. The next trial overwrites it.
        return _Progress(
            time=jnp.where(good, now.time + step, now.time),
            y=jnp.where(good, now.y + piece[1], now.y),
            slope=jnp.where(good, slopes[-1], slopes[0]),
            step=jnp.minimum(step * factor, longest),
            trials=now.trials + 1,
            accepted=now.accepted + good,
            spans=now.spans.at[now.accepted].set(jnp.stack([now.time, step])),
            pieces=now.pieces.at[now.accepted].set(piece),
        )

    begin = _Progress(
        time=jnp.zeros(()),
        y=first,
        slope=jnp.zeros_like(first),
        step=jnp.full((), _FIRST_STEP),
        trials=jnp.zeros((), int),
        accepted=jnp.zeros((), int),
        spans=jnp.full((capacity, 2), jnp.inf),
        pieces=jnp.zeros((capacity, 1 + len(_INTERPOLANT), len(first))),
    )
    last = jax.lax.while_loop(unfinished, advance, begin)
    return _interpolate(last, times), (last.time >= end) & (last.accepted > 0)
