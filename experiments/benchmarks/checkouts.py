"""States, sweeps, evolutions and simulations without a box, beside another checkout of jaxgran.

Each checkout has a process of its own. They take turns, so both meet the same load.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..harness import ROOT, Experiment

options = argparse.ArgumentParser(add_help=False)
options.add_argument(
    "--against",
    type=Path,
    default=ROOT,
    metavar="FOLDER",
    help="the other checkout; the default, this one, shows the noise",
)
experiment = Experiment(__doc__, options=options)
if experiment.update_docs:
    sys.exit("this comparison has no table in the docs")


def start(checkout: Path) -> subprocess.Popen:
    command = [sys.executable, "-P", Path(__file__).with_name("workloads.py")]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, **pipes)


def measure(worker: subprocess.Popen, name: str) -> Any:
    print(name, file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


rows, other = [], experiment.options.against.resolve()
with start(ROOT) as ours, start(other) as theirs:
    for worker, checkout in ((ours, ROOT), (theirs, other)):
        package, names = json.loads(worker.stdout.readline())
        if Path(package).parents[1] != checkout:
            sys.exit(f"{checkout} holds no folder jaxgran")
    for name in names[: experiment.size(None, 1)]:
        (first, values), (other_first, other_values) = (measure(w, name) for w in (ours, theirs))
        rounds = [[measure(w, name)[0] for w in (ours, theirs)] for _ in range(4)]
        best, other_best = np.min(rounds, axis=0)
        change = np.abs(np.subtract(values, other_values)).max() / np.abs(values).max()
        ratios = f"{best / other_best:.2f}", f"{first / other_first:.2f}"
        rows.append([name, f"{best * 1e3:,.2f} ms", *ratios, f"{change:.0e}"])
        print(rows[-1], flush=True)
header = ["work", "CPU time", "over the other's", "with compiling", "change of the result"]
experiment.table("speed-checkouts", header, rows)
