"""Tracks of a gas whose true velocities are known."""

import functools

import numpy as np
import pandas as pd
import pytest

import jaxgran as jg
from tests.gases import close
from tests.snapshots.samples import SAMPLES, UNIT_GRAINS, measured

DISKS = {"fps": 5, "scale": 1, "mass": 1, "diameter": 8**0.5}  # their moment of inertia is 1


@functools.cache
def filmed(rate=0.2, noise=0.05, frames=40, grains=400):
    """Grains at unit temperatures, which forget their motion at `rate`, and its true means."""
    random, substeps = np.random.default_rng(1), 10
    velocity = random.normal(size=(grains, 3))
    place, places, squares = random.uniform(0, 50, (grains, 3)), [], []
    for _ in range(frames * substeps):
        places.append(place)
        squares.append([velocity[:, :2].var(axis=0).mean(), np.mean(velocity[:, 2] ** 2)])
        place = place + velocity * 0.2 / substeps
        collides = random.random((grains, 1)) < rate * 0.2 / substeps
        velocity = np.where(collides, random.normal(size=(grains, 3)), velocity)
    seen = np.concatenate(places[::substeps]) + random.normal(0, noise, (frames * grains, 3))
    rows = pd.DataFrame(seen, columns=["x", "y", "angle"])
    rows["frame"], rows["particle"] = np.divmod(np.arange(len(rows)), grains)
    return rows, np.mean(squares[:-substeps], axis=0)


@pytest.fixture
def film(file):
    return lambda rows, geometry="disks", **options: measured(
        file(rows.to_csv(index=False, float_format="%.6f")), geometry, **(DISKS | options)
    )


def test_velocities_are_differences():
    table, notes = measured(SAMPLES / "positions_only.csv", "smooth2", fps=10, **UNIT_GRAINS)
    expected = (np.var([1, -1, 1, -1]) + np.var([0, 0.5, 1, 1.5])) / 2
    close(table[["time", "Ttr1"]], [[0.05, expected], [0.15, expected]])
    assert "not removed" in notes
    scaled, _ = measured(SAMPLES / "positions_only.csv", "smooth2", fps=10, scale=3, **UNIT_GRAINS)
    close(scaled["Ttr1"], 9 * expected)


def test_noise_is_estimated_removed_and_reported_despite_gaps_and_wrapping(film):
    rows, truth = filmed()
    table, notes = film(
        rows.assign(angle=rows.angle % (2 * np.pi)).sample(frac=0.9, random_state=0)
    )
    close(table[["Ttr1", "Trot1"]].mean(), truth, 0.015)  # the noise adds 12%
    close([table.attrs["position_noise"], table.attrs["angle_noise"]], 0.05, 0.04)
    assert "position noise is 0.0" in notes
    assert "too far apart" not in notes


def test_collisions_are_not_taken_for_noise(film):
    rows, truth = filmed(rate=0.75, noise=0)
    table, _ = film(rows)
    close(table[["Ttr1", "Trot1"]].mean(), truth, 0.015)  # the bare steps give 5% less
    assert table.attrs["position_noise"][0] < 0.012


def test_frames_that_are_too_far_apart(film):
    assert "resolve the free flights" in film(filmed(rate=5, frames=10)[0])[1]
    rows, _ = filmed(frames=10)
    assert "too far apart for the spins" in film(rows.assign(angle=8 * rows.angle % (2 * np.pi)))[1]


@pytest.mark.parametrize(
    ("heading", "written", "note"),
    [
        ("angle", lambda a: (a + np.pi) % (2 * np.pi) - np.pi, "angle noise"),
        ("angle (deg)", np.degrees, "radians"),
        ("theta", lambda a: np.degrees(a) % 360, "read as degrees"),
        ("angle", lambda a: a % np.pi, "half a turn"),
        ("angle", lambda a: np.degrees(a) % 180 - 90, "half a turn"),
    ],
)
def test_angles_as_trackers_write_them(film, heading, written, note):
    rows, _ = filmed(frames=6, grains=100)
    table, notes = film(rows.drop(columns="angle").assign(**{heading: written(rows.angle)}))
    close(table["Trot1"], film(rows)[0]["Trot1"], 1e-4)
    assert note in notes
    assert ("wraps" in notes) == (note in ("read as degrees", "half a turn"))


def test_no_step_crosses_a_gap(film):
    rows, _ = filmed(frames=6, grains=10)
    whole, _ = film(rows)
    table, notes = film(rows[rows.frame != 2])
    close(table, whole.iloc[[0, 3, 4]])
    assert "1 break" in notes
    lost = (rows.frame == 2) & (rows.particle == 3)
    close(film(rows.assign(x=rows.x.mask(lost)))[0], film(rows[~lost])[0])


def test_other_clocks_and_averages(film):
    rows, _ = filmed(frames=7, grains=10)
    whole, _ = film(rows)
    close(film(rows.assign(frame=rows.frame * 4), fps=20)[0], whole)
    close(film(rows.assign(t=rows.frame / 5).drop(columns="frame"), fps=None)[0], whole)
    close(film(rows, average=3)[0], [whole[:3].mean(), whole[3:].mean()])


def test_each_species_has_its_own_noise(film):
    (quiet, truth), (noisy, _) = filmed(noise=0.04), filmed(noise=0.1)
    rows = pd.concat([quiet.assign(size=1), noisy.assign(size=2, particle=noisy.particle + 1000)])
    table, _ = film(rows, "smooth2", columns="size=radius", size_classes=3, mass=[1, 2])
    close(table.attrs["position_noise"], [0.04, 0.1], 0.04)
    close(table[["Ttr1", "Ttr2"]].mean(), truth[0] * np.array([1, 2]), 0.03)


def test_trackmate(file, film):
    rows, _ = filmed(frames=4, grains=10)
    text = (
        "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,RADIUS\n"
        "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,Radius\n"
        "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,R\n"
        ",,,(quality),(mm),(mm),(mm),(sec),,(mm)\n"
        "ID999,999,,1.0,5.0,5.0,0.0,0.0,0,1.5\n"
    ) + "".join(
        f"ID{r.Index},{r.Index},{r.particle},1.0,{r.x},{r.y},0.0,{r.frame / 5},{r.frame},1.5\n"
        for r in rows.itertuples()
    )
    table, notes = measured(file(text), "smooth2", mass=1)
    close(table, film(rows, "smooth2", diameter=3)[0], 1e-4)
    assert "Skipped 1 detection" in notes
    assert "pixels" not in notes


def test_trackpys_own_file(published):
    path = published / "other" / "trackpy_tracks.csv"
    table, notes = measured(path, "smooth2", fps=2, **UNIT_GRAINS)
    places = pd.read_csv(path).pivot(index="frame", columns="particle", values=["x", "y"])
    steps = 2 * places.diff()[1:]
    close(table["Ttr1"], sum(steps[axis].var(axis=1, ddof=0) for axis in "xy") / 2)
    assert "may repeat images" in notes
    with pytest.raises(ValueError, match="no column mass"):  # its mass is a brightness
        jg.measure(path, "smooth2", fps=2, diameter=1)


def test_a_jump_is_pointed_out(film):
    rows, _ = filmed(frames=6, grains=100)
    assert "wrap around a periodic box" in film(rows.assign(x=rows.x % 25))[1]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows, {"fps": None}, "give the frame rate with fps="),
        (lambda rows: rows, {"geometry": "spheres"}, 'use geometry="disks"'),
        (lambda rows: rows.drop(columns="angle"), {}, 'use geometry="smooth2"'),
        (lambda rows: rows.drop(columns="particle"), {}, "NAME=particle"),
        (lambda rows: pd.concat([rows, rows[3:4]]), {}, "particle 3 is in one frame twice"),
        (lambda rows: rows.assign(particle=rows.index), {}, "two successive frames"),
        (lambda rows: rows.assign(angle=np.nan), {}, "every row lacks"),
        (lambda rows: rows.assign(vx=1, vy=1).drop(columns="particle"), {}, "scale is for tracks"),
        (lambda rows: rows, {"average": 0}, "average must be"),
        (lambda rows: rows, {"columns": "x=posx,y=why"}, "unknown name 'why'"),
    ],
)
def test_refusals_name_the_cause(film, change, options, message):
    with pytest.raises(ValueError, match=message):
        film(change(filmed(frames=4, grains=10)[0]), **options)
