"""When a cooling gas in a large periodic box stops being uniform.

Relative to the temperature, the energy E of a vortex of wavenumber k obeys dE/dτ = (1 − q)E + q,
with τ = ln(T₀/T) and q = (k/k_c)²: the gas cools, viscosity damps the vortex, and noise feeds it.
"""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np

from ..closures.maxwellian import Maxwellian
from ..model.arrays import PerSpecies, Scalar
from ..model.mixture import Mixture
from ..model.state import FullState
from ..model.units import at_temperature, reduce_gas, reduce_state
from .transport import Response

# The share of the energy in growing vortices that slows the cooling by as much as the allowance
# for a moderate density does.
MOST_IN_VORTICES = 0.05
_MOST_MODES = 12  # along an axis; in a longer box each stands for several


def critical_size_at(given: Mixture, t_tr: PerSpecies, t_rot: PerSpecies) -> Scalar:
    """At these temperatures, since a gas with friction or a speed law has no long-time state."""
    gas, units, _ = reduce_gas(given)
    no_spin = jnp.zeros((gas.n_species, gas.geometry.d_rot))
    state, unit, _ = reduce_state(given, FullState(t_tr, t_rot, no_spin), units)
    gas = at_temperature(gas, unit)
    effect = Maxwellian().collisions(gas, state, jnp.zeros(0))
    cooling = -jnp.sum(gas.density * effect.t_tr) / jnp.sum(gas.density * state.t_tr)
    response = Response(gas, (), state.t_tr, state.t_rot, cooling, units.size)
    return jax.lax.stop_gradient(units.path * response.critical_size(response.shear_viscosity()))


def vortex_share(gas: Mixture, critical_size: float, log_cooling: np.ndarray) -> np.ndarray:
    """The share of the energy that unstable vortices have gained at each τ, to first order."""
    assert gas.box is not None
    d, lengths = gas.geometry.d_tr, np.asarray(gas.box.size) / critical_size
    counted = np.minimum(lengths, _MOST_MODES)
    modes = np.array([*itertools.product(range(-_MOST_MODES, _MOST_MODES + 1), repeat=d)])
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = 1 - np.sum((modes[modes.any(axis=1)] / counted) ** 2, axis=1)
    growth, copies = np.unique(growth[growth > 0], return_counts=True)
    gained = np.expm1(np.outer(log_cooling, growth)) / growth @ copies
    multiplicity = math.prod(np.maximum(lengths / _MOST_MODES, 1))
    return (d - 1) / d * multiplicity * gained / float(gas.count.sum())
