import numpy as np
import pytest

import jaxgran as jg
from tests.gases import binary, central_difference, close, generic, generic_state


def test_a_closed_form():
    # θ = κ(1+β)/(1−β+2κ), with κ = 0.4 and β = 0.2.
    gas, names = jg.Mixture(alpha=0.7, beta=0.2), ["alpha", "beta", "kappa", "power"]
    table = jg.sensitivities(gas, "theta", names, jg.WhiteNoise())
    close(table.sel(of="theta"), [0, 0.4 * 2.8 / 1.6**2, 1.2 * 0.8 / 1.6**2, 0])
    close(table["value"], 0.3)
    relative = jg.sensitivities(gas, ["theta", "Ttr1"], names, jg.WhiteNoise(3), relative=True)
    close(relative.sel(of="theta", wrt="kappa"), 0.8 / 1.6)
    close(relative.sel(of="Ttr1", wrt="power"), 2 / 3)
    with pytest.raises(ValueError, match="no long-time state"):
        jg.sensitivities(jg.Mixture(alpha=1, beta=1), "theta", names, jg.WhiteNoise())


@pytest.mark.slow
def test_ratios_by_one_pair_by_all_pairs_and_by_composition():
    gas, names = (
        generic("disks").replace(chi="enskog"),
        ["chi_12", "alpha", "beta_21", "fraction_1", "packing_fraction"],
    )

    def ratios(p):
        moved = gas.replace(alpha=gas.alpha + p[1], beta_12=-0.41 + p[2], fraction_1=21 / 34 + p[3])
        moved = moved.replace(packing_fraction=moved.packing_fraction + p[4])
        state = jg.homogeneous_state(moved.replace(chi_12=moved.chi[0, 1] + p[0]))
        return np.array([state.ratio("T1/T2"), state.cooling_rate])

    table = jg.sensitivities(gas, ["T1/T2", "cooling_rate"], names)
    close(table, central_difference(ratios, np.zeros(5)), 1e-6, 1e-9)


def test_rates_at_a_given_state():
    gas, state = generic("spheres"), generic_state("spheres")

    def rates(p):
        found = jg.rates(gas.replace(alpha_12=p[0], kappa_2=p[1]), state)
        return np.array([found.production_tr[1, 0], found.equipartition[2, 0, 1], *found.total_rot])

    of = ["production_tr_21", "equipartition3_12", "total_rot"]
    table = jg.sensitivities(gas, of, ["alpha_12", "kappa_2"], state=state)
    assert table["of"].values.tolist() == [*of[:2], "total_rot_1", "total_rot_2"]
    close(table, central_difference(rates, [0.77, 0.57]), 1e-6, 1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"of": "production_trr_12", "state": jg.State(1, 1)}, "did you mean production_tr_11"),
        ({"wrt": "power"}, "cooling freely"),
        ({"wrt": []}, "must each hold a name"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jg.sensitivities(**{"gas": binary(), "of": "theta_1", "wrt": "alpha"} | arguments)
