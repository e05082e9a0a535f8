"""Time and peak memory of `measure` against the size of a file (Linux)."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from ..harness import Experiment

experiment = Experiment(__doc__)
GRAINS = experiment.size(6912, 500)  # as in the LAMMPS example, whose dump has 41 frames
TRACKED = 1000
MEASURE = """
import resource, sys, time, warnings
from jaxgran import measure
import pandas
warnings.simplefilter("ignore")
start = time.process_time()
rows = len(measure(sys.argv[1], progress=True, {options}))
print(rows, time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def write_tracks(path: Path, frames: int) -> None:
    """Disks in free flight, with noise and with 5% of the detections lost."""
    random = np.random.default_rng(0)
    velocity = random.normal(size=(TRACKED, 3)) * [4, 4, 0.4]
    with path.open("w") as file:
        file.write("frame,particle,x,y,angle\n")
        for frame in range(frames):
            seen = 500 + frame * velocity + random.normal(size=velocity.shape) * [0.4, 0.4, 0.04]
            seen[:, 2] %= 2 * np.pi
            found = np.sort(random.permutation(TRACKED)[: TRACKED * 19 // 20])
            file.writelines(
                f"{frame},{k},{x:.3f},{y:.3f},{angle:.4f}\n"
                for k, (x, y, angle) in zip(found, seen[found].tolist(), strict=True)
            )


def write_dump(path: Path, frames: int) -> None:
    motion = np.random.default_rng(0).normal(size=(GRAINS, 6))
    atoms = pd.DataFrame(motion, columns=["vx", "vy", "vz", "omegax", "omegay", "omegaz"])
    atoms = atoms.assign(type=1, radius=0.5, mass=1)
    rows = atoms.to_csv(sep=" ", index_label="id", float_format="%g")
    with path.open("w") as file:
        for step in range(frames):
            file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{GRAINS}\n")
            file.write(f"ITEM: BOX BOUNDS pp pp pp\n0 60\n0 60\n0 60\nITEM: ATOMS {rows}")


CASES = [
    ("tracks", write_tracks, 950, 1053, 'geometry="disks", fps=5, scale=1, mass=1, diameter=20'),
    ("a dump", write_dump, GRAINS, 41, ""),
]
rows = []
for label, write, per_frame, usual, options in CASES:
    costs = []
    for frames in experiment.size((usual, 10 * usual), (20,)):
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder) / "particles", frames)
            command = [sys.executable, "-c", MEASURE.format(options=options), str(path)]
            output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
            size = path.stat().st_size
        measured, cost, kibibytes = map(float, output.split())
        costs.append(cost)
        memory = kibibytes * 1024 / 1e6
        counted = [f"{frames * per_frame:,}", f"{size / 1e6:.0f} MB"]
        rows.append(
            [label, *counted, f"{cost:.1f} s", f"{cost / costs[0]:.1f}", f"{memory:.0f} MB"]
        )
        assert measured >= frames - 1, rows[-1]
experiment.table(
    "particle-files", ["file", "rows", "size", "CPU time", "ratio", "peak memory"], rows
)
