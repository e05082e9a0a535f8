"""Where the model knows that it should not be trusted, and the sentences that say why."""

import jax.numpy as jnp
from jaxtyping import Array

from ..closures.choice import MAXWELLIAN
from ..language import spelled
from ..model.arrays import Flag
from ..model.drive import Drive, is_heated
from ..model.mixture import Mixture

# A cooling gas with friction is trusted until its translational temperature has fallen this far.
MOST_COOLING = 30.0

_SPINNERS = (
    "a sliding contact takes a bounded amount of spin, which shrinks as the gas cools, so fast "
    "spinners are left behind"
)
_BEYOND_CLOSURE = (
    "The velocity distribution is too far from a Maxwellian for the gaussian-sum closure (its "
    "weights are large), so the result may be several per cent off. Check it with {simulate}."
)


def cools_with_friction(gas: Mixture, drive: Drive) -> bool:
    """Whether the gas is one whose ratios may never settle."""
    return gas.friction is not None and not is_heated(drive)


def before_runaway(gas: Mixture, drive: Drive, log_cooling: Array) -> Flag:
    """Whether a run that cooled by the factor exp(`log_cooling`) has left no spinners behind."""
    if not cools_with_friction(gas, drive):
        return jnp.array(True)
    return log_cooling <= jnp.log(MOST_COOLING)


def why_state_is_unreliable(gas: Mixture, drive: Drive) -> str:
    """The reason for a long-time state that was found, but has `reliable` false."""
    if cools_with_friction(gas, drive):
        series = spelled(python="evolve", command="jaxgran evolve")
        return (
            f"A cooling gas with friction may have no lasting ratio: {_SPINNERS}, and Trot/Ttr can "
            f"grow without bound. Use a time series ({series}) or a driven state instead."
        )
    return _beyond_closure()


def why_evolution_is_unreliable(
    gas: Mixture, drive: Drive, closure: str, cooling_factor: float
) -> str:
    """The reason for a run, in which Ttr1 fell by `cooling_factor`, that has `reliable` false."""
    if cools_with_friction(gas, drive) and (cooling_factor > MOST_COOLING or closure == MAXWELLIAN):
        return (
            f"The gas has friction and cools by more than a factor of {MOST_COOLING:g}. By then "
            f"the theory may be far off: {_SPINNERS}. Use the earlier part of the run."
        )
    return _beyond_closure()


def _beyond_closure() -> str:
    return _BEYOND_CLOSURE.format(simulate=spelled(python="simulate", command="jaxgran simulate"))
