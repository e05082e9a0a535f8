"""Do large weights tell when the closure is wrong? Cooling mixtures, chosen for their weights."""

import itertools
import warnings

import jax
import numpy as np

import jaxgran as jg
from jaxgran.model.observables import standard_ratios

from ..harness import Experiment
from .mixtures import draw_gas
from .simulations import ROUGH

WEIGHT_CLASSES = (1.5, 2, 4, 8, np.inf)
EACH = 3  # the most gases of one geometry in a class


def solved(geometry: str, count: int) -> list[tuple[jg.Mixture, jg.HomogeneousState]]:
    generator = np.random.default_rng(4)
    gases = [jg.Mixture(**draw_gas(generator, geometry, 2, friction=False)) for _ in range(count)]
    return [(gas, jg.homogeneous_state(gas, closure="gaussian-sum")) for gas in gases]


def worst_ratio(gas: jg.Mixture, state: jg.HomogeneousState, size: dict) -> tuple[float, float]:
    """The largest error of a ratio, and the simulation's noise in that ratio."""
    run = jg.simulate(gas, key=jax.random.key(0), state=state, **size)
    return max(
        (abs(float(state.ratio(name)) / run.ratio(name) - 1), run.error(name) / run.ratio(name))
        for name in standard_ratios(gas.geometry, 2)
    )


experiment, rows = Experiment(__doc__), []
warnings.simplefilter("ignore", RuntimeWarning)  # a heavy tail keeps a run from settling
size = experiment.size({"particles": 40_000, "collisions": 400}, {"collisions": 100})
for geometry in experiment.size(ROUGH, ["disks"]):
    pool = solved(geometry, experiment.size(1500, 20))
    for low, high in itertools.pairwise(experiment.size(WEIGHT_CLASSES, (0, np.inf))):
        members = [pair for pair in pool if low < abs(pair[1].weights).max() <= high]
        found = [worst_ratio(*pair, size) for pair in members[: experiment.size(EACH, 1)]]
        errors = ", ".join(f"{error:.1%} ± {noise:.1%}" for error, noise in sorted(found))
        weights = f"{low} to {high}" if high < np.inf else f"over {low}"
        rows.append([geometry, weights, f"{len(members) / len(pool):.1%}", errors])
header = ["grains", "largest weight", "share of the gases", "worst ratio's error in the first few"]
experiment.table("closure-diagnostic", header, rows)
