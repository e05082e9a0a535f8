"""Several series in one table, means of repeated runs, and the box that a table keeps."""

import numpy as np
import pytest

import jaxgran as jg
from jaxgran.tables.read import as_measurements
from jaxgran.tables.temperatures import for_gas
from tests.gases import close

CELL = jg.Box([10, 20, 30])
SIDES = {"box_x": 10, "box_y": 20, "box_z": 30}
ENERGY = {"time": [0, 1], "Etr": [180, 90]}
TWO_RUNS = "run,time,Ttr,Trot\nshot a,0,9,0\nshot a,1,8,1\n2,0,7,0\n2.0,1,6,2\n"


def test_times_increase_within_each_run(read):
    data = read(TWO_RUNS)
    assert data.runs.tolist() == ["shot a", "shot a", "2", "2"]
    assert (data.values["Ttr"].tolist(), data.warnings) == ([9, 8, 7, 6], ())
    assert data.take(data.time > 0).runs.tolist() == ["shot a", "2"]
    assert read("time,run,Ttr\n0,a,9\n0,b,7\n1,a,8\n1,b,6\n").runs.tolist() == list("abab")


def test_a_restart_supersedes_only_rows_of_its_own_run(read):
    data = read("run step Ttr\na 0 9\na 10 8\nb 0 7\nb 10 6\nb 10 5\n", timestep=0.1)
    assert data.values["Ttr"].tolist() == [9, 8, 7, 5]
    assert "1 earlier" in data.warnings[0]


def test_a_column_that_numbers_the_rows_is_no_label(read):
    assert read("run,time,Ttr\n1,0,9\n2,1,8\n").runs is None


def test_repeats_are_no_size(read):
    data = read("run,time,Ttr,repeats,volume\na,0,9,4,5\na,1,8,4,5\nb,0,7,1,5\nb,1,6,1,5\n")
    assert data.take([1, 2]).repeats.tolist() == [4, 1]
    assert not data.gives_density


def test_a_table_keeps_its_box(read):
    data = read("time,Ttr,box_x,box_y,walls\n0,9,3,4,2\n1,8,3,4,2\n")
    assert (data.box_sides, data.walls) == ((3, 4), True)
    assert data.warnings == data.wall_warnings
    assert 'Box([3, 4], "closed")' in data.warnings[0]
    periodic = read("time,Ttr,box_x,box_y,walls\n0,9,3,4,0\n1,8,3,5,0\n")
    assert (periodic.box_sides, periodic.walls, periodic.warnings) == (None, False, ())


def test_counts_and_walls_may_have_decimal_commas(read):
    data = read("time;Ttr;count;volume;walls\n0;9,5;30,0;0,05;3,0\n1;8,5;30,0;0,05;3,0\n")
    assert (data.sizes["count"][0], data.sizes["volume"][0], data.walls) == (30, 0.05, True)


def test_rows_can_be_chosen_by_time(read):
    np.testing.assert_equal(read(TWO_RUNS, since=0.5).values["Ttr"], [8, 6])
    np.testing.assert_equal(read(TWO_RUNS, until=0.5).values["Ttr"], [9, 7])
    with pytest.raises(ValueError, match="run from 0 to 1"):
        read(TWO_RUNS, since=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("run,time,Ttr\na,1,9\nb,0,7\na,0,8\n", "row 4.*out of order"),
        ("run,time,Ttr\na,0,9\n,1,8\n", "row 3.*label of its run"),
        ("time,Ttr,repeats\n0,9,2.5\n", "whole number"),
        ("time,Ttr,repeats\n0,9,0\n", "whole number"),
        ("time,Ttr,repeats\n0,9,2\n1,8,3\n", "row 3.*the same in all rows"),
        ("time,Ttr,box_y\n0,9,2\n", "box_x, box_y"),
        ("time,Ttr,box_x\n0,9,-2\n", "must be > 0"),
    ],
)
def test_what_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def in_box(table, box=CELL, fixed=None, free=(), **gas):
    gas = jg.Mixture(alpha=0.5, beta=0, box=box, **gas)
    return for_gas(as_measurements(table), gas, fixed or {}, free)[0]


def test_a_box_gives_the_volume_and_answers_the_warning_about_walls():
    data = in_box(ENERGY | SIDES | {"count": 60, "volume": 7, "walls": 3})
    assert (data.parameters["density"].tolist(), data.warnings) == ([0.01, 0.01], ())
    periodic = in_box(ENERGY | SIDES | {"count": 60, "walls": 3}, jg.Box([10, 20, 30], "periodic"))
    assert "The box has walls" in periodic.warnings[0]
    assert "shows a periodic box" in in_box(ENERGY | {"count": 60, "walls": 0}).warnings[0]


@pytest.mark.parametrize(
    ("fixed", "gas"),
    [({"density": 0.01}, {}), ({"density": 0.01, "count": 60}, {}), ({}, {"count": 60})],
)
def test_a_density_in_a_box_gives_the_count(fixed, gas):
    close(in_box(ENERGY, fixed=fixed, **gas).values["Ttr"], [2, 1])


def test_a_count_is_never_guessed_nor_contradicted():
    with pytest.raises(ValueError, match="needs a count"):
        in_box(ENERGY)
    with pytest.raises(ValueError, match="density and count disagree"):
        in_box(ENERGY, fixed={"density": 0.02, "count": 60})
    table = {"time": [0, 1], "Etr2": [90, 45], "count": 60}
    with pytest.raises(ValueError, match="each species"):
        in_box(table, mass=[1, 2])
    data = in_box(table, fixed={"fraction_1": 0.75}, mass=[1, 2])
    close([data.values["Ttr2"], data.parameters["density_1"]], [[4, 2], [0.0075, 0.0075]])


def test_in_another_box_a_measured_table_keeps_its_count():
    table = {"time": [0, 1], "Ttr": [2, 1], "density_1": 0.01} | SIDES
    once = in_box(table, jg.Box([5, 20, 30]))
    close(in_box(once, jg.Box([5, 20, 30])).parameters["density_1"], 0.02)
    assert "not the one that the table shows" in once.warnings[0]


def test_a_shakers_columns_count_only_in_a_box():
    table = {"theta": [0.5, 0.6], "frequency (Hz)": [10, 20]}
    assert list(in_box(table).parameters) == ["frequency"]
    assert not in_box(table, box=None).parameters


def test_the_total_energy_is_the_mean_over_all_degrees_of_freedom():
    close(in_box({"E": [180], "count": 60}, None).values["T"], 1)
    close(in_box({"E": [180], "count": 60}, None, geometry="disks").values["T"], 2)
    table = {"E": [180], "E2": [90], "count_1": 50, "count_2": 10}
    assert in_box(table, None, mass=[1, 2]).values == pytest.approx({"T": 1, "T2": 3})


@pytest.mark.parametrize("heading", ["e", "E", "E (GPa)"])
def test_a_restitution_or_a_modulus_is_no_energy(heading):
    data = as_measurements({"theta": [0.5], heading: [0.9]})
    assert (list(data.values), heading in data.warnings[0]) == (["theta"], True)


def test_the_units_of_the_headings_are_checked_against_the_diameter():
    table = {"time (s)": [0, 1], "Ttr (mm^2/s^2)": [2, 1]}
    assert "diameter is 0.004 mm" in in_box(table, None, diameter=0.004).warnings[-1]
    assert not any("diameter is" in note for note in in_box(table, None, diameter=4).warnings)
    measured = table | {"diameter_1 (mm)": 0.004}
    assert "make the table again" in in_box(measured, None).warnings[-1]
    assert "is 1 m" in in_box({"time (s)": [0, 1], "Ttr (J)": [2, 1]}, None).warnings[-1]
