"""Collisions a second of `simulate`, against an event-by-event Numba code, and against size."""

import warnings
from functools import partial

import jax
import numpy as np

import jaxgran as jg

from ..harness import BINARY, Experiment, best_times
from .baselines import numba_dsmc

experiment, key = Experiment(__doc__), jax.random.key(0)
warnings.filterwarnings("ignore", "The run of")
collisions, repeats = experiment.size((400, 9), (100, 1))
gases = {
    "one species": jg.Mixture(alpha=0.9, beta=0),
    "binary": jg.Mixture(alpha=0.9, beta=0, **BINARY),
}
rows = []
for label, gas in gases.items():
    ours = partial(jg.simulate, gas, key=key, collisions=collisions)
    run, species = ours(), np.arange(20_000) % gas.n_species
    theirs = partial(numba_dsmc, species, 0.9, 0.0, run.collision_count, np.random.default_rng(0))
    history = run.history
    np.testing.assert_allclose(
        theirs(), history.t_rot[-1].sum() / history.t_tr[-1].sum(), rtol=0.06
    )
    times = best_times({"jaxgran": ours, "numba": theirs}, repeats)
    speeds = [f"{run.collision_count / t / 1e6:.1f} million" for t in times.values()]
    rows.append([label, *speeds, f"{times['numba'] / times['jaxgran']:.2f}"])
experiment.table(
    "speed-collisions", ["spheres", "`simulate`, collisions/s", "Numba", "× Numba"], rows
)

rows, costs = [], []
for particles, each in experiment.size(((10**4, 1000), (10**6, 100)), ((20_000, 100),)):
    ours = partial(jg.simulate, gases["one species"], key=key, particles=particles, collisions=each)
    costs.append(best_times({"": ours}, 1)[""] / (particles * each / 2))
    rows.append([f"{particles:,}", f"{costs[-1] * 1e9:.0f} ns", f"{costs[-1] / costs[0]:.2f}"])
experiment.table("speed-particles", ["particles", "time per collision", "ratio"], rows)
