"""The paper of Megías and Santos, formula by formula, in pure JAX.

Each function treats one pair of grains or of species. Use `jax.vmap` for many.
"""

from .angular import angular_coefficient, angular_scalar, angular_tensor, angular_vector
from .changes import CollisionalQuantities, collisional_changes
from .collision import Velocities, collide, collision_jacobian, impulse, restitute
from .integrals import (
    TwoBodyAverages,
    collisional_integrals,
    mean_free_path,
    scaled_integrals,
    two_body_terms,
)
from .maxwellian import PairState, collision_frequency, maxwellian_averages
from .monodisperse import MonodisperseRates, monodisperse_rates
from .pairs import Pair, pair
from .production import PairRates, pair_rates
from .snapshot import SnapshotRates, snapshot_rates
from .totals import global_temperature

__all__ = [
    "CollisionalQuantities",
    "MonodisperseRates",
    "Pair",
    "PairRates",
    "PairState",
    "SnapshotRates",
    "TwoBodyAverages",
    "Velocities",
    "angular_coefficient",
    "angular_scalar",
    "angular_tensor",
    "angular_vector",
    "collide",
    "collision_frequency",
    "collision_jacobian",
    "collisional_changes",
    "collisional_integrals",
    "global_temperature",
    "impulse",
    "maxwellian_averages",
    "mean_free_path",
    "monodisperse_rates",
    "pair",
    "pair_rates",
    "restitute",
    "scaled_integrals",
    "snapshot_rates",
    "two_body_terms",
]
