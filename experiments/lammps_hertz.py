"""Fits of LAMMPS's Hertz–Mindlin law and Langevin bath, beside their inputs. Needs `lmp`."""

import argparse
import math
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import jaxgran as jg

from .harness import DATA, Experiment

RESTITUTION, FRICTION = 0.8, 0.2
BATH_TEMPERATURE, DAMP = 0.5, 40
# fix langevin damps spin 10/3 times as fast as velocity, and heats both to one temperature.
BATH = {
    "drag": 1 / DAMP,
    "spin_drag": 10 / (3 * DAMP),
    "power": 13 * BATH_TEMPERATURE / DAMP,
    "rotational_share": 10 / 13,
}
GRAINS = ("alpha", "beta", "friction")
GAS = {"alpha": 0.5, "beta": 0, "density": 0.01, "chi": "enskog"}  # the log has the density

options = argparse.ArgumentParser(add_help=False)
options.add_argument("--logs", type=Path, help="keep the logs here, and reuse those that are")
experiment = Experiment(__doc__, options=options)
if shutil.which("lmp") is None:
    sys.exit("This experiment needs LAMMPS as the command lmp (Debian's package is lammps).")
cells, steps = experiment.size((12, 80_000), (5, 20_000))


def run_lammps(script: str, log: Path, **variables: float) -> Path:
    """Run a script of experiments/data, unless its log is there and complete."""
    if log.exists() and "Total wall time" in log.read_text():
        return log
    command = ["lmp", "-in", script, "-log", str(log.resolve()), "-screen", "none", "-nocite"]
    for name, value in {"e": RESTITUTION, "mu": FRICTION, **variables}.items():
        command += ["-var", name, str(value)]
    subprocess.run(command, cwd=DATA, check=True)
    return log


def head_on_restitution(folder: Path) -> float:
    log = run_lammps("in.hertz_collision", folder / "collision.log").read_text()
    return float(re.findall(r"^restitution (\S+)", log, re.MULTILINE)[0])


def gas_run(folder: Path, name: str, **variables: float) -> jg.Measurements:
    log = folder / f"{name}_{4 * cells**3}.log"
    run_lammps("in.hertz_gas", log, cells=cells, steps=steps, **variables)
    return jg.read_measurements(log, "KinEng=Etr,c_rot=Erot")


def fit(
    run: jg.Measurements, free: Iterable[str], closure: str = "maxwellian", **fixed: float
) -> jg.Fit:
    return jg.fit(jg.Mixture(**GAS), run, list(free), fixed=fixed, closure=closure)


def estimate(result: jg.Fit, name: str) -> str:
    if name not in result.values:
        return ""
    if name in result.undetermined:
        return "undetermined"
    low, high = result.intervals[name]
    interval = f"{low:.3g} to {high:.3g}" if math.isfinite(high) else f"above {low:.3g}"
    return f"{result.values[name]:.3g} ({interval})"


def fit_rows(fits: dict[str, jg.Fit], names: Iterable[str]) -> list[list[str]]:
    return [[label, *(estimate(fits[label], name) for name in names)] for label in fits]


with tempfile.TemporaryDirectory() as scratch:
    folder = experiment.options.logs or Path(scratch)
    folder.mkdir(parents=True, exist_ok=True)
    true_alpha = head_on_restitution(folder)
    cooling = gas_run(folder, "cooling")
    bathed = gas_run(folder, "bath", start=2, damp=DAMP, bath=BATH_TEMPERATURE)

known_friction = fit(cooling, ("alpha", "beta"), friction=FRICTION)
fits = {"cooling, μ held": known_friction}
if not experiment.quick:
    fits = {
        "cooling, without friction": fit(cooling, ("alpha", "beta")),
        "cooling": fit(cooling, GRAINS),
        "cooling, closure": fit(cooling, GRAINS, "gaussian-sum"),
        **fits,
        "cooling, μ held, closure": fit(
            cooling, ("alpha", "beta"), "gaussian-sum", friction=FRICTION
        ),
        "in the bath": fit(bathed, GRAINS, **BATH),
        "in the bath, μ held": fit(bathed, ("alpha", "beta"), friction=FRICTION, **BATH),
    }
known = [["the input", RESTITUTION, "", FRICTION], ["one collision", f"{true_alpha:.3f}", "", ""]]
experiment.table("lammps-hertz", ["", "α", "β", "μ"], known + fit_rows(fits, GRAINS))

bath = fit(bathed, BATH, friction=FRICTION, **known_friction.values)
expected = ["from the fix's arguments", *(f"{value:.3g}" for value in BATH.values())]
header = ["", *(f"`{name}`" for name in BATH)]
experiment.table("lammps-langevin", header, [expected, *fit_rows({"fitted": bath}, BATH)])

assert abs(known_friction.values["alpha"] - true_alpha) < experiment.size(0.02, 0.1)
for name, value in BATH.items():
    assert abs(bath.values[name] / value - 1) < experiment.size(0.15, 0.6), (name, bath.values)
