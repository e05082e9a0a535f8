import numpy as np
import pytest

from jaxgran import theory
from tests.gases import close

from .independent import hemisphere


@pytest.mark.parametrize("d", [3, 2, 1, 4])
@pytest.mark.parametrize("order", [3, 0, 1])
def test_angular_integrals_match_quadrature(d, order):
    velocity = np.array([-0.7, 1.9, 0.4, 1.1])[:d]
    nodes, weights = hemisphere(velocity)
    weights = weights * (nodes @ velocity) ** order
    close(theory.angular_coefficient(order, d), weights.sum() / np.linalg.norm(velocity) ** order)
    close(theory.angular_scalar(order, velocity), weights.sum())
    close(theory.angular_vector(order, velocity), weights @ nodes)
    close(theory.angular_tensor(order, velocity), np.einsum("n,na,nb->ab", weights, nodes, nodes))
