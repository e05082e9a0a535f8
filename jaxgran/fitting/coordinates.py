"""The unknowns as the optimisers see them: in a box, and of order 1 whatever their units.

A parameter with two bounds is its own coordinate. A scale, such as a mass, enters by its logarithm.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.checks import range_of
from ..model.names import Parameter, parse_parameter
from ..model.observables import Observable, Temperature
from ..model.parameters import Setup, read
from .problem import Problem

STARTS = 16
_SEARCHED_FACTOR = 1e8
_STARTING_FACTOR = 10.0
# At β = −1 itself there is no rotational temperature, and at κ = 0 no inertia.
_INNER_LOW = {"beta": -1 + 1e-6, "kappa": 1e-4}


class Coordinate(NamedTuple):
    name: str
    is_log: bool
    low: float
    high: float
    start: float
    starts_between: tuple[float, float]
    limits: tuple[float, float]  # of the parameter itself

    def value(self, coordinate: float) -> float:
        return math.exp(coordinate) if self.is_log else float(coordinate)


def _scale(
    name: str, given: float, typical: float, spread: float, largest: float = math.inf
) -> Coordinate:
    centre = math.log(min(typical, largest / _STARTING_FACTOR))
    low, high = (centre + sign * math.log(_SEARCHED_FACTOR) for sign in (-1, 1))
    high = min(high, math.log(largest) - 1e-6)
    start = math.log(given) if given > 0 and low < math.log(given) < high else centre
    around = centre - math.log(spread), centre + math.log(spread)
    return Coordinate(name, True, low, high, start, around, (0, largest))


def _typical(problem: Problem, setup: Setup, parameter: Parameter, given: float) -> float:
    """A scale's likely size. The gas may hold only a default, which in SI is far off."""
    gas, kind = setup[0], parameter.kind
    if parameter.index and kind != "chi":
        all_species = np.broadcast_to(read(*setup, Parameter(kind)), gas.n_species)
        others = np.delete(all_species, parameter.index)
        if (others > 0).any():
            return float(np.exp(np.log(others[others > 0]).mean()))
    if problem.data.time is not None and kind in ("power", "density", "packing_fraction"):
        energy = float(np.nanmean(problem.measured[:, problem.absolute]) / gas.mass.mean())
        area = float(gas.diameter.mean()) ** (gas.geometry.d_tr - 1)
        frequency = 4 * float(gas.density.sum()) * area * math.sqrt(energy)
        if kind == "power":
            return frequency * energy / 4
        # A density at which the run would span a few collisions.
        return given * 5 / (frequency * float(np.ptp(problem.data.time)))
    return given if given > 0 else 1.0


def initial_temperatures(problem: Problem) -> dict[str, float]:
    """A guess of each temperature at the start of a time series; 0 if it starts without spin."""
    gas = problem.gas
    columns = {o.identity: c for o, c in zip(problem.observables, problem.measured.T, strict=True)}
    positive = problem.measured[:, problem.absolute]
    fallback = float(positive[positive > 0][0])
    guesses = {}
    for kind in ("Ttr", "Trot"):
        for i in range(gas.n_species):
            own, theta = (
                Temperature(kind, i),
                Observable(Temperature(kind, i), Temperature("Ttr", i)),
            )
            column = columns.get((own.name,), np.array([fallback]))
            spinless = kind == "Trot" and (
                not gas.geometry.d_rot or columns.get(theta.identity, [1])[0] == 0
            )
            guesses[own.name] = 0.0 if spinless else float(column[~np.isnan(column)][0])
    return guesses


def coordinates(problem: Problem) -> list[Coordinate]:
    """The free parameters, then the start of a time series, which its first row only estimates."""
    setup, found = problem.setup(0, {}), []
    for name in problem.free:
        parameter = parse_parameter(name)
        allowed = range_of(parameter.kind, problem.gas.geometry)
        given = float(np.asarray(read(*setup, parameter)).mean())
        if math.isinf(allowed.high) or parameter.kind == "packing_fraction":
            typical = _typical(problem, setup, parameter, given)
            found.append(_scale(name, given, typical, _STARTING_FACTOR, allowed.high))
            continue
        low, high = _INNER_LOW.get(parameter.kind, allowed.low), min(allowed.high, 1.0)
        high = problem.gas.geometry.largest_kappa if parameter.kind == "kappa" else high
        margin = 0.02 * (high - low)
        inner = low + margin, high - margin
        limits = float(allowed.low), high
        found.append(
            Coordinate(name, False, low, high, float(np.clip(given, *inner)), inner, limits)
        )
    if problem.is_series:
        guesses = initial_temperatures(problem)
        found += [_scale(name, guess, guess, 1.0) for name, guess in guesses.items() if guess > 0]
    return found


def starting_points(axes: list[Coordinate]) -> np.ndarray:
    """The user's values, and a fixed Latin hypercube, so that a fit is repeatable."""
    generator = np.random.default_rng(0)
    spread = [generator.permutation(np.linspace(*axis.starts_between, STARTS - 1)) for axis in axes]
    return np.vstack([[axis.start for axis in axes], np.transpose(spread)])
