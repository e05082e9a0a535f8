"""The equations of motion: collisions by a closure, plus what the drive does.

`evolve` integrates them, and the long-time state is where they come to rest.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from ..closures.closure import Closure, Collisions, Shape
from ..model.arrays import PerSpecies
from ..model.forcing import Bath, Forcing
from ..model.mixture import Mixture
from ..model.state import FullState


class Slopes(NamedTuple):
    """Derivatives by the clock."""

    t_tr: PerSpecies
    t_rot: PerSpecies
    spin: Array
    shape: Shape


def net_slopes(
    closure: Closure,
    gas: Mixture,
    state: FullState,
    shape: Shape,
    effect: Collisions,
    forcing: Forcing | None,
) -> Slopes:
    """The slope of every variable, on the clock that `effect` and `forcing` share."""
    if forcing is None:
        nothing = Bath(heating=jnp.zeros(gas.n_species), damping=jnp.zeros(gas.n_species))
        forcing = Forcing(tr=nothing, rot=nothing)
    return Slopes(
        t_tr=effect.t_tr + forcing.tr.gain(state.t_tr),
        t_rot=effect.t_rot + forcing.rot.gain(state.t_rot),
        spin=effect.spin - forcing.rot.damping[:, None] / 2 * state.spin,
        shape=closure.shape_slope(gas, state, shape, effect, forcing),
    )
