import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgran as jg
from tests.gases import binary, close


def test_scalars_broadcast_and_ints_become_floats():
    gas = jg.Mixture(alpha=1, beta=0, mass=[1, 4])
    assert gas.alpha.shape == gas.chi.shape == (2, 2)
    assert {leaf.dtype for leaf in jax.tree.leaves(gas)} == {np.dtype(float)}
    close(gas.kappa, [0.4, 0.4])
    close(jg.Mixture(alpha=1, beta=0, geometry="disks").kappa, [0.5])
    assert jg.Mixture(**gas.to_dict()).to_dict() == gas.to_dict()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": 1.2}, r"alpha must be in \[0, 1\]; got 1.2"),
        ({"beta": -1.5}, r"beta must be in \[-1, 1\]; got -1.5"),
        ({"beta": None}, "beta is required"),
        ({"kappa": 0.7}, r"kappa must be in \(0, 0.666667\]; got 0.7"),
        ({"kappa": 0, "geometry": "disks"}, r"kappa must be in \(0, 1\]"),
        ({"mass": [1, 0]}, "mass must be finite and > 0; got 0"),
        ({"diameter": math.nan}, "diameter must be .*got nan"),
        ({"density": [0, 0]}, "at least one species"),
        ({"mass": "heavy"}, "mass must be a number"),
        ({"mass": []}, "one value per species"),
        ({"alpha": [[0.5, 0.6], [0.7, 0.5]]}, "alpha must be a symmetric matrix"),
        ({"alpha": [0.5, 0.6]}, "alpha must be a scalar or a symmetric"),
        ({"mass": [1, 2], "diameter": [1, 2, 3]}, "mass has 2, diameter has 3"),
        ({"geometry": "cubes"}, "geometry must be"),
        ({"chi": "dense"}, "chi must be"),
        ({"chi": "enskog", "density": 2}, "packing fraction below 1"),
        ({"geometry": jg.smooth(3)}, "beta must be left out"),
    ],
)
def test_bad_values_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jg.Mixture(**{"alpha": 0.9, "beta": 0} | arguments)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: binary(alhpa=1), "unknown name 'alhpa'; did you mean alpha"),
        (lambda: binary(mass_3=1), "names species 3, but the gas has 2"),
        (lambda: binary(alpha_12=0.5, alpha_21=0.6), "alpha_12 is given twice"),
        (lambda: binary(alpha_12=2), "alpha_12 must be in"),
        (lambda: binary(mass=[1, 2, 3]), "mass must be a scalar or have shape"),
        (lambda: binary(power=1), "belongs to the drive"),
        (lambda: binary(fraction_1=0.6, fraction_2=0.6), "must be 1"),
        (lambda: jg.smooth(0), "1 or more"),
        (lambda: jg.State(0, 1), "t_tr must be"),
        (lambda: jg.State(1, math.nan), "t_rot must be"),
        (lambda: jg.rates(binary(), jg.State([1, 2, 3], 1)), "t_tr must be a scalar or have shape"),
        (lambda: jg.rates(binary(), jg.State(1, 1, [1, 2])), r"spin must have shape \(2, 3\)"),
        (lambda: jg.rates(binary(), jg.State(1)), "t_rot is required"),
        (lambda: jg.WhiteNoise(0), "power must be > 0"),
        (lambda: jg.WhiteNoise(1, 1.5), "rotational_share must be in"),
        (lambda: jg.homogeneous_state(binary(), jg.WhiteNoise([1, 2, 3])), "power has 3"),
        (lambda: jg.homogeneous_state(binary()).ratio("theta"), "needs a species number"),
        (lambda: jg.homogeneous_state(binary()).ratio("Trot2/Ttrr1"), "did you mean Trot2/Ttr1"),
    ],
)
def test_bad_calls_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_order_of_names_never_matters():
    changes = {
        "packing_fraction": 0.1,
        "alpha_21": 0.3,
        "alpha": 0.6,
        "fraction_1": 0.25,
        "diameter_2": 2,
    }
    total = 0.1 / (math.pi / 6 * (0.25 + 0.75 * 8))
    for order in itertools.islice(itertools.permutations(changes.items()), 0, None, 17):
        gas = binary(**dict(order))
        close(gas.alpha, [[0.6, 0.3], [0.3, 0.6]])
        close(gas.density, [0.25 * total, 0.75 * total])


def test_the_other_species_shrink_in_proportion():
    gas = jg.Mixture(alpha=1, beta=0, density=[2, 2, 6])
    close(gas.replace(fraction_1=0.6).density, [6, 1, 3])
    close(gas.replace(fraction_3=0.2, fraction_1=0.1).density, [1, 7, 2])
    close(gas.replace(fraction_1=1).replace(fraction_1=0.5).density, [5, 2.5, 2.5])


def test_pairs_of_ten_or_more_species():
    gas = jg.Mixture(alpha=1, beta=0, mass=np.ones(12)).replace(alpha_3_12=0.5)
    assert np.argwhere(gas.alpha == 0.5).tolist() == [[2, 11], [11, 2]]


@pytest.mark.parametrize(
    ("geometry", "expected"),
    [
        ("spheres", (1 - 0.3 / 2) / 0.7**3),
        ("disks", (1 - 7 * 0.3 / 16) / 0.7**2),
        ("smooth1", 1 / 0.7),
    ],
)
def test_enskog_values_follow_the_density(geometry, expected):
    gas = jg.Mixture(
        alpha=1, beta=-1, geometry=geometry, density=[0.01, 0.02], diameter=2, chi="enskog"
    )
    close(gas.replace(packing_fraction=0.3).chi, expected)
    close(gas.replace(packing_fraction=0.3, chi_12=5).chi, [[expected, 5], [5, expected]])


def test_enskog_values_of_a_mixture_give_the_known_pressure():
    # The equation of state of Boublík, Mansoori, Carnahan, Starling and Leland.
    n, sigma = np.array([0.2, 0.03]), np.array([1, 2.0])
    gas = jg.Mixture(alpha=1, beta=0, density=n, diameter=sigma, chi="enskog")
    z0, z1, z2, z3 = (math.pi / 6 * n @ sigma**k for k in range(4))
    expected = (
        6
        / math.pi
        * (z0 / (1 - z3) + 3 * z1 * z2 / (1 - z3) ** 2 + (3 - z3) * z2**3 / (1 - z3) ** 3)
    )
    close(
        n.sum() + 2 * math.pi / 3 * n @ (np.add.outer(sigma, sigma) ** 3 / 8 * gas.chi) @ n,
        expected,
    )


def test_replace_is_traceable():
    close(jax.jacfwd(lambda x: binary(fraction_1=x).density)(1.0), [0.02, -0.02])
    close(jax.vmap(lambda a: binary(alpha_12=a).alpha[1, 0])(jnp.array([0.1, 0.2])), [0.1, 0.2])


def test_temperature_names():
    state = jg.homogeneous_state(binary(fraction_1=0.25))
    (tr1, tr2), (rot1, rot2) = state.t_tr, state.t_rot
    close(state.ratio("theta_2"), rot2 / tr2)
    close(state.ratio("T1/T2"), (tr1 + rot1) / (tr2 + rot2))
    close(state.ratio("T/Trot1"), (tr1 + rot1 + 3 * tr2 + 3 * rot2) / 8 / rot1)


def test_properties_of_a_batch_of_mixtures_belong_to_each():
    batch = jax.vmap(lambda phi: binary(packing_fraction=phi, chi="enskog"))(jnp.array([0.1, 0.3]))
    close(batch.packing_fraction, [0.1, 0.3])
    close(batch.chi[1], binary(packing_fraction=0.3, chi="enskog").chi)
