"""Densities from number fractions and from a packing fraction."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import Flag, PerSpecies, Scalar, is_concrete, masked, zero_with_slope
from .checks import NON_NEGATIVE, POSITIVE, range_of
from .contact import packing_fraction
from .geometry import Geometry

# Tables round their fractions, as in 0.333, 0.333, 0.333.
_ROUNDING = 2e-3


def with_fractions(density: PerSpecies, fractions: Mapping[int, Scalar]) -> PerSpecies:
    """Give some species these number fractions. The others share the rest as they did."""
    densities, adds_up = _recomposed(density, dict(fractions))
    if is_concrete(adds_up) and not adds_up:
        names = " + ".join(f"fraction_{i + 1}" for i in sorted(fractions))
        limit = "at most 1" if len(fractions) < len(density) else "1, as there is no other species"
        raise ValueError(f"{names} must be {limit}; got {sum(map(float, fractions.values())):g}")
    return densities


@jax.jit
def _recomposed(density: PerSpecies, fractions: dict[int, Scalar]) -> tuple[PerSpecies, Flag]:
    given = jnp.stack([fractions.get(i, jnp.zeros(())) for i in range(len(density))])
    others = np.array([i not in fractions for i in range(len(density))])
    excess = given.sum() - 1
    adds_up = (excess if others.any() else jnp.abs(excess)) <= _ROUNDING
    valid = adds_up & jnp.all(range_of("fraction").holds(given) & NON_NEGATIVE.holds(density))
    given, density = masked(valid, (given, density), 0.5)
    if others.any():
        rest = 1 - given.sum()
        rest = jnp.where(rest < 0, zero_with_slope(rest), rest)
        weights = jnp.where(others, density, 0)
        weights = jnp.where(weights.sum() > 0, weights, others.astype(density.dtype))
        given = given + rest * (weights / weights.sum())
    return masked(valid, density.sum() * (given / given.sum())), adds_up


@jax.jit(static_argnums=0)
def with_packing_fraction(
    geometry: Geometry, density: PerSpecies, diameter: PerSpecies, target: Scalar
) -> PerSpecies:
    """Scale all densities to the packing fraction `target`."""
    valid = range_of("packing_fraction").holds(target) & (density.sum() > 0)
    valid &= jnp.all(NON_NEGATIVE.holds(density) & POSITIVE.holds(diameter))
    density, diameter, target = masked(valid, (density, diameter, target), 0.5)
    return masked(valid, density * (target / packing_fraction(geometry, density, diameter)))
