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

WEIGHT_CLASSES = (2, 4, 8, 32, np.inf)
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
pools = [solved(name, experiment.size(1500, 20)) for name in experiment.size(ROUGH, ["disks"])]
for low, high in list(itertools.pairwise(WEIGHT_CLASSES))[: experiment.size(None, 1)]:
    members = [
        [pair for pair in pool if low < abs(pair[1].weights).max() <= high] for pool in pools
    ]
    found = [worst_ratio(*pair, size) for some in members for pair in some[:EACH]]
    errors, noises = np.transpose(found)
    figures = np.median(errors), errors.max(), np.median(noises)
    rows.append([f"{low} to {high:g}", len(errors), *(f"{x:.1%}" for x in figures)])
    print(np.round(found, 4).tolist(), flush=True)
header = ["largest weight", "gases", "error of the worst ratio: median", "largest", "median noise"]
experiment.table("closure-diagnostic", header, rows)
