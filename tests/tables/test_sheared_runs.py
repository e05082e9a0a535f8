"""The include file, the log and `measure`, against NumPy's sums over a real run's dump."""

import io
import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

import jaxgran as jg
from jaxgran.cli.app import commands
from jaxgran.tables.temperatures import for_gas
from tests.gases import close
from tests.snapshots.samples import measured

# Soft grains, so that many touch. The box flips twice, and its strain is 0.6 between two rows.
SCRIPT = """
units lj
dimension {d}
atom_style sphere
comm_modify vel yes
lattice {lattice} 0.4
region box prism 0 {cells} 0 {cells} {depth} 0 0 0
create_box 2 box
create_atoms 1 box
group b id <= 60
set group b type 2
set group all mass 1
set group b mass 3
velocity all create 1 7 dist gaussian
variable flow atom vx+({rate})*y+{drift}
velocity all set v_flow NULL NULL
pair_style gran/hooke/history 2000 600 10 5 0.3 1
pair_coeff * *
timestep 0.002
fix move all nve/sphere
{flat}
fix shear all deform 1 xy erate {rate} remap v
compute peculiar all temp/deform
compute contacts all pressure NULL pair
fix contacts all ave/time 1 600 600 c_contacts[1] c_contacts[2] c_contacts[4] file contacts.txt
thermo_style custom step time temp c_peculiar[2] pxx pxy c_contacts[1] c_contacts[4]
thermo_modify temp peculiar
thermo 600
variable jaxgran_every index 600
include in.jaxgran
dump d all custom 600 run.dump id type mass radius x y z vx vy vz omegax omegay omegaz
dump_modify d format float %.12g
run 2400
"""


def run(folder, d, rate, drift=0, option=None):
    if not shutil.which("lmp"):
        pytest.skip("needs the command lmp")
    line = f"include --box periodic --types 1,2 {f'--shear {rate}' if option is None else option}"
    line += " --geometry disks --kappa 0.4" * (d == 2)
    (folder / "in.jaxgran").write_text(CliRunner().invoke(commands, line.split()).stdout)
    shape = {"lattice": "sc", "cells": 7, "depth": "0 7", "flat": ""}
    if d == 2:
        shape = {"lattice": "sq", "cells": 18, "depth": "-0.5 0.5", "flat": "fix f all enforce2d"}
    (folder / "in.run").write_text(SCRIPT.format(d=d, rate=rate, drift=drift, **shape))
    done = subprocess.run(["lmp", "-in", "in.run"], cwd=folder, capture_output=True, timeout=60)
    assert not done.returncode, done.stdout


def last_frame(folder, d, rate):
    """Each grain's type and mass, and its velocity less the flow."""
    rows = np.loadtxt(io.StringIO((folder / "run.dump").read_text().rpartition("omegaz\n")[2]))
    mass, velocity = rows[:, 2], rows[:, 7 : 7 + d] - rate * np.outer(rows[:, 5], np.eye(d)[0])
    return rows[:, 1], mass, velocity - np.average(velocity, axis=0, weights=mass)


@pytest.mark.parametrize(("d", "rate"), [(3, 0.5), (2, -0.5)])
def test_the_include_file_and_measure_take_the_flow_out(tmp_path, d, rate):
    run(tmp_path, d, rate, drift=2)
    kind, mass, c = last_frame(tmp_path, d, rate)
    data = jg.read_measurements(tmp_path / "jaxgran.txt", log=tmp_path / "log.lammps")
    table, notes = measured(tmp_path / "run.dump", "spheres" if d == 3 else "disks", timestep=0.002)
    assert not data.warnings
    assert "counts as temperature" not in notes
    assert {*table["shear_rate"], *data.parameters["shear_rate"]} == {0.5}
    for species in (1, 2):
        axial = np.mean((mass[:, None] * c**2)[kind == species], axis=0)
        for name, value in zip(("Ttr", "Tx", "Ty", "Tz"), (axial.mean(), *axial), strict=False):
            name += str(species)
            close([data.values[name][-1], table[name].iloc[-1]], value, rtol=1e-8)
    kinetic = (mass * c.T) @ c / (len(mass) / 0.4)
    stress = kinetic[[0, 1, 0], [0, 1, 1]] + np.loadtxt(tmp_path / "contacts.txt")[-1, 1:]
    found = [data.values[name][-1] for name in ("Pxx", "Pyy", "Pxy")]
    close(found, stress * [1, 1, np.sign(rate)], rtol=1e-5)
    assert found[2] < 0
    assert (data.values["Pxx"][0], "Pzz" in data.values) == (0, d == 3)


def test_the_log_has_the_dumps_temperatures_and_stress(tmp_path):
    run(tmp_path, 3, 0.5)
    _, mass, c = last_frame(tmp_path, 3, 0.5)
    path = tmp_path / "log.lammps"
    data = for_gas(jg.read_measurements(path), jg.Mixture(alpha=0.5, beta=0), {}, ())[0]
    line = path.read_text().partition("\nLoop time")[0].splitlines()[-1]
    kinetic, contacts = (mass * c.T) @ c, np.array(line.split()[-2:], float)
    right = [
        np.trace(kinetic) / (3 * 342),
        kinetic[1, 1] / 343,
        *kinetic[0, :2] * 0.4 / 343 + contacts,
    ]
    close([data.values[name][-1] for name in ("Ttr", "Ty", "Pxx", "Pxy")], right, rtol=1e-6)


@pytest.mark.parametrize(
    ("option", "message"), [("", "include the flow.*--shear 0.5"), ("--shear 1", "shear_rate = 1")]
)
def test_the_log_shows_an_include_file_of_another_rate(tmp_path, option, message):
    run(tmp_path, 2, 0.5, option=option)
    with pytest.raises(ValueError, match=message):
        jg.read_measurements(tmp_path / "jaxgran.txt", log=tmp_path / "log.lammps")
