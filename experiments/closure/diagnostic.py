"""Do large weights tell when the closure is wrong? Cooling gases of nearly smooth grains."""

import itertools
import warnings

import jax
import numpy as np

import jaxgran as jg

from ..harness import Experiment
from .simulations import ROUGH

WEIGHT_CLASSES = (2, 4, 8, 32, np.inf)


def draw_gas(generator: np.random.Generator, geometry: str) -> jg.Mixture:
    alpha, beta, kappa = generator.uniform((0.5, -0.8, 0.25), (0.99, 0, 2 / 3))
    return jg.Mixture(alpha=alpha, beta=beta, kappa=kappa, geometry=geometry)


def members(geometry: str, low: float, high: float, count: int) -> list[tuple]:
    """The first gases, with their states, whose largest weight lies between these."""
    generator = np.random.default_rng(4)
    gases = (draw_gas(generator, geometry) for _ in range(2000))
    solved = ((gas, jg.homogeneous_state(gas, closure="gaussian-sum")) for gas in gases)
    fitting = (pair for pair in solved if low < abs(pair[1].weights).max() <= high)
    return list(itertools.islice(fitting, count))


experiment, rows = Experiment(__doc__), []
warnings.simplefilter("ignore", RuntimeWarning)  # a heavy tail keeps a run from settling
size = experiment.size({"particles": 40_000, "collisions": 400}, {"collisions": 100})
for low, high in list(itertools.pairwise(WEIGHT_CLASSES))[: experiment.size(None, 1)]:
    errors, noises = [], []
    for geometry in ROUGH[: experiment.size(None, 1)]:
        for gas, state in members(geometry, low, high, experiment.size(3, 1)):
            run = jg.simulate(gas, key=jax.random.key(len(errors)), state=state, **size)
            errors.append(abs(state.ratio("theta") / run.ratio("theta") - 1))
            noises.append(run.error("theta") / run.ratio("theta"))
            print(gas, abs(state.weights).max(), errors[-1], noises[-1], flush=True)
    figures = np.median(errors), max(errors), np.median(noises)
    rows.append([f"{low} to {high:g}", len(errors), *(f"{x:.1%}" for x in figures)])
header = ["largest weight", "gases", "median error in θ", "largest", "median noise"]
experiment.table("closure-diagnostic", header, rows)
