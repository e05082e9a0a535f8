"""Per cent, units and formulas in cells and headings."""

import zipfile

import openpyxl
import pytest

import jaxgran as jg
from jaxgran.language import command_line
from jaxgran.tables.cells import MOST_COLUMNS
from jaxgran.tables.read import as_measurements
from tests.gases import DATA, close

CELLS = DATA / "cells"


@pytest.mark.parametrize("name", ["csv_percent_fraction.csv", "xlsx_percent_fraction.xlsx"])
def test_a_per_cent_cell_under_a_per_cent_heading_is_divided_once(name):
    close(jg.read_measurements(CELLS / name).parameters["fraction_1"][:2], [0.2, 0.4])


def test_a_per_cent_error_in_a_workbook_is_divided_once():
    errors = jg.read_measurements(CELLS / "xlsx_percent_error.xlsx").errors["theta"]
    close(errors[:2], [0.01, 0.0104])


@pytest.mark.parametrize(
    ("text", "value", "error"),
    [
        ("theta,theta_err (%)\n0.5,2%", 0.5, 0.01),
        ("theta,theta_err\n0.5,2%", 0.5, 0.01),
        ("theta,theta_err\n50%,2%", 0.5, 0.02),
        ("theta (%),theta_err\n50,2", 0.5, 0.02),
        ("theta (%)\n50 ± 2", 0.5, 0.02),
        ("theta (%)\n50% ± 2%", 0.5, 0.02),
    ],
)
def test_errors_and_per_cent(read, text, value, error):
    data = read(text)
    close([data.values["theta"][0], data.errors["theta"][0]], [value, error])


def test_what_may_be_a_fraction_under_a_per_cent_heading_is_pointed_out(tmp_path):
    book = openpyxl.load_workbook(CELLS / "xlsx_percent_error.xlsx")
    book.active["B2"] = "0.02"
    book.save(tmp_path / "book.xlsx")
    assert "0.02 was read as 0.02%" in jg.read_measurements(tmp_path / "book.xlsx").warnings[0]


def test_a_renamed_column_keeps_its_per_cent(read):
    close(read("x (%),theta\n0.5,1\n", "x=fraction_1").parameters["fraction_1"], 0.005)


def test_formulas_without_saved_values_are_refused():
    path = CELLS / "xlsx_uncached_error_formula.xlsx"
    with pytest.raises(ValueError, match=r"row 2, column 'theta_err'.*no saved values"):
        jg.read_measurements(path)
    close(jg.read_measurements(path, "theta_err=_").values["theta"][:2], [0.5, 0.52])


def with_saved(tmp_path, cell):
    """A workbook whose one formula is stored as `cell`, with its value or without."""
    book = openpyxl.Workbook()
    for row in (["theta", "beta"], [0.5, "=1"], [0.6, 0.3]):
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved,
    ):
        for name in plain.namelist():
            before, found, rest = plain.read(name).partition(b'<c r="B2"')
            saved.writestr(
                name, before + found + cell + rest[rest.find(b"</c>") :] if found else before
            )
    return tmp_path / "saved.xlsx"


def test_saved_values_of_formulas_are_read(tmp_path):
    close(
        jg.read_measurements(with_saved(tmp_path, b"><f>1</f><v>0.1</v>")).parameters["beta"],
        [0.1, 0.3],
    )
    empty_text = with_saved(tmp_path, b' t="str"><f>""</f><v></v>')
    assert jg.read_measurements(empty_text).rows.tolist() == [3]
    with pytest.raises(ValueError, match="no saved values"):  # XlsxWriter's placeholder
        jg.read_measurements(with_saved(tmp_path, b"><f>1</f><v>0</v>"))


def test_units_of_one_system_stay(read):
    data = read("time (ms),Ttr (J),diameter (mm),mass (kg)\n0,2,3,1\n5,1,3,1\n")
    assert (data.time.tolist(), data.parameters["diameter"].tolist()) == ([0, 5], [3, 3])
    assert "not converted" in data.warnings[0]


def test_units_of_several_systems_go_to_si(read):
    data = read("time (s),Ttr (μJ),Ttr_err,Trot (mJ),mass (g)\n0,2,0.1,3,5\n")
    close([data.values["Ttr"], data.errors["Ttr"], data.values["Trot"]], [[2e-6], [1e-7], [3e-3]])
    close(data.parameters["mass"], 0.005)
    assert "converted to SI" in data.warnings[0]


def test_an_unknown_unit_beside_known_ones_is_named(read):
    assert "['mass (lb)'] are not known" in read("time (s),Ttr (J),mass (lb)\n0,2,5\n").warnings[0]


def test_a_unit_tells_what_a_column_is(read):
    assert list(read("time (s),Ttr (m²/s²)\n0,1\n").values) == ["Ttr_per_mass"]
    with pytest.raises(ValueError, match="not their material's density"):
        read("density (kg/m3),theta\n2500,1\n")


@pytest.mark.parametrize("heading", ["mu", "μ", "µ", "Friction"])
def test_mu_is_friction(read, heading):
    close(read(f"{heading},theta\n0.1,1\n").parameters["friction"], 0.1)


def test_headings_of_drag(read):
    assert list(read("drag_1,Spin drag 2 (1/s),theta\n1,2,3\n").parameters) == [
        "drag_1",
        "spin_drag_2",
    ]


def test_labels_in_a_column_that_nothing_needs_do_no_harm(read):
    assert read("step,count,theta\nfirst,few,0.5\n").values["theta"].tolist() == [0.5]


def test_the_limit_on_columns(read):
    def table(columns, separator):
        rest = range(columns - 1)
        return "\n".join(
            separator.join(r) for r in (["theta", *(f"c{k}" for k in rest)], ["1"] * columns)
        )

    assert len(read(table(MOST_COLUMNS, ",")).warnings[0]) < 500
    for separator in ", ":
        with pytest.raises(ValueError, match="200,000 columns, and the limit is 10,000"):
            read(table(200_000, separator))
    with pytest.raises(ValueError, match="limit is 10,000"):
        as_measurements({f"c{k}": [1] for k in range(MOST_COLUMNS + 1)})


def test_advice_speaks_the_callers_language(read):
    with pytest.raises(ValueError, match='columns="old=new"'):
        read("a,b\n1,2\n")
    with command_line(), pytest.raises(ValueError, match="--columns old=new"):
        read("a,b\n1,2\n")
