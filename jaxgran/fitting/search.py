"""Finding the basins of χ²: bounded L-BFGS from several starts at once, then a polish.

The model is compiled once and serves the search, the polish and the profiles. So the loop runs
on the host, and Optax supplies the directions for all starts in one call.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.special import expit, logit

from .objective import Minimum, Objective

_ITERATIONS = 30
_LONGEST_STEP = 1.0
_SETTLED = 2e-3
_SAME_BASIN = 0.02
_LBFGS = optax.scale_by_lbfgs(memory_size=8)


@jax.jit
def _begin(positions: jax.Array) -> Any:
    return jax.vmap(_LBFGS.init)(positions)


@jax.jit
@jax.vmap
def _directions(state: Any, moved: jax.Array, gradient: jax.Array, position: jax.Array) -> Any:
    direction, new_state = _LBFGS.update(gradient, state, position)
    return jax.tree.map(lambda new, old: jnp.where(moved, new, old), new_state, state), direction


def _lbfgs(objective: Objective, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each start ends, and its χ² there. A logistic map keeps it within the bounds."""
    low, high = objective.box
    # For a logarithm, whose box is wide, this makes a unit step about a factor of e.
    stretch = np.where([axis.is_log for axis in objective.axes], 4 / (high - low), 1)

    def to_box(z: np.ndarray) -> np.ndarray:
        return low + (high - low) * expit(stretch * z)

    def evaluate(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, jacobian = objective.linearise(point := to_box(z))
        slope = stretch * (point - low) * (high - point) / (high - low)
        return (residuals**2).sum(axis=1), 2 * np.einsum("sm,smk->sk", residuals, jacobian) * slope

    position = logit((starts - low) / (high - low)) / stretch
    chi2, gradient = evaluate(position)
    active = moved = np.isfinite(chi2)
    state, step = _begin(position), np.zeros_like(position)
    for _ in range(_ITERATIONS):
        state, direction = _directions(state, moved, np.nan_to_num(gradient), position)
        fresh = -np.nan_to_num(np.asarray(direction))
        fresh *= np.where((fresh * gradient).sum(axis=1, keepdims=True) > 0, -1, 1)
        fresh /= np.maximum(1, np.abs(fresh).max(axis=1, keepdims=True) / _LONGEST_STEP)
        step = np.where(moved[:, None], fresh, step / 3)  # backtrack after a failed trial
        active = active & (np.abs(step).max(axis=1) > _SETTLED)
        if not active.any():
            break
        trial_chi2, trial_gradient = evaluate((position + step)[active])
        better = trial_chi2 < chi2[active]
        moved = np.zeros_like(active)
        moved[active] = better
        position = np.where(moved[:, None], position + step, position)
        chi2[moved], gradient[moved] = trial_chi2[better], trial_gradient[better]
    return to_box(position), chi2


def distinct(minima: list[Minimum], distance: float) -> list[Minimum]:
    """The finite ones, best first, without those that lie within `distance` of a better one."""
    kept: list[Minimum] = []
    for minimum in sorted((m for m in minima if np.isfinite(m.chi2)), key=lambda m: m.chi2):
        if all(np.abs(minimum.point - other.point).max() > distance for other in kept):
            kept.append(minimum)
    return kept


def search(objective: Objective, starts: np.ndarray) -> list[Minimum]:
    """The minima that the starts lead to, best first. Empty if the theory fails at every start."""
    ends = [
        Minimum(point, chi2, False) for point, chi2 in zip(*_lbfgs(objective, starts), strict=True)
    ]
    return polish(objective, distinct(ends, _SAME_BASIN))


def polish(objective: Objective, minima: list[Minimum]) -> list[Minimum]:
    return distinct([objective.snapped(objective.descend(m.point)) for m in minima], 1e-3)
