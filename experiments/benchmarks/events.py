"""Events a second of the event-driven gas, against Numba; and a cell's time against LAMMPS.

Times are CPU times, so they are those of one core however many the replicas use.
"""

import argparse
import re
import shutil
import subprocess
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxgran as jg

from ..harness import DATA, Experiment
from .numba_gas import numba_gas

options = argparse.ArgumentParser(add_help=False)
options.add_argument("--lammps", metavar="COMMAND", help="LAMMPS of August 2024 or later")
experiment, key = Experiment(__doc__, options=options), jax.random.key(0)


def timed(repeats: int, *actions: Callable[[], Any]) -> list[tuple[float, Any]]:
    """Each action's least CPU time and its result. They take turns, to meet the same load."""
    best = [(np.inf, None)] * len(actions)
    for _ in range(experiment.size(repeats, 1)):
        for k, action in enumerate(actions):
            start, result = time.process_time(), action()
            best[k] = min(best[k][0], time.process_time() - start), result
    return best


rows = []
for shape, packing in experiment.size((("closed", 0.02), ("periodic", 0.1)), (("closed", 0.02),)):
    for count in experiment.size((200, 1000, 5000), (200,)):
        side = (np.pi / 6 * count / packing) ** (1 / 3)
        walls = {"alpha": 0.999, "beta": 0.3, "friction": 0.001} if shape == "closed" else {}
        box = jg.Box(side, shape, **walls)
        # Nearly elastic grains, so that one run can be long without forming clusters.
        gas = jg.Mixture(alpha=0.999, beta=0.3, friction=0.001, box=box, count=count)
        ours = partial(jg.simulate, gas, key=key, state=jg.State(1, 1), particles=1)
        theirs = partial(numba_gas, gas.to_dict(), 1, 1, seed=0, exact_start=True, settle=0)
        ours(times=[0, 0]), theirs([0, 0])  # compile
        times = np.linspace(0, 0.074 * max(200_000 / count, 40) / packing, 21)
        (own_time, run), (other_time, other) = timed(
            6 if count < 5000 else 2, partial(ours, times=times), partial(theirs, times)
        )
        events = run.collision_count + run.wall_hits
        np.testing.assert_allclose(events, other.events, rtol=0.1)
        speeds = events / own_time, other.events / other_time
        cells = [f"{speed / 1e3:,.0f},000" for speed in speeds]
        rows.append([f"{shape}, {packing}", f"{count:,}", *cells, f"{speeds[0] / speeds[1]:.1f}"])
header = ["box, packing fraction", "spheres", "`simulate`, events/s", "Numba", "× Numba"]
experiment.table("speed-events", header, rows)

if command := experiment.options.lammps:
    # The beads of in.cell, for its 280,000 steps.
    box = jg.Box([0.1, 0.08, 0.08], alpha=0.9, beta=0.3, friction=0.15)
    beads = {"mass": 3.5343e-5, "diameter": 0.003, "box": box, "count": 800}
    gas, start = jg.Mixture(alpha=0.85, beta=0.3, friction=0.1, **beads), jg.State(3.5343e-7, 0)
    cell = partial(jg.simulate, gas, key=key, state=start, times=np.linspace(0, 3.5, 41))
    ((seconds, run),) = timed(2, cell)
    seconds /= len(run.replicas)
    words = [shutil.which(command) or command, "-in", "in.cell", "-log", "none", "-nocite"]
    log = subprocess.run(words, cwd=DATA, check=True, capture_output=True, text=True).stdout
    wall = float(re.findall(r"Loop time of (\S+)", log)[0])
    lammps = wall * float(re.findall(r"(\S+)% CPU use", log)[0]) / 100
    row = [
        "800 beads cooling for 3.5 s",
        f"{seconds:.3f} s",
        f"{lammps:.0f} s",
        f"{lammps / seconds:.0f}",
    ]
    experiment.table("speed-cell", ["cell", "`simulate`, a run", "LAMMPS", "× LAMMPS"], [row])
