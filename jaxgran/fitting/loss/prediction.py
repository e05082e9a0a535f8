"""What the theory predicts for every cell of a table."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...closures.choice import GAUSSIAN_SUM, MAXWELLIAN
from ...model.arrays import masked
from ...model.drive import Drive, forcing_of
from ...model.mixture import Mixture
from ...model.observables import Observable, temperature_names
from ...model.parameters import Setup, apply
from ...model.state import State, spell_out
from ...states.evolution import Evolution, Explicit, integrate
from ...states.homogeneous import HomogeneousState, solve_state
from .problem import Problem

# Up to here, compiling the equations costs more than solving them.
_FEW_ROWS = 16
_FEWEST_STEPS, _MOST_STEPS = 512, 32768
# Far below what the closure itself is accurate to, and its slopes are dear.
_TOLERANCES = {MAXWELLIAN: 1e-8, GAUSSIAN_SUM: 1e-6}


class Prediction(NamedTuple):
    logs: Any  # ln of the value for each cell, (rows, columns); NaN or −inf where there is none
    states: Any  # an `Evolution`, or a `HomogeneousState` for each row; without derivatives


class Model(eqx.Module):
    """A gas, and the conditions of a table's rows."""

    gas: Mixture
    drive: Drive
    fixed: dict[str, Any]
    words: tuple[tuple[str, str], ...] = eqx.field(static=True)  # such as chi="enskog"
    columns: dict[str, Any]
    observables: tuple[Observable, ...] = eqx.field(static=True)
    closure: str = eqx.field(static=True)

    def predict(self, values: Mapping[str, Array]) -> Prediction:
        raise NotImplementedError

    def _setup(self, values: Mapping[str, Array]) -> Setup:
        return apply(self.gas, self.drive, self.fixed | dict(self.words) | dict(values))

    def _logs(self, state: HomogeneousState | Evolution) -> Array:
        # A temperature that is 0 or undefined must not put NaN into the gradients of the others.
        def log(observable: Observable) -> Array:
            value = observable.evaluate(state.geometry, state.fraction, state.t_tr, state.t_rot)
            exists = jax.lax.stop_gradient(value) > 0
            safe = masked(jnp.expand_dims(exists, -1), (state.t_tr, state.t_rot), 1)
            return masked(
                exists, jnp.log(observable.evaluate(state.geometry, state.fraction, *safe))
            )

        return jnp.stack([log(observable) for observable in self.observables], axis=-1)


class LongTimeModel(Model):
    """Each row is a long-time state."""

    n_rows: int = eqx.field(static=True)
    dense: bool = eqx.field(static=True)  # the equations that compile faster and run slower

    def predict(self, values: Mapping[str, Array]) -> Prediction:
        def of_row(row: dict[str, Array]) -> Prediction:
            gas, drive = self._setup(dict(values) | row)
            state = solve_state(gas, drive, dense=self.dense, closure=self.closure)
            return Prediction(self._logs(state), jax.lax.stop_gradient(state))

        if self.closure == MAXWELLIAN:
            return jax.vmap(of_row, axis_size=self.n_rows)(self.columns)
        # One row after another: batching the closure's nested loops takes seconds to trace.
        return jax.lax.scan(lambda _, row: (None, of_row(row)), None, self.columns, self.n_rows)[1]


class SeriesModel(Model):
    """The rows are one run."""

    times: Any
    held: dict[str, Any]
    settled: bool = eqx.field(static=True)
    explicit: Explicit | None = eqx.field(static=True)  # None takes the stiff solver

    def predict(self, values: Mapping[str, Array]) -> Prediction:
        names = list(values)

        def run(model: SeriesModel, numbers: Array) -> Prediction:
            return model._run({name: numbers[k] for k, name in enumerate(names)})

        numbers = jnp.stack([jnp.asarray(values[name], float) for name in names])
        return _through_forward_mode(run)(jax.lax.stop_gradient(self), numbers)

    def _run(self, values: dict[str, Array]) -> Prediction:
        temperatures = temperature_names(self.gas.geometry, self.gas.n_species)
        parameters = {k: value for k, value in values.items() if k not in temperatures}
        gas, drive = self._setup(parameters | {k: column[0] for k, column in self.columns.items()})
        if self.settled:
            settled = solve_state(gas, drive, dense=True, closure=self.closure)
            weights = settled.weights
            first = jnp.nan_to_num(jnp.stack([settled.t_tr, settled.t_rot]))
            first *= values["Ttr1"] / first[0, 0]
        else:
            known, weights = self.held | values, None
            species = range(1, gas.n_species + 1)
            first = jnp.array(
                [[known.get(f"{kind}{i}", 0.0) for i in species] for kind in ("Ttr", "Trot")]
            )
        start = spell_out(gas, State(t_tr=first[0], t_rot=first[1]))
        run = integrate(
            gas,
            start,
            self.times,
            drive,
            forward_only=True,
            closure=self.closure,
            weights=weights,
            explicit=self.explicit,
        )
        return Prediction(self._logs(run), run)


def _through_forward_mode(run: Callable[[Any, Array], Prediction]) -> Callable:
    """`run(model, numbers)` with derivatives by `numbers` in every mode, from forward ones alone.

    The unknowns are few, so the whole Jacobian is cheap, and reverse mode can transpose a matrix
    product where it could not transpose the integrator's loop.
    """
    wrapped = jax.custom_jvp(run)

    @wrapped.defjvp
    def jvp(primals: Any, tangents: Any) -> tuple[Prediction, Prediction]:
        model, numbers = primals

        def logs(numbers: Array) -> tuple[Array, Prediction]:
            found = run(model, numbers)
            return found.logs, found

        jacobian, found = jax.jacfwd(logs, has_aux=True)(numbers)
        slope = jnp.sum(jnp.nan_to_num(jacobian) * tangents[1][None, None, :], axis=-1)
        return found, Prediction(slope, jax.tree.map(_no_tangent, found.states))

    return wrapped


def _no_tangent(leaf: Array) -> Any:
    is_float = jnp.issubdtype(leaf.dtype, jnp.floating)
    return jnp.zeros_like(leaf) if is_float else np.zeros(leaf.shape, jax.dtypes.float0)


def explicit_stepping(problem: Problem, setup: Setup) -> Explicit | None:
    """Room for the explicit steps that a series takes with this gas, or None if they are too many.

    They follow from the collisions, which are estimated generously from the measured temperatures.
    """
    (gas, drive), times = jax.device_get(setup), problem.data.time
    assert times is not None
    hottest = np.nan_to_num(problem.measured[:, problem.absolute]).max(axis=1)
    hottest = np.interp(times, times[hottest > 0], hottest[hottest > 0])
    area = np.asarray(gas.chi).max() * gas.diameter.max() ** (gas.geometry.d_tr - 1)
    rate = 8 * gas.density.sum() * area * np.sqrt(hottest / gas.mass.min())
    if drive is not None:
        rate += float(forcing_of(drive, gas).joined().damping.max())
    needed = _FEWEST_STEPS / 2 + 3 * np.trapezoid(rate, times)
    if needed > _MOST_STEPS:
        return None
    # Powers of two, so that similar runs share their compiled code.
    capacity = max(_FEWEST_STEPS, 2 ** int(np.ceil(np.log2(needed))))
    return Explicit(capacity=capacity, tolerance=_TOLERANCES[problem.closure])


def model_of(problem: Problem, setup: Setup) -> Model:
    """`setup` holds likely values, which size the integration of a series."""
    words = {name: value for name, value in problem.fixed.items() if isinstance(value, str)}
    shared: dict[str, Any] = {
        "gas": problem.gas,
        "drive": problem.drive,
        "fixed": {k: np.asarray(v, float) for k, v in problem.fixed.items() if k not in words},
        "words": tuple(words.items()),
        "columns": problem.data.parameters,
        "observables": problem.observables,
        "closure": problem.closure,
    }
    if problem.data.time is None:
        rows = len(problem.data)
        return LongTimeModel(**shared, n_rows=rows, dense=rows <= _FEW_ROWS)
    return SeriesModel(
        **shared,
        times=problem.data.time - problem.data.time[0],
        held={name: np.asarray(value) for name, value in problem.start.held.items()},
        settled=problem.start.settled,
        explicit=explicit_stepping(problem, setup),
    )
