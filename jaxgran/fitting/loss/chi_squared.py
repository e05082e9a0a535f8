"""χ² as a pure JAX function: a sum over trials of noise(theory + correction − data)."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...closures.choice import MAXWELLIAN
from ...model.arrays import Values
from ...model.drive import Drive
from ...model.mixture import Mixture
from ..trials.model import Model, Prediction, linearise
from ..trials.problem import DEFAULT_FREE, Problem, common_setting, pose, read_trials
from ..trials.start import StartOption
from ..trials.weights import Weights, array_library, light_module
from .unknowns import Unknowns, start_name, typical_setup, unknowns_of


class Correction(NamedTuple):
    """ln(dear model/theory) to first order in a trial's coordinates: a defect and its slope."""

    centre: Any  # (unknowns,)
    defect: Any  # (rows, columns)
    slope: Any  # (rows, columns, unknowns)

    def at(self, point: Any) -> Any:
        return self.defect + (self.slope * (point - self.centre)[None, None, :]).sum(axis=-1)


@light_module
class Term:
    """One trial's part of χ²."""

    model: Model
    weights: Weights
    positions: tuple[int, ...] = eqx.field(static=True)  # of the model's names among the unknowns
    correction: Correction | None = None

    def own(self, array: Any) -> Any:
        """This trial's entries, of an array whose last axis counts all unknowns."""
        return array[..., np.array(self.positions, int)]

    def misfit(self, logs: Any, point: Any, measured: Any) -> Any:
        """ln(model/measured) of every cell. The empty ones hold no meaningful number."""
        xp = array_library(logs, measured, self.weights.sigma)
        if self.correction is not None:
            logs = logs + self.correction.at(self.own(point))
        return logs - xp.log(xp.where(self.weights.used, measured, 1))


class Linearised(NamedTuple):
    """All that a search or an error bar asks of a loss at one point."""

    residuals: Any  # (cells,)
    jacobian: Any  # (cells, unknowns)
    predictions: tuple[Prediction, ...]  # of each trial, without its correction


class Loss(eqx.Module):
    """χ²/2 of one or more tables, as a function of a dict of values. `jaxgran.loss` builds it.

    It works under `jit`, `grad`, `hessian` and `vmap`, over the values and over `measured`. It is
    NaN where a value is out of range or the theory has no state.

    Attributes:
        measured: The numbers, shape (rows, columns), with one trial's rows after another's. NaN
            marks an empty cell.
        columns: The names of those columns.
    """

    measured: Any
    columns: tuple[str, ...] = eqx.field(static=True)
    terms: tuple[Term, ...]
    unknowns: Unknowns

    def __call__(self, values: Mapping[str, Values], measured: Values = None) -> Array:
        """χ²/2 at `values`, which holds a number for each name of `start`."""
        return jnp.sum(self.residuals(values, measured) ** 2) / 2

    def residuals(self, values: Mapping[str, Values], measured: Values = None) -> Array:
        """ln(model/measured) over its error, for each cell row by row; 0 for an empty cell.

        `measured` stands in for the table's numbers. The relative errors stay the table's.
        """
        return residuals_at(self, as_vector(self, values), self._checked_table(measured))

    @property
    def start(self) -> dict[str, Array]:
        """Values to start from: the free names, and each time series' starting temperatures."""
        numbers = jnp.asarray(self.unknowns.numbers(self.unknowns.starts[0]), float)
        return dict(zip(self.unknowns.names, numbers, strict=True))

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The range within which `fit` searches for each name."""
        low, high = (self.unknowns.values(np.asarray(end)) for end in self.unknowns.bounds)
        return {name: (low[name], high[name]) for name in low}

    @property
    def model(self) -> Model:
        """The first trial's."""
        return self.terms[0].model

    @property
    def weights(self) -> Weights:
        """The first trial's."""
        return self.terms[0].weights

    # `jax.jit` hashes the function that it is given, and arrays have no hash.
    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        names, rows = ", ".join(self.unknowns.names), len(self.measured)
        return f"Loss of {names}, for {rows} row(s) of {', '.join(self.columns)}"

    def _checked_table(self, measured: Values) -> Any:
        if measured is None:
            return self.measured
        measured = jnp.asarray(measured, float)
        if measured.shape != self.measured.shape:
            raise ValueError(
                f"measured must have the shape {self.measured.shape} of loss.measured; got "
                f"{measured.shape}. Map over many tables with jax.vmap, or use fit_many"
            )
        return measured


def as_vector(loss: Loss, values: Mapping[str, Values]) -> Array:
    """A user's values in the order of the unknowns."""
    names = loss.unknowns.names
    if not isinstance(values, Mapping) or set(values) != set(names):
        given = list(values) if isinstance(values, Mapping) else type(values).__name__
        raise ValueError(f"values must be a dict of {list(names)}, like loss.start; got {given}")
    numbers = [jnp.asarray(values[name], float) for name in names]
    for name, number in zip(names, numbers, strict=True):
        if number.ndim:
            raise ValueError(f"{name} must be one number; map over many with jax.vmap")
    return jnp.stack(numbers)


def with_terms(loss: Loss, **changes: Iterable[Any]) -> Loss:
    """The loss with other values of some fields of its terms, one for each."""
    each = (dict(zip(changes, new, strict=True)) for new in zip(*changes.values(), strict=True))
    terms = (dataclasses.replace(t, **new) for t, new in zip(loss.terms, each, strict=True))
    return dataclasses.replace(loss, terms=tuple(terms))


def by_trial(loss: Loss, array: Any, axis: int = 0) -> list[Any]:
    """Each trial's part of an array that has the rows, or all their cells, along an axis."""
    per_row = array.shape[axis] // len(loss.measured)
    edges = np.cumsum([0, *(per_row * term.model.n_rows for term in loss.terms)])
    before = (slice(None),) * (axis % array.ndim)
    return [array[(*before, slice(*ends))] for ends in itertools.pairwise(edges.tolist())]


def has_known_errors(loss: Loss) -> Any:
    known = [term.weights.known for term in loss.terms]
    return array_library(known).array(known).any()


def independent_cells(loss: Loss) -> int:
    return sum(term.weights.count for term in loss.terms)


def _for_each_model(function: Callable, loss: Loss, *arrays: Array) -> list[Any]:
    """`function(model, *own entries)` of each trial. Those of one shape share a compiled loop."""
    calls = [(term.model, *map(term.own, arrays)) for term in loss.terms]
    groups: dict[Any, list[int]] = {}
    for k, call in enumerate(calls):
        leaves, structure = jax.tree.flatten(call)
        groups.setdefault((structure, *map(np.shape, leaves)), []).append(k)
    results = {}
    for members in groups.values():
        if len(members) == 1:
            results[members[0]] = function(*calls[members[0]])
            continue
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(calls[k] for k in members))
        mapped = jax.lax.map(lambda call: function(*call), stacked)
        for position, k in enumerate(members):
            results[k] = jax.tree.map(lambda leaf, position=position: leaf[position], mapped)
    return [results[k] for k in range(len(calls))]


def predicted_logs(loss: Loss, numbers: Array) -> list[Array]:
    return _for_each_model(lambda model, own: model.predict_reversibly(own), loss, numbers)


def residuals_of(loss: Loss, logs: Sequence[Any], point: Any, measured: Any) -> Any:
    """The weighted residuals, from each trial's `logs` at a point."""
    parts = [
        term.weights.whiten(term.misfit(own_logs, point, table)[..., None])[:, 0]
        for term, own_logs, table in zip(loss.terms, logs, by_trial(loss, measured), strict=True)
    ]
    return array_library(parts).concatenate(parts)


@jax.jit
def residuals_at(loss: Loss, numbers: Array, measured: Array) -> Array:
    point = loss.unknowns.coordinates(numbers)
    return residuals_of(loss, predicted_logs(loss, numbers), point, measured)


def assemble(
    loss: Loss, models: Sequence[tuple[Prediction, Any]], point: Any, measured: Any
) -> Linearised:
    """The loss around a point, from each trial's prediction and its slopes there."""
    xp, residuals, jacobians = array_library(point), [], []
    tables = by_trial(loss, measured)
    for term, (prediction, slopes), table in zip(loss.terms, models, tables, strict=True):
        if term.correction is not None:
            slopes = slopes + term.correction.slope
        misfit = term.misfit(prediction.logs, point, table)[..., None]
        white = term.weights.whiten(xp.concatenate([misfit, slopes], axis=-1))
        residuals.append(white[:, 0])
        jacobians.append(_among_all(white[:, 1:], term.positions, len(point)))
    predictions = tuple(prediction for prediction, _ in models)
    return Linearised(xp.concatenate(residuals), xp.concatenate(jacobians), predictions)


def _among_all(columns: Any, positions: tuple[int, ...], count: int) -> Any:
    """A trial's columns of the Jacobian, with zeros for the unknowns of other trials."""
    if len(positions) == count:
        return columns
    source = np.zeros(count, int)
    source[list(positions)] = np.arange(1, len(positions) + 1)
    return array_library(columns).pad(columns, ((0, 0), (1, 0)))[:, source]


def linearised(loss: Loss, point: Array, measured: Array) -> Linearised:
    """The loss around a point, in compiled code."""
    unknowns = loss.unknowns
    models = _for_each_model(linearise, loss, unknowns.numbers(point), unknowns.scales(point))
    return assemble(loss, models, point, measured)


def loss_of(problem: Problem) -> Loss:
    setups = [typical_setup(trial) for trial in problem.trials]
    unknowns, assumed_error, terms = unknowns_of(problem, setups), problem.largest_error, []
    for k, (trial, setup) in enumerate(zip(problem.trials, setups, strict=True)):
        names = [*trial.free, *(start_name(problem, k, name) for name in trial.start_guesses())]
        positions = tuple(map(unknowns.names.index, names))
        model = trial.model(problem.closure, setup)
        terms.append(Term(model, trial.weights(assumed_error), positions))
    measured = np.concatenate([trial.measured for trial in problem.trials])
    return Loss(measured, problem.columns, tuple(terms), unknowns)


def loss(
    gas: Mixture,
    data: Any,
    free: str | Iterable[str] = DEFAULT_FREE,
    drive: Drive = None,
    *,
    closure: str = MAXWELLIAN,
    fixed: Mapping[str, Values] | None = None,
    start: StartOption = None,
    timestep: float | None = None,
) -> Loss:
    """The function that `fit` minimises, for your own optimiser or sampler.

    The arguments are those of `fit`. Without `_err` columns every relative error is 1. The rows
    of a time series count as independent; `Fit.loss` has the noise that a fit estimated.

    Examples:
        >>> data = {"rotational_share": [0, 0.25, 0.75], "theta": [0.1818, 0.6464, 3.0515]}
        >>> loss = jg.loss(jg.Mixture(alpha=0.5, beta=0.5, geometry="disks"), data)
        >>> bool(loss({"alpha": 0.8, "beta": -0.2}) < 1e-7 < loss(loss.start))
        True
        >>> sorted(jax.grad(loss)(loss.start))
        ['alpha', 'beta']
    """
    common = common_setting(gas, free, drive, fixed, start)
    return loss_of(pose(common, read_trials(data, timestep), closure))
