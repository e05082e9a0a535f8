import jax
import numpy as np
import pytest

import jaxgran as jg
from jaxgran.simulation.replicas import as_key


def words(key):
    return jax.random.key_data(as_key(key)).tolist()


def test_a_default_key_keeps_its_stream():
    assert words(jax.random.key(7)) == words(jax.random.PRNGKey(7)) == [0, 7]


@pytest.mark.parametrize("generator", ["rbg", "unsafe_rbg", "threefry4x32", "philox2x32"])
def test_keys_of_other_generators_stay_distinct(generator):
    first, same, other = (words(jax.random.key(seed, impl=generator)) for seed in (0, 0, 1))
    assert first == same != other
    with pytest.raises(ValueError, match="one random key"):
        as_key(jax.random.split(jax.random.key(0, impl=generator)))


@pytest.mark.slow
def test_simulate_runs_where_rbg_is_the_default_generator():
    with jax.default_prng_impl("rbg"):
        assert words(jax.random.PRNGKey(0)) == words(jax.random.key(0))
        run = jg.simulate(jg.Mixture(alpha=0.9, beta=0), key=jax.random.key(0))
    np.testing.assert_allclose(run.ratio("theta"), 0.546, atol=0.005)
