"""Time and peak memory of `measure` against the size of a file (Linux).

With `--against`, also those of another checkout, on the same files and on a long log.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from ..harness import DATA, ROOT, Experiment
from .processes import run_python

parser = argparse.ArgumentParser(add_help=False)
parser.add_argument("--against", type=Path, metavar="FOLDER", help="another checkout of jaxgran")
experiment = Experiment(__doc__, options=parser)
OTHER = experiment.options.against
if OTHER and not (OTHER / "jaxgran" / "__init__.py").exists():
    sys.exit(f"{OTHER} is no checkout of jaxgran.")
GRAINS = experiment.size(6912, 500)  # as in the LAMMPS example, whose dump has 41 frames
TRACKED = 1000
MEASURE = """
import sys, time, warnings
from jaxgran import measure, read_measurements
path = sys.argv[1]
import pandas
warnings.simplefilter("ignore")
start = time.process_time()
rows = len({call})
print(rows, time.process_time() - start)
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


def write_log(path: Path, rows: int) -> None:
    """The commands of a real log, with a longer last run."""
    text = (DATA / "friction.log").read_text()
    head = text[: text.index("\n", text.rindex("Step Time")) + 1]
    table = (f"{k:8} {k / 8:12} 6912 {9e3 / (k + 1):12.8g} 17.123456 180956\n" for k in range(rows))
    path.write_text(
        f"{head}{''.join(table)}Loop time of 1 on 1 procs for 9 steps with 6912 atoms\n"
    )


def cost(checkout: Path, call: str, path: Path, frames: int) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes, in a process of its own."""
    # Python looks for the package in the working directory first.
    process = run_python(["-c", MEASURE.format(call=call), str(path)], checkout)
    measured, seconds = map(float, process.output.split())
    assert measured >= frames - 1, (call, measured)
    return seconds, process.megabytes


FILM = 'geometry="disks", fps=5, scale=1, mass=1, diameter=20'
CASES = [
    ("tracks", write_tracks, 950, 1053, f"measure(path, progress=True, {FILM})"),
    ("a dump", write_dump, GRAINS, 41, "measure(path, progress=True)"),
]
if OTHER:
    CASES.append(
        ("a log", write_log, 1, 10_000, 'read_measurements(path, "KinEng=Etr,c_rot=Erot")')
    )
rows, comparison = [], []
for label, write, per_frame, usual, call in CASES:
    times = []
    for frames in experiment.size((usual, 10 * usual), (20,)):
        counted = f"{frames * per_frame:,}"
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder) / "particles", frames)
            size = f"{path.stat().st_size / 1e6:.0f} MB"
            # The checkouts take turns, so that both meet the same load.
            turns = [(ROOT, OTHER)] * experiment.size(3, 1) if OTHER else [(ROOT,)]
            costs = np.min([[cost(c, call, path, frames) for c in turn] for turn in turns], axis=0)
        seconds, memory = costs[0]
        times.append(seconds)
        if write is not write_log:
            ratio = f"{seconds / times[0]:.1f}"
            rows.append([label, counted, size, f"{seconds:.1f} s", ratio, f"{memory:.0f} MB"])
        if OTHER:
            other = costs[1, 0]
            comparison.append(
                [label, counted, f"{seconds:.2f} s", f"{other:.2f} s", f"{seconds / other:.2f}"]
            )
experiment.table(
    "particle-files", ["file", "rows", "size", "CPU time", "ratio", "peak memory"], rows
)
if OTHER:
    print(pd.DataFrame(comparison, columns=["file", "rows", "this", "other", "ratio"]).to_string())
