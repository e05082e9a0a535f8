"""The integrator of `evolve`: stiff, over any span of time, and differentiable in every mode."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from ..model.arrays import Flag, masked
from .dynamics import Dynamics, Variables
from .extrapolation import ExtrapolatedEuler
from .interpolated import error_floors

_MAX_STEPS = 4096
# A step is at most this share of the time gone by. Error control watches the solution alone, so
# from a steady start it would jump over the transients of the derivatives.
_GROWTH = 0.25


def follow_stiffly(
    dynamics: Dynamics, start: Variables, spans: Array, forward_only: bool
) -> tuple[Variables, Flag]:
    """Integrate over one span after another, so that no output is interpolated."""
    first, unravel = ravel_pytree(start)
    tolerance, order = (1e-9, 6) if first.dtype == jnp.float64 else (3e-6, 4)
    atol = tolerance * error_floors(start)
    controller = diffrax.PIDController(rtol=tolerance, atol=atol, factormax=1 + _GROWTH)

    def field(_: Any, y: Array, args: Any) -> Array:
        dynamics, span = args
        return span * ravel_pytree(dynamics.slopes(unravel(y))[0])[0]

    slope, frequency = dynamics.slopes(start)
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
            args=(dynamics, span),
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
