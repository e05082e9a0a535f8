"""Several series in one table, means of repeated runs, and the box that a table keeps."""

import numpy as np
import pytest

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
