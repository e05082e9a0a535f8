"""α of LAMMPS's gran/hertz/history from single collisions, beside a fit of a gas. Needs `lmp`."""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxgran as jg
from jaxgran.fitting.report.speeds import restitution_curves

from .harness import DATA, Experiment

options = argparse.ArgumentParser(add_help=False)
options.add_argument("--log", type=Path, help="keep the gas's log in this file, or reuse it")
experiment = Experiment(__doc__, options=options)
if shutil.which("lmp") is None:
    sys.exit("This experiment needs LAMMPS as the command lmp (Debian's package is lammps).")


def run_lammps(log: Path | str = "none", **variables: float) -> str:
    command = ["lmp", "-in", str(DATA / "in.viscoelastic"), "-log", str(log), "-nocite"]
    for name, value in variables.items():
        command += ["-var", name, str(value)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def head_on_restitution(speed: float) -> float:
    output = run_lammps(speed=speed, cells=2, steps=200)
    return float(re.findall(r"^restitution (\S+)", output, re.MULTILINE)[0])


with tempfile.TemporaryDirectory() as scratch:
    log = experiment.options.log or Path(scratch) / "cooling.log"
    if not log.exists():
        run_lammps(log, **experiment.size({}, {"cells": 5, "steps": 50_000}))
    cooling = jg.read_measurements(log, "KinEng=Etr")

law = {"alpha_exponent": 0.1, "reference_speed": 1}
gas = jg.Mixture(alpha=0.5, geometry=jg.smooth(3), chi="enskog", density=0.01, **law)
result = jg.fit(gas, cooling, ["alpha", "alpha_exponent"])  # the log has the density
print(result)

speeds = np.array(experiment.size([0.25, 0.5, 1, 2, 4], [2]))
single = np.array([head_on_restitution(speed) for speed in speeds])
fitted, error = restitution_curves(result, speeds)["alpha"]
rows = [
    [f"α at the speed {speed:g}", f"{alpha:.4f}", f"{value:.4f} ± {sigma:.4f}"]
    for speed, alpha, value, sigma in zip(speeds, single, fitted, error, strict=True)
]
if not experiment.quick:
    exponent = np.polyfit(np.log(speeds), np.log(-np.log(single)), 1)[0]
    found = "{:.3f} ± {:.3f}".format(*(d["alpha_exponent"] for d in (result.values, result.errors)))
    rows.append(["exponent", f"{exponent:.3f}", found])
experiment.table("lammps-speed", ["", "single collisions", "fit of the cooling gas"], rows)

ax = jg.plot.restitution(result, Figure(figsize=(5.5, 3.6), layout="constrained").subplots())
ax.lines[0].set_label("fit of the cooling gas, with its 95% band")
ax.plot(speeds, single, "ko", label="single collisions")
ax.legend(frameon=False)
experiment.figure("lammps_speed", ax.figure)
assert np.abs(fitted - single).max() < experiment.size(0.015, 0.05)
