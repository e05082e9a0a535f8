"""The unknowns as the optimisers see them: a point within bounds, of order 1 whatever their units.

A parameter with two bounds is its own coordinate. A scale, such as a mass, enters by its logarithm.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from ...model.checks import range_of
from ...model.drive import DRIVE_TYPES, forcing_of
from ...model.mixture import Mixture
from ...model.names import Parameter, parse_parameter
from ...model.parameters import Setup, apply, read
from ..trials.problem import Problem
from ..trials.trial import PosedTrial
from ..trials.weights import array_library, light_module

STARTS = 16
_STARTING_FACTOR = 10.0
# How far a scale is searched on either side of its typical value. Friction and drag stop having
# any effect sooner, and beyond that point a one-sided limit would look like no knowledge at all.
_SEARCHED_FACTOR = 1e8
_DAMPING_KINDS = [kind for part in DRIVE_TYPES if not part.heats for kind in part.kinds()]
_FRICTION_KINDS = ("friction", "wall_friction")
_SEARCHED_FACTORS = dict.fromkeys(_FRICTION_KINDS, 300.0) | dict.fromkeys(_DAMPING_KINDS, 1e4)
# Typical values of what may be free in a gas that lacks it.
_OPTIONAL = dict.fromkeys((*_FRICTION_KINDS, "alpha_exponent"), 0.2)
# At β = −1 itself there is no rotational temperature, and at κ = 0 no inertia.
_INNER_LOW = {"beta": -1 + 1e-6, "kappa": 1e-4}
_LARGEST_EXPONENT = 1.0


class Interval(NamedTuple):
    low: Any
    high: Any


class Coordinate(NamedTuple):
    name: str
    is_log: bool
    bounds: Interval
    start: float
    starts_between: Interval
    limits: Interval  # of the parameter itself


class Region(NamedTuple):
    """Where a descent may go. A coordinate whose bounds are equal is held."""

    low: Any
    high: Any
    reach: Any  # the longest step worth trying


@light_module
class Unknowns:
    """The free parameters, then the fitted temperatures at the start of each time series."""

    names: tuple[str, ...] = eqx.field(static=True)
    n_free: int = eqx.field(static=True)
    is_log: tuple[bool, ...] = eqx.field(static=True)
    bounds: Interval
    limits: Interval
    starts: Any  # (STARTS, unknowns); the first holds the user's values

    def numbers(self, point: Any) -> Any:
        """The values at a point, whose last axis counts the unknowns."""
        xp, is_log = array_library(point), np.broadcast_to(self.is_log, point.shape)
        return xp.where(is_log, xp.exp(point), point)

    def coordinates(self, numbers: Any) -> Any:
        """The inverse of `numbers`."""
        xp, is_log = array_library(numbers), np.broadcast_to(self.is_log, numbers.shape)
        return xp.where(is_log, xp.log(xp.where(is_log, numbers, 1)), numbers)

    def scales(self, point: Any) -> Any:
        """The derivative of each number by its coordinate."""
        xp, is_log = array_library(point), np.broadcast_to(self.is_log, point.shape)
        return xp.where(is_log, xp.exp(point), 1)

    def values(self, point: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, self.numbers(point).tolist(), strict=True))

    def free_values(self, point: np.ndarray) -> dict[str, float]:
        return dict(list(self.values(point).items())[: self.n_free])

    def point(self, values: Mapping[str, float]) -> np.ndarray:
        """The inverse of `values`. A name that is left out takes its starting value."""
        known = self.values(self.starts[0]) | dict(values)
        numbers = np.array([known[name] for name in self.names])
        return np.clip(self.coordinates(numbers), *self.bounds)

    @property
    def region(self) -> Region:
        """A step reaches a quarter of a range, or a factor of e²."""
        low, high = self.bounds
        xp = array_library(low)
        return Region(low, high, xp.where(np.array(self.is_log), 2.0, (high - low) / 4))


def start_name(problem: Problem, trial: int, temperature: str) -> str:
    """`Ttr1`, or among several trials `Ttr1@2` for the second one's."""
    return temperature if len(problem.trials) == 1 else f"{temperature}@{trial + 1}"


def unknowns_of(problem: Problem, setups: Sequence[Setup]) -> Unknowns:
    """`setups` holds the `typical_setup` of each trial."""
    both = list(zip(problem.trials, setups, strict=True))
    axes = [
        next(_free_coordinate(trial, setup, name) for trial, setup in both if name in trial.free)
        for name in problem.free
    ]
    axes += [
        _scale(start_name(problem, k, name), given=guess, typical=guess, spread=1.0)
        for k, trial in enumerate(problem.trials)
        for name, guess in trial.start_guesses().items()
    ]
    # A fixed Latin hypercube, so that a fit is repeatable.
    generator = np.random.default_rng(0)
    spread = [generator.permutation(np.linspace(*axis.starts_between, STARTS - 1)) for axis in axes]
    return Unknowns(
        names=tuple(axis.name for axis in axes),
        n_free=len(problem.free),
        is_log=tuple(axis.is_log for axis in axes),
        bounds=Interval(*np.array([axis.bounds for axis in axes], float).T),
        limits=Interval(*np.array([axis.limits for axis in axes], float).T),
        starts=np.vstack([[axis.start for axis in axes], np.transpose(spread)]),
    )


def typical_setup(trial: PosedTrial) -> Setup:
    """The first row's gas and drive, with a stand-in for each free name that the gas lacks."""
    kinds = {name: parse_parameter(name).kind for name in trial.free}
    lacking = [name for name, kind in kinds.items() if _is_lacking(trial.gas, kind)]
    return trial.setup(0, {name: _OPTIONAL[kinds[name]] for name in lacking})


def _is_lacking(gas: Mixture, kind: str) -> bool:
    if kind == "wall_friction":
        return gas.box is None or gas.box.friction is None
    return kind in _OPTIONAL and getattr(gas, kind) is None


def _free_coordinate(trial: PosedTrial, setup: Setup, name: str) -> Coordinate:
    parameter, geometry = parse_parameter(name), trial.gas.geometry
    kind = parameter.kind
    allowed = range_of(kind, geometry)
    given = float(np.asarray(read(*setup, parameter)).mean())
    largest = {"kappa": geometry.largest_kappa, "alpha_exponent": _LARGEST_EXPONENT}
    high = largest.get(kind, allowed.high)
    if math.isinf(high) or kind == "packing_fraction":
        return _scale(
            name,
            given=given,
            typical=_typical(trial, setup, parameter, given),
            spread=_STARTING_FACTOR,
            searched=_SEARCHED_FACTORS.get(kind, _SEARCHED_FACTOR),
            largest=high,
        )
    bounds = Interval(_INNER_LOW.get(kind, allowed.low), high)
    margin = 0.02 * (bounds.high - bounds.low)
    inner = Interval(bounds.low + margin, bounds.high - margin)
    return Coordinate(
        name=name,
        is_log=False,
        bounds=bounds,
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
        bounds=Interval(low, high),
        start=math.log(given) if given > 0 and low < math.log(given) < high else centre,
        starts_between=Interval(centre - math.log(spread), centre + math.log(spread)),
        limits=Interval(0, largest),
    )


def _typical(trial: PosedTrial, setup: Setup, parameter: Parameter, given: float) -> float:
    """A scale's likely size."""
    kind = parameter.kind
    if kind in _OPTIONAL:
        return _OPTIONAL[kind]
    if parameter.index and kind != "chi":
        all_species = np.broadcast_to(read(*setup, Parameter(kind)), trial.gas.n_species)
        others = np.delete(all_species, parameter.index)
        if (others > 0).any():
            return float(np.exp(np.log(others[others > 0]).mean()))
    if kind in _DAMPING_KINDS:
        return 0.2 * trial.collision_frequency(setup) / _damping_per_unit(setup[0], kind)
    return trial.typical_size(kind, given, setup)


def _damping_per_unit(gas: Mixture, kind: str) -> float:
    """The damping of a temperature by a drive whose only parameter is this one, at 1."""
    _, drive = apply(gas, None, {kind: 1.0})
    return float(forcing_of(drive, gas).joined().damping.max())
