"""Time and peak memory of `find_collisions` against those of `measure`, on one film (Linux)."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from ..films import Contact, Scene, shoot
from ..harness import ROOT, Experiment
from .processes import run_python

experiment = Experiment(__doc__)
# Nearly elastic, so that the film has a collision every 25 frames or so to its end.
SCENE = Scene(
    250,
    pair=Contact(0.99, -0.99),
    wall=Contact(1, -1),
    flights=experiment.size(52.7, 4),
    packing_fraction=0.08,
    gaps=0.05,
)
RUN = """
import sys, time, warnings
import pandas
from jaxgran import {name} as run
warnings.simplefilter("ignore")
start = time.process_time()
rows = len(run(sys.argv[1], "disks", fps={fps}, scale=1, mass=1, diameter=1))
print(rows, time.process_time() - start)
"""


def write_copies(path: Path, tracks: pd.DataFrame, copies: int) -> None:
    """The film's cell many times side by side, with the rows in the order of the frames."""
    with path.open("w") as file:
        file.write("frame,particle,x,y,angle\n")
        for frame, rows in tracks.groupby("frame"):
            cell = rows[["particle", "x", "y", "angle"]].to_numpy()
            shifts = np.outer(np.arange(copies), [SCENE.grains, SCENE.side + 1, 0, 0])
            seen = (cell + shifts[:, None]).reshape(-1, 4).tolist()
            file.writelines(f"{frame},{k:.0f},{x:.3f},{y:.3f},{a:.3f}\n" for k, x, y, a in seen)


def cost(name: str, path: Path) -> tuple[float, float, float]:
    """The rows of the result, the CPU seconds and the peak megabytes."""
    process = run_python(["-c", RUN.format(name=name, fps=SCENE.fps), str(path)], ROOT)
    rows, seconds = map(float, process.output.split())
    return rows, seconds, process.megabytes


shot, rows = shoot(SCENE, seed=1), []
for copies in experiment.size((4, 40), (2,)):
    with tempfile.TemporaryDirectory() as folder:
        write_copies(path := Path(folder) / "tracks.csv", shot.tracks, copies)
        _, usual_seconds, usual_memory = cost("measure", path)
        found, seconds, memory = cost("find_collisions", path)
    assert found > copies * np.sum(shot.truth["j"] >= 0) / 2, found
    rows.append(
        [
            f"{copies * len(shot.tracks):,}",
            f"{found:,.0f}",
            f"{seconds:.1f} s",
            f"{seconds / usual_seconds:.1f}",
            f"{memory:.0f} MB",
            f"{memory / usual_memory:.1f}",
        ]
    )
header = ["detections", "collisions", "CPU time", "over `measure`'s", "peak memory"]
experiment.table("finder", [*header, "over `measure`'s"], rows)
