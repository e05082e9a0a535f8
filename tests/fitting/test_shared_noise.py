import numpy as np

from jaxgran.fitting.uncertainty.allowances import shared_scatter
from jaxgran.model.observables import match_observable
from tests.gases import close


def observables(*names):
    return tuple(map(match_observable, names))


def test_it_completes_the_scatter_of_ratios_of_noisy_temperatures():
    generator, rows, noise = np.random.default_rng(0), 2, np.array([0.01, 0.03])
    tr1, tr2, rot1, rot2 = generator.normal(size=(4, 400_000, rows)) * noise
    sigma = np.sqrt(2) * np.tile(noise[:, None], 3)
    residuals = np.stack([tr2 - tr1, rot1 - tr1, rot2 - tr2], axis=-1) / sigma
    jacobian = generator.normal(size=(3 * rows, 2))
    jacobian[4], sigma[1, 1] = 0, np.nan  # an empty cell
    sampled = np.cov((residuals.reshape(-1, 3 * rows) @ jacobian).T)
    shared = shared_scatter(observables("Ttr2/Ttr1", "theta", "theta_2"), sigma, jacobian)
    assert np.abs(shared).max() > 0.1
    close(jacobian.T @ jacobian + shared, sampled, 0, 0.02)


def test_ratios_with_nothing_in_common_and_plain_temperatures_share_nothing():
    columns = observables("theta_1", "theta_2", "Ttr1")
    close(shared_scatter(columns, np.ones((2, 3)), np.arange(12.0).reshape(6, 2)), 0, 0, 1e-12)
