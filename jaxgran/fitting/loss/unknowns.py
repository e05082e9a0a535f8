"""The unknowns as the optimisers see them: a point in a box, of order 1 whatever their units.

A parameter with two bounds is its own coordinate. A scale, such as a mass, enters by its logarithm.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...model.checks import range_of
from ...model.drive import DRIVE_TYPES, forcing_of, noise_of
from ...model.mixture import Mixture
from ...model.names import Parameter, parse_parameter
from ...model.observables import Observable, Temperature
from ...model.parameters import Setup, apply, read
from .problem import Problem

STARTS = 16
_STARTING_FACTOR = 10.0
# How far a scale is searched on either side of its typical value. Friction and drag stop having
# any effect sooner, and beyond that point a one-sided limit would look like no knowledge at all.
_SEARCHED_FACTOR = 1e8
_DAMPING_KINDS = [kind for part in DRIVE_TYPES if not part.heats for kind in part.kinds()]
_SEARCHED_FACTORS = {"friction": 300.0} | dict.fromkeys(_DAMPING_KINDS, 1e4)
_TYPICAL_FRICTION = 0.2
# At β = −1 itself there is no rotational temperature, and at κ = 0 no inertia.
_INNER_LOW = {"beta": -1 + 1e-6, "kappa": 1e-4}


class Interval(NamedTuple):
    low: Any
    high: Any


class Coordinate(NamedTuple):
    name: str
    is_log: bool
    box: Interval
    start: float
    starts_between: Interval
    limits: Interval  # of the parameter itself


class Unknowns(eqx.Module):
    """The free parameters, then the fitted temperatures at the start of a time series."""

    names: tuple[str, ...] = eqx.field(static=True)
    n_free: int = eqx.field(static=True)
    is_log: tuple[bool, ...] = eqx.field(static=True)
    box: Interval
    limits: Interval
    starts: Any  # (STARTS, unknowns); the first holds the user's values

    def values(self, point: Any, xp: Any = jnp) -> dict[str, Any]:
        """The values at a point, by name. The last axis of `point` counts the unknowns."""
        return {
            name: xp.exp(point[..., k]) if is_log else point[..., k]
            for k, (name, is_log) in enumerate(zip(self.names, self.is_log, strict=True))
        }

    def numbers(self, point: np.ndarray) -> dict[str, float]:
        """`values` as plain floats."""
        return {name: float(value) for name, value in self.values(point, np).items()}

    def free_numbers(self, point: np.ndarray) -> dict[str, float]:
        return dict(list(self.numbers(point).items())[: self.n_free])

    def point(self, values: Mapping[str, float]) -> np.ndarray:
        """The inverse of `numbers`. A name that is left out takes its starting value."""
        point = np.array(self.starts[0])
        for k, name in enumerate(self.names):
            if name in values:
                point[k] = math.log(values[name]) if self.is_log[k] else values[name]
        return np.clip(point, *self.box)

    def reach(self, xp: Any = np) -> Array:
        """The longest step worth trying: a quarter of a range, or a factor of e²."""
        return xp.where(np.array(self.is_log), 2.0, (self.box.high - self.box.low) / 4)


def unknowns_of(problem: Problem) -> Unknowns:
    setup = typical_setup(problem)
    axes = [_free_coordinate(problem, setup, name) for name in problem.free]
    if problem.is_series:
        axes += [
            _scale(name, given=guess, typical=guess, spread=1.0)
            for name, guess in _fitted_temperatures(problem).items()
        ]
    # A fixed Latin hypercube, so that a fit is repeatable.
    generator = np.random.default_rng(0)
    spread = [generator.permutation(np.linspace(*axis.starts_between, STARTS - 1)) for axis in axes]
    return Unknowns(
        names=tuple(axis.name for axis in axes),
        n_free=len(problem.free),
        is_log=tuple(axis.is_log for axis in axes),
        box=Interval(*np.array([axis.box for axis in axes], float).T),
        limits=Interval(*np.array([axis.limits for axis in axes], float).T),
        starts=np.vstack([[axis.start for axis in axes], np.transpose(spread)]),
    )


def typical_setup(problem: Problem) -> Setup:
    """The first row's gas and drive, with a stand-in for a free friction that the gas lacks."""
    lacking = [name for name in problem.free if parse_parameter(name).kind == "friction"]
    if problem.gas.friction is not None:
        lacking = []
    return problem.setup(0, dict.fromkeys(lacking, _TYPICAL_FRICTION))


def _free_coordinate(problem: Problem, setup: Setup, name: str) -> Coordinate:
    parameter, geometry = parse_parameter(name), problem.gas.geometry
    kind = parameter.kind
    allowed = range_of(kind, geometry)
    given = float(np.asarray(read(*setup, parameter)).mean())
    if math.isinf(allowed.high) or kind == "packing_fraction":
        return _scale(
            name,
            given=given,
            typical=_typical(problem, setup, parameter, given),
            spread=_STARTING_FACTOR,
            searched=_SEARCHED_FACTORS.get(kind, _SEARCHED_FACTOR),
            largest=allowed.high,
        )
    high = geometry.largest_kappa if kind == "kappa" else allowed.high
    box = Interval(_INNER_LOW.get(kind, allowed.low), high)
    margin = 0.02 * (box.high - box.low)
    inner = Interval(box.low + margin, box.high - margin)
    return Coordinate(
        name=name,
        is_log=False,
        box=box,
        start=float(np.clip(given, *inner)),
        starts_between=inner,
        limits=Interval(allowed.low, high),
    )


def _scale(
    name: str,
    given: float,
    typical: float,
    spread: float,
    searched: float = _SEARCHED_FACTOR,
    largest: float = math.inf,
) -> Coordinate:
    centre = math.log(min(typical, largest / _STARTING_FACTOR))
    low = centre - math.log(searched)
    high = min(centre + math.log(searched), math.log(largest) - 1e-6)
    return Coordinate(
        name=name,
        is_log=True,
        box=Interval(low, high),
        start=math.log(given) if given > 0 and low < math.log(given) < high else centre,
        starts_between=Interval(centre - math.log(spread), centre + math.log(spread)),
        limits=Interval(0, largest),
    )


def _typical(problem: Problem, setup: Setup, parameter: Parameter, given: float) -> float:
    """A scale's likely size. The gas may hold only a default, which in SI is far off."""
    kind = parameter.kind
    if kind == "friction":
        return _TYPICAL_FRICTION
    if parameter.index and kind != "chi":
        all_species = np.broadcast_to(read(*setup, Parameter(kind)), problem.gas.n_species)
        others = np.delete(all_species, parameter.index)
        if (others > 0).any():
            return float(np.exp(np.log(others[others > 0]).mean()))
    if kind in _DAMPING_KINDS:
        return 0.2 * _collision_frequency(problem, setup) / _damping_per_unit(setup[0], kind)
    if problem.data.time is not None and kind == "power":
        return _collision_frequency(problem, setup) * _mean_square_speed(problem, setup) / 4
    if problem.data.time is not None and kind in ("density", "packing_fraction"):
        # A density at which the run would span a few collisions.
        return given * 5 / (_collision_frequency(problem, setup) * float(np.ptp(problem.data.time)))
    return given if given > 0 else 1.0


def _damping_per_unit(gas: Mixture, kind: str) -> float:
    """The damping of a temperature by a drive whose only parameter is this one, at 1."""
    _, drive = apply(gas, None, {kind: 1.0})
    return float(forcing_of(drive, gas).joined().damping.max())


def _mean_square_speed(problem: Problem, setup: Setup) -> float:
    """T/m over a time series."""
    return float(
        np.nanmean(problem.measured[:, problem.absolute]) / np.asarray(setup[0].mass).mean()
    )


def _collision_frequency(problem: Problem, setup: Setup) -> float:
    """To its order of magnitude: from the temperatures of a series, or else from the power."""
    gas, drive = setup
    area = float(np.asarray(gas.diameter).mean()) ** (gas.geometry.d_tr - 1)
    inverse_path = 4 * float(np.asarray(gas.density).sum()) * area
    if problem.is_series:
        return inverse_path * math.sqrt(_mean_square_speed(problem, setup))
    noise = noise_of(drive)
    power = 1.0 if noise is None else float(np.asarray(noise.power).mean())
    return (power * inverse_path**2) ** (1 / 3)


def _fitted_temperatures(problem: Problem) -> dict[str, float]:
    """A guess of each starting temperature that is unknown. The first row only estimates them."""
    guesses = {
        Temperature(kind, i).name: _first_temperature(problem, Temperature(kind, i))
        for kind in ("Ttr", "Trot")
        for i in range(problem.gas.n_species)
    }
    if problem.start.settled:
        return {"Ttr1": guesses["Ttr1"]}
    return {k: guess for k, guess in guesses.items() if guess > 0 and k not in problem.start.held}


def _first_temperature(problem: Problem, temperature: Temperature) -> float:
    """Its first measurement, or that of any other temperature; 0 for a start without spin."""
    columns = {o.identity: c for o, c in zip(problem.observables, problem.measured.T, strict=True)}
    if temperature.kind == "Trot":
        theta = Observable(temperature, Temperature("Ttr", temperature.species)).identity
        if not problem.gas.geometry.d_rot or (theta in columns and columns[theta][0] == 0):
            return 0.0
    if (own := columns.get((temperature.name,))) is not None:
        return float(own[~np.isnan(own)][0])
    absolute = problem.measured[:, problem.absolute]
    return float(absolute[absolute > 0][0])
