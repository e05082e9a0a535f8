import numpy as np
import pytest

from jaxgran import theory
from tests.gases import ROUGH, close, generic

from .independent import QUANTITIES, quantities, random_direction, random_velocities


@pytest.mark.parametrize("geometry", [*ROUGH, "smooth1", "smooth5"])
def test_table_1_follows_from_the_rule(geometry):
    gas, generator = generic(geometry), np.random.default_rng(1)
    pair, before = theory.pair(gas, 0, 1), random_velocities(gas, generator)
    normal = random_direction(gas.geometry.d_tr, generator)
    old, new = quantities(gas, before), quantities(gas, theory.collide(pair, before, normal))
    changes = theory.collisional_changes(pair, before, normal)
    for name in QUANTITIES:
        close(getattr(changes, name), new[name] - old[name])
