"""Temperatures and mean spins in time."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..closures.choice import MAXWELLIAN, as_closure
from ..closures.closure import Closure, Weights
from ..model.arrays import Flag, PerSpecies, Scalar, Values, is_concrete, masked
from ..model.checks import FINITE, as_numbers
from ..model.drive import Drive, check_setup
from ..model.geometry import Geometry
from ..model.mixture import Mixture
from ..model.observables import parse_observable
from ..model.state import FullState, State, spell_out
from ..model.units import Units, at_temperature, reduce_drive, reduce_gas, reduce_state
from .equations import LARGEST_EXPONENT, Dynamics, Variables
from .integrator import Explicit, Implicit, follow
from .reliability import before_runaway, suits_its_box


class Evolution(eqx.Module):
    """A gas at a sequence of times.

    Attributes:
        t_tr: Translational temperatures, shape (times, N).
        t_rot: Rotational temperatures, shape (times, N). NaN for `smooth(d)`.
        spin: Mean angular velocities: (times, N, 3) for spheres, (times, N) for disks.
        time: The times; with `clock="collisions"`, the time since the start.
        collisions: Collisions per particle, without the hits on walls; with `clock="time"`,
            those since the start.
        converged: Whether the input was valid and the integration reached the end. If not, all
            values are NaN.
        fraction: The number fractions, which weight the global temperature `T`.
        scaled: `t_tr` and `t_rot` over `Ttr1`, which stay finite when the temperatures underflow.
        reliable: False if the run did not converge, or if the model knows that some of it should
            not be trusted: a gas with friction cooled very far, the box is shaken or very narrow,
            or a distribution was beyond the closure.
        cumulants: `a20`, `a02` and `a11`, each of shape (times, N), as `Simulation` defines them.
            They are 0 for Maxwellians.
    """

    t_tr: Float[Array, "times species"]
    t_rot: Float[Array, "times species"]
    spin: Float[Array, "times species ..."]
    time: Float[Array, " times"]
    collisions: Float[Array, " times"]
    converged: Flag
    fraction: PerSpecies
    scaled: tuple[Array, Array]
    geometry: Geometry = eqx.field(static=True)
    reliable: Flag | bool = True
    cumulants: dict[str, Array] = eqx.field(default_factory=dict)

    def ratio(self, name: str) -> Array:
        """A temperature ratio such as `"Trot2/Ttr1"`, or one temperature, at every time."""
        observable = parse_observable(name, self.geometry, self.t_tr.shape[-1])
        temperatures = self.scaled if observable.denominator else (self.t_tr, self.t_rot)
        return observable.evaluate(self.geometry, self.fraction, *temperatures)


def evolve(
    gas: Mixture,
    state: State,
    times: Values,
    drive: Drive = None,
    clock: str = "time",
    *,
    closure: str = MAXWELLIAN,
) -> Evolution:
    """Follow the temperatures and mean spins of a cooling or driven gas.

    Works under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`, and in stiff cases.

    Args:
        gas: The mixture.
        state: The state at `times[0]`. Its `t_rot` may be 0. The velocities start Maxwellian,
            unless this is a result of `homogeneous_state` with the same closure.
        times: Increasing times at which to report.
        drive: `WhiteNoise`, `Drag`, a tuple of both, or None for free cooling.
        clock: `"time"`, or `"collisions"` if `times` counts collisions per particle. Under drag
            alone collisions die out, and a run that asks for more than happen does not converge.
        closure: `"maxwellian"`, or `"gaussian-sum"`, which needs float64 and takes no mean spins.

    Examples:
        >>> gas = jg.Mixture(alpha=0.9, beta=0)
        >>> run = jg.evolve(gas, jg.State(t_tr=1, t_rot=0), [0, 5, 200], clock="collisions")
        >>> print(f"{run.ratio('theta')[-1]:.4f} {jg.homogeneous_state(gas).ratio('theta'):.4f}")
        0.5738 0.5738
    """
    check_setup(gas, drive)
    if clock not in ("time", "collisions"):
        raise ValueError(f"clock must be 'time' or 'collisions'; got {clock!r}")
    times = as_numbers("times", times, FINITE)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"times must be a 1-D sequence, the start first; got shape {times.shape}")
    if is_concrete(times) and (backwards := np.flatnonzero(np.diff(times) < 0)).size:
        k = backwards[0]
        raise ValueError(f"times must not decrease; got {times[k + 1]:g} after {times[k]:g}")
    as_closure(closure, gas)
    full = spell_out(gas, state)
    if closure != MAXWELLIAN and is_concrete(full.spin) and np.any(np.asarray(full.spin)):
        raise ValueError(
            f"the {closure} closure has no mean spins, since its Gaussians are centred on 0; "
            "leave spin out of the state, or use the maxwellian closure"
        )
    weights = getattr(state, "weights", None) if getattr(state, "closure", "") == closure else None
    in_collisions = clock == "collisions"
    return integrate(gas, full, times, drive, in_collisions, closure=closure, weights=weights)


@jax.jit(static_argnames=("in_collisions", "forward_only", "closure", "explicit"))
def integrate(
    given: Mixture,
    given_state: FullState,
    times: Array,
    drive: Drive,
    in_collisions: bool = False,
    forward_only: bool = False,
    closure: str = MAXWELLIAN,
    weights: Weights | None = None,
    explicit: Explicit | None = None,
) -> Evolution:
    """`evolve` on checked input. Giving up reverse mode makes it compile and run faster.

    `explicit` gives up stiffness too, for steps whose cost does not grow with the outputs.
    """
    problem = initial_value_problem(
        as_closure(closure, given), given, given_state, drive, in_collisions, weights
    )
    valid = problem.valid & jnp.all(jnp.isfinite(times)) & jnp.all(jnp.diff(times) >= 0)
    safe, unit = masked(valid, times, 0), 1 if in_collisions else problem.rate
    formula = explicit or Implicit(forward_only)
    path, finished = follow(formula, problem.dynamics, problem.start, (safe - safe[0]) * unit)
    return in_users_units(problem, drive, path, times, valid & finished)


class InitialValueProblem(NamedTuple):
    """An initial value problem in the gas's own units."""

    dynamics: Dynamics
    start: Variables
    valid: Flag
    units: Units
    temperature: Scalar  # the unit of temperature

    @property
    def rate(self) -> Scalar:
        """The inverse of the unit of time."""
        return self.units.rate(self.temperature)


def initial_value_problem(
    closure: Closure,
    given: Mixture,
    given_state: FullState,
    drive: Drive,
    in_collisions: bool = False,
    weights: Weights | None = None,
) -> InitialValueProblem:
    gas, units, valid = reduce_gas(given)
    state, temperature, state_is_valid = reduce_state(given, given_state, units)
    valid &= state_is_valid
    if closure.size:
        valid &= jnp.all(state.spin == 0)
    forcing = None
    if drive is not None:
        forcing, _, drive_is_valid = reduce_drive(gas, drive, units, temperature)
        valid &= drive_is_valid
    dynamics = Dynamics(at_temperature(gas, temperature), forcing, closure, in_collisions)
    start = dynamics.start(state, None if weights is None else masked(valid, weights, 0))
    return InitialValueProblem(dynamics, start, valid, units, temperature)


def in_users_units(
    problem: InitialValueProblem, drive: Drive, path: Variables, times: Array, converged: Flag
) -> Evolution:
    """The result, from the variables at each of the `times`."""
    dynamics = problem.dynamics
    gas, closure, in_collisions = dynamics.gas, dynamics.closure, dynamics.in_collisions
    if in_collisions and drive is not None:
        # Drag has stopped the gas before it had so many collisions.
        converged &= path.log_scale.min() > -LARGEST_EXPONENT
    scaled = jax.vmap(Variables.scaled_state)(path)
    t_tr = jnp.exp(path.log_scale[:, None] + path.log_tr + jnp.log(problem.temperature))
    spin = path.spin * (problem.units.speed(problem.temperature) / problem.units.diameter)
    spin *= jnp.exp(path.log_scale[:, None, None] / 2)
    spins = jnp.asarray(gas.geometry.d_rot > 0)
    fields: dict[str, Any] = {
        "t_tr": t_tr,
        "t_rot": masked(spins, path.theta * t_tr),
        "spin": spin if gas.geometry.spin_shape else spin.sum(axis=-1),
        "time": jnp.expm1(path.other_clock) / problem.rate if in_collisions else times,
        "collisions": times if in_collisions else path.other_clock,
        "fraction": gas.fraction,
        "scaled": (scaled.t_tr, masked(spins, scaled.t_rot)),
        "cumulants": jax.vmap(closure.cumulants, (None, 0, 0))(gas, scaled, path.shape),
    }
    holds = jax.vmap(closure.holds, (None, 0, 0))(gas, scaled, path.shape).all()
    in_time = before_runaway(gas, drive, path.log_scale.max() - path.log_scale[-1])
    return Evolution(
        **masked(converged, fields),
        converged=converged,
        geometry=gas.geometry,
        reliable=converged & holds & in_time & suits_its_box(gas),
    )
