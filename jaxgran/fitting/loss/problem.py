"""What is to be fitted, checked for sense before anything is compiled."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...closures.choice import as_closure
from ...language import spelled
from ...model.arrays import Values
from ...model.checks import range_of
from ...model.drive import Drive, check_setup
from ...model.mixture import Mixture
from ...model.names import as_names, parse_parameter, parse_parameters
from ...model.observables import Observable, parse_observable
from ...model.parameters import Setup, apply, implied_drive
from ...tables.columns import listed_rows
from ...tables.measurements import Measurements
from ...tables.read import as_measurements
from ...tables.renaming import columns_option
from ...tables.temperatures import for_gas
from .start import Start, StartOption, as_start

DEFAULT_FREE = ("alpha", "beta")


@dataclass(frozen=True)
class Problem:
    gas: Mixture
    drive: Drive
    fixed: dict[str, Values]
    free: tuple[str, ...]
    data: Measurements
    closure: str
    start: Start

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

    @property
    def named_kinds(self) -> set[str]:
        """The kinds of parameter that are fixed, free or columns."""
        names = (*self.fixed, *self.free, *self.data.parameters)
        return {parse_parameter(name).kind for name in names}

    @property
    def has_friction(self) -> bool:
        return self.gas.friction is not None or "friction" in self.named_kinds

    @property
    def measures_spin(self) -> bool:
        """Whether any column tells rotation from translation."""
        kinds = {part.kind for observable in self.observables for part in observable.parts}
        return "Trot" in kinds or len(kinds) > 1

    def varying_columns(self) -> dict[str, np.ndarray]:
        """The parameters that differ between the rows."""
        return {k: column for k, column in self.data.parameters.items() if np.ptp(column) > 0}

    def setup(self, row: int, values: Mapping[str, float]) -> Setup:
        """The gas and drive of one row."""
        columns = {name: column[row] for name, column in self.data.parameters.items()}
        return apply(self.gas, self.drive, self.fixed | columns | dict(values))


def pose(
    gas: Mixture,
    data: Any,
    free: str | Iterable[str],
    drive: Drive,
    closure: str,
    fixed: Mapping[str, Values] | None,
    start: StartOption,
    timestep: float | None,
) -> Problem:
    """The arguments that `fit` and `loss` share, checked, and without the cells of no use."""
    check_setup(gas, drive)
    free = ("alpha",) if free is DEFAULT_FREE and not gas.geometry.d_rot else as_names(free)
    as_closure(closure, gas)
    data, fixed = for_gas(as_measurements(data, timestep), gas, fixed or {}, free)
    names = _names_with_one_role(gas, free, fixed, data)
    _check_columns(gas, data)
    drive = implied_drive(drive, names)
    problem = _without_repeats(
        Problem(gas, drive, fixed, free, data, closure, as_start(start, gas))
    )
    if problem.is_series:
        return _checked_series(problem)
    if problem.start.is_given:
        raise ValueError(
            f"{spelled(python='start', command='--start')} is the first state of a time series, "
            f"and {data.source} has no time column"
        )
    return _without_lone_temperatures(problem)


def _names_with_one_role(
    gas: Mixture, free: tuple[str, ...], fixed: dict[str, Values], data: Measurements
) -> list[str]:
    """Every parameter that is free, a column or fixed. None may be two of these."""
    if not free:
        raise ValueError("free must name at least one parameter")
    roles = {"free": free, "a column of the table": data.parameters, "set to a fixed value": fixed}
    seen: dict[str, str] = {}
    for role, names in roles.items():
        for name in (parameter.name for parameter in parse_parameters(names, gas.n_species)):
            if seen.setdefault(name, role) == role:
                continue
            remedy = "drop one of the two"
            if name in data.parameters:
                remedy += f", or skip the column with {columns_option(name + '=_')}"
            raise ValueError(f"{name} is both {seen[name]} and {role}; {remedy}")
    return list(seen)


def _check_columns(gas: Mixture, data: Measurements) -> None:
    for name, column in data.parameters.items():
        allowed = range_of(parse_parameter(name).kind, gas.geometry)
        if (wrong := ~allowed.holds(column)).any():
            raise ValueError(
                f"{data.source}, {listed_rows(data.rows[wrong])}: {name} must be {allowed}"
            )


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
            if not repeats[k]:
                kept.append(k)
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
            "which sets the collision rate. For long-time ratios skip it with "
            + columns_option("time=_")
        )
    if len(data) < 2:
        raise ValueError(f"{data.source} is a time series of one row; it needs at least two")
    for name, column in data.parameters.items():
        if np.ptp(column) > 1e-6 * np.abs(column).max():
            raise ValueError(f"{data.source} is a time series of one run, so {name} must not vary")
    _check_held_zeros(problem)
    return problem


def _check_held_zeros(problem: Problem) -> None:
    """A model value of 0 is infinitely far, in its logarithm, from any measured one."""
    for observable, first in zip(problem.observables, problem.measured[0], strict=True):
        for part in observable.parts:
            name = part._replace(species=part.species or 0).name
            if first > 0 and problem.start.held.get(name) == 0:
                raise ValueError(
                    f"the start holds {name} at 0, but the first row of {problem.data.source} "
                    f"has {observable.name} = {first:g}; let the fit find the start, or put 0 there"
                )
