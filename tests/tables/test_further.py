"""Axial temperatures, stresses and cumulants in tables. A column of no use spoils no table."""

import numpy as np
import pytest

import jaxgran as jg
from jaxgran.tables.temperatures import for_gas
from tests.gases import close


def converted(data, **gas):
    return for_gas(data, jg.Mixture(alpha=0.5, beta=0, **gas), {}, ())[0]


def firsts(columns):
    return {name: column[0] for name, column in columns.items()}


def test_the_columns_keep_their_signs(read):
    data = converted(
        read(
            "Shear rate,T_x1,Tx1/Ty1,P_xy,Pxy error (%),pxy / Pressure,a_20,a11_1,a11_1_err\n"
            "2,3,1.5,-0.25,4,-0.3(1),-0.02,0,0.01\n"
        )
    )
    values = {"Tx1": 3, "Tx1/Ty1": 1.5, "Pxy": -0.25, "Pxy/pressure": -0.3, "a20": -0.02}
    assert firsts(data.values) == values | {"a11_1": 0}
    assert firsts(data.errors) == pytest.approx({"Pxy": 0.01, "Pxy/pressure": 0.1, "a11_1": 0.01})
    assert (firsts(data.parameters), data.warnings) == ({"shear_rate": 2}, ())


def test_units(read):
    data = read("Ttr (J),Tx (mJ),pressure (kPa),Pxy (Pa),shear_rate (1/min)\n1,2,3,-4,120\n")
    assert firsts(data.values) == pytest.approx({"Ttr": 1, "Tx": 2e-3, "pressure": 3e3, "Pxy": -4})
    close(data.parameters["shear_rate"], [2])
    flat = converted(read("Tx (m²/s²),Pxx (N/m),Pyy (Pa)\n2,5,6\n"), geometry="disks", mass=3)
    assert firsts(flat.values) == {"Tx": 6, "Pxx": 5}
    assert "in 2 dimensions a stress" in flat.warnings[0]


@pytest.mark.parametrize(
    ("headings", "cells", "gas", "cause"),
    [
        ("pressure", "low", {}, "'low' is not a number"),
        ("pressure", "", {}, "is empty"),
        ("pressure (mbar)", "3", {}, "'mbar' is not known"),
        ("pressure (kPa)", "3", {}, "does not form one system"),
        ("Tx1 (mm)", "3", {}, "no unit of Tx1"),
        ("Pxx,Pxx_err", "3,0", {}, "error that is not > 0"),
        ("Pxx_err", "3", {}, "one column of values"),
        ("Pxx,P_xx", "3,4", {}, "one column of values"),
        ("Pxy", "0.3", {}, "must be < 0"),
        ("Ty1", "0", {}, "must be > 0"),
        ("a02_1", "-1.5", {}, "must be > −1"),
        ("Pzz", "3", {"geometry": "disks"}, "needs a z axis"),
        ("Tx", "3", {"mass": [1, 2]}, "needs a species number"),
        ("shear_rate", "0", {}, "no number other than 0"),
    ],
)
def test_a_column_of_no_use_is_ignored(read, headings, cells, gas, cause):
    rows = "".join(f"{time},{8 - time},{cells}\n" for time in range(3))
    data = converted(read(f"time (ms),Ttr1 (g mm^2/ms^2),{headings}\n{rows}"), **gas)
    assert {name: column.tolist() for name, column in data.values.items()} == {"Ttr1": [8, 7, 6]}
    assert (data.time.tolist(), data.parameters) == ([0, 1, 2], {})
    assert any("Ignored" in note and cause in note for note in data.warnings)


def test_an_untidy_column_spoils_neither_the_units_nor_a_row(read):
    data = read("time,Ttr,pressure\ns,J,atmospheres\n0,5,1\n1,4\n")
    assert (list(data.values), data.values["Ttr"].tolist()) == (["Ttr"], [5, 4])


def test_a_total_energy_is_still_needed_beside_a_pressure(read):
    assert "E" in read("time,E,pressure\n0,5,1\n1,4,1\n").values


def test_a_run_loses_a_few_cells_of_the_wrong_sign_or_else_the_column(read):
    def run(wrong):
        rows = (f"{k},1,{0.1 if k < wrong else -0.2}\n" for k in range(20))
        return converted(read("time,Ttr,Pxy\n" + "".join(rows)))

    assert np.isnan(run(2).values["Pxy"]).tolist() == [True] * 2 + [False] * 18
    assert list(run(8).values) == ["Ttr"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pressure\n3\nlow\n", "row 3, column 'pressure': 'low' is not a number"),
        ("Pxy\n0.3\n", "nothing left to fit.*compression positive"),
        ("shear_rate,Ttr,Pxy\n-1,2,0.3\n", "row 2.*mirror x"),
        ("shear_rate,theta\n1,2\nfast,2\n", "'fast' is not a number"),
    ],
)
def test_what_cannot_be_ignored_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        converted(read(text))


def test_a_short_row_between_spaces_loses_only_its_optional_cells(read):
    data = read("time Ttr Tx Ty\n0 2 3 1\n1 1.5 1\n2 1 1.5 0.5\n")
    close(data.values["Ttr"], [2, 1.5, 1])
    np.testing.assert_array_equal(data.values["Tx"], [3, np.nan, 1.5])
