"""A normal restitution that depends on the speed of impact: ln α(g_n) = (g_n/g₀)^p ln α."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from .pairs import Pair


def refuse_exponent(exponent: Array | None, function: str, instead: str) -> None:
    """Stop a formula of the paper that holds only for a constant α."""
    if exponent is not None:
        raise ValueError(f"{function} does not hold for a gas with an alpha_exponent; {instead}")


def restitution(alpha: Array, exponent: Array, relative_speed: Array) -> Array:
    """α at the normal speed g_n = `relative_speed` × g₀, with finite derivatives at 0."""
    moving, bounces = relative_speed > 0, alpha > 0
    power = jnp.exp(exponent * jnp.log(jnp.where(moving, relative_speed, 1)))
    power = jnp.where(moving | (exponent == 0), power, 0)
    return jnp.where(bounces, jnp.exp(power * jnp.log(jnp.where(bounces, alpha, 1))), alpha)


def at_speed(pair: Pair, normal_speed: Array) -> Pair:
    """The pair with the constant α that it has in one impact."""
    if pair.alpha_exponent is None or pair.reference_speed is None:
        return pair
    relative_speed = jnp.abs(normal_speed) / pair.reference_speed
    return _with_constant(pair, restitution(pair.alpha, pair.alpha_exponent, relative_speed))


def _with_constant(pair: Pair, alpha: Array) -> Pair:
    return dataclasses.replace(pair, alpha=alpha, alpha_exponent=None, reference_speed=None)
