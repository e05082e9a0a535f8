"""Defect correction: remove the Maxwellian theory's bias with the Monte Carlo gas.

Simulate at the current estimate, add ln(simulated) − ln(theory) to the model as a constant, and
fit again. The defect changes slowly with the parameters, so a few rounds settle, and every
gradient still comes from the theory.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from ..model.errors import NoSolution
from ..simulation.simulate import simulate_batch
from ..states.homogeneous import homogeneous_state
from .objective import Minimum, Objective
from .problem import Problem
from .uncertainty import Uncertainty, sensitivity_to_noise

MOST_ROUNDS = 6
# The particles of one round are shared out among the rows, whose noise then averages out.
_PARTICLES = 400_000
_PER_ROW = (4_000, 100_000)
_COLLISIONS = (100, 300)


class Refinement(NamedTuple):
    objective: Objective
    minimum: Minimum
    least_variance: float
    rounds: int
    settled: bool
    unsteady_rows: np.ndarray


def _defects(
    problem: Problem, values: dict[str, float], key: Array, patience: int, progress: bool | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln(simulated/theory) of every cell, its error, and which rows were not steady."""
    setups = [problem.setup(row, values) for row in range(len(problem.data))]
    states = [homogeneous_state(*setup) for setup in setups]
    particles = int(np.clip(_PARTICLES // len(setups), *_PER_ROW))
    collisions = max(
        _COLLISIONS[0], _COLLISIONS[1] * min(1, _PARTICLES / (particles * len(setups)))
    )
    cases = [(*setup, state) for setup, state in zip(setups, states, strict=True)]
    runs = simulate_batch(cases, key, particles, patience * collisions, progress=progress)
    # A row's temperatures share a free factor, so any common denominator will do.
    names = [o.name if o.denominator else f"{o.name}/T" for o in problem.observables]
    simulated = np.array([[(run.ratio(n), run.error(n)) for n in names] for run in runs])
    theory = np.array([[state.ratio(name) for name in names] for state in jax.device_get(states)])
    unsteady = np.array([not run.steady for run in runs])
    return np.log(simulated[..., 0] / theory), simulated[..., 1] / simulated[..., 0], unsteady


def refine(
    problem: Problem,
    plain: Objective,
    minimum: Minimum,
    found: Uncertainty,
    key: Array,
    progress: bool | None,
) -> Refinement:
    patience, watched = 1, np.flatnonzero(~found.undetermined)
    for rounds in range(1, MOST_ROUNDS + 1):
        values = {
            axis.name: axis.value(x) for axis, x in zip(plain.axes, minimum.point, strict=True)
        }
        defect, noise, unsteady = _defects(
            problem, values, jax.random.fold_in(key, rounds), patience, progress
        )
        if not np.isfinite((defect + noise)[plain.weights.used]).all():
            raise NoSolution(f"cannot refine: the simulation has no steady ratios at {values}")
        objective = dataclasses.replace(
            plain, target=plain.target - defect, weights=plain.weights.with_noise(noise)
        )
        previous, minimum = minimum, objective.snapped(objective.descend(minimum.point))
        # A step is the difference of two noisy estimates: allow two of its standard deviations.
        allowed = 2 * np.sqrt(2) * sensitivity_to_noise(objective, minimum.point, noise)
        settled = bool((np.abs(minimum.point - previous.point) <= allowed + 1e-6)[watched].all())
        if unsteady.mean() > 0.1 and patience == 1:
            patience = 3
        elif settled:
            break
    # Without errors in the table the scatter gives them, but it cannot be less than this noise.
    least = 0.0 if plain.weights.known else float(np.mean(noise[plain.weights.used] ** 2))
    return Refinement(objective, minimum, least, rounds, settled, problem.data.rows[unsteady])
