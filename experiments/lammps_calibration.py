"""The whole chain: run LAMMPS, then `jaxgran measure`, then `jaxgran fit`. Needs `lmp`."""

import json
import shutil
import subprocess
import sys
import tempfile

from .harness import DATA, Experiment

experiment = Experiment(__doc__)
if shutil.which("lmp") is None:
    sys.exit("This experiment needs LAMMPS as the command lmp (Debian's package is lammps).")
cells, steps = experiment.size((12, 360_000), (5, 120_000))

with tempfile.TemporaryDirectory() as folder:

    def run(*command: object) -> str:
        words = [str(word) for word in command]
        return subprocess.run(
            words, cwd=folder, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    jaxgran = sys.executable, "-m", "jaxgran"
    run("lmp", "-in", DATA / "in.cooling", "-var", "cells", cells, "-var", "steps", steps)
    run(*jaxgran, "measure", "cooling.dump", "--timestep", 0.01 / 60, "--out", "cooling.csv")
    result = json.loads(run(*jaxgran, "fit", "cooling.csv", "--set", "chi=enskog", "--json"))

rows = []
for name, truth in (("alpha", 0.8), ("beta", -0.3)):
    value, error = result["values"][name], result["errors"][name]
    rows.append([f"`{name}`", truth, f"{value:.4f} ± {error:.4f}"])
    assert abs(value - truth) < experiment.size(0.03, 0.2), rows[-1]
experiment.table("lammps", ["", "contact law", "fitted"], rows)
