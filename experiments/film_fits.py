"""The collision rule, fitted to films: simulated ones whose truth is known, and real pucks."""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

from click.testing import CliRunner
from matplotlib.figure import Figure

import jaxgran as jg
from jaxgran.cli.app import commands
from jaxgran.text_output import with_error

from .harness import DATA, Experiment

FILMS = [DATA / f"film_{shot}.csv.gz" for shot in range(1, 5)]
CELL = jg.Box(55.49, alpha=0.7)
CAMERA = {"fps": 5, "scale": 0.05, "mass": 1, "diameter": 1, "box": CELL}
DISKS = jg.Mixture(alpha=0.5, beta=0, geometry="disks")
# What single collisions give in the LAMMPS run that made the film of pucks.
TABLE = {"alpha": 0.851, "beta": 0.99, "friction": 0.15}
TABLE |= {"wall_alpha": 0.802, "wall_beta": 0.95, "wall_friction": 0.15}
DRAG = 0.03
FIND_REAL = (
    "--geometry disks --columns x,y,angle,x,y,angle --fps 500 --scale 1 "
    "--set mass=0.0285 --set diameter=0.05"
)
FIT_REAL = "--geometry disks --free alpha,beta,kappa"


def rows_of(label: str, fit: jg.Fit, truths: dict[str, float]) -> list[list[str]]:
    label = f"{label}, {len(fit.data)} collisions"
    return [
        [label * (k == 0), f"`{name}`", str(truth), with_error(fit.values[name], fit.errors[name])]
        for k, (name, truth) in enumerate(truths.items())
    ]


def simulated(experiment: Experiment) -> None:
    truths = {"alpha": 0.8, "beta": -0.3, "wall_alpha": 0.7}
    hits = jg.find_collisions(experiment.size(FILMS, FILMS[:1]), "disks", **CAMERA)
    rows = rows_of("notebook 6", jg.fit(DISKS.replace(box=CELL), hits, list(truths)), truths)
    if not experiment.quick:
        box, camera = jg.Box([0.7, 0.5]), {"fps": 120, "scale": 5e-4}
        hits = jg.find_collisions(
            DATA / "pucks.csv.gz", "disks", mass=0.015, diameter=0.04, box=box, **camera
        )
        fit = jg.fit(DISKS.replace(diameter=0.04, box=box), hits, list(TABLE))
        rows += rows_of("pucks on a table", fit, TABLE)
        for name in ("drag", "spin_drag"):
            rows.append(["", f"`{name}`", str(DRAG), with_error(*hits.attrs[name][0])])
        figure = Figure(figsize=(10, 4), layout="constrained")
        jg.plot.collisions(fit, figure.subplots(1, 2))
        experiment.figure("collisions", figure)
    experiment.table("film_fits", ["film", "name", "truth", "found"], rows)


def joint(experiment: Experiment) -> None:
    """One film's collisions and its temperatures, as they are and with a slip in the latter."""
    hits = jg.find_collisions(FILMS[0], "disks", **CAMERA)
    run = jg.measure(FILMS[0], "disks", average=4, **CAMERA).assign(count_1=196)
    gas, rows = DISKS.replace(chi="enskog", box=CELL, count=196), []
    for label, factor in {"as measured": 1, "on a clock that runs twice too fast": 2}.items():
        fit = jg.fit(gas, [hits, run.assign(time=factor * run.time)])
        values = (with_error(fit.values[name], fit.errors[name]) for name in fit.values)
        disagree = any("disagree" in sentence for sentence in fit.warnings)
        rows.append([label, *values, f"{fit.test.chance:.1g}", "yes" if disagree else "no"])
    header = ["temperatures", "α", "β", "p of the test", "says that they disagree"]
    experiment.table("film_joint", header, rows)


def real(experiment: Experiment, folder: Path) -> None:
    """By the two commands of the manual."""
    with tempfile.TemporaryDirectory() as scratch:
        table, shots = f"{scratch}/hits.csv", sorted(map(str, folder.glob("*.csv.gz")))
        for words in (
            ["collisions", *shots, *FIND_REAL.split(), "--out", table],
            ["fit", table, *FIT_REAL.split(), "--json"],
        ):
            result = CliRunner().invoke(commands, words, catch_exceptions=False)
            if result.exit_code:
                raise SystemExit(result.output)
    fit = json.loads(result.stdout)
    values = [with_error(fit["values"][name], fit["errors"][name]) for name in fit["values"]]
    scatters = [f"{fit['scatter'][name]:.2g}" for name in ("alpha", "beta", "noise")]
    counts = len(shots), len(fit["rows"]), len(fit["trials"][0]["set_aside"])
    header = ["shots", "collisions", "set aside", "α", "β", "κ", "scatter of α", "of β", "`noise`"]
    experiment.table("real_pucks", header, [[*counts, *values, *scatters]])


def main() -> None:
    options = argparse.ArgumentParser(add_help=False)
    options.add_argument("--pucks", type=Path, help="the folder of the real pucks' shots")
    experiment = Experiment(__doc__, options=options)
    warnings.simplefilter("ignore", UserWarning)
    simulated(experiment)
    if not experiment.quick:
        joint(experiment)
    if experiment.options.pucks:
        real(experiment, experiment.options.pucks)


if __name__ == "__main__":
    main()
