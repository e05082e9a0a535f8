"""Optax optimisers on a loss, within its bounds, as compiled loops."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from ..loss.chi_squared import Loss
from ..loss.unknowns import Unknowns
from . import gauss_newton
from .gauss_newton import Descent, Quadratic

_MOST_STEPS = 2000
# An optimiser is done after this many steps that do not lower ln χ² by `_PROGRESS`.
_PATIENCE, _PROGRESS = 20, 1e-4


def bounded_gauss_newton(
    unknowns: Unknowns, tolerance: float
) -> optax.GradientTransformationExtraArgs:
    """The steps of `gauss_newton` as an Optax optimiser.

    `update` takes χ² around the parameters as `around`, and moves them to the next trial.
    """

    def init(point: Array) -> Descent:
        flat = jnp.zeros_like(point)
        unseen = Quadratic(point, jnp.full((), jnp.inf), flat, jnp.outer(flat, flat))
        return gauss_newton.begin(jnp, unseen)

    def update(
        gradient: Array, descent: Descent, point: Array, *, around: Quadratic
    ) -> tuple[Array, Descent]:
        judged = gauss_newton.judge(jnp, descent, around, unknowns, tolerance)
        is_first = jnp.isinf(descent.best.chi2)
        descent = optax.tree.where(is_first, gauss_newton.begin(jnp, around), judged)
        return gauss_newton.propose(jnp, descent, unknowns) - point, descent

    return optax.GradientTransformationExtraArgs(init, update)


class _Run(NamedTuple):
    position: Array
    state: Any
    best_position: Array
    best_value: Array
    steps: Array
    last_progress: Array


def _stretch(unknowns: Unknowns) -> Array:
    # For a logarithm, whose box is wide, this makes a unit step about a factor of e.
    low, high = unknowns.box
    return jnp.where(np.array(unknowns.is_log), 4 / (high - low), 1)


def _into_box(unknowns: Unknowns, position: Array) -> Array:
    """A logistic map, so that an optimiser and its line search may step anywhere."""
    low, high = unknowns.box
    return low + (high - low) * jax.nn.sigmoid(_stretch(unknowns) * position)


def _out_of_box(unknowns: Unknowns, point: Array) -> Array:
    low, high = unknowns.box
    share = jnp.clip((point - low) / (high - low), 1e-6, 1 - 1e-6)
    return (jnp.log(share) - jnp.log1p(-share)) / _stretch(unknowns)


def check_optimizer(optimizer: Any) -> None:
    if not isinstance(optimizer, optax.GradientTransformation):
        raise ValueError(
            f"optimizer must be an Optax optimiser, such as optax.adam(0.05); got {optimizer!r}"
        )


def optimised(loss: Loss, optimizer: Any, starts: np.ndarray) -> np.ndarray:
    """The best point that `optimizer` reaches from each start."""
    check_optimizer(optimizer)
    return np.asarray(_optimised(loss, optimizer, starts))


@jax.jit(static_argnames="optimizer")
def _optimised(loss: Loss, optimizer: Any, starts: Array) -> Array:
    optimizer, unknowns = optax.with_extra_args_support(optimizer), loss.unknowns

    def objective(position: Array) -> Array:
        # The logarithm, so that a learning rate suits a table whatever its errors.
        value = jnp.log(loss(unknowns.values(_into_box(unknowns, position))) + 1e-20)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def unfinished(run: _Run) -> Array:
        return (run.steps < _MOST_STEPS) & (run.steps - run.last_progress < _PATIENCE)

    def advance(run: _Run) -> _Run:
        value, gradient = jax.value_and_grad(objective)(run.position)
        gradient = jnp.nan_to_num(gradient)
        updates, state = optimizer.update(
            gradient, run.state, run.position, value=value, grad=gradient, value_fn=objective
        )
        return _Run(
            position=optax.apply_updates(run.position, updates),
            state=state,
            best_position=jnp.where(value < run.best_value, run.position, run.best_position),
            best_value=jnp.minimum(value, run.best_value),
            steps=run.steps + 1,
            last_progress=jnp.where(
                value < run.best_value - _PROGRESS, run.steps, run.last_progress
            ),
        )

    def from_start(start: Array) -> Array:
        position, zero = _out_of_box(unknowns, start), jnp.zeros((), int)
        first = _Run(
            position, optimizer.init(position), position, jnp.full((), jnp.inf), zero, zero
        )
        return _into_box(unknowns, jax.lax.while_loop(unfinished, advance, first).best_position)

    return jax.lax.map(from_start, starts)
