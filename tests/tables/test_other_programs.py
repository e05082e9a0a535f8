"""Tables that YADE, LAMMPS's fixes and spreadsheets write. Haff's law gives the right α."""

import numpy as np
import pytest

import jaxgran as jg
from jaxgran.tables.temperatures import for_gas
from tests.gases import DATA, close

INPUTS = DATA / "inputs"
SMOOTH = jg.Mixture(alpha=0.5, geometry="smooth3")


def haff_alpha(data, fixed, packing_fraction):
    """α of spheres of mass and diameter 1, from the straight line of 1/√T against time."""
    data = for_gas(data, SMOOTH, fixed, ())[0]
    slope = np.polyfit(data.time, data.values["Ttr"] ** -0.5, 1)[0]
    chi = (1 - packing_fraction / 2) / (1 - packing_fraction) ** 3 if "chi" in fixed else 1
    return np.sqrt(1 - slope * np.sqrt(np.pi) / (4 * packing_fraction * chi))


@pytest.mark.parametrize(
    ("name", "options", "fixed", "packing_fraction"),
    [
        ("yade_double_tabs.txt", {"columns": "kinTrans=Etr"}, {"count": 500}, 0.01),
        ("yade_double_tabs.txt", {}, {"count": 500}, 0.01),
        ("haff_named_theta.csv", {"columns": "Theta=Ttr_per_mass"}, {}, 0.01),
        ("liggghts_insertion_run.log", {"columns": "KinEng=Etr"}, {}, 0.01),
        ("lmp_fix_print_in_log.log", {"columns": "KinEng=Etr"}, {"chi": "enskog"}, 0.03),
        (
            "lmp_ave_time_variable_ke.txt",
            {"columns": "v_ke=Etr_per_grain", "timestep": 0.0005},
            {"chi": "enskog"},
            0.03,
        ),
    ],
)
def test_the_gas_cools_with_its_alpha(name, options, fixed, packing_fraction):
    data = jg.read_measurements(INPUTS / name, **options)
    close(haff_alpha(data, fixed, packing_fraction), 0.9, rtol=0.005)


def test_a_variable_may_follow_norm():
    def notes(columns):
        path = INPUTS / "lmp_ave_time_variable_ke.txt"
        return " ".join(jg.read_measurements(path, columns, timestep=0.0005).warnings)

    assert "v_ke=Etr_per_grain" in notes("v_ke=Etr")
    assert "norm" not in notes("v_ke=Etr_summed") + notes("c_k=Etr")


def test_yades_kinetic_energy_includes_the_spin():
    path = INPUTS / "yade_total_energy.txt"
    with pytest.raises(ValueError, match="is E if it includes the spin's"):
        jg.read_measurements(path)
    gas = jg.Mixture(alpha=0.5, beta=0)
    data = for_gas(jg.read_measurements(path, "Ek=E"), gas, {"count": 900}, ())[0]
    close(data.values["T"], np.loadtxt(path)[:, 1] / (3 * 900))


def test_a_theta_that_cannot_be_the_ratio_may_be_a_temperature():
    with pytest.raises(ValueError, match="Theta=Ttr_per_mass"):
        for_gas(jg.read_measurements(INPUTS / "haff_named_theta.csv"), SMOOTH, {}, ())


def test_padding_in_a_cells_format_is_no_per_cent_sign():
    (errors,) = jg.read_measurements(INPUTS / "padded_format.xlsx").errors.values()
    close(errors[-1], 0.02)


def test_runs_of_tabs_are_one_gap_but_empty_cells_stay(read):
    data = jg.read_measurements(INPUTS / "uneven_tabs.dat", "Tx=Ttr")
    assert (data.time[1], data.values["Ttr"][1]) == (0.0666667, 3.96898e-07)
    quoted = read('time\t\tx\t\t\tTtr\n"0"\t""\t"7"\t""\t"3"\n"1"\t""\t"8"\t""\t"2"\n')
    assert list(quoted.values["Ttr"]) == [3, 2]
    # A spreadsheet's rows are as long as its header: here Trot is empty, and a column has no name.
    sheet = read("time\t\tTrot\tTtr\n0\t7\t\t3\n1\t8\t\t2\n")
    assert (list(sheet.values["Ttr"]), np.isnan(sheet.values["Trot"]).all()) == ([3, 2], True)


@pytest.mark.parametrize("columns", [None, "_,Ttr"])
@pytest.mark.parametrize("text", [(INPUTS / "edem_energy.csv").read_text(), "time;0;1\nTtr;3;2\n"])
def test_a_transposed_table_is_called_so(read, text, columns):
    with pytest.raises(ValueError, match="is transposed"):
        read(text, columns)


def test_labels_that_look_like_names_are_no_transposed_table(read):
    assert len(read("run,time,Ttr\nT1,0,3\nT1,1,2\nT2,0,3\nT2,1,2\n")) == 4
    assert len(read("T1,0.2,0.5\nT2,0.4,0.6\n", "_,rotational_share,theta")) == 2


def test_a_total_beside_both_its_parts_is_taken_for_e(read):
    with pytest.raises(ValueError, match=r"Erot\?\), 'Kinematic energy' \(did you mean E\?\)"):
        jg.read_measurements(INPUTS / "kratos_energy.grf")
    with pytest.raises(ValueError, match=r"did you mean Etr\?"):
        read("Time,Kinematic energy\n0,1\n")
