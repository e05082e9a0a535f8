"""How many grains a fit takes a box to hold."""

import equinox as eqx
import jax
import jax.numpy as jnp
import pytest

import jaxgran as jg
from tests.gases import close

LAW = {"alpha": 0.8, "beta": 0.2, "diameter": 0.3}
BOX, LARGER = jg.Box(10, alpha=0.9), jg.Box(20, alpha=0.9)
RUN = {"time": [0, 1, 2], "Ttr1": [1, 0.8, 0.65], "Trot1": [0.5, 0.45, 0.4]}
START = {"Ttr": 1, "Trot": 0.5}


def chi2(gas, data=RUN, **options):
    return jg.loss(gas, data, start=START, **options)({"alpha": 0.8, "beta": 0.2})


@pytest.mark.parametrize(
    "gas",
    [
        lambda: jg.Mixture(**LAW, box=BOX, density=1),
        lambda: jg.Mixture(**LAW, box=BOX, count=1000),
        lambda: jg.Mixture(**LAW, box=BOX).replace(count=1000).replace(alpha=0.7),
        lambda: jg.Mixture(**LAW, density=1).replace(box=BOX, chi_11=1),
    ],
)
def test_a_density_of_one_that_was_given_is_a_density(gas):
    close(chi2(gas()), chi2(jg.Mixture(**LAW, box=BOX, count=1000.001)), 1e-4)


def test_summed_energies_are_shared_among_a_count_whose_density_is_one():
    gas = jg.Mixture(**LAW, box=BOX, count=1000)
    energies = {"time": RUN["time"], "Etr": [1500, 1200, 975], "Erot": [750, 675, 600]}
    close(chi2(gas, energies), chi2(gas))


@pytest.mark.parametrize(
    "gas",
    [
        lambda: jg.Mixture(**LAW, box=BOX),
        lambda: jg.Mixture(**LAW, box=BOX, density=None),
        lambda: jg.Mixture(**LAW).replace(box=BOX, alpha=0.7, chi_11=1),
        lambda: jg.Mixture(**LAW, mass=[1, 2], box=BOX).replace(fraction_1=0.3),
    ],
)
def test_a_box_whose_grains_nobody_counted_is_refused(gas):
    with pytest.raises(ValueError, match="needs the number of its grains"):
        jg.fit(gas(), RUN)


def test_a_density_of_one_must_agree_with_the_count():
    with pytest.raises(ValueError, match="density and count disagree"):
        jg.Mixture(**LAW, box=BOX, density=1.0, count=500)


def test_the_default_density_may_be_spelled_out_beside_a_count():
    close(jg.Mixture(**LAW, box=BOX, density=1, count=500).count, [500])


def test_gases_are_one_kind_of_pytree_however_their_density_came():
    gases = [jg.Mixture(**LAW, box=BOX, **given) for given in ({}, {"density": 2}, {"count": 500})]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *gases)
    close(stacked.count, [[1000], [2000], [500]])
    edited = eqx.tree_at(lambda gas: gas.density, gases[0], gases[2].density)
    close(chi2(edited), chi2(gases[2]))


@pytest.mark.parametrize(
    ("given", "own", "count"),
    [({"count": 500}, {}, 500), ({"density": 0.5}, {}, 4000), ({"count": 500}, {"count": 70}, 70)],
)
def test_a_trials_box_keeps_what_was_given(given, own, count):
    moved = chi2(jg.Mixture(**LAW, box=BOX, **given), jg.Trial(RUN, box=LARGER, fixed=own))
    close(moved, chi2(jg.Mixture(**LAW, box=LARGER, count=count)))
