"""Is `simulate` right? Against other programs, over many seeds, and with half the time step."""

import jax
import numpy as np

import jaxgran as jg

from .harness import Experiment
from .references import own_references, published_dsmc

experiment = Experiment(__doc__, published=True)

sources = {
    "event-by-event Monte Carlo": (own_references("boltzmann"), 0.005),
    "the same, with friction or drag": (own_references("friction_and_drag"), 0.005),
    "DynamO molecular dynamics": (own_references("dynamo"), 0.01),
}
if experiment.published:
    sources["published DSMC"] = (published_dsmc(experiment.published), 0.005)
rows = []
for source, (references, margin) in sources.items():
    deviations, used = [], []
    for seed, (gas, drive, ratios) in enumerate(references[: experiment.size(None, 1)]):
        run = jg.simulate(
            gas, drive, key=jax.random.key(seed), collisions=experiment.size(1500, 200)
        )
        for name, (value, error) in ratios.items():
            deviations.append(abs(run.ratio(name) / value - 1))
            used.append(deviations[-1] / (4 * np.hypot(error, run.error(name)) / value + margin))
    rows.append(
        [source, len(used), f"{max(deviations):.2%}", f"4σ + {margin:.1%}", f"{max(used):.2f}"]
    )
    assert max(used) < 1, rows[-1]
header = ["reference", "ratios", "largest deviation", "allowed", "largest share of it used"]
experiment.table("simulation-references", header, rows)

own = own_references("boltzmann")
cases = {
    "spheres, cooling": (own[0], "theta"),
    "disks, cooling": (own[2], "theta"),
    "binary spheres, cooling": (own[4], "Trot2/Ttr1"),
    "binary disks, driven": (own[5], "Ttr2/Ttr1"),
}
seeds, rows = experiment.size(40, 3), []
for label, ((gas, drive, _), name) in list(cases.items())[: experiment.size(None, 1)]:
    full, half = (
        [
            jg.simulate(gas, drive, key=jax.random.key(first + k), time_step=step)
            for k in range(seeds)
        ]
        for first, step in ((100, 1.0), (200, 0.5))
    )
    values, halved = (np.array([run.ratio(name) for run in runs]) for runs in (full, half))
    reported = np.sqrt(np.mean([run.error(name) ** 2 for run in full]))
    noise = np.sqrt((values.var(ddof=1) + halved.var(ddof=1)) / seeds) / values.mean()
    change = f"{halved.mean() / values.mean() - 1:+.3%} ± {noise:.3%}"
    scatter = values.std(ddof=1)
    rows.append(
        [label, f"`{name}`", f"{scatter / values.mean():.2%}", f"{reported / scatter:.2f}", change]
    )
header = [
    "gas",
    "ratio",
    f"scatter over {seeds} seeds",
    "reported error / scatter",
    "half the step",
]
experiment.table("simulation-errors", header, rows)
