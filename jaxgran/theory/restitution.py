"""A normal restitution that depends on the speed of impact: ln α(g_n) = (g_n/g₀)^p ln α."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .pairs import Pair


def _gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in ln x and their weights, for x = g_n/√V and the measure x³ exp(−x²/2) dx.

    Gauss–Laguerre converges slowly, because x^p is not smooth at 0. By Golub and Welsch, the nodes
    are the eigenvalues of ln x among the measure's orthonormal polynomials, here found on a grid.
    """
    grid = np.linspace(-6, 2.2, 83)
    root_of_measure = np.exp(2 * grid - np.exp(2 * grid) / 4)
    polynomials, _ = np.linalg.qr(root_of_measure[:, None] * np.vander(grid, count, True))
    nodes, vectors = np.linalg.eigh(polynomials.T @ (grid[:, None] * polynomials))
    return nodes, vectors[0] ** 2


# Good to nine digits for exponents up to 1/2, and to six up to 1.
_LOG_SPEEDS, _WEIGHTS = _gauss_rule(10)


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


def averaged(pair: Pair, variance: Array) -> Pair:
    """The pair with ⟨α⟩ and √⟨α²⟩ over impacts, if g_n is Gaussian with this variance V.

    The energy that an impact moves goes as g_n², and its rate as g_n, so the weight is g_n³.
    """
    if pair.alpha_exponent is None or pair.reference_speed is None:
        return pair
    exponent, bounces = pair.alpha_exponent, pair.alpha > 0
    log_speed = jnp.log(variance) / 2 - jnp.log(pair.reference_speed)
    # ln α at g_n = √V. The nodes go on a first axis, so that the last stays the long one.
    log_alpha = jnp.log(jnp.where(bounces, pair.alpha, 1)) * jnp.exp(exponent * log_speed)
    nodes, weights = (
        jnp.asarray(table.astype(log_alpha.dtype)).reshape(-1, *[1] * log_alpha.ndim)
        for table in (_LOG_SPEEDS, _WEIGHTS)
    )
    # The shortfall from 1 makes an elastic pair exactly elastic.
    alphas = jnp.exp(log_alpha[None] * jnp.exp(exponent * nodes))
    mean, square = (1 - jnp.sum(weights * (1 - power), axis=0) for power in (alphas, alphas**2))
    rms = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), mean)
    return _with_constant(pair, *(jnp.where(bounces, each, pair.alpha) for each in (rms, mean)))


def _with_constant(pair: Pair, alpha: Array, mean: Array | None = None) -> Pair:
    return dataclasses.replace(
        pair, alpha=alpha, mean_alpha=mean, alpha_exponent=None, reference_speed=None
    )
