"""Packing fraction, and the contact values χ_ij of the pair correlation function."""

import jax.numpy as jnp

from .arrays import PerPair, PerSpecies, Scalar
from .geometry import Geometry


def packing_fraction(geometry: Geometry, density: PerSpecies, diameter: PerSpecies) -> Scalar:
    """φ, the share of space that the grains fill."""
    return geometry.unit_volume * jnp.sum(density * diameter**geometry.d_tr, axis=-1)


def enskog_contact_values(geometry: Geometry, density: PerSpecies, diameter: PerSpecies) -> PerPair:
    """χ_ij of an equilibrium fluid, with h = σ_iσ_j/(σ_i+σ_j).

    - Spheres: 1/(1−φ) + 3zh/(1−φ)² + 2(zh)²/(1−φ)³, z = (π/6) Σ nσ². One species gives the
      Carnahan–Starling value.
    - Disks: 1/(1−φ) + (9/8)zh/(1−φ)², z = (π/4) Σ nσ. One species gives Henderson's.
    - Rods: 1/(1−φ), which is exact.
    """
    void = 1 - packing_fraction(geometry, density, diameter)
    z = geometry.unit_volume * jnp.sum(density * diameter ** (geometry.d_tr - 1), axis=-1)
    void, z = void[..., None, None], z[..., None, None]
    own, other = diameter[..., :, None], diameter[..., None, :]
    zh = z * own * other / (own + other)
    linear, quadratic = {1: (0, 0), 2: (9 / 8, 0), 3: (3, 2)}[geometry.d_tr]
    return 1 / void + linear * zh / void**2 + quadratic * zh**2 / void**3
