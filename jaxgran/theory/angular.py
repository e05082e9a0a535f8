"""Integrals over the contact directions σ̂ with v_ij·σ̂ > 0."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..model.arrays import Scalar, Values


def angular_coefficient(order: int, d_tr: int) -> float:
    """B_ℓ = π^((d_tr−1)/2) Γ(ℓ/2 + 1/2)/Γ(ℓ/2 + d_tr/2), a constant, for ℓ = `order`."""
    log_ratio = math.lgamma((order + 1) / 2) - math.lgamma((order + d_tr) / 2)
    return math.pi ** ((d_tr - 1) / 2) * math.exp(log_ratio)


@jax.jit(static_argnames="order")
def angular_scalar(order: int, velocity: Values) -> Scalar:
    """∫₊ dσ̂ (v·σ̂)^ℓ = B_ℓ v^ℓ."""
    v = jnp.asarray(velocity, dtype=float)
    return angular_coefficient(order, len(v)) * jnp.linalg.norm(v) ** order


@jax.jit(static_argnames="order")
def angular_vector(order: int, velocity: Values) -> Float[Array, " d_tr"]:
    """∫₊ dσ̂ (v·σ̂)^ℓ σ̂ = B_(ℓ+1) v^(ℓ−1) **v**."""
    v = jnp.asarray(velocity, dtype=float)
    return angular_coefficient(order + 1, len(v)) * jnp.linalg.norm(v) ** (order - 1) * v


@jax.jit(static_argnames="order")
def angular_tensor(order: int, velocity: Values) -> Float[Array, "d_tr d_tr"]:
    """∫₊ dσ̂ (v·σ̂)^ℓ σ̂σ̂ = v^(ℓ−2) [B_(ℓ+2) **vv** + (B_ℓ − B_(ℓ+2))/(d_tr−1) (v²𝟙 − **vv**)]."""
    v = jnp.asarray(velocity, dtype=float)
    speed, along = jnp.linalg.norm(v), jnp.outer(v, v)
    b = angular_coefficient(order + 2, len(v))
    # (B_ℓ − B_(ℓ+2))/(d_tr−1) equals B_(ℓ+2)/(ℓ+1), which also holds in one dimension.
    across = b / (order + 1) * (speed**2 * jnp.eye(len(v)) - along)
    return speed ** (order - 2) * (b * along + across)
