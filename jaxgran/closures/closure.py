"""What the equations of motion need of an assumption about the velocity distributions."""

import abc
from typing import ClassVar, NamedTuple, TypeAlias

import equinox as eqx
from jaxtyping import Array, Float

from ..model.arrays import Flag, PerSpecies
from ..model.forcing import Forcing
from ..model.mixture import Mixture
from ..model.state import FullState

# What describes each species' distribution besides its temperatures and its mean spin.
Shape: TypeAlias = Float[Array, "species variables"]
# The weight of each of the closure's Gaussians.
Weights: TypeAlias = Float[Array, "species gaussians"]


class Collisions(NamedTuple):
    """What collisions do to each species in unit time."""

    frequency: PerSpecies
    t_tr: PerSpecies  # dT^tr/dt
    t_rot: PerSpecies
    spin: Float[Array, "species d_rot"]
    probes: Float[Array, "species probes"]  # the slopes of any further means that a closure follows


class ClosureError(NamedTuple):
    """One standard deviation of ln(closure/Boltzmann), from comparisons with simulations."""

    column: float  # of settled states: shared by all values of one ratio
    cell: float  # of settled states: of one value alone
    series: float  # of a run: of the level of each temperature, and of its pace


class Closure(eqx.Module):
    """A family of velocity distributions, which closes the equations of the temperatures."""

    # None if it is too large and too regular to count as noise. A fit then warns of `bias`.
    error: ClassVar[ClosureError | None] = None
    bias: ClassVar[str] = ""
    # The error of an integration step that a fit accepts.
    step_tolerance: ClassVar[float] = 1e-8

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of shape variables of a species. A Maxwellian has them all 0."""

    @abc.abstractmethod
    def start(self, gas: Mixture, state: FullState, weights: Weights | None = None) -> Shape:
        """The shape that has these weights; without them, that of Maxwellians."""

    @abc.abstractmethod
    def collisions(self, gas: Mixture, state: FullState, shape: Shape) -> Collisions:
        """The effect of collisions with all partners."""

    @abc.abstractmethod
    def shape_slope(
        self, gas: Mixture, state: FullState, shape: Shape, effect: Collisions, forcing: Forcing
    ) -> Shape:
        """d shape/dt. `effect` and `forcing` may be on any one clock."""

    @abc.abstractmethod
    def weights(self, gas: Mixture, state: FullState, shape: Shape) -> Weights:
        """Each species' distribution."""

    @abc.abstractmethod
    def cumulants(self, gas: Mixture, state: FullState, shape: Shape) -> dict[str, PerSpecies]:
        """`a20`, and for grains with spin `a02` and `a11`."""

    @abc.abstractmethod
    def holds(self, gas: Mixture, state: FullState, shape: Shape) -> Flag:
        """False if the closure can tell that the true distribution is beyond it."""
