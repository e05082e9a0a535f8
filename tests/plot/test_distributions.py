import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import maxwell

import jaxgran as jg
from tests.gases import close

GAS = jg.Mixture(alpha=0.9, beta=0)


def test_the_closure_follows_the_simulated_tail_of_spins_where_the_maxwellian_does_not():
    state = jg.homogeneous_state(GAS, closure="gaussian-sum")
    _, spin = jg.plot.distributions(state, jg.simulate(GAS, key=jax.random.key(0)))
    (x, maxwellian), (_, closure), (centres, counted) = (line.get_data() for line in spin.lines)
    close(maxwellian, maxwell.pdf(x))
    close([np.trapezoid(closure * x**power, x) for power in (0, 2)], [1, 3], 0.02)
    tail = (centres > 4) & (centres < 6)
    shares = [
        np.interp(centres[tail], x, y).sum() / counted[tail].sum() for y in (closure, maxwellian)
    ]
    assert 0.6 < shares[0] < 1.4  # some 150 grains, and a curve that is good to a quarter
    assert shares[1] < 0.3
    with pytest.raises(ValueError, match="species must be from 1 to 1; got 0"):
        jg.plot.distributions(state, species=0)
    plt.close("all")
