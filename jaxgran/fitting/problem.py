"""What is to be fitted, checked for sense before anything is compiled."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Values
from ..model.checks import range_of
from ..model.drive import WhiteNoise
from ..model.mixture import Mixture
from ..model.names import parse_parameter, parse_parameters
from ..model.observables import Observable, parse_observable
from ..model.parameters import Setup, apply, implied_drive
from ..tables.columns import listed_rows
from ..tables.measurements import Measurements


@dataclass(frozen=True)
class Problem:
    gas: Mixture
    drive: WhiteNoise | None
    fixed: dict[str, Values]
    free: tuple[str, ...]
    data: Measurements

    @property
    def is_series(self) -> bool:
        return self.data.time is not None

    @property
    def observables(self) -> tuple[Observable, ...]:
        geometry, n = self.gas.geometry, self.gas.n_species
        return tuple(parse_observable(name, geometry, n) for name in self.data.values)

    @property
    def measured(self) -> np.ndarray:
        """The measurements, shape (rows, columns)."""
        return np.transpose(list(self.data.values.values()))

    @property
    def absolute(self) -> np.ndarray:
        """Which columns are temperatures, and not ratios."""
        return np.array([observable.denominator is None for observable in self.observables])

    def setup(self, row: int, values: Mapping[str, float]) -> Setup:
        """The gas and drive of one row."""
        columns = {name: column[row] for name, column in self.data.parameters.items()}
        return apply(self.gas, self.drive, self.fixed | columns | dict(values))


def pose(
    gas: Mixture,
    drive: WhiteNoise | None,
    fixed: dict[str, Values],
    free: tuple[str, ...],
    data: Measurements,
) -> Problem:
    if not free:
        raise ValueError("free must name at least one parameter")
    roles = {"free": free, "a column of the table": data.parameters, "set to a fixed value": fixed}
    seen: dict[str, str] = {}
    for role, names in roles.items():
        for parameter in parse_parameters(names, gas.n_species):
            if (other := seen.setdefault(parameter.name, role)) != role:
                hint = f", or skip the column with --columns {parameter.name}=_"
                raise ValueError(
                    f"{parameter.name} is both {other} and {role}; drop one of the two"
                    + hint * (parameter.name in data.parameters)
                )
    for name, column in data.parameters.items():
        allowed = range_of(parse_parameter(name).kind, gas.geometry)
        if (wrong := ~allowed.holds(column)).any():
            raise ValueError(
                f"{data.source}, {listed_rows(data.rows[wrong])}: {name} must be {allowed}"
            )
    problem = Problem(gas, implied_drive(drive, seen), fixed, free, data)
    problem = _without_repeats(problem)
    return _checked_series(problem) if problem.is_series else _without_lone_temperatures(problem)


def _masked(problem: Problem, drop: np.ndarray, notes: list[str]) -> Problem:
    """The problem without the measurements that `drop` marks."""
    data, measured = problem.data, np.where(drop, np.nan, problem.measured)
    values = {
        k: column for k, column in zip(data.values, measured.T, strict=True) if (column >= 0).any()
    }
    errors = {name: column for name, column in data.errors.items() if name in values}
    data = dataclasses.replace(
        data, values=values, errors=errors, warnings=(*data.warnings, *notes)
    )
    return dataclasses.replace(problem, data=data.take(~np.isnan(measured).all(axis=1)))


def _without_repeats(problem: Problem) -> Problem:
    """Drop what follows from other columns, such as `theta` beside `Ttr1` and `Trot1`."""
    gas, observables = problem.gas, problem.observables
    n = gas.n_species
    # Each column's gradient in ln T at an arbitrary state, by a complex step.
    t = np.linspace(1, 2, 2 * n) * (1 + 1e-20j * np.eye(2 * n))
    fraction = np.full(n, 1 / n)
    values = np.array([o.evaluate(gas.geometry, fraction, t[:, :n], t[:, n:]) for o in observables])
    gradients = 1e20 * values.imag / values.real
    # Prefer columns that have errors, then the simplest.
    names = list(problem.data.values)
    order = sorted(
        range(len(names)),
        key=lambda k: (names[k] not in problem.data.errors, np.count_nonzero(gradients[k])),
    )
    patterns, pattern_of = np.unique(~np.isnan(problem.measured), axis=0, return_inverse=True)
    repeated = np.zeros_like(patterns)
    for present, repeats in zip(patterns, repeated, strict=True):
        kept: list[int] = []
        for k in (k for k in order if present[k]):
            repeats[k] = np.linalg.matrix_rank(gradients[[*kept, k]], tol=1e-9) == len(kept)
            kept += [] if repeats[k] else [k]
    if repeated[patterns].all():
        raise ValueError(
            f"{problem.data.source}: {', '.join(names)} is always 1, and tells nothing"
        )
    notes = [
        f"{name} follows from the other columns and would count twice, so it was left out."
        for name, repeats in zip(names, repeated.T, strict=True)
        if repeats.any()
    ]
    return _masked(problem, repeated[pattern_of.ravel()], notes)


def _without_lone_temperatures(problem: Problem) -> Problem:
    present = ~np.isnan(problem.measured)
    temperatures = present & problem.absolute
    lone = temperatures & (temperatures.sum(axis=1, keepdims=True) == 1)
    reason = "without a time column temperatures enter as ratios, which takes two in a row"
    if lone[present].all():
        raise ValueError(f"{problem.data.source} has nothing to fit: {reason}")
    rows = problem.data.rows[lone.any(axis=1)]
    notes = [f"Left out the lone temperature in {listed_rows(rows)}: {reason}."]
    return _masked(problem, lone, notes if rows.size else [])


def _checked_series(problem: Problem) -> Problem:
    data = problem.data
    if not (problem.measured[:, problem.absolute] > 0).any():
        raise ValueError(
            f"{data.source} has a time column, so it needs an absolute temperature such as Ttr1, "
            "which sets the collision rate. For long-time ratios skip it with --columns time=_"
        )
    if len(data) < 2:
        raise ValueError(f"{data.source} is a time series of one row; it needs at least two")
    for name, column in data.parameters.items():
        if np.ptp(column) > 1e-6 * np.abs(column).max():
            raise ValueError(f"{data.source} is a time series of one run, so {name} must not vary")
    return problem
