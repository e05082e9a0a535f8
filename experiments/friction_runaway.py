"""How far may a gas with friction cool before its fast spinners defeat the theory?"""

import itertools
import warnings

import jax
import numpy as np

import jaxgran as jg

from .harness import Experiment

COOLING_FACTORS = (10, 30, 100, 1000, 10_000)
CLOSURES = ("maxwellian", "gaussian-sum")


def errors(gas: jg.Mixture, seed: int, particles: int) -> np.ndarray:
    """|theory/simulation − 1| in Trot, for each closure and each cooling factor."""
    start = jg.State(1, 1)
    # Left-behind spinners slow the cooling down, so double the run until it is long enough.
    for collisions in 50 * 2 ** np.arange(6):
        options = {"particles": particles, "collisions": collisions, "time_step": 0.5}
        run = jg.simulate(gas, key=jax.random.key(seed), state=start, **options).history
        if run.t_tr[-1, 0] < 1 / COOLING_FACTORS[-1]:
            break
    else:
        raise RuntimeError(f"{gas} did not cool far enough")
    rows = np.array([0, *(np.argmax(run.t_tr[:, 0] < 1 / factor) for factor in COOLING_FACTORS)])
    theories = [jg.evolve(gas, start, run.time[rows], closure=name) for name in CLOSURES]
    return np.array([abs(each.t_rot / run.t_rot[rows] - 1)[1:, 0] for each in theories])


experiment = Experiment(__doc__)
warnings.simplefilter("ignore", RuntimeWarning)  # these runs are not meant to settle
grid = list(itertools.product(("spheres", "disks"), (0.7, 0.9), (0.05, 0.1, 0.2, 0.4)))
found = np.array(
    [
        errors(
            jg.Mixture(alpha=alpha, beta=0.4, friction=friction, geometry=geometry),
            seed,
            experiment.size(50_000, 2000),
        )
        for seed, (geometry, alpha, friction) in enumerate(grid[: experiment.size(None, 1)])
    ]
)
found = np.nan_to_num(found, nan=np.inf)
rows = [
    [f"{factor:,}"]
    + [f"{f(found[:, c, k]):.1%}" for c in range(len(CLOSURES)) for f in (np.median, np.max)]
    for k, factor in enumerate(COOLING_FACTORS)
]
header = ["Ttr has fallen by", "Maxwellian: median", "largest", "closure: median", "largest"]
experiment.table("friction-runaway", header, rows)
