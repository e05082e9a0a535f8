"""Temperatures read from the logs of seeded LAMMPS and LIGGGHTS scripts, against their dumps.

It needs the commands `lmp` and `liggghts`.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import jaxgran as jg
from jaxgran.tables.temperatures import for_gas

from ..harness import Experiment
from .scripts import LAMMPS, LIGGGHTS, STEPS, Case, drawn

RIGHT, NOTED, NEEDLESS = "right, no note", "right, with a note on its cause", "a needless note"
WARNED, REFUSED = "differs, with a note on its cause", "refused, naming its cause"
SILENT, STOPPED = "differs or is refused, cause not named", "the program refused the script"
UNNOTED = "right, but silent on what the model lacks"


def frames(path: Path, case: Case) -> list[dict[str, float]]:
    """The temperatures, the density and the grains of each frame, straight from the definitions."""
    found, d = [], case.dimensions
    for frame in path.read_text().split("ITEM: TIMESTEP")[1:]:
        lines = frame.strip().splitlines()
        sides = np.ptp(np.loadtxt(lines[4:7]), axis=1)[:d]
        atoms = np.loadtxt(lines[8:], ndmin=2)
        script = case.script()
        if case.output.group == "part":
            atoms = atoms[atoms[:, 0] <= 120]
        elif "fix hold" in script or "fix move gas" in script:
            atoms = atoms[atoms[:, 0] > 70]
        mass, radius, v, spin = atoms[:, 1:2], atoms[:, 2:3], atoms[:, 3:6], atoms[:, 6:]
        if "sum yes" in script or "temp/com" in script:
            v = v - v.mean(axis=0)
        inertia = (0.5 if case.is_disk else 0.4) * mass * radius**2
        found.append(
            {
                "Ttr": (mass * v**2).sum() / (d * len(atoms)),
                "Trot": (inertia * spin**2).sum() / ((3 if d == 3 else 1) * len(atoms)),
                "density": len(atoms) / (case.side**d if case.has_walls else sides.prod()),
                "count": len(atoms),
                "mass": mass.mean(),
                "diameter": 2 * radius.mean(),
            }
        )
    return found


def differences(folder: Path, case: Case) -> tuple[list[str], str]:
    """The quantities that the log gives wrongly, and what was said of it."""
    table = jg.read_measurements(folder / "log.run", case.columns)
    truth = frames(folder / "truth.dump", case)
    gas = jg.Mixture(
        alpha=0.5,
        beta=0,
        mass=truth[-1]["mass"],
        diameter=truth[-1]["diameter"],
        kappa=0.5 if case.is_disk else 0.4,
        geometry="disks" if case.dimensions == 2 else "spheres",
    )
    data = for_gas(table, gas, {}, ())[0]
    truth = truth[-len(data) :]
    # A compute temp leaves out up to three degrees of freedom, and a dump has six digits.
    is_temperature = bool({"Ttr", "Trot"} & set(case.output.names.split()))
    tolerance = 2.2 / truth[-1]["count"] if is_temperature else 1e-4
    read = {"density": np.nan} | data.values | data.parameters
    wrong = [
        name
        for name, column in read.items()
        if not np.allclose(column, [frame[name] for frame in truth], rtol=tolerance, atol=0)
    ]
    clock = re.search(r"^CLOCK (\S+) (\S+)", (folder / "clock.log").read_text(), re.M)
    assert clock is not None
    is_adaptive = any("dt/reset" in option.then for option in case.options)
    duration = float(clock[2]) * STEPS * (len(data) - 1) / 3
    found = data.time[-1] if is_adaptive else np.ptp(data.time)
    if not np.isclose(found, float(clock[1]) if is_adaptive else duration, rtol=1e-4):
        wrong.append("time")
    return wrong, " ".join(data.warnings)


def judged(case: Case, folder: Path) -> tuple[str, str]:
    """One of the outcomes, and the words that explain it."""
    (folder / "in.run").write_text(case.script())
    command = [case.program, "-in", "in.run", "-log", "log.run"]
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=120, check=False)
    if not (folder / "clock.log").exists():
        return STOPPED, done.stdout.decode(errors="replace").partition("ERROR")[2][:200].strip()
    try:
        wrong, said = differences(folder, case)
    except ValueError as error:
        is_named = any(re.search(cause, str(error)) for cause in case.causes)
        return REFUSED if is_named else SILENT, str(error)
    is_named = any(re.search(cause, said) for cause in case.causes)
    if wrong:
        return WARNED if is_named else SILENT, f"{wrong}: {said}"
    due = [option.cause for option in case.options if option.alters] + ["walls"] * case.has_walls
    if not all(re.search(cause, said) for cause in due):
        return UNNOTED, said
    return (NOTED if is_named else NEEDLESS) if said else RIGHT, said


def outcome(seed: int) -> tuple[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        return judged(drawn(seed), Path(folder))


if __name__ == "__main__":
    options = argparse.ArgumentParser(add_help=False)
    options.add_argument("--first-seed", type=int, default=900_000)
    experiment = Experiment(__doc__, options=options)
    if not (shutil.which(LAMMPS) and shutil.which(LIGGGHTS)):
        print("Skipped: this experiment needs Debian's packages lammps and liggghts.")
        sys.exit(int(experiment.update_docs))
    first = experiment.options.first_seed
    seeds = range(first, first + experiment.size(300, 20))
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(outcome, seeds))
    tally: Counter[tuple[str, bool]] = Counter()
    for seed, (kind, said) in zip(seeds, outcomes, strict=True):
        tally[kind, not drawn(seed).causes] += 1
        if kind in (SILENT, UNNOTED, NEEDLESS, STOPPED):
            print(f"seed {seed}, {drawn(seed).program}: {kind}: {said}")
    kinds = (RIGHT, NOTED, WARNED, REFUSED, NEEDLESS, UNNOTED, SILENT, STOPPED)
    rows = [[kind, tally[kind, True], tally[kind, False]] for kind in kinds]
    experiment.table("logs", ["outcome", "plain scripts", "others"], rows)
    plain = sum(tally[kind, True] for kind in kinds if kind != STOPPED)
    assert not any(kind in (SILENT, UNNOTED) for kind, _ in outcomes)
    assert tally[NEEDLESS, True] <= plain / 20
    assert sum(kind == STOPPED for kind, _ in outcomes) <= len(seeds) / 5
