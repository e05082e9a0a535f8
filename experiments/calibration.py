"""Calibrating a simulator: real LAMMPS through `--refine-with`, and our runs beside CMA-ES's.

`in.cell` needs a LAMMPS of 2024 or later, for `damping coeff_restitution`. Give it with `--lmp`.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import cma
import jax
import numpy as np

import jaxgran as jg
from jaxgran.simulation.replicas import histories

from .harness import DATA, Experiment

CELL = "mass=3.5343e-5 diameter=0.003 chi=enskog wall_alpha=0.9 wall_beta=0.3 wall_friction=0.15"
BOX = jg.Box([34, 26, 26], alpha=0.9, beta=0.3, friction=0.15)
GAS = jg.Mixture(alpha=0.5, beta=0.3, friction=0.2, chi="enskog", box=BOX, count=500)
START, TIMES = jg.State(1, 0), 32 * (np.geomspace(1, 20, 21) ** 0.5 - 1)
# What CMA-ES is told: each coefficient lies between these.
LOW, HIGH = np.array([0.5, 0.01]), np.array([1, 0.5])
NAMES = "alpha", "friction"


def calibrate_lammps(lmp: Path) -> None:
    truth, script = {"alpha": 0.8, "friction": 0.15}, shlex.quote(str(DATA / "in.cell"))
    command = f"{shlex.quote(str(lmp))} -in {script} -screen none -var n 300 -log {{out}}"
    command += " -var e {alpha} -var mu {friction} -var seed {seed}"
    fit = [sys.executable, "-m", "jaxgran", "fit", "measured.log", "--box", "closed", "--json"]
    fit += ["--columns", "KinEng=Etr,c_rot=Erot", "--free", "alpha,friction", "--set", "beta=0.3"]
    fit += [*(f"--set={each}" for each in CELL.split()), "--refine-with", command, "--runs", "runs"]
    with tempfile.TemporaryDirectory() as folder:
        measurement = command.format(**truth, seed=1, out="measured.log")
        subprocess.run(shlex.split(measurement), cwd=folder, check=True)
        result = json.loads(subprocess.check_output(fit, cwd=folder))
        runs = len(list(Path(folder).glob("runs/*/finished.json")))
    rows = []
    for name, value in truth.items():
        low, high = result["intervals"][name]
        fitted = (f"{each['values'][name]:.3f}" for each in (result["plain"], result))
        rows.append([f"`{name}`", value, *fitted, f"{low:.3f} to {high:.3f}", runs])
    header = ["", "the script's input", "theory", "refined", "95% interval", "runs"]
    experiment.table("calibration-lammps", header, rows)


def simulated(points: Any, seed: int) -> np.ndarray:
    """Ttr and Trot in time, of one event-driven run at each point."""
    cases = [(GAS.replace(alpha=alpha, friction=mu), None, START) for alpha, mu in points]
    runs = histories(cases, jax.random.key(seed), TIMES)
    return np.concatenate([runs.t_tr, runs.t_rot], axis=-1)


def simulator(values: dict[str, float], seed: int) -> dict[str, np.ndarray]:
    (run,) = simulated([[values[name] for name in NAMES]], seed)
    return {"time": TIMES, "Ttr1": run[:, 0], "Trot1": run[:, 1]}


def evolution_strategy(table: dict[str, np.ndarray], seed: int, budget: int) -> list[Any]:
    """After each generation of CMA-ES: the runs so far, and the mean of its distribution."""
    measured = np.column_stack([table["Ttr1"], table["Trot1"]])
    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    strategy, path = cma.CMAEvolutionStrategy([0.5, 0.5], 0.25, options), []
    while strategy.countevals < budget:
        shares = strategy.ask()
        runs = simulated(LOW + (HIGH - LOW) * np.array(shares), 10_000 * seed + len(path) + 100)
        misfits = np.sum(np.log(runs[:, 1:] / measured[1:]) ** 2, axis=(1, 2))
        strategy.tell(shares, np.nan_to_num(misfits, nan=1e3).tolist())
        path.append([strategy.countevals, *(LOW + (HIGH - LOW) * strategy.result.xfavorite)])
    return path


def contest(seed: int) -> dict[str, Any]:
    truth = np.random.default_rng(seed).uniform([0.7, 0.08], [0.92, 0.2])
    table = simulator(dict(zip(NAMES, truth, strict=True)), seed)
    result = jg.fit(GAS, table, NAMES, refine=simulator, key=jax.random.key(seed), progress=False)
    path = np.array(evolution_strategy(table, seed, experiment.size(300, 6)))
    return {
        "runs": sum(each.runs for each in result.refinement),
        "miss": (np.array([*result.values.values()]) - truth).tolist(),
        "their_runs": path[:, 0].tolist(),
        "their_misses": (path[:, 1:] - truth).tolist(),
    }


def compare_with_cma() -> None:
    contests = experiment.each("calibration", contest, range(experiment.size(12, 1)))

    def rms(key: str) -> np.ndarray:
        return np.sqrt(np.mean([np.square(each[key]) for each in contests], axis=0))

    def row(label: str, runs: float, miss: np.ndarray) -> list[str]:
        return [label, f"{runs:.0f}", *(f"{each:.4f}" for each in miss)]

    ours, theirs, runs = rms("miss"), rms("their_misses"), contests[0]["their_runs"]
    rows = [row("`refine=simulator`", np.mean([each["runs"] for each in contests]), ours)]
    rows += [row("CMA-ES", runs[k], theirs[k]) for k in (1, 9, 19, 49) if k < len(runs)]
    equal = np.flatnonzero((theirs <= ours).all(axis=1))
    rows += [row("CMA-ES, when first as accurate", runs[k], theirs[k]) for k in equal[:1]]
    experiment.table("calibration-cma", ["method", "runs", "rms miss of α", "of μ"], rows)


parser = argparse.ArgumentParser(add_help=False)
parser.add_argument("--lmp", type=Path, help="calibrate this LAMMPS, in place of the comparison")
experiment = Experiment(__doc__, options=parser)
if experiment.options.lmp:
    calibrate_lammps(experiment.options.lmp)
else:
    compare_with_cma()
