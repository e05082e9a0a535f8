"""What trackers and other programs really write, with boxes, units and frames without a clock."""

import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxgran as jg
from jaxgran.cli.app import commands
from jaxgran.snapshots import particle_rows
from jaxgran.tables.read import as_measurements
from jaxgran.tables.temperatures import for_gas
from tests.gases import DATA, close
from tests.snapshots.samples import UNIT_GRAINS, dump, measured, pair

INPUTS = DATA / "inputs"
PUCKS = {"mass": 1e-3, "diameter": 4e-3}
SPOTS = {"mass": 1, "diameter": 5}
WIDE = INPUTS / "tracker_wide.txt"
PER_FRAME = sorted((INPUTS / "csv_per_frame").iterdir())
COUNTED = "type,x,y,z,radius,density,vx,vy,vz"


@pytest.mark.parametrize(
    ("name", "geometry", "options", "row", "right", "rtol"),
    [
        ("liggghts_2d.dump", "disks", {}, -1, {"kappa_1": 0.5, "Trot1": 1.570e-4}, 1e-3),
        ("disc_erotate.dump", "disks", {"kappa": 0.5}, -1, {"Trot1": 0.5248}, 1e-3),
        ("trackmate_exporter_untracked.csv", "smooth2", SPOTS, 0, {"Ttr1": 1.520}, 1e-3),
        ("trackpy_filter_stubs.csv", "smooth2", SPOTS | {"fps": 1}, -1, {"Ttr1": 0.38}, 0.03),
        ("mercury_2d_spheres.data", "disks", {"mass": 1, "kappa": 0.4}, 0, {"Trot1": 0.4}, 1e-9),
        ("ase_momenta.xyz", "smooth3", {"diameter": 1}, 0, {"Ttr1": 3.262}, 1e-3),
        ("ase_momenta.xyz", "smooth3", {"diameter": 1, "mass": 8}, 0, {"Ttr1": 6.524}, 1e-3),
        ("tracker_wide.txt", "smooth2", PUCKS, -1, {"Ttr1": 1.6e-6}, 0.02),
        ("trackmate_mm.csv", "smooth2", PUCKS | {"scale": 1e-3}, -1, {"Ttr1": 1.6e-6}, 0.02),
        (
            "tracks_with_pixel_velocities.csv",
            "smooth2",
            PUCKS | {"fps": 100, "scale": 2e-4},
            -1,
            {"Ttr1": 1.6e-6},
            0.02,
        ),
        ("count_line_first.dat", "smooth3", {"columns": COUNTED}, 0, {"Ttr1": 1}, 1e-5),
    ],
)
def test_the_right_value(name, geometry, options, row, right, rtol):
    table = measured(INPUTS / name, geometry, **options)[0]
    assert table.iloc[row][list(right)].to_dict() == pytest.approx(right, rel=rtol, abs=0)


@pytest.mark.parametrize("edit", [str.lower, lambda text: text.replace(",", "\t")])
def test_trackmates_table_as_another_program_saves_it(file, edit):
    text = edit((INPUTS / "trackmate_exporter_untracked.csv").read_text("utf-8"))
    close(measured(file(text), "smooth2", **SPOTS)[0]["Ttr1"][0], 1.520, rtol=1e-3)


def test_a_wide_table_that_lacks_a_column_is_refused(file):
    with pytest.raises(ValueError, match="x for 3 particles, but 2 columns y"):
        measured(file("t,x,y,x,y,x\n0,1,1,2,2,3\n1,2,1,3,2,4\n"), "smooth2", **PUCKS)


def test_liggghts_disks_have_the_mass_of_their_area():
    weighed = measured(INPUTS / "liggghts_2d.dump", "disks")[0]
    table, notes = measured(INPUTS / "liggghts_2d.dump", "disks", columns="mass=_")
    close(table["mass_1"], weighed["mass_1"], rtol=1e-6)
    assert "LIGGGHTS" in notes


def test_mercury_says_what_it_assumes_of_flat_grains():
    table, notes = measured(INPUTS / "mercury_2d_spheres.data", "disks", mass=1)
    assert ("kappa=0.4" in notes, "walls" in table) == (True, False)
    closed, notes = measured(INPUTS / "mercury_2d_spheres.data", "disks", mass=1, box="closed")
    assert closed[["box_x", "box_y", "walls"]].to_numpy().tolist() == [[10, 10, 2]]
    assert "periodic" not in notes


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("trackmate_mm.csv", PUCKS, r"4 mm across.*0\.004, as if in metres.*scale=0\.001"),
        ("trackpy_uncharacterized.csv", {"diameter": 5, "fps": 1}, "brightness.*mass=…"),
        ("particles.vtk", {}, "VTK file.*ParaView"),
        ("tracks.npz", {}, r"NumPy \.npz.*to_csv"),
        ("tracks.mat", {}, "MATLAB.*writetable"),
        ("trackmate_project.xml", {}, "TrackMate's XML.*CSV"),
        ("tracker_wide.txt", PUCKS | {"box": "closed"}, "needs its sides"),
        ("tracker_wide.txt", PUCKS | {"box": jg.Box([1, 1, 1])}, "has 2 sides"),
    ],
)
def test_what_is_refused_names_the_way_on(name, options, message):
    with pytest.raises(ValueError, match=message):
        measured(INPUTS / name, "smooth2", **options)


def test_a_pickle_is_named_and_not_loaded(file):
    for reader in (jg.measure, jg.read_measurements):
        with pytest.raises(ValueError, match=r"pickle.*never loaded"):
            reader(file(pickle.dumps({"x": [1.0]})))


def test_frames_without_a_clock_are_counted(file):
    table = measured(PER_FRAME, "smooth3", fps=1 / 30, **UNIT_GRAINS)[0]
    close(table["time"], 30 * np.arange(12))
    close(table["Ttr1"][:3], [1, 0.785, 0.633], rtol=1e-3)
    assert measured(INPUTS / "ovito_walled.xyz", fps=1)[0]["time"].tolist() == [0, 1, 2, 3]

    def times(*names):
        paths = [file(PER_FRAME[0].read_text(), name) for name in names]
        return measured(paths, "smooth3", fps=1, **UNIT_GRAINS)[0]["time"].tolist()

    assert times("s2_3000.csv", "s2_1000.csv", "s2_5000.csv", "s2_9000.csv") == [0, 1, 2, 4]
    assert times("t0.5.csv", "t0.25.csv", "t0.75.csv", "t1.csv") == [0, 1, 2, 3]
    with pytest.raises(ValueError, match="no series with even steps"):
        times("a2.csv", "a5.csv", "a7.csv")


def test_plain_xyz_has_a_comment_below_each_count(file):
    text = "2\nfirst\nC 1 1 1\nC -1 -1 -1\n2\nsecond\nC 2 2 2\nC -2 -2 -2\n"
    table = measured(file(text), "smooth3", columns="type,vx,vy,vz", fps=2, **UNIT_GRAINS)[0]
    close(table[["time", "Ttr1"]], [[0, 1], [0.5, 4]])


@pytest.mark.parametrize("names", ["x{0},y{0}", "x_{{{0}}} (m),y_{{{0}}} (m)"])
def test_wide_tables_with_numbered_columns_and_in_blocks(file, monkeypatch, names):
    header = ",".join(["t", *(names.format(k + 1) for k in range(30))])
    rows = WIDE.read_text().replace("\t", ",").splitlines()[2:]
    expected = measured(WIDE, "smooth2", **PUCKS)[0]
    monkeypatch.setattr(particle_rows, "BLOCK", 1500)
    close(measured(file("\n".join([header, *rows, ""])), "smooth2", **PUCKS)[0], expected)


def test_a_diameter_in_another_unit_is_noticed():
    assert "would fill" in measured(WIDE, "smooth2", mass=1, diameter=4e-6)[1]
    assert "would fill" in measured(WIDE, "smooth2", mass=1, diameter=4)[1]
    assert "would fill" not in measured(WIDE, "smooth2", **PUCKS)[1]
    assert (
        "are 4 mm across"
        in measured(INPUTS / "trackmate_mm.csv", "smooth2", mass=1, diameter=20)[1]
    )


def test_tracks_get_their_density_from_a_box():
    table, notes = measured(WIDE, "smooth2", box=jg.Box([0.2, 0.25]), **PUCKS)
    gas = jg.Mixture(alpha=0.5, geometry="smooth2")
    data = for_gas(as_measurements(table), gas, {}, ())[0]
    close(data.parameters["density"], 30 / 0.05)
    assert (data.box_sides, data.walls, "outside" in notes) == ((0.2, 0.25), True, False)
    table, notes = measured(WIDE, "smooth2", box=jg.Box(0.1, "round"), **PUCKS)
    assert "grains lie outside the box" in notes
    assert 'Box(0.1, "round")' in as_measurements(table).wall_warnings[0]


def test_a_dump_keeps_its_box_unless_another_is_given(file):
    path = file(dump(0, pair(1), flags="ff ff ff"))
    table, notes = measured(path, "smooth3")
    assert (as_measurements(table).box_sides, table["walls"][0]) == ((10, 10, 10), 3)
    assert 'Box([10, 10, 10], "closed")' in notes
    close(measured(path, "smooth3", box=jg.Box([5, 10, 10]))[0]["density_1"], 2 / 500)


def test_a_measured_table_carries_the_units_of_its_file(file, tmp_path):
    text = "t (s),vx (mm/s),vy (mm/s),m (g),radius (mm)\n0,3,0,2,1\n0,-3,0,2,1\n"
    line = ["measure", str(file(text)), "--geometry", "smooth2", "--box", "periodic:10"]
    assert CliRunner().invoke(commands, [*line, "--out", str(tmp_path / "out.csv")]).exit_code == 0
    assert pd.read_csv(tmp_path / "out.csv").iloc[0].to_dict() == {
        **{"time (s)": 0, "Ttr1 (g mm^2/s^2)": 9, "mass_1 (g)": 2, "diameter_1 (mm)": 2},
        **{"density_1 (1/mm^2)": 0.02, "box_x (mm)": 10, "box_y (mm)": 10, "walls": 0},
    }
    data = jg.read_measurements(tmp_path / "out.csv")
    assert (data.length_unit, data.values["Ttr1"].tolist()) == ("mm", [9])
    table = measured(file(text), "smooth2", mass=5)[0]  # in a unit that only the user knows
    assert table.attrs["units"] == {"time": "s", "diameter_1": "mm"}
    assert as_measurements(table).length_unit == "mm"
    with pytest.raises(ValueError, match="is in cm, but an earlier file is in mm"):
        measured([file(text), file(text.replace("mm", "cm"), "other")], "smooth2")
