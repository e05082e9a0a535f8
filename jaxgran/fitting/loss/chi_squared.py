"""χ² as a pure JAX function. Every fit minimises this one."""

from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...closures.choice import MAXWELLIAN
from ...model.arrays import Values
from ...model.drive import Drive
from ...model.mixture import Mixture
from ...model.parameters import Setup
from .prediction import Model, Prediction, model_of
from .problem import DEFAULT_FREE, Problem, pose
from .start import StartOption
from .unknowns import Unknowns, typical_setup, unknowns_of
from .weights import Weights, table_weights


class Loss(eqx.Module):
    """χ²/2 of a table, as a function of a dict of values. `jaxgran.loss` builds it.

    It works under `jit`, `grad`, `hessian` and `vmap`, over the values and over `measured`. It is
    NaN where a value is out of range or the theory has no state.

    Attributes:
        measured: The table's numbers, shape (rows, columns). NaN marks an empty cell.
        columns: The names of those columns.
    """

    measured: Any
    columns: tuple[str, ...] = eqx.field(static=True)
    model: Model
    weights: Weights
    unknowns: Unknowns

    def __call__(self, values: Mapping[str, Values], measured: Values = None) -> Array:
        """χ²/2 at `values`, which holds a number for each name of `start`."""
        return jnp.sum(self.residuals(values, measured) ** 2) / 2

    def residuals(self, values: Mapping[str, Values], measured: Values = None) -> Array:
        """ln(model/measured) over its error, for each cell row by row; 0 for an empty cell.

        `measured` stands in for the table's numbers. The relative errors stay the table's.
        """
        return _residuals(self, self._checked(values), self._checked_numbers(measured))

    @property
    def start(self) -> dict[str, Array]:
        """Values to start from: the free names, and a time series' starting temperatures."""
        return self.unknowns.values(jnp.asarray(self.unknowns.starts[0]))

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The range within which `fit` searches for each name."""
        low, high = (self.unknowns.numbers(np.asarray(end)) for end in self.unknowns.box)
        return {name: (low[name], high[name]) for name in low}

    # `jax.jit` hashes the function that it is given, and arrays have no hash.
    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        names, rows = ", ".join(self.unknowns.names), len(self.measured)
        return f"Loss of {names}, for {rows} row(s) of {', '.join(self.columns)}"

    def _checked(self, values: Mapping[str, Values]) -> dict[str, Array]:
        names = self.unknowns.names
        if not isinstance(values, Mapping) or set(values) != set(names):
            given = list(values) if isinstance(values, Mapping) else type(values).__name__
            raise ValueError(
                f"values must be a dict of {list(names)}, like loss.start; got {given}"
            )
        numbers = {name: jnp.asarray(values[name], float) for name in names}
        for name, number in numbers.items():
            if number.ndim:
                raise ValueError(f"{name} must be one number; map over many with jax.vmap")
        return numbers

    def _checked_numbers(self, measured: Values) -> Any:
        if measured is None:
            return self.measured
        measured = jnp.asarray(measured, float)
        if measured.shape != self.measured.shape:
            raise ValueError(
                f"measured must have the shape {self.measured.shape} of loss.measured; got "
                f"{measured.shape}. Map over many tables with jax.vmap, or use fit_many"
            )
        return measured


def misfit(loss: Loss, prediction: Prediction, measured: Array) -> Array:
    """ln(model/measured) of every cell. The empty ones hold no meaningful number."""
    return prediction.logs - jnp.log(jnp.where(loss.weights.used, measured, 1))


@jax.jit
def _residuals(loss: Loss, values: dict[str, Array], measured: Array) -> Array:
    return loss.weights.whiten(misfit(loss, loss.model.predict(values), measured))


def loss_of(problem: Problem, likely: Setup | None = None) -> Loss:
    """`likely` is a gas near the solution, if a better one is known than the user's."""
    return Loss(
        measured=problem.measured,
        columns=tuple(problem.data.values),
        model=model_of(problem, likely or typical_setup(problem)),
        weights=table_weights(problem),
        unknowns=unknowns_of(problem),
    )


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
    return loss_of(pose(gas, data, free, drive, closure, fixed, start, timestep))
