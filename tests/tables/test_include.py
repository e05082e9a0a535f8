"""The include file, in the real programs, against a dump of the same run."""

import dataclasses
import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

import jaxgran as jg
from experiments.logs.scripts import LAMMPS, LIGGGHTS, Case
from jaxgran.cli.app import commands
from jaxgran.tables.temperatures import for_gas
from tests.gases import close
from tests.snapshots.samples import measured

MIXTURE = "group b id <= 60; set group b type 2; set type 2 diameter 1.2; set type 2 density 5"


def printed(line):
    return CliRunner().invoke(commands, ["include", *line.split()])


def run(folder, case, line):
    if not shutil.which(case.program):
        pytest.skip(f"needs the command {case.program}")
    (folder / "in.jaxgran").write_text(printed(line).stdout)
    dump = "dump d all custom 200 run.dump id type mass radius vx vy vz omegax omegay omegaz"
    ending = f"variable jaxgran_every index 200; include in.jaxgran; {dump}; run 600"
    (folder / "in.run").write_text(case.filled([*case.gas(), MIXTURE, "run 500", ending]))
    command = [case.program, "-in", "in.run"]
    return subprocess.run(command, cwd=folder, capture_output=True, timeout=60).stdout


@pytest.mark.parametrize(
    ("case", "line"),
    [
        (Case(LAMMPS, 3), "--box periodic"),
        (Case(LAMMPS, 2, is_disk=True), "--box periodic --geometry disks --kappa 0.5"),
        (Case(LAMMPS, 2, "si", has_walls=True), "--box closed:28 --geometry disks --kappa 0.4"),
        (Case(LIGGGHTS, 3, "si", has_walls=True), "--box closed:12,12,12"),
        (Case(LIGGGHTS, 2, is_disk=True), "--box periodic --geometry disks --kappa 0.5"),
    ],
    ids=lambda value: value.program if isinstance(value, Case) else value,
)
def test_the_table_is_that_of_the_dump(tmp_path, case, line):
    output = run(tmp_path, case, f"{line} --types 1,2")
    assert b"ERROR" not in output, output
    geometry, kappa = "disks" if case.dimensions == 2 else "spheres", 0.5 if case.is_disk else 0.4
    truth = measured(tmp_path / "run.dump", geometry, kappa=kappa, timestep=0.002)[0][-3:]
    data = jg.read_measurements(tmp_path / "jaxgran.txt")
    assert (data.box_sides, data.walls) == ((case.side,) * case.dimensions, case.has_walls)
    assert data.warnings == data.wall_warnings
    gas = jg.Mixture(alpha=0.5, beta=0, mass=[1, 1], geometry=geometry)
    data = for_gas(data, gas, {}, ())[0].take(np.arange(-3, 0))
    found = data.values | data.parameters | {"time": data.time}
    close(found.pop("density_2"), 60 / case.side**case.dimensions)
    close(
        found.pop("density_1"),
        ({2: 196, 3: 216}[case.dimensions] - 60) / case.side**case.dimensions,
    )
    assert len(found) == 11
    for name, column in found.items():
        close(column, truth[name], rtol=2e-5)


@pytest.mark.parametrize("program", [LAMMPS, LIGGGHTS])
def test_the_file_stops_a_run_of_another_dimension(tmp_path, program):
    case = dataclasses.replace(Case(program, 2), is_disk=True)
    assert b"written for 3 dimensions" in run(tmp_path, case, "--box periodic")
    assert not (tmp_path / "jaxgran.txt").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--box periodic --geometry disks", "need --kappa"),
        ("--box periodic --kappa 0.5", "is for disks"),
        ("--box periodic --types 1,1", "different whole numbers"),
        ("--box closed:1,2", "has 3 sides"),
        ("--box round", "needs its size"),
        ("--types 1", "--box"),
    ],
)
def test_what_the_file_cannot_know_is_asked_for(line, message):
    result = printed(line)
    assert (result.exit_code, message in result.output) == (2, True)
