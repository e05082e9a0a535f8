import jax
import numpy as np
import pytest

import jaxgran as jg
from tests.gases import close, generic

CONSTANTS = {"alpha": 0.71, "mass": 1.3, "diameter": 0.8, "density": 0.021, "chi": 1.11}


@pytest.mark.parametrize(
    ("geometry", "spin"), [("spheres", [0.9, -1.3, 0.6]), ("disks", 1.4), ("smooth4", None)]
)
def test_table_5_follows_from_table_4(geometry, spin):
    rough = {} if spin is None else {"beta": 0.23, "kappa": 0.31}
    gas, state = jg.Mixture(geometry=geometry, **CONSTANTS, **rough), jg.State(1.2, 0.7, spin)
    general = jg.rates(gas, state)
    for name, value in vars(jg.theory.monodisperse_rates(gas, state)).items():
        close(value, np.squeeze(getattr(general, name)))


def test_a_mixture_is_refused_and_a_bad_traced_value_gives_nan():
    with pytest.raises(ValueError, match="one species; got 2"):
        jg.theory.monodisperse_rates(generic("disks"), jg.State(1, 1))
    zeta = jax.vmap(
        lambda a: jg.theory.monodisperse_rates(jg.Mixture(alpha=a, beta=0), jg.State(1, 1))
    )
    assert np.isnan(zeta(np.array([1.5, 0.5])).cooling_rate).tolist() == [True, False]
