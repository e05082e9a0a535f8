"""The long-time state of a freely cooling or driven gas."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..model.arrays import Flag, PerSpecies, Scalar, every, is_concrete, masked, zero_with_slope
from ..model.drive import WhiteNoise, check_setup
from ..model.errors import NoSolution
from ..model.geometry import Geometry
from ..model.mixture import Mixture
from ..model.observables import evaluate_named
from ..model.state import State
from ..model.units import reduce_drive, reduce_gas
from .dense import DenseBalance
from .implicit import differentiable_root
from .iteration import ALL_STEPS, Attempt
from .unrolled import UnrolledBalance

MOST_UNROLLED_SPECIES = 3

NO_STATE = (
    "the gas has no long-time state that could be found. A driven gas needs collisions that "
    "dissipate (alpha < 1, or -1 < beta < 1) and a drive that reaches its translation; a rough "
    "tracer needs a bath whose spin is defined; extreme mixtures need float64"
)


class HomogeneousState(eqx.Module):
    """The state that a gas reaches after many collisions.

    Attributes:
        t_tr: Translational temperatures. In free cooling the first is 1.
        t_rot: Rotational temperatures. NaN for a species with no spin, or with β = −1 towards
            every partner.
        cooling_rate: ζ at these temperatures. Under a drive, the heating makes up for it.
        converged: Whether the state exists and was found. If not, all values are NaN.
        fraction: The number fractions, which weight the global temperature `T`.
    """

    t_tr: PerSpecies
    t_rot: PerSpecies
    cooling_rate: Scalar
    converged: Flag
    fraction: PerSpecies
    geometry: Geometry = eqx.field(static=True)

    def ratio(self, name: str) -> Array:
        """A temperature ratio such as `"Trot2/Ttr1"` or `"theta_1"`, or one temperature."""
        return evaluate_named(name, self.geometry, self.fraction, self.t_tr, self.t_rot)

    @property
    def theta(self) -> PerSpecies:
        """T^rot/T^tr of every species."""
        defined = ~jnp.isnan(self.t_rot)
        return masked(defined, masked(defined, self.t_rot, 1) / self.t_tr)

    @property
    def state(self) -> State:
        """These temperatures as a `State`, with 0 for a `t_rot` that is not defined."""
        if is_concrete(self.converged) and not np.all(np.asarray(self.converged)):
            raise NoSolution(NO_STATE)
        return State(self.t_tr, masked(~jnp.isnan(self.t_rot), self.t_rot, 0))

    def __repr__(self) -> str:
        return eqx.tree_pformat(self, short_arrays=False)


def homogeneous_state(gas: Mixture, drive: WhiteNoise | None = None) -> HomogeneousState:
    """The long-time state of a gas: cooling at fixed ratios, or steady under a drive.

    Works under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`. A bad or unsolvable point has NaN
    values and `converged` false, and spoils neither the values nor the gradients of the others.

    Examples:
        >>> gas = jg.Mixture(mass=[1, 4], diameter=[1, 1.5], alpha=0.85, beta=0.1)
        >>> print(f"{jg.homogeneous_state(gas).ratio('Ttr2/Ttr1'):.5f}")
        1.33095
    """
    check_setup(gas, drive)
    return solve_state(gas, drive)


@jax.jit(static_argnames="dense")
def solve_state(
    given: Mixture,
    drive: WhiteNoise | None,
    start: Sequence[PerSpecies] | None = None,
    max_steps: Array | int = ALL_STEPS,
    dense: bool = False,
) -> HomogeneousState:
    """`homogeneous_state`, with a sweep's controls: a guess (NaN for none) and a step limit.

    `dense` takes the dense equations even for few species: they compile in half the time.
    """
    gas, units, solvable = reduce_gas(given)
    geometry, n = gas.geometry, gas.n_species
    present = gas.density > 0
    spinless = jax.vmap(every)((gas.beta == -1) | ~present[None, :])
    # A rough tracer would feel the undefined spin of a spinless bath.
    solvable &= every(~(spinless & present)[:, None] | (gas.beta == -1))
    beta = jnp.where(spinless[:, None] | spinless[None, :], -1, gas.beta)
    gas = eqx.tree_at(lambda mixture: mixture.beta, gas, beta)
    lossy = (gas.alpha < 1) | (jnp.abs(beta) < 1)
    dissipates = ~every(~(lossy & present[:, None] & present[None, :]))

    heating, unit = None, jnp.ones(())
    if drive is not None:
        drive, unit, drive_is_valid = reduce_drive(given, drive, units)
        tr, rot = drive.heating(gas)
        rot = jnp.where(spinless, tr, rot)
        heating = jnp.concatenate([tr, rot])
        solvable &= drive_is_valid & dissipates & jnp.any(present & (tr + rot > 0))

    form = DenseBalance if dense or n > MOST_UNROLLED_SPECIES else UnrolledBalance
    balance = form(gas, spinless, heating)
    guess = [jnp.ones(n)] * 2 if start is None else [masked(t > 0, t / unit, 1) for t in start]
    attempt = Attempt(jax.lax.stop_gradient(balance.unknowns(*guess)), solvable, max_steps)
    root, converged = differentiable_root(balance, attempt)
    t_tr, t_rot = jnp.split(jnp.asarray(balance.temperatures(root)), 2)
    if heating is None:
        cooling_rate = balance.losses(root)[0]
        cooling_rate = jnp.where(dissipates, cooling_rate, zero_with_slope(cooling_rate))
    else:
        d_rot = jnp.where(spinless, 0.0, geometry.d_rot)
        added = jnp.sum(gas.density * (geometry.d_tr * tr + d_rot * rot))
        cooling_rate = added / jnp.sum(gas.density * (geometry.d_tr * t_tr + d_rot * t_rot))
    return HomogeneousState(
        t_tr=masked(converged, unit * t_tr),
        t_rot=masked(converged & ~spinless, unit * t_rot),
        cooling_rate=masked(converged, units.rate(unit) * cooling_rate),
        converged=converged,
        fraction=masked(converged, gas.fraction),
        geometry=geometry,
    )
