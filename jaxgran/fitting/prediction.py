"""The theory's logarithms of every measurement, and their Jacobian: all that a fit compiles."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..model.observables import Observable
from ..model.parameters import apply
from ..model.state import State, spell_out
from ..states.evolution import integrate
from ..states.homogeneous import solve_state
from .coordinates import Coordinate
from .problem import Problem

# Up to here, compiling the equations costs more than solving them.
_FEW_ROWS = 16


class Prediction(NamedTuple):
    logs: Any  # (rows, columns)
    jacobian: Any  # (rows, columns, coordinates)
    collisions: Any  # per row of a time series


class _Shape(NamedTuple):
    """What a compilation depends on, besides the shapes of the arrays."""

    coordinates: tuple[tuple[str, bool], ...]
    n_free: int
    observables: tuple[Observable, ...]
    words: tuple[tuple[str, str], ...]


class Predictor:
    """Evaluates up to `lanes` points in one call. Unused lanes cost nothing."""

    def __init__(self, problem: Problem, axes: list[Coordinate], lanes: int) -> None:
        words = {k: value for k, value in problem.fixed.items() if isinstance(value, str)}
        fixed = {k: np.asarray(v, float) for k, v in problem.fixed.items() if k not in words}
        self.shape = _Shape(
            tuple((axis.name, axis.is_log) for axis in axes),
            len(problem.free),
            problem.observables,
            tuple(words.items()),
        )
        data = problem.data
        clock = np.zeros(len(data)) if data.time is None else data.time
        self.inputs = jax.device_put((problem.gas, problem.drive, fixed, data.parameters, clock))
        self.is_series, self.lanes = problem.is_series, lanes

    def __call__(self, points: np.ndarray) -> Prediction:
        parts = []
        for first in range(0, len(points), self.lanes):
            some = points[first : first + self.lanes]
            padded = np.zeros((self.lanes, points.shape[1]))
            padded[: len(some)] = some
            with jax.enable_x64(True):
                found = _predict(padded, len(some), self.inputs, self.shape, self.is_series)
            parts.append([np.asarray(values)[: len(some)] for values in found])
        return Prediction(*(np.concatenate(values) for values in zip(*parts, strict=True)))


@jax.jit(static_argnums=(3, 4))
def _predict(
    points: Array, count: Array, inputs: Any, shape: _Shape, is_series: bool
) -> Prediction:
    gas, drive, fixed, columns, times = inputs

    def logs(point: Array) -> tuple[Array, tuple[Array, Array]]:
        named = [
            (n, jnp.exp(point[k]) if log else point[k])
            for k, (n, log) in enumerate(shape.coordinates)
        ]
        values = fixed | dict(shape.words) | dict(named[: shape.n_free])

        def observed(state: Any) -> Array:
            temperatures = state.geometry, state.fraction, state.t_tr, state.t_rot
            return jnp.log(
                jnp.stack([o.evaluate(*temperatures) for o in shape.observables], axis=-1)
            )

        if not is_series:
            solve = functools.partial(solve_state, dense=len(times) <= _FEW_ROWS)
            of_row = jax.vmap(lambda row, _: observed(solve(*apply(gas, drive, values | row))))
            found = of_row(columns, times)
            return found, (found, times)
        run_gas, run_drive = apply(
            gas, drive, values | {k: column[0] for k, column in columns.items()}
        )
        initial, species = dict(named[shape.n_free :]), range(1, gas.n_species + 1)
        start = State(
            *([initial.get(f"{kind}{i}", 0.0) for i in species] for kind in ("Ttr", "Trot"))
        )
        run = integrate(run_gas, spell_out(run_gas, start), times, run_drive, forward_only=True)
        found = observed(run)
        return found, (found, run.collisions)

    def fill_lane(k: Array, out: Prediction) -> Prediction:
        jacobian, (found, collisions) = jax.jacfwd(logs, has_aux=True)(points[k])
        return jax.tree.map(
            lambda old, new: old.at[k].set(new), out, Prediction(found, jacobian, collisions)
        )

    size = len(points), len(times), len(shape.observables), points.shape[1]
    empty = Prediction(jnp.zeros(size[:3]), jnp.zeros(size), jnp.zeros(size[:2]))
    return jax.lax.fori_loop(0, count, fill_lane, empty)
