"""Whole `jaxgran fit` commands, and `fit_many` beside a loop over `fit` and beside SciPy."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxgran as jg

from ..harness import BINARY, DATA, EXAMPLE, Experiment, best_times, seconds
from .scipy_fit import scipy_fit

experiment = Experiment(__doc__)
FIT = ["-m", "jaxgran", "fit"]
TABLE = [*FIT, str(EXAMPLE), "--set", "mass=1,4", "--set", "diameter=1,1.5"]
ENSKOG = ["--set", "packing_fraction=0.02", "--set", "chi=enskog"]
IMPORT, MAXWELLIAN = '`python -c "import jax"`', "the README's table"


def write_long_run(path: Path) -> None:
    """10,000 rows of Ttr alone over 60 collisions, from 500 Monte Carlo spheres."""
    gas = jg.Mixture(alpha=0.95, beta=0.2).replace(packing_fraction=0.02, chi="enskog")
    size = {"particles": 500, "collisions": 60, "state": jg.State(1, 0)}
    run = jg.simulate(gas, key=jax.random.key(0), **size).history
    times = np.linspace(0, run.time[-1], 10_000)
    table = {"time": times, "Ttr": np.interp(times, run.time, run.t_tr[:, 0] ** -0.5) ** -2}
    pd.DataFrame(table).to_csv(path, index=False)


def cold_and_warm(arguments: list[str]) -> list[float]:
    """The wall times of a command with an empty cache, and then with what that run left in it."""
    environment = {k: value for k, value in os.environ.items() if not k.startswith("JAX_")}
    with tempfile.TemporaryDirectory() as cache:
        run = partial(
            subprocess.run,
            [sys.executable, *arguments],
            env=environment | {"JAXGRAN_CACHE": cache},
            capture_output=True,
            check=True,
        )
        return [seconds(run), seconds(run)]


def time_commands(folder: Path) -> None:
    commands = {IMPORT: ["-c", "import jax"], "`--help`": ["-m", "jaxgran", "--help"]}
    commands[MAXWELLIAN] = TABLE
    if not experiment.quick:
        write_long_run(folder / "long.csv")
        commands |= {
            "the same with `--closure gaussian-sum`": [*TABLE, "--closure", "gaussian-sum"],
            "`lammps_cooling.txt`": [*FIT, str(DATA / "lammps_cooling.txt"), *ENSKOG],
            "10,000 rows of `Ttr` only": [*FIT, str(folder / "long.csv"), *ENSKOG],
        }
    rounds = [
        {label: cold_and_warm(arguments) for label, arguments in commands.items()}
        for _ in range(experiment.size(2, 1))
    ]
    best = {label: np.min([times[label] for times in rounds], axis=0) for label in commands}
    unit = best[IMPORT].min()
    experiment.table(
        "speed-commands",
        ["command", "empty cache", "× import", "× the README's table", "again", "× import"],
        [
            [
                label,
                f"{cold:.1f} s",
                f"{cold / unit:.1f}",
                f"{cold / best[MAXWELLIAN][0]:.2f}",
                f"{warm:.1f} s",
                f"{warm / unit:.1f}",
            ]
            for label, (cold, warm) in best.items()
        ],
    )


def time_many_fits() -> None:
    gas, table = jg.Mixture(alpha=0.5, beta=0.5, **BINARY), pd.read_csv(EXAMPLE)
    loss = jg.loss(gas, table)
    names, error_names = list(loss.columns), [f"{name}_err" for name in loss.columns]
    sigma = table[error_names].to_numpy() / loss.measured
    # Copies of the table as the theory has it, so that each can be fitted within its errors.
    misfit = np.reshape(loss.residuals({"alpha": 0.85, "beta": 0.1}), sigma.shape) * sigma
    noise = np.random.default_rng(0).normal(size=(experiment.size(1000, 8), *sigma.shape))
    tables = loss.measured * np.exp(misfit + sigma * noise)
    few = tables[: experiment.size(20, 2)]

    def by_fit(numbers: np.ndarray) -> list[float]:
        columns = dict(zip(names + error_names, [*numbers.T, *(sigma * numbers).T], strict=True))
        return list(jg.fit(gas, table.assign(**columns)).values.values())

    fractions = table["fraction_1"].to_numpy()
    loops = {
        "a loop over `fit`": lambda: [by_fit(numbers) for numbers in few],
        "a loop over SciPy's `least_squares`": lambda: [
            scipy_fit(fractions, numbers, sigma) for numbers in few
        ],
    }
    many = partial(jg.fit_many, loss, tables, progress=False)
    times = best_times(loops | {"many": many}, experiment.size(3, 1))
    fits, fastest = many(), len(tables) / times["many"]
    values, errors = (np.transpose([*of.values()])[: len(few)] for of in (fits.values, fits.errors))
    rows = [["`fit_many`", f"{len(tables):,}", f"{fastest:,.0f}", "1", ""]]
    for label, loop in loops.items():
        rate, apart = len(few) / times[label], np.abs((loop() - values) / errors).max()
        rows.append([label, len(few), f"{rate:,.1f}", f"{fastest / rate:,.0f}", f"{apart:.0e}"])
    header = [
        "method",
        "fits",
        "fits/s",
        "`fit_many` is faster by",
        "largest difference, in errors",
    ]
    experiment.table("speed-many-fits", header, rows)


with tempfile.TemporaryDirectory() as scratch:
    time_commands(Path(scratch))
time_many_fits()
