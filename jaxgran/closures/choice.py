"""The closures by name, and what each cannot do."""

import numpy as np

from ..model.arrays import precision
from ..model.limits import check_closure_species
from ..model.mixture import Mixture
from .basis import standard_basis
from .closure import Closure
from .gaussian_sum import GaussianSum
from .maxwellian import Maxwellian

MAXWELLIAN, GAUSSIAN_SUM = "maxwellian", "gaussian-sum"


def as_closure(name: str, gas: Mixture) -> Closure:
    """The closure that a name stands for, if it can serve this gas at the present precision."""
    if name == MAXWELLIAN:
        return Maxwellian()
    if name != GAUSSIAN_SUM:
        raise ValueError(f"closure must be {MAXWELLIAN!r} or {GAUSSIAN_SUM!r}; got {name!r}")
    if precision().dtype != np.float64:
        raise ValueError(
            "the gaussian-sum closure needs float64, since its weights cancel to six digits; call "
            "jax.config.update('jax_enable_x64', True) before you build the gas"
        )
    check_closure_species(gas.n_species)
    return GaussianSum(standard_basis(gas.geometry))
