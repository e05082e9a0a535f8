"""Temperatures and mean spins in time."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from ..model.arrays import Flag, PerSpecies, Values, is_concrete, masked
from ..model.checks import FINITE, as_numbers
from ..model.drive import WhiteNoise, check_setup
from ..model.geometry import Geometry
from ..model.mixture import Mixture
from ..model.observables import parse_observable
from ..model.state import FullState, State, spell_out
from ..model.units import reduce_drive, reduce_gas, reduce_state
from .dynamics import Variables, slopes

_MAX_STEPS = 4096
# A step is at most this share of the time gone by. Error control watches the solution alone, so
# from a steady start it would jump over the transients of the derivatives.
_GROWTH = 0.25


class Evolution(eqx.Module):
    """A gas at a sequence of times.

    Attributes:
        t_tr: Translational temperatures, shape (times, N).
        t_rot: Rotational temperatures, shape (times, N). NaN for `smooth(d)`.
        spin: Mean angular velocities: (times, N, 3) for spheres, (times, N) for disks.
        time: The times; with `clock="collisions"`, the time since the start.
        collisions: Collisions per particle; with `clock="time"`, those since the start.
        converged: Whether the input was valid and the integration reached the end. If not, all
            values are NaN.
        fraction: The number fractions, which weight the global temperature `T`.
        scaled: `t_tr` and `t_rot` over `Ttr1`, which stay finite when the temperatures underflow.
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

    def ratio(self, name: str) -> Array:
        """A temperature ratio such as `"Trot2/Ttr1"`, or one temperature, at every time."""
        observable = parse_observable(name, self.geometry, self.t_tr.shape[-1])
        temperatures = self.scaled if observable.denominator else (self.t_tr, self.t_rot)
        return observable.evaluate(self.geometry, self.fraction, *temperatures)


def evolve(
    gas: Mixture,
    state: State,
    times: Values,
    drive: WhiteNoise | None = None,
    clock: str = "time",
) -> Evolution:
    """Follow the temperatures and mean spins of a cooling or driven gas.

    Works under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`, and in stiff cases.

    Args:
        gas: The mixture.
        state: The state at `times[0]`. Its `t_rot` may be 0.
        times: Increasing times at which to report.
        drive: `WhiteNoise`, or None for free cooling.
        clock: `"time"`, or `"collisions"` if `times` counts collisions per particle.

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
    return integrate(gas, spell_out(gas, state), times, drive, clock == "collisions")


@jax.jit(static_argnames=("in_collisions", "forward_only"))
def integrate(
    given: Mixture,
    given_state: FullState,
    times: Array,
    drive: WhiteNoise | None,
    in_collisions: bool = False,
    forward_only: bool = False,
) -> Evolution:
    """`evolve` on checked input. Giving up reverse mode makes it compile and run faster."""
    gas, units, valid = reduce_gas(given)
    state, temperature, state_is_valid = reduce_state(given, given_state, units)
    valid &= state_is_valid & jnp.all(jnp.isfinite(times)) & jnp.all(jnp.diff(times) >= 0)
    if drive is not None:
        drive, _, drive_is_valid = reduce_drive(given, drive, units, temperature)
        valid &= drive_is_valid
    rate = units.rate(temperature)
    spans = jnp.diff(masked(valid, times, 0)) * (1 if in_collisions else rate)
    start = Variables(
        jnp.log(state.t_tr[0]),
        jnp.log(state.t_tr / state.t_tr[0]),
        state.t_rot / state.t_tr,
        state.spin / jnp.sqrt(state.t_tr[0]),
        jnp.zeros(()),
    )
    path, finished = _follow(gas, drive, start, spans, in_collisions, forward_only)

    shape = jax.vmap(Variables.shape)(path)
    t_tr = jnp.exp(path.log_scale[:, None] + path.log_tr + jnp.log(temperature))
    spin = path.spin * (units.speed(temperature) / units.diameter)
    spin *= jnp.exp(path.log_scale[:, None, None] / 2)
    spins = jnp.asarray(gas.geometry.d_rot > 0)
    converged = valid & finished
    fields: dict[str, Any] = {
        "t_tr": t_tr,
        "t_rot": masked(spins, path.theta * t_tr),
        "spin": spin if gas.geometry.spin_shape else spin.sum(axis=-1),
        "time": jnp.expm1(path.other_clock) / rate if in_collisions else times,
        "collisions": times if in_collisions else path.other_clock,
        "fraction": gas.fraction,
        "scaled": (shape.t_tr, masked(spins, shape.t_rot)),
    }
    return Evolution(**masked(converged, fields), converged=converged, geometry=gas.geometry)


def _follow(
    gas: Mixture,
    drive: WhiteNoise | None,
    start: Variables,
    spans: Array,
    in_collisions: bool,
    forward_only: bool,
) -> tuple[Variables, Flag]:
    """Integrate over one span after another, so that no output is interpolated."""
    import diffrax

    from .extrapolation import ExtrapolatedEuler

    first, unravel = ravel_pytree(start)
    tolerance, order = (1e-9, 6) if first.dtype == jnp.float64 else (3e-6, 4)
    floors = zip(start, (1, 1, 1e-3, 1e-2, 1), strict=True)
    atol = tolerance * jnp.concatenate(
        [jnp.full(part.size, floor, float) for part, floor in floors]
    )
    controller = diffrax.PIDController(rtol=tolerance, atol=atol, factormax=1 + _GROWTH)

    def field(_: Any, y: Array, args: Any) -> Array:
        gas, drive, span = args
        return span * ravel_pytree(slopes(gas, drive, unravel(y), in_collisions)[0])[0]

    slope, frequency = slopes(gas, drive, start, in_collisions)
    first_step = 0.1 / jnp.maximum(frequency, jnp.abs(slope.log_scale + slope.log_tr).max())

    def over_span(carry: Any, span: Array) -> Any:
        y, elapsed, finished = carry
        span = masked(finished, span, 0)
        step = jnp.maximum(first_step, _GROWTH * elapsed)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            ExtrapolatedEuler(order),
            t0=jnp.zeros(()),
            t1=jnp.ones(()),
            dt0=jax.lax.stop_gradient(step / jnp.maximum(span, step)),
            y0=y,
            args=(gas, drive, span),
            stepsize_controller=controller,
            adjoint=diffrax.ForwardMode() if forward_only else diffrax.DirectAdjoint(),
            max_steps=_MAX_STEPS,
            throw=False,
        )
        finished &= solution.result == diffrax.RESULTS.successful
        y = jnp.where(finished, solution.ys[0], y)
        return (y, elapsed + span, finished), y

    carry = (first, jnp.zeros(()), jnp.array(True))
    (_, _, finished), later = jax.lax.scan(over_span, carry, spans)
    return jax.vmap(unravel)(jnp.concatenate([first[None], later])), finished
